"""Goals that cannot fit are refused by a cut, before any search."""

import math
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import product
from random import Random

import pytest

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import FlowGoal, Goals, NamedLinks
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.path_checks import breaches
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import detours
from chronicle_ryu.planning.paths.cuts import Cuts
from chronicle_ryu.planning.paths.placement import Placement
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.traffic.loads import loads_after
from tests.support.simple_paths import simple_paths

WAYS = {"sa": 900, "at": 900, "sb": 100, "bt": 900, "sc": 900, "ct": 50}


def network(capacities, down=()):
    return Network.of(
        Link(*hop, capacity, 1, up=cable not in down)
        for cable, capacity in capacities.items()
        for hop in (cable, cable[::-1])
    )


def many(count, path, demand=1):
    way = Path.through(path)
    return tuple(Flow(f"{path}{number}", demand, way, way) for number in range(count))


@pytest.fixture
def searches(monkeypatch):
    """The flows for which a path was searched, each time."""
    names, route = [], Placement.route

    def counted(self, name, *more, **named):
        names.append(name)
        return route(self, name, *more, **named)

    monkeypatch.setattr(Placement, "route", counted)
    return names


@pytest.mark.parametrize(
    ("goals", "down"),
    [
        (Goals(drain=("a",)), ()),
        (Goals(drain=(NamedLinks("a", "t"),)), ()),
        (Goals(avoid_down_links=True), ("at",)),
    ],
)
def test_ways_round_that_are_too_small_together_are_named(goals, down, searches, monkeypatch):
    monkeypatch.delattr(detours, "plan_in_stages")
    made = plan(Scenario(network(WAYS, down), many(200, "sat"), goals=goals), detours=True)
    assert (made.status, searches) == (Status.INFEASIBLE, [])
    assert made.reason.startswith("links s -> b and c -> t must carry 200 bps from sat0, ")
    assert "their capacity allows 150 bps in all" in made.reason


@pytest.mark.parametrize(("others", "status"), [(30, Status.OPTIMAL), (31, Status.INFEASIBLE)])
def test_flows_that_could_only_make_room_within_the_cut_count_too(others, status):
    flows = many(120, "sat") + many(others, "sbt")
    assert plan(Scenario(network(WAYS), flows, goals=Goals(drain=("a",)))).status is status


def test_flows_that_can_leave_the_cut_are_not_counted():
    flows = many(140, "sat") + many(20, "sb")
    goals = Goals(by_flow={each.name: FlowGoal(avoid=("a",)) for each in flows[:140]})
    made = plan(Scenario(network(WAYS | {"ab": 900}), flows, goals=goals), awaited=True)
    assert made.safe


def test_flows_between_many_switches_and_both_ways_do_not_hide_a_cut(searches):
    access = {left + "s": 60 for left in "ijkl"} | {"t" + right: 60 for right in "wxyz"}
    paths = [f"{left}sat{right}" for left, right in product("ijkl", "wxyz")]
    flows = sum((many(9, path) + many(10, path[::-1]) for path in paths), ())
    made = plan(Scenario(network(WAYS | access | {"sb": 108}), flows, goals=Goals(drain=("a",))))
    assert made.reason.startswith("links b -> s and t -> c must carry 160 bps")
    assert searches == []


def test_a_packing_that_no_cut_refutes_is_given_up_after_few_more_searches(searches):
    net = network(WAYS | {"sb": 501, "ct": 499, "sa": 1000, "at": 1000})
    made = plan(Scenario(net, many(500, "sat", 2), goals=Goals(drain=("a",))))
    assert made.status is Status.UNKNOWN
    assert made.reason.startswith("no paths were found that fit")
    assert len(searches) < 1000


def test_a_reroute_that_plainly_fits_loads_no_solver():
    code = """
import sys
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.planner import plan
net, way = Network.of(Link(*hop, 9, 1) for hop in ["sa", "at", "st"]), Path.through("sat")
made = plan(Scenario(net, (Flow("red", 9, way, way),), goals=Goals(drain=("a",))))
print(made.safe, "ortools" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True False\n"


def tiny(seed):
    """Links may be down, closed or overloaded, and flows pinned, added or moved as stated."""
    random = Random(seed)
    pairs = ["ab", "bc", "cd", "de", "ae", *random.sample(["ac", "ad", "bd", "be", "ce"], 2)]
    net = network({p: random.choice([4, 6, 9]) for p in pairs}, random.sample(pairs, seed % 2))
    net = replace(net, closed=dict.fromkeys(random.sample("abcde", seed % 5 == 0), "is held"))
    ends, flows = [random.sample("abcde", 2) for _ in range(2)], []
    for name in "wxyz":
        old, new = random.choices(simple_paths(net, *random.choice(ends)), k=2)
        stated = random.choices([(old, old), (old, new), (Path((), ()), new)], [10, 1, 1])[0]
        flows.append(Flow(name, random.randint(1, 5), *stated))
    places = [*"abcde", *(NamedLinks(*pair, both_ways=True) for pair in pairs)]
    goals = Goals(
        by_flow={
            "w": FlowGoal(*(tuple(random.sample(places, random.randint(0, 1))) for _ in "av"))
        },
        drain=(random.choice(places),),
        avoid_down_links=random.random() < 0.5,
        max_utilisation=random.choice([None, None, Fraction(4, 5)]),
        pinned=frozenset(random.sample("wxyz", random.randint(0, 1))),
    )
    return Scenario(net, tuple(flows), goals=goals)


def options(scenario, flow):
    net, paths = scenario.network, [flow.new]
    if not (flow.moves or flow.name in scenario.goals.pinned):
        paths += (
            path
            for path in simple_paths(net, flow.old.switches[0], flow.old.switches[-1])
            if all(net.links[hop].up for hop in path.links)
            and net.closed.keys().isdisjoint(path.switches[1:-1])
        )
    return [replace(flow, new=p) for p in set(paths) if not any(breaches(flow, p, scenario))]


def fits(scenario, flows, limits):
    touched = {hop for flow in flows if flow.moves for hop in flow.old.links + flow.new.links}
    return all(
        load <= limits[hop]
        for hop, load in loads_after(scenario.network, flows).items()
        if scenario.goals.max_utilisation or hop in touched
    )


def test_no_cut_is_too_small_where_brute_force_finds_paths():
    tally, random = Counter(), Random(0)
    for seed in range(1200):
        scenario = tiny(seed)
        links, goals = scenario.network.links, scenario.goals
        limits = {hop: goals.ceiling(link) for hop, link in links.items()}
        cuts = Cuts(Placement(scenario, math.inf), limits, everywhere=bool(goals.max_utilisation))
        must = [flow.name for flow in scenario.flows if any(breaches(flow, flow.new, scenario))]
        found = cuts.too_small_for(must)
        choices = product(*(options(scenario, flow) for flow in scenario.flows))
        if any(fits(scenario, flows, limits) for flows in choices):
            assert found is None, seed
            for size in (1, 1, 2, 2, 3, 5):
                some = random.sample(list(links), size)
                assert not cuts.across(some, must).is_too_small, seed
            tally["fits"] += 1
        elif found:
            tally["by one link" if len(found.links) == 1 else "by several"] += 1
    assert min(tally.values()) > 30, tally
