from dataclasses import replace

import pytest

from chronicle_ryu.model.timing import Timing
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.updates import updates_for
from chronicle_ryu.planning.verify.verifier import verify
from chronicle_ryu.planning.verify.violations import ViolationKind
from tests.support.random_scenarios import scenario_of
from tests.support.simulated_network import case
from tests.support.uncertain import (
    BYTE_A_NANOSECOND,
    with_errors,
    without_bundles,
)


def flipped(scenario, when=lambda flow, switch: 0):
    routes = TimingProblem.of(scenario).routes
    schedule = {r: {b.switch: when(r.flow.name, b.switch) for b in r.blocks} for r in routes}
    return updates_for(scenario, schedule)


def full(paths, delays=None):
    """Each link has room for one flow, which sends a byte each nanosecond."""
    scenario = scenario_of(paths, BYTE_A_NANOSECOND, delays)
    return replace(
        scenario, flows=tuple(replace(f, demand=BYTE_A_NANOSECOND) for f in scenario.flows)
    )


def queues(verdict):
    return {"".join(queue.link[:2]): queue.size for queue in verdict.queues}


def kinds(verdict):
    return {fault.kind for fault in verdict.faults}


def test_a_swap_across_switches_queues_its_rate_times_the_relative_error():
    scenario = replace(case("swap"), timing=Timing(100 * MICROSECOND, {"s2": 300 * MICROSECOND}))
    verdict = verify(scenario, flipped(scenario))
    assert queues(verdict) == dict.fromkeys(["uv", "vt", "wz", "zt"], 5000)  # 100 Mbps for 400 us
    assert kinds(verdict) == {ViolationKind.OVERFLOW}


@pytest.mark.parametrize(("buffer", "safe"), [(2499, False), (2500, True)])
def test_a_queue_must_fit_the_buffer(buffer, safe):
    scenario = with_errors(case("swap"), 100 * MICROSECOND, buffer=buffer)
    assert verify(scenario, flipped(scenario)).safe is safe


def test_a_swap_by_one_bundle_risks_nothing_however_far_the_paths_go():
    scenario = with_errors(full({"f": ("sabx", "scdx"), "g": ("scdx", "sabx")}), 50, delay_error=1)
    verdict = verify(scenario, flipped(scenario))
    assert (verdict.faults, verdict.queues) == ((), ())


def test_a_swap_on_a_switch_without_bundles_queues_like_one_across_switches():
    scenario = with_errors(full({"f": ("sax", "scx"), "g": ("scx", "sax")}), 50)
    verdict = verify(without_bundles(scenario, "s"), flipped(scenario))
    assert queues(verdict) == dict.fromkeys(["sa", "ax", "sc", "cx"], 100)


@pytest.mark.parametrize(("wait", "expected"), [(20, {}), (19, {"mt": 1}), (0, {"mt": 20})])
def test_guard_time_shortens_the_queue_to_nothing(wait, expected):
    scenario = with_errors(full({"f": ("amt", "at"), "g": ("bt", "bmt")}), 10)
    updates = flipped(scenario, lambda flow, _: wait * (flow == "g"))
    assert queues(verify(scenario, updates)) == expected


@pytest.mark.parametrize("detour", [1, 2, 9])
@pytest.mark.parametrize("step", [0, 2, 3, 30])
def test_a_flow_that_rejoins_its_path_no_sooner_risks_nothing(detour, step):
    delays = {("a", "x"): detour, ("c", "y"): detour, ("e", "z"): detour}
    scenario = with_errors(full({"f": ("abcdefgh", "axcyezgh")}, delays), 4)
    updates = flipped(scenario, lambda _, switch: step * "ace".index(switch))
    verdict = verify(scenario, updates)
    assert (verdict.faults, verdict.queues) == ((), ())


def test_timing_error_does_not_lengthen_a_flows_overlap_with_itself():
    scenario = with_errors(full({"f": ("sabt", "sxbt")}), 1000, delay_error=1)
    assert queues(verify(scenario, flipped(scenario))) == {"bt": 4}


@pytest.mark.parametrize("delay_error", [0, 1])
def test_a_buffer_absorbs_a_planned_overlap_with_or_without_errors(delay_error):
    scenario = with_errors(case("swap"), 1, delay_error=delay_error, buffer=10_000)
    assert verify(scenario, flipped(scenario, lambda flow, _: 500 * (flow == "a"))).safe


def test_a_loop_that_only_an_error_opens_is_a_fault():
    exact = scenario_of({"f": ("sabt", "sbat")}, capacity=9)
    updates = flipped(exact, lambda _, switch: {"s": 0, "a": 0, "b": 1}[switch])
    assert verify(exact, updates).safe
    assert ViolationKind.LOOP in kinds(verify(with_errors(exact, 1), updates))


def test_a_delete_must_wait_for_packets_that_a_queue_holds_up():
    scenario = with_errors(case("swap"), MILLISECOND)
    buffered = with_errors(scenario, MILLISECOND, buffer=25_000)
    assert kinds(verify(buffered, flipped(scenario))) == {ViolationKind.BLACK_HOLE}
    assert verify(buffered, flipped(buffered)).safe


def test_a_flow_of_many_blocks_is_bounded():
    row = [f"s{number}" for number in range(121)]
    scenario = with_errors(full({"f": (row, row[::2])}), 2, delay_error=1)
    updates = flipped(scenario, lambda _, switch: row.index(switch))
    assert kinds(verify(scenario, updates)) <= {ViolationKind.OVERLOAD, ViolationKind.OVERFLOW}
    assert len(verify(scenario, updates).queues) >= 59
