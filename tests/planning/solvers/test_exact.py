import time
from dataclasses import replace
from pathlib import Path

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.network import Network
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Board, TimingProblem
from chronicle_ryu.planning.solvers import exact
from tests.support.random_scenarios import scenario_of
from tests.support.tiny_problems import (
    KINDS,
    TRIED,
    reversed_path,
    row_of_blocks,
    tiny_problems,
)

CASES = Path(__file__).parents[2] / "cases"


@pytest.fixture
def solver_only(monkeypatch):
    """Propagation settles most small problems, and would hide the solver's mistakes."""
    monkeypatch.setattr(exact.prover, "quick_bound", lambda *_: None)


@pytest.fixture(params=["by order", "by time"])
def each_encoding(request, monkeypatch):
    if request.param == "by time":
        monkeypatch.setattr(exact.encoding, "_FEW", 0)
        monkeypatch.setattr(exact.encoding, "_FEW_IF_LONG", 0)


def case(name):
    return load_scenario(CASES / f"{name}.yaml")


def solved(problem):
    with clock.counting_work():  # the solver's turns are short, and a busy machine would waste them
        exact.solve(problem, result := Board(clock.now() + 600), seed=0, workers=1)
    assert result.settled
    assert result.refuted or problem.is_solved_by(result.best)
    return result


def explained(problem):
    return exact.explain(problem, time.monotonic() + 60)


def enlarged(problem, extra):
    return replace(problem, room={link: r + extra.get(link, 0) for link, r in problem.room.items()})


def only(problem, flows, links):
    routes = tuple(route for route in problem.routes if route.flow.name in flows)
    unlimited = dict.fromkeys(set(problem.room) - set(links), 10**15)
    return replace(enlarged(problem, unlimited), routes=routes)


@pytest.mark.parametrize("kind", KINDS)
def test_the_solver_agrees_with_brute_force(kind, solver_only, each_encoding):
    for problem, optimum in tiny_problems(kind):
        found = solved(problem)
        if optimum is None:
            assert found.refuted or found.makespan > TRIED
        else:
            assert (found.bound, found.makespan) == (optimum, optimum)
            assert all(at == 0 for route in problem.urgent for at in found.best[route].values())


@pytest.mark.parametrize(
    ("name", "makespan"),
    [
        ("paper-example", 3_000_000),
        ("swap", 0),
        ("staggered-swap", 1_000_000),
        ("partition-yes", 1_000_000),
        ("crossing", 6_000_000),
        ("greedy-trap", 1_000_000),
        ("tangled-30", 19_000_000),
        ("deadlock", None),
        ("self-overlap", None),
        ("partition-no", None),
    ],
)
def test_the_known_cases_are_settled(name, makespan, solver_only):
    assert solved(TimingProblem.of(case(name))).makespan == makespan


@pytest.mark.parametrize(("spare", "feasible"), [(0, True), (-1, False)])
def test_one_bit_per_second_decides_among_huge_demands_and_long_delays(
    spare, feasible, each_encoding
):
    scenario, factor = case("partition-yes"), 40_000
    # The flows are a few bit/s over round figures, the delays a nanosecond, so nothing cancels.
    flows = tuple(replace(f, demand=f.demand * factor + f.demand // 10**7) for f in scenario.flows)
    links = (
        replace(
            link,
            capacity=link.capacity * factor + link.capacity // 10**7,
            delay=link.delay * 1000 + (link.source == "v"),
        )
        for link in scenario.network.links.values()
    )
    problem = TimingProblem.of(replace(scenario, network=Network.of(links), flows=flows))
    tight = {link: spare for link in problem.room if link[:2] == ("u", "t")}
    assert solved(enlarged(problem, tight)).refuted != feasible


def test_a_swap_that_misses_by_a_nanosecond_is_refuted_without_trying_each_time():
    paths = {"a": ("swzt", "suvt"), "b": ("ruvt", "rwzt")}
    delays = dict.fromkeys(map(tuple, ["sw", "su", "rw", "ru", "uv", "wz"]), 10**9)
    delays["s", "w"] += 1
    assert solved(TimingProblem.of(scenario_of(paths, delays=delays))).refuted


def test_a_reversed_path_of_a_thousand_switches_is_solved():
    assert solved(reversed_path(998)).makespan == 997


def test_a_row_of_a_hundred_blocks_is_solved():
    assert solved(row_of_blocks([1, -1] * 50)).makespan == 3


def test_a_conflict_leaves_out_flows_that_play_no_part():
    scenario = case("deadlock")
    bystanders = scenario_of({"c": ("xyq", "xq"), "d": ("xq", "xyq")})
    network = Network.of([*scenario.network.links.values(), *bystanders.network.links.values()])
    flows = scenario.flows + bystanders.flows
    conflict = explained(TimingProblem.of(replace(scenario, network=network, flows=flows)))
    assert conflict.flows == ("a", "b")
    assert len(conflict.links) == 2


def test_the_extra_capacity_is_the_least_that_would_do():
    extra = explained(TimingProblem.of(case("partition-no"))).extra_capacity
    assert list(extra.values()) == [10_000_000]


@pytest.mark.parametrize("kind", ["plain", "dead link", "guarded"])
def test_a_conflict_is_true_and_minimal_and_its_extra_capacity_ends_it(kind):
    refuted = [p for p, optimum in tiny_problems(kind) if not optimum and solved(p).refuted]
    assert refuted
    for problem in refuted:
        conflict = explained(problem)
        flows, links = set(conflict.flows), set(conflict.links)
        assert solved(only(problem, flows, links)).refuted
        assert not any(solved(only(problem, flows - {flow}, links)).refuted for flow in flows)
        assert not solved(enlarged(problem, conflict.extra_capacity)).refuted


def test_with_no_time_the_conflict_is_the_whole_problem():
    conflict = exact.explain(TimingProblem.of(case("deadlock")), 0)
    assert (conflict.flows, len(conflict.links), conflict.extra_capacity) == (("a", "b"), 8, {})
