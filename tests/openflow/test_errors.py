import pytest

from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.messages import ErrorCode


@pytest.mark.parametrize(
    ("code", "text"),
    [
        (errors.TABLE_FULL, "a flow-mod failed: TABLE_FULL (type 5, code 1)"),
        (ErrorCode(17, 99), "a bundle failed (type 17, code 99)"),
        (ErrorCode(0xFFFF, 2), "an OpenFlow error (type 65535, code 2)"),
    ],
)
def test_an_error_is_described_as_far_as_it_is_known(code, text):
    assert errors.describe(code) == text


def test_no_two_names_share_a_code():
    codes = [code for code in vars(errors).values() if isinstance(code, ErrorCode)]
    assert len(set(codes)) == len(codes) > 0
