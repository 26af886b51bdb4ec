from hypothesis import given
from hypothesis import strategies as st

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.openflow.messages import Rule

NEAR_OURS = st.integers(0, 63).map(lambda bit: rules.MARK ^ 1 << bit)


@given(st.integers(0, 2**64 - 1) | NEAR_OURS)
def test_the_requests_for_foreign_rules_return_each_once_and_none_of_ours(cookie):
    hits = [ask for ask in rules.FOREIGN_REQUESTS if cookie & ask.cookie_mask == ask.cookie]
    assert len(hits) == (0 if rules.is_ours(Rule(cookie=cookie)) else 1)
