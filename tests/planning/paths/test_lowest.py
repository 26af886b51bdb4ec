import json
import random
import subprocess
import sys
import time
from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction

import networkx as nx
import pytest
from click.testing import CliRunner
from ortools.linear_solver import pywraplp

from chronicle_ryu.cli import main
from chronicle_ryu.config.dump import dump_scenario
from chronicle_ryu.evaluation.utilisation.all_pairs import all_pairs
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import LOWEST, FlowGoal, Goals, Utilisation
from chronicle_ryu.model.match import Field, make_match
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.model.path_checks import missed_goals, shared_switches
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.paths import NoPaths, choose_paths
from chronicle_ryu.planning.planner import plan


def choose(scenario):
    return choose_paths(scenario, time.monotonic() + 600)


def peak_of(scenario):
    loads = Counter()
    for flow in scenario.flows:
        loads.update(dict.fromkeys(flow.new.links, flow.demand))
    return max(Fraction(n, scenario.network.links[link].capacity) for link, n in loads.items())


def exact_relaxation(scenario):
    """The linear programme, with a variable for each flow on each link."""
    solver, goals = pywraplp.Solver.CreateSolver("GLOP"), scenario.goals
    peak, loads = solver.NumVar(0, solver.infinity(), ""), defaultdict(list)
    for flow in scenario.flows:
        first, *_, last = flow.old.switches
        barred = {*goals.drain, *goals.by_flow.get(flow.name, FlowGoal()).avoid} - {first, last}
        links = flow.new.links if flow.name in goals.pinned else scenario.network.links
        out = defaultdict(list)
        for link in links:
            if barred.isdisjoint(link[:2]):
                share = solver.NumVar(0, 1, "")
                loads[link].append(flow.demand * share)
                out[link.source].append(share)
                out[link.target].append(-share)
        for switch, shares in out.items():
            solver.Add(sum(shares) == (switch == first) - (switch == last))
    for link, parts in loads.items():
        solver.Add(sum(parts) <= scenario.network.links[link].capacity * peak)
    solver.Minimize(peak)
    assert solver.Solve() == solver.OPTIMAL
    return peak.solution_value()


def small_scenario(rng):
    graph = nx.connected_watts_strogatz_graph(rng.randint(5, 10), 4, 0.5, seed=rng)
    graph = nx.relabel_nodes(graph, lambda number: f"s{number}").to_directed()
    links = [Link(a, b, rng.choice([100, 250, 1000]), rng.randint(1, 9)) for a, b in graph.edges]
    flows = []
    for number in range(rng.randint(1, 20)):
        path = Path.through(nx.shortest_path(graph, *rng.sample(list(graph), 2)))
        flows.append(Flow(f"f{number}", rng.randint(1, 20), path, path))
    goals = Goals(
        by_flow={"f0": FlowGoal(avoid=tuple(rng.sample(list(graph), rng.randint(0, 1))))},
        drain=tuple(rng.sample(list(graph), rng.randint(0, 1))),
        max_utilisation=LOWEST,
        pinned=frozenset(flow.name for flow in flows if rng.random() < 0.1),
    )
    return Scenario(Network.of(links), tuple(flows), goals=goals)


@pytest.mark.parametrize("on_arrays", [False, True])
def test_the_bound_is_the_exact_relaxations_peak_and_never_above_it(on_arrays, monkeypatch):
    if on_arrays:
        monkeypatch.setattr("chronicle_ryu.planning.paths.relaxation._FEW_CELLS", 0)
    compared = 0
    for seed in range(40):
        scenario = small_scenario(random.Random(seed))
        try:
            routed = choose(scenario)
        except NoPaths:
            continue
        exact, found = exact_relaxation(scenario), routed.utilisation
        assert exact * 0.998 <= found.lower_bound <= exact * (1 + 1e-9), seed
        assert found.lower_bound <= found.peak == peak_of(routed), seed
        compared += 1
    assert compared > 30


def two_ways(demands, max_utilisation=LOWEST):
    links = [Link(*ends, 1000, 1000) for ends in ("sa", "at", "sb", "bt")]
    path = Path.through("sat")
    flows = tuple(Flow(f"f{n}", demand, path, path) for n, demand in enumerate(demands))
    return Scenario(Network.of(links), flows, goals=Goals(max_utilisation=max_utilisation))


def test_the_bound_allows_for_flows_that_stay_on_a_closed_place():
    scenario = two_ways([300, 300])
    for closed, bound in ("a", 0.3), ("b", 0.6):
        network = replace(scenario.network, closed={closed: "is drained"})
        found = choose(replace(scenario, network=network)).utilisation
        assert found.peak == Fraction(str(bound))
        assert bound * 0.998 <= found.lower_bound <= found.peak


