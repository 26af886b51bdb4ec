"""Measured flows on a leaf-spine: from `a` over one of three spines to `b`."""

import json
import random
from dataclasses import replace

import pytest

from chronicle_ryu.controller.forwarding.measuring.rates import Sending
from chronicle_ryu.controller.rerouting.live_planning import jobs
from chronicle_ryu.controller.rerouting.live_planning.asked import Change
from chronicle_ryu.controller.rerouting.live_planning.demands import planning_demands
from chronicle_ryu.controller.store.record import Options
from chronicle_ryu.controller.store.requests import Repair
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND
from tests.support.random_scenarios import random_scenario

M = 10**6


def over(spine):
    return Path.through(("a", spine, "b"))


def flow(name, old, new=None, demand=MEASURED, **more):
    return Flow(name, demand, over(old) if old else NO_PATH, over(new or old), **more)


def spines(*flows, drain=(), down=(), **capacities):
    """Spines c1, c2 and c3 of 20 Mbps, or those that are named, with their Mbps."""
    links = (
        Link(*hop[:2], size * M, MILLISECOND, up=spine not in down)
        for spine, size in (capacities or {"c1": 20, "c2": 20, "c3": 20}).items()
        for hop in over(spine).links
    )
    return Scenario(Network.of(links), flows, goals=Goals(drain=drain, avoid_down_links=bool(down)))


