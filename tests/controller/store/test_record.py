import pytest

from chronicle_ryu.controller.store.record import TRANSITIONS, Options, Reroute, State
from chronicle_ryu.controller.store.requests import ApplyFile


def test_every_state_can_be_reached_and_a_finished_reroute_stays_finished():
    assert set().union(*TRANSITIONS.values()) == TRANSITIONS.keys() == set(State)
    assert all(after.finished for state in State if state.finished for after in TRANSITIONS[state])


def test_a_reroute_cannot_skip_a_step():
    reroute = Reroute(1, "reroute.yaml", ApplyFile(b""), Options())
    with pytest.raises(ValueError, match="cannot go from queued to scheduled"):
        reroute.enter(State.SCHEDULED)
    assert reroute.state is State.QUEUED
