"""A reroute waits as long as the measurements call for, or as long as it is told to."""

import pytest

from chronicle_ryu.controller.rerouting.draining import drain_margin
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import BundleFeaturesRequest
from tests.support.simulated_network import SimulatedNetwork, case


def started(**settings):
    return SimulatedNetwork(case("paper-example"), **settings).start()


def lead_of(network):
    reroute = network.apply()
    assert (reroute.state, reroute.reason, network.verdict().safe) == (State.DONE, None, True)
    return reroute.start - reroute.timeline["scheduled"]


def test_prompt_switches_get_a_short_lead_time():
    assert 8 * MILLISECOND <= lead_of(started()) < 12 * MILLISECOND


@pytest.mark.parametrize(("delay", "lead"), [(15, 38), (400, 100)])
def test_one_slow_answer_lengthens_the_lead_time_up_to_a_limit(delay, lead):
    network = started()
    trips = network.controller.state.switches.channels["v2"].timing.round_trips
    trips.add(trips.least + delay * MILLISECOND)
    assert lead <= lead_of(network) / MILLISECOND < lead + 4


def test_a_lead_time_that_is_set_is_kept():
    assert 300 <= lead_of(started(lead_time=300 * MILLISECOND)) / MILLISECOND < 304


@pytest.mark.parametrize(("step", "readings"), [(0, 1), (SECOND, 3)])
def test_a_clock_is_read_again_only_if_it_has_stepped(step, readings):
    network = started()
    reroute, switch = network.submit(), network.switches["v1"]
    network.run_until(lambda: reroute.state is State.STAGING)
    switch.clock_offset += step
    switch.received.clear()
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    assert sum(isinstance(each, BundleFeaturesRequest) for each in switch.received) == readings


@pytest.mark.parametrize(
    ("settings", "margin"),
    [
        ({"timing_error": 0}, 20),
        ({"timing_error": 40 * MILLISECOND}, 80),
        ({"timing_error": 40 * MILLISECOND, "drain_margin": 0}, 0),
    ],
)
def test_the_drain_margin_follows_the_timing_error_unless_it_is_set(settings, margin):
    assert drain_margin(started(**settings).controller.state.switches) == margin * MILLISECOND
