"""A packet that is held up on a link must not meet the next flip of a crossing path too late."""

import random
from dataclasses import replace

import pytest

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Pace, Timing
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.verify.stages import stage_scenarios, verify_plan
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


WAIT = 112 * MILLISECOND  # for two frames and 25 KB, at 2 Mbps
ERROR = Timing(100 * MICROSECOND)


def network_for(flows, timing=ERROR, **changes):
    """The flows, on links of 2 Mbps and 1 ms that hold 25 KB. `changes` are by link, as `ab`."""
    hops = dict.fromkeys(hop[:2] for flow in flows for hop in flow.old.links + flow.new.links)
    links = (
        replace(Link(*hop, 2_000_000, MILLISECOND, buffer=25_000), **changes.get("".join(hop), {}))
        for hop in hops
    )
    return Scenario(Network.of(links), tuple(flows), timing=timing)


def flow(name, old, new, demand=100):
    return Flow(name, demand, Path.through(old), Path.through(new))


CROSSING = flow("crossing", "abcd", "acbd", 100_000)


def assert_has_room(scenario, made, wait=WAIT):
    assert verify_plan(scenario, made).safe
    assert not loops(scenario, made, wait)
    assert [warning for warning in made.warnings if "cross" in warning] == []


def test_a_plan_of_over_1500_flips_has_room():
    scenario = network_for([CROSSING, *(flow(f"idle{n}", "abcd", "acbd") for n in range(500))])
    made = plan(scenario, work=20_000, bursty=True, awaited=True)
    assert len(made.flips) > 1500
    assert_has_room(scenario, made)


def test_a_plan_with_no_error_has_room():
    scenario = network_for([CROSSING], Timing())
    made = plan(scenario, work=500, bursty=True)
    assert_has_room(scenario, made)
    assert made.status is Status.FEASIBLE


def test_a_plan_that_is_found_as_its_time_runs_out_has_room():
    scenario = network_for([CROSSING])
    made = next(
        filter(lambda p: p.safe, (plan(scenario, work=n, bursty=True) for n in range(1, 99)))
    )
    assert_has_room(scenario, made)


def test_a_flow_off_a_dead_link_flips_at_once_while_a_crossing_one_waits():
    scenario = network_for([CROSSING, flow("broken", "axd", "ayd")], ax={"up": False})
    made = plan(scenario, work=500, bursty=True)
    assert_has_room(scenario, made)
    assert [flip.at for flip in made.flips if flip.flow == "broken"] == [0]


def test_a_flow_off_a_dead_link_waits_only_if_a_late_packet_would_skip_its_waypoint():
    def makespan(*waypoints):
        broken = replace(flow("broken", "sabwt", "swbat"), always_via=waypoints)
        made = plan(network_for([broken], wt={"up": False}), work=500, bursty=True)
        assert made.safe
        return made.makespan

    assert makespan() < WAIT < makespan("w")


def test_a_switch_that_holds_one_commit_at_a_time_does_not_cost_the_room():
    paces = dict.fromkeys("abc", Pace(1, 300 * MILLISECOND))
    flows = [CROSSING, flow("back", "acbd", "abcd"), flow("other", "ad", "aed")]
    scenario = network_for(flows, replace(ERROR, paces=paces))
    assert_has_room(scenario, plan(scenario, work=500, bursty=True))


def test_each_stage_of_a_plan_with_detours_has_room():
    deadlock = case("spare-path")
    beside = network_for([CROSSING])
    links = (*deadlock.network.links.values(), *beside.network.links.values())
    scenario = Scenario(Network.of(links), (*deadlock.flows, CROSSING))
    made = plan(scenario, work=3000, bursty=True, detours=True)
    assert len(made.stages) > 1
    assert verify_plan(scenario, made).safe
    for stage, step in zip(made.stages, stage_scenarios(scenario, made.stages), strict=True):
        assert not loops(step, stage, WAIT)
        assert stage.settles_at >= max(update.at for update in stage.updates)


@pytest.mark.parametrize(
    ("link", "wait"),
    [
        ({"buffer": 0, "mtu": 9000}, 72 * MILLISECOND),
        ({"buffer": 3000, "buffer_assumed": True}, 256 * MILLISECOND),
    ],
    ids=["jumbo frames", "a buffer that nobody stated"],
)
def test_the_room_is_for_the_longest_wait_that_a_link_may_have(link, wait):
    scenario = network_for([CROSSING], **dict.fromkeys(["ab", "bc", "cd", "ac", "cb", "bd"], link))
    assert_has_room(scenario, plan(scenario, work=500, bursty=True), wait)


@pytest.mark.parametrize("seed", range(15))
def test_any_crossing_paths_have_room_where_the_links_are_not_full(seed):
    chance = random.Random(seed)
    flows = [
        flow(f"f{n}", *(["s", *chance.sample("abcde", 5), "t"] for _ in range(2))) for n in range(3)
    ]
    delays = {
        a + b: {"delay": chance.randint(1, 9) * MILLISECOND} for a in "sabcde" for b in "abcdet"
    }
    scenario = network_for(flows, **delays)
    assert_has_room(scenario, plan(scenario, work=100, bursty=True))


def only_exact_timing_fits(**more):
    tight = replace(flow("tight", "sabcdt", "sbacdt", 2_000_000), **more)
    links = {hop.source + hop.target: {"buffer": 0} for hop in tight.old.links + tight.new.links}
    links["sb"]["delay"] = 9 * MILLISECOND
    return network_for([tight], Timing(), **links)


def test_a_plan_that_only_exact_timing_keeps_within_full_links_says_that_it_may_lose():
    scenario = only_exact_timing_fits()
    made = plan(scenario, work=100, bursty=True)
    assert (verify_plan(scenario, made).safe, made.may_lose) == (True, True)
    assert "paths of tight cross" in made.warnings[-1]


def test_such_a_plan_is_refused_if_a_waypoint_is_at_stake():
    scenario = only_exact_timing_fits(always_via=("c",))
    assert plan(scenario, work=100).safe
    assert "may skip a waypoint" in plan(scenario, work=100, bursty=True).reason