def test_a_small_cases_paths_and_bound_need_no_slow_imports(tmp_path):
    (file := tmp_path / "case.yaml").write_text(dump_scenario(two_ways([500, 200])))
    script = f"""
import math, sys
from chronicle_ryu.config import load_scenario
from chronicle_ryu.planning.paths import choose_paths
assert choose_paths(load_scenario({str(file)!r}), math.inf).utilisation.lower_bound
assert "numpy" not in sys.modules and "ortools" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_bound_is_rounded_down():
    assert Utilisation(Fraction(2, 3), Fraction(2, 3)).to_json() == {
        "peak": 0.666667,
        "lower_bound": 0.666666,
    }


def test_a_plan_gives_the_peak_and_the_bound_and_calls_only_its_timing_optimal(tmp_path):
    def printed(scenario, *options):
        (file := tmp_path / "case.yaml").write_text(dump_scenario(scenario))
        return CliRunner().invoke(main, ["plan", str(file), *options]).stdout

    found = json.loads(printed(two_ways([500, 201]), "--json"))["utilisation"]
    assert found == {"peak": 0.5, "lower_bound": pytest.approx(0.3505, abs=4e-4)}
    text = printed(two_ways([500, 201]))
    assert "Safe plan (optimal timing for the chosen paths)" in text
    assert "The peak utilisation is 50.0%. No routing can go below 35.0%" in text
    assert "No routing can go below 25.0%" in printed(two_ways([501]))
    assert "utilisation" not in json.loads(printed(two_ways([500, 201], Fraction(3, 5)), "--json"))


@pytest.fixture(scope="module")
def many():
    """1,560 flows."""
    rng, topology = random.Random(3), {}
    for a, b in nx.connected_watts_strogatz_graph(40, 4, 0.15, seed=rng).edges:
        delay = rng.randint(1, 20) * 100_000
        topology[LinkId(f"s{a}", f"s{b}")] = topology[LinkId(f"s{b}", f"s{a}")] = delay
    return all_pairs(topology, seed=1)


def test_many_flows_come_near_the_bound_and_move_no_more_than_that_is_worth(many):
    routed = choose(many)
    assert (
        routed.utilisation.lower_bound <= peak_of(routed) <= routed.utilisation.lower_bound * 1.05
    )
    assert 0 < sum(flow.moves for flow in routed.flows) < len(many.flows) / 4


def test_many_flows_keep_every_rule(many):
    drained, closed, avoided = "s5", "s15", "s25"
    flows, by_flow, pinned = list(many.flows), {}, set()
    for number, flow in enumerate(flows):
        inner = flow.old.switches[1:-1]
        if number % 7 == 0:
            by_flow[flow.name] = FlowGoal(avoid=(avoided,))
        elif inner and drained not in inner:
            if number % 31 == 1:
                flows[number] = replace(flow, always_via=inner[:1])
            elif number % 31 == 2:
                by_flow[flow.name] = FlowGoal(via=inner[-1:])
            elif number % 31 == 3:
                pinned.add(flow.name)
    goals = Goals(by_flow, (drained,), max_utilisation=LOWEST, pinned=frozenset(pinned))
    links = [replace(link, capacity=3 * link.capacity) for link in many.network.links.values()]
    network = replace(Network.of(links), closed={closed: "is drained"})
    scenario = Scenario(network, tuple(flows), goals=goals)
    routed = choose(scenario)
    moved = [flow for flow in routed.flows if flow.moves]
    assert not list(missed_goals(scenario, routed.flows))
    assert not [flow for flow in moved if flow.name in pinned or closed in flow.new.switches[1:-1]]
    assert routed.utilisation.lower_bound <= peak_of(routed) < peak_of(scenario)


def test_among_many_flows_those_with_overlapping_matches_stay_apart():
    scenario = two_ways([10] * 100 + [1] * 900)
    links = [replace(link, capacity=4000) for link in scenario.network.links.values()]
    links += [Link(*ends, 4000, 1000) for ends in ("xb", "by")]
    match = make_match(Field("eth_type", 0x0800))
    large = replace(scenario.flows[0], demand=300, match=match)
    rival = Flow("rival", 1, Path.through("xby"), Path.through("xby"), match)
    flows = (large, *scenario.flows[1:], rival)
    routed = choose(replace(scenario, network=Network.of(links), flows=flows))
    assert not list(shared_switches(routed))
    assert peak_of(routed) < Fraction(1300, 4000)  # from 2190


def test_counted_work_gives_many_flows_the_same_plan_whatever_the_clock(many, monkeypatch):
    first = plan(many, work=400)
    monkeypatch.setattr(time, "monotonic", iter(range(0, 10**12, 100)).__next__)
    second = plan(many, work=400)
    monkeypatch.undo()
    assert first.safe and first.chosen
    assert first == second
