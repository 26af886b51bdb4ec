"""A packet that is held up on a link must not meet the next flip of a crossing path too late."""

from dataclasses import replace

import pytest

from chronicle_ryu.model.network import Network
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.verify.verifier import verify
from chronicle_ryu.planning.verify.violations import ViolationKind
from tests.support.simulated_network import case


def slow(name, buffer):
    """On links of 2 Mbps, which take 6 ms to send a frame, and with 100 us of timing error."""
    scenario = case(name)
    links = (replace(k, capacity=2_000_000, buffer=buffer) for k in scenario.network.links.values())
    flows = tuple(replace(flow, demand=100_000) for flow in scenario.flows)
    return replace(
        scenario, network=Network.of(links), flows=flows, timing=Timing(100 * MICROSECOND)
    )


def loops(scenario, made, wait):
    """Whether a packet loops, if any one link holds every packet up for this long."""
    links = scenario.network.links
    for name, link in links.items():
        held = Network.of({**links, name: replace(link, delay=link.delay + wait)}.values())
        faults = verify(replace(scenario, network=held), made.updates).faults
        if any(fault.kind is ViolationKind.LOOP for fault in faults):
            return True
    return False


@pytest.mark.parametrize(("buffer", "wait"), [(0, 12 * MILLISECOND), (25_000, 112 * MILLISECOND)])
def test_crossing_paths_get_room_for_two_frames_and_a_full_buffer(buffer, wait):
    scenario = slow("crossing", buffer)
    steady, bursty = plan(scenario, work=500), plan(scenario, work=500, bursty=True)
    assert steady.safe
    assert loops(scenario, steady, wait)
    assert bursty.safe
    assert not loops(scenario, bursty, wait)
    assert bursty.makespan < steady.makespan + 4 * wait


def test_paths_that_do_not_cross_wait_no_longer():
    scenario = replace(case("paper-example"), timing=Timing(100 * MICROSECOND))
    assert plan(scenario, work=500, bursty=True).updates == plan(scenario, work=500).updates
