from hypothesis import given
from hypothesis import strategies as st

from chronicle_ryu.controller.topology.probes import Probe, read_probe, write_probe

KEY = bytes(range(32))
PROBE = st.builds(
    Probe,
    st.integers(0, 2**64 - 1),
    st.integers(0, 2**32 - 1),
    st.integers(0, 2**63 - 1),
    st.none(),
    st.just(False),
)


@given(PROBE, st.binary(max_size=20))
def test_a_probe_is_read_back_whatever_padding_follows_it(probe, padding):
    assert read_probe(write_probe(probe, KEY) + padding, KEY) == probe


@given(PROBE, st.integers(1, 255), st.binary(max_size=80))
def test_no_cut_changed_or_invented_frame_is_a_probe(probe, change, noise):
    frame = write_probe(probe, KEY)
    assert read_probe(frame, bytes(32)) is None
    for at in range(len(frame)):
        changed = frame[:at] + bytes([frame[at] ^ change])
        for forgery in frame[:at], changed + frame[at + 1 :], changed + noise:
            assert read_probe(forgery, KEY) is None
