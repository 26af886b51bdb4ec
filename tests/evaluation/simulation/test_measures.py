from dataclasses import replace
from random import Random

import pytest

from chronicle_ryu.evaluation import scenarios
from chronicle_ryu.evaluation.simulation.measures import (
    MOMENTS,
    Judge,
    overflow,
    tagged_route,
    with_buffers,
)
from chronicle_ryu.evaluation.simulation.switches import LATENCY, SimulatedSwitches
from chronicle_ryu.model.flow import NO_PATH
from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.model.units import MILLISECOND as MS
from chronicle_ryu.planning.baselines import Flip, ordering
from chronicle_ryu.planning.traffic.blocks import Route, differing_rules
from chronicle_ryu.planning.traffic.steps import Span, Steps
from chronicle_ryu.planning.traffic.tracing import trace
from chronicle_ryu.planning.verify.verifier import verify
from chronicle_ryu.planning.verify.violations import ViolationKind
from tests.support.random_scenarios import random_scenario, scenario_of

_FAR = {Op.ADD: -(10**12), Op.DELETE: 10**12}


def congested(scenario, flip_time):
    """The flows that the verifier finds on overloaded links."""
    updates = []
    for flow in scenario.flows:
        first = (flow.old or flow.new).switches[0]
        for switch, op in differing_rules(flow).items():
            flips = op is Op.MODIFY or switch == first
            at = flip_time(flow.name.rstrip("'"), switch) if flips else _FAR[op]
            updates.append(Update(flow.name, switch, op, at))
    faults = verify(scenario, updates).faults
    assert {fault.kind for fault in faults} == {ViolationKind.OVERLOAD}
    return {name.rstrip("'") for fault in faults for name in fault.flows}


@pytest.mark.parametrize("scheme", ["tpp", "nop", "dionysus"])
def test_the_judge_counts_the_same_congested_flows_as_the_verifier(scheme):
    scenario = told = scenarios.scale_free(120, seed=3, switches=30, headroom=1.1)
    landings = SimulatedSwitches(2 * MS, seed=1).untimed(ordering(scheme, scenario))
    if scheme == "tpp":  # the old version is removed, and the new one added
        old = (replace(flow, new=NO_PATH) for flow in scenario.flows)
        new = (replace(flow, name=f"{flow.name}'", old=NO_PATH) for flow in scenario.flows)
        told = replace(scenario, flows=(*old, *new))
    measured = Judge(scenario, tagged=scheme == "tpp").measure(landings)
    assert measured["congested_flows"] == len(congested(told, lambda *flip: landings[flip])) < 120


def test_under_tpp_no_packet_takes_a_mixed_path_though_under_nop_some_do():
    def keeps_to_whole_paths(route, landings, links):
        """Each link carries what the old path brings until one moment, and the new from then."""
        flow = route.flow
        times = {switch: at for (name, switch), at in landings.items() if name == flow.name}
        expected = {}
        for path, stream in zip(
            (flow.old, flow.new), Steps(1).split(times[route.blocks[0].switch]), strict=True
        ):
            start = [link.source for link in path.links].index(route.blocks[0].switch)
            delay = -sum(links[link].delay for link in path.links[:start])
            for link in path.links:
                expected.setdefault(link, Steps()).add(stream, delay)
                delay += links[link].delay
        return trace(route, times, ideal_rules=True).links == expected

    mixed = {"tpp": 0, "nop": 0}
    for seed in range(100):
        scenario = random_scenario(Random(seed))
        for scheme, make in ("tpp", tagged_route), ("nop", Route.of):
            landings = SimulatedSwitches(3, seed).untimed(ordering(scheme, scenario))
            for route in (make(flow, scenario.network) for flow in scenario.flows if flow.moves):
                mixed[scheme] += not keeps_to_whole_paths(route, landings, scenario.network.links)
    assert mixed["tpp"] == 0
    assert mixed["nop"] > 50


def test_an_overlap_of_3_ms_at_a_gigabit_loses_what_the_buffer_of_1_ms_cannot_hold():
    scenario = scenario_of({"x": ("abcd", "acd")}, 10**9, {("a", "b"): 3 * MS})
    scenario = with_buffers(replace(scenario, flows=(replace(scenario.flows[0], demand=10**9),)))
    measured = Judge(scenario, tagged=False).measure({Flip("x", "a"): 5 * MS}, curve=True)
    assert measured["congestion_ns"] == measured["longest_queue_ns"] == 3 * MS
    assert (measured["overload_bytes"], measured["lost_bytes"]) == (375_000, 250_000)
    assert (measured["congested_flows"], measured["losing_flows"]) == (1, 1)
    assert measured["link_peaks"] == [(100, 3), (200, 1)]
    assert measured["utilisation"] == [2 if start < 3 * MS else 1 for start in MOMENTS]


@pytest.mark.parametrize("tagged", [False, True])
def test_a_burst_over_two_full_links_is_dropped_only_at_the_first(tagged):
    scenario = scenario_of({"x": ("abcde", "acde")}, 10**9, {("a", "b"): 3 * MS})
    scenario = with_buffers(replace(scenario, flows=(replace(scenario.flows[0], demand=10**9),)))
    judge, landings = Judge(scenario, tagged=tagged), {Flip("x", "a"): 5 * MS}
    assert (judge.measure(landings)["lost_bytes"], judge.dropped(landings)) == (500_000, 250_000)


def test_links_that_are_overloaded_together_count_once_towards_the_duration():
    scenario = scenario_of({"x": ("abcde", "acde")}, delays={("a", "b"): 10})
    assert Judge(scenario, tagged=False).measure({Flip("x", "a"): 0})["congestion_ns"] == 11


def test_a_queue_loses_only_while_it_is_full_and_drains_between_bursts():
    load = Steps(0, {0: 3, 4: -3, 7: 3, 10: -3})
    assert overflow(load, rate=1, buffer=4) == (7, [Span(2, 4, 3), Span(8, 10, 3)])


def test_a_flip_that_lands_too_soon_is_seen_to_make_a_loop():
    judge = Judge(scenario_of({"x": ("abcd", "acbd")}, capacity=3), tagged=False)
    loops = [
        judge.measure({Flip("x", "a"): 0, Flip("x", "b"): 0, Flip("x", "c"): at})["looping_flows"]
        for at in (0, 1)
    ]
    assert loops == [1, 0]


@pytest.mark.parametrize(("tagged", "changed", "peak"), [(False, 3, 6), (True, 9, 9)])
def test_tags_replace_every_rule_of_a_path_and_flips_only_those_that_differ(tagged, changed, peak):
    judge = Judge(scenario_of({"x": ("abcde", "abxde")}), tagged=tagged)
    measured = judge.measure({Flip("x", "a" if tagged else "b"): 0})
    assert (measured["changed_rules"], measured["peak_rules"]) == (changed, peak)


def test_timed_and_untimed_flips_suffer_the_same_jitter_and_a_bundle_lands_together():
    paths = {
        f"{kind}{n}": ((f"s{n}", "z"), (f"s{n}", "y", "z")) for n in range(200) for kind in "fg"
    }
    order = ordering("nop", scenario_of(paths))
    untimed = SimulatedSwitches(MS, seed=1).untimed(order)
    timed = SimulatedSwitches(MS, seed=1).timed(Update(*flip, Op.MODIFY, 0) for flip in order.flips)
    assert timed == {flip: at - LATENCY - MS for flip, at in untimed.items()}
    assert -MS <= min(timed.values()) < -0.9 * MS < 0.9 * MS < max(timed.values()) <= MS
    assert len(set(timed.values())) == 200