def tcp(rate, share=1):
    return Sending(rate, rate * 9 // 10, share)


def measured(rates):
    """A plain number is the rate of a stream that does not back off."""
    return {name: each if type(each) is Sending else tcp(each, 0) for name, each in rates.items()}


def counted(scenario, rates, **options):
    return {f.name: f.demand for f in planning_demands(scenario, measured(rates), **options).flows}


def plan(scenario, rates, **options):
    return jobs.plan_scenario(scenario, Options(**options), measured(rates)).plan


def chosen(made):
    assert made.safe, made.reason
    return {name: path.switches[1] for name, path in made.chosen.items()}


def test_a_measured_rate_gets_a_margin_and_a_declared_demand_does_not():
    scenario = spines(flow("seen", "c1"), flow("said", "c1", demand=3 * M))
    assert counted(scenario, {"seen": 10 * M, "said": 3 * M}) == {"seen": 11 * M, "said": 3 * M}


def test_a_declared_flow_that_sends_more_counts_for_its_rate_and_is_refused_a_small_link():
    scenario = spines(flow("said", "c1", "c2", demand=M), c1=10, c2=2)
    assert counted(scenario, {"said": 4 * M}) == {"said": 4_400_000}
    assert (plan(scenario, {"said": M}).safe, plan(scenario, {"said": 4 * M}).safe) == (True, False)


def test_declared_tcp_that_sends_more_yields_but_not_below_its_demand():
    def moved_to(size):
        scenario = spines(flow("said", "c1", "c2", demand=3 * M), c1=10, c2=size)
        return plan(scenario, {"said": tcp(10 * M)})

    assert (moved_to(3).safe, moved_to(3).may_lose, moved_to(2).safe) == (True, True, False)


def test_tcp_counts_for_what_the_others_leave_of_its_link():
    scenario = spines(flow("tcp", "c1"), flow("acks", "c1"), flow("said", "c1", demand=3 * M))
    rates = {"tcp": tcp(17 * M), "acks": M}
    assert counted(scenario, rates) == {"tcp": 16 * M, "acks": M, "said": 3 * M}


def test_many_small_tcp_flows_that_fill_a_link_all_yield():
    rates = {f"f{number}": tcp(M // 5) for number in range(100)}
    made = plan(spines(*(flow(name, "c1", "c2") for name in rates), c1=20, c2=10), rates)
    assert (made.safe, made.may_lose) == (True, True)


def test_a_stream_never_counts_for_less_than_it_sends():
    for seed in range(300):
        chance = random.Random(seed)
        scenario = random_scenario(chance)
        flows = tuple(replace(f, demand=chance.choice((MEASURED, 1))) for f in scenario.flows)
        rates = {f.name: chance.choice((0, 3, 9)) for f in flows}
        demands = counted(replace(scenario, flows=flows), rates)
        assert all(demands[name] >= rate for name, rate in rates.items()), seed


@pytest.mark.parametrize("rate", [3 * M, 3_600_000, 4_100_000, 6 * M])
def test_two_streams_that_do_not_fit_one_link_are_not_put_on_it(rate):
    scenario = spines(flow("one", "c1"), flow("two", "c2"), drain=("c1",), c1=4, c2=4)
    assert not plan(scenario, {"one": rate, "two": rate}).safe


@pytest.mark.parametrize(("rate", "may_lose"), [(3_900_000, False), (6 * M, True)])
def test_a_stream_that_fills_its_link_moves_to_an_equal_path(rate, may_lose):
    made = plan(spines(flow("udp", "c1", "c2"), c1=4, c2=4), {"udp": rate})
    assert (made.safe, made.may_lose) == (True, may_lose)


def test_a_stream_that_overloads_its_link_is_not_moved_to_where_another_would_lose():
    scenario = spines(flow("udp", "c1", "c2"), flow("small", "c2"), c1=4, c2=5)
    made = plan(scenario, {"udp": 6 * M, "small": M // 2})
    assert (made.safe, "6.5 Mbps from udp and small" in made.reason) == (False, True)


def test_a_flow_can_leave_a_link_that_another_overloads():
    scenario = spines(flow("udp", "c1"), flow("victim", "c1", "c2"), c1=4, c2=4)
    made = plan(scenario, {"udp": 6 * M, "victim": M})
    assert (made.safe, made.may_lose) == (True, False)


@pytest.mark.parametrize(("share", "fits"), [(0.9, True), (0.5, False)])
def test_only_the_tcp_of_a_mixed_flow_yields(share, fits):
    made = plan(spines(flow("mixed", "c1", "c2"), c1=20, c2=4), {"mixed": tcp(20 * M, share)})
    assert made.safe is fits


@pytest.mark.parametrize(("spine", "fits"), [("c1", True), ("c2", False)])
def test_an_added_measured_flow_counts_for_the_traffic_that_it_may_take_over(spine, fits):
    pair = flow("pair", "c1", learnt=True, match=make_match(eth_dst=2), rank=-1)
    added = flow("added", None, spine, match=make_match(eth_type=0x800))
    assert plan(spines(pair, added, c1=5, c2=2), {"pair": 4 * M}).safe is fits


def test_only_a_declared_installed_flow_must_wait_for_its_rate():
    others = (flow("pair", "c1", learnt=True), flow("added", None, "c2"))
    assert counted(spines(*others), {}) == {"pair": 1, "added": 1}
    scenario = spines(flow("red", "c1", "c2"), *others)
    with pytest.raises(ChronicleError, match="the rate of red has not been measured yet"):
        plan(scenario, {})
    assert counted(scenario, {}, strict=False) == {"red": 1, "pair": 1, "added": 1}
    made = jobs.plan_scenario(scenario, Options(), {}, strict=False).plan
    assert (made.safe, made.may_lose) == (True, True)


@pytest.mark.parametrize("reading", [19_900_000, 21_020_000])
def test_a_saturating_flow_moves_to_an_equal_path_at_the_rate_of_its_link(reading):
    planned = jobs.plan_change(
        Change(file=(b"flows: [{name: tcp, new: [a, c2, b]}]", "move.yaml")),
        Options(),
        spines(flow("tcp", "c1")),
        {"tcp": tcp(reading)},
    )
    assert (planned.plan.safe, planned.plan.warnings) == (True, ())
    assert json.loads(planned.document)["demands_bps"] == {"tcp": 20 * M}
    assert [each.demand for each in planned.flows] == [MEASURED]


def test_a_drain_makes_two_tcp_flows_share_and_records_the_rates_that_it_used():
    present = spines(flow("one", "c1"), flow("two", "c2"), c1=20, c2=20)
    rates = {"one": tcp(21 * M), "two": tcp(20 * M)}
    planned = jobs.plan_change(
        Change(file=(b"drain: [c1]", "drain.yaml")), Options(), present, rates
    )
    assert (chosen(planned.plan), planned.plan.may_lose) == ({"one": "c2"}, True)
    assert planned.plan.warnings == (
        "one and two will share a -> c2 and c2 -> b, and want more than there is: expect lower "
        "rates and some loss.",
    )
    document = json.loads(planned.document)
    assert document["demands_bps"] == {"one": 10 * M}
    assert [link["steady_bps"] for link in document["links"]] == [0, 0, 10 * M, 10 * M]


def test_tcp_flows_that_yield_are_still_spread():
    flows = [flow(f"f{n}", f"c{n}") for n in range(1, 5)]
    scenario = spines(*flows, drain=("c1", "c2"), c1=20, c2=20, c3=20, c4=20)
    made = plan(scenario, {each.name: tcp(20 * M) for each in flows})
    assert sorted(chosen(made).values()) == ["c3", "c4"]


@pytest.mark.parametrize(("declared", "other"), [("c2", "c3"), ("c3", "c2")])
def test_a_tcp_flow_rather_joins_another_than_a_declared_flow(declared, other):
    flows = flow("one", "c1"), flow("two", other), flow("video", declared, demand=5 * M)
    scenario = spines(*flows, drain=("c1",))
    scenario = replace(scenario, goals=replace(scenario.goals, pinned=frozenset({"video"})))
    made = plan(scenario, {"one": tcp(20 * M), "two": tcp(20 * M)})
    assert chosen(made) == {"one": other}
    assert not any("video" in warning for warning in made.warnings)


@pytest.mark.parametrize("demand", [5 * M, 20 * M])
@pytest.mark.parametrize("drained", ["c1", "c2"])
def test_a_plan_says_when_a_tcp_flow_endangers_a_declared_one(demand, drained):
    flows = flow("tcp", "c1"), flow("video", "c2", demand=demand)
    made = plan(spines(*flows, drain=(drained,), c1=20, c2=20), {"tcp": tcp(20 * M)})
    assert made.safe
    assert made.warnings[-1].startswith(
        "the declared demand of video may not be met: measured traffic from tcp can fill a -> c"
    )


def test_a_tcp_flow_that_is_held_back_elsewhere_endangers_nobody():
    scenario = spines(flow("video", "c2", demand=5 * M), c1=100, c2=100)
    links = [*scenario.network.links.values(), Link("b", "e", 20 * M, MILLISECOND)]
    old, new = (Path.through(("a", spine, "b", "e")) for spine in ("c1", "c2"))
    scenario = Scenario(Network.of(links), (*scenario.flows, Flow("tcp", MEASURED, old, new)))
    made = plan(scenario, {"tcp": tcp(20 * M)})
    assert (made.safe, made.warnings) == (True, ())


def test_a_tcp_flow_may_move_to_a_smaller_link_and_the_plan_says_so():
    made = plan(spines(flow("tcp", "c1", "c2"), c1=20, c2=2), {"tcp": tcp(20 * M)})
    assert made.safe
    [warning] = made.warnings
    assert warning.startswith("there is no plan for the full rate of tcp")


@pytest.mark.parametrize("beside", [(), (flow("reserved", "c1", demand=20 * M),)])
def test_a_stream_is_refused_a_link_that_is_too_small(beside):
    scenario = spines(flow("paced", "c1", "c2"), flow("tcp", "c3"), *beside, c1=20, c2=4, c3=20)
    made = plan(scenario, {"paced": 5 * M, "tcp": tcp(20 * M), "reserved": 0})
    assert not made.safe
    assert made.reason.startswith("the new paths overload link a -> c2")


@pytest.mark.parametrize(("second", "fits"), [(8 * M, True), (8 * M + 1, False)])
def test_declared_demands_keep_their_promise_to_the_bit(second, fits):
    scenario = spines(
        flow("first", "c1", "c2", demand=12 * M),
        flow("second", "c3", "c2", demand=second),
        flow("tcp", "c2"),
        flow("idle", "c2", learnt=True),
    )
    assert plan(scenario, {"tcp": tcp(20 * M), "idle": 0}).safe is fits


def test_an_idle_flow_is_not_in_the_way_of_a_demand_that_fills_a_link():
    idle = flow("here", "c1", learnt=True), flow("there", "c2", learnt=True)
    made = plan(spines(flow("full", "c1", "c2", demand=20 * M), *idle), {"here": 0, "there": 0})
    assert (made.safe, made.warnings) == (True, ())


def test_flows_without_a_rate_are_warned_of_in_one_line():
    pairs = [flow(f"p{number}", "c1", "c2", learnt=True) for number in range(500)]
    assert plan(spines(*pairs), {}).warnings == (
        "the rate of p0, p1, p2 and 497 more is not known yet, so the plan keeps no room for it "
        "on a -> c2 and c2 -> b.",
    )


def test_a_repair_leaves_no_tcp_flow_on_a_dead_link():
    flows = flow("tcp", "c1"), flow("ping", "c1"), flow("other", "c2")
    scenario = spines(*flows, down=("c1",), c1=20, c2=20)
    rates = measured({"tcp": tcp(20 * M), "ping": 1000, "other": 12 * M})
    change = Change(frozenset({"tcp", "ping"}), goals=Goals(avoid_down_links=True), repair=Repair())
    made = jobs.plan_change(change, Options(), scenario, rates).plan
    assert chosen(made) == {"tcp": "c2", "ping": "c2"}


def test_yielding_does_not_pass_for_meeting_a_utilisation():
    with_goal = b"max_utilisation: 60%"
    present = spines(flow("tcp", "c1"))
    assert not jobs.plan_change(
        Change(file=(with_goal, "goal.yaml")), Options(), present, {"tcp": tcp(20 * M)}
    ).plan.safe
