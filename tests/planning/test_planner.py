from dataclasses import replace
from itertools import count
from pathlib import Path
from random import Random

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Op, Status
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.problem import TimingProblem, makespan
from chronicle_ryu.planning.solvers.paper.dependencies import DependencyGraph
from chronicle_ryu.planning.solvers.paper.extended import ExtendedNetwork
from chronicle_ryu.planning.stage import SearchOptions, StageSearch
from chronicle_ryu.planning.verify.verifier import verify
from tests.support.random_scenarios import random_scenario, scenario_of
from tests.support.simulation import simulate


def case(name):
    return load_scenario(Path(__file__).parents[1] / "cases" / f"{name}.yaml")


@pytest.mark.parametrize(
    "name", ["swap", "staggered-swap", "crossing", "partition-yes", "greedy-trap"]
)
def test_a_case_that_has_a_safe_plan_gets_one(name):
    result = plan(case(name), "paper")
    assert result.safe
    assert min(flip.at for flip in result.flips) == 0


@pytest.mark.parametrize("name", ["deadlock", "self-overlap", "partition-no"])
def test_a_deadlock_is_unknown_and_names_a_link(name):
    result = plan(case(name), "paper", time_limit=60)
    assert (result.status, result.updates) == (Status.UNKNOWN, ())
    assert "deadlock" in result.reason
    assert " -> " in result.reason


def test_a_plan_that_loses_packets_anyway_is_not_drawn_out():
    scenario = case("deadlock")
    stage = StageSearch(scenario, SearchOptions(), deadline=0)
    minutes = (60 * SECOND * number for number in count())
    stage.found.offer(
        {r: {b.switch: next(minutes) for b in r.blocks} for r in stage.problem.routes}
    )
    assert makespan(stage.least_loss(deadline=0).schedule) < SECOND


def test_running_out_of_time_is_the_reason_given():
    assert "time limit" in plan(case("paper-example"), "paper", time_limit=-1).reason


def test_new_paths_that_do_not_fit_are_the_reason_given():
    result = plan(scenario_of({"moves": ("sat", "st"), "stays": ("st", "st")}))
    assert result.status is Status.INFEASIBLE
    assert "the new paths overload link s -> t" in result.reason
    assert result.conflict.flows == ("moves", "stays")


def test_only_a_flow_that_moves_needs_its_delays_known():
    paths = {"moves": ("sat", "sbt"), "stays": ("xy", "xy")}
    assert plan(scenario_of(paths, delays={("x", "y"): None})).safe
    with pytest.raises(InputError, match="s -> b"):
        plan(scenario_of(paths, delays={("s", "b"): None}))


def test_a_block_becomes_independent_once_its_new_leg_is_vacated():
    scenario = scenario_of({"first": ("sat", "sbt"), "second": ("sct", "sat")})
    problem = TimingProblem.of(scenario)
    first, second = problem.routes
    graph = DependencyGraph(problem)
    (block,) = graph.independent_blocks()
    assert block[0] is first
    assert graph.update(block, 0, ExtendedNetwork(problem)) == 2
    assert [route for route, _ in graph.independent_blocks()] == [second]


def test_random_plans_survive_the_simulation_and_delete_no_later_than_needed():
    staggered = 0
    for seed in range(40):
        scenario = random_scenario(Random(seed))
        result = plan(scenario, time_limit=60)
        if not result.safe:
            assert result.status is Status.INFEASIBLE, seed
            continue
        staggered += result.makespan > 0
        window = range(-5, result.makespan + 60)
        assert simulate(scenario, result.updates, window) == ({}, set()), seed
        for delete in (update for update in result.updates if update.op is Op.DELETE):
            sooner = [replace(u, at=u.at - 1) if u is delete else u for u in result.updates]
            assert not verify(scenario, sooner).safe, seed
    assert staggered >= 3


@pytest.mark.parametrize("algorithm", ["auto", "exact"])
@pytest.mark.parametrize(
    ("name", "milliseconds"),
    [("paper-example", 3), ("swap", 0), ("crossing", 6), ("partition-yes", 1), ("greedy-trap", 1)],
)
def test_a_small_case_is_solved_to_its_proven_optimum(algorithm, name, milliseconds):
    result = plan(case(name), algorithm, 60)
    assert result.status is Status.OPTIMAL
    assert result.makespan == result.lower_bound == milliseconds * 1_000_000


@pytest.mark.parametrize("name", ["deadlock", "self-overlap", "partition-no"])
def test_the_capacity_that_a_refusal_asks_for_is_enough(name):
    scenario = case(name)
    refusal = plan(scenario, time_limit=60)
    assert refusal.status is Status.INFEASIBLE
    links = (
        replace(link, capacity=link.capacity + refusal.conflict.extra_capacity.get(link.id, 0))
        for link in scenario.network.links.values()
    )
    assert plan(replace(scenario, network=Network.of(links)), time_limit=60).safe


def test_an_overload_is_accepted_only_on_request_and_is_marked_unsafe():
    result = plan(case("deadlock"), time_limit=1, allow_overload=True)
    assert (result.status, result.safe, len(result.flips)) == (Status.UNSAFE, False, 2)
    assert "overloaded" in result.reason


def test_a_link_overloaded_at_the_start_is_a_warning_and_gets_no_worse():
    paths = {"a": ("sxt", "sat"), "b": ("sxt", "sbt"), "c": ("cxz", "cyz"), "d": ("qt", "qxt")}
    scenario = scenario_of(paths, delays={("s", "x"): 5})
    result = plan(scenario)
    assert any("x -> t" in warning for warning in result.warnings)
    assert {flip.flow: flip.at for flip in result.flips}["d"] == 4  # as the first of them leaves


def test_an_overload_that_the_reroute_does_not_touch_is_no_reason_to_refuse():
    result = plan(scenario_of({"a": ("xy", "xy"), "b": ("xy", "xy"), "c": ("sat", "sbt")}))
    assert result.safe
    assert any("x -> y" in warning for warning in result.warnings)


def test_a_flow_on_a_dead_link_flips_at_the_first_safe_moment():
    paths = {
        "free": ("pdq", "pq"),
        "blocked": ("udv", "uxv"),
        "in-the-way": ("wxv", "wv"),
        "slow": ("sxt", "st"),
        "slower": ("rt", "rxt"),
    }
    scenario = scenario_of(paths, delays={("w", "x"): 4, ("s", "x"): 20})
    links = (replace(link, up=link.target != "d") for link in scenario.network.links.values())
    result = plan(replace(scenario, network=Network.of(links)))
    times = {flip.flow: flip.at for flip in result.flips}
    assert (times["free"], times["blocked"], result.makespan) == (0, 3, 19)


def test_one_flow_can_take_the_place_of_another_that_is_removed():
    scenario = scenario_of({"goes": ("sxt", ""), "comes": ("", "rxt")}, delays={("s", "x"): 5})
    result = plan(scenario)
    times = {(update.flow, update.switch): update.at for update in result.updates}
    assert result.safe
    assert times["comes", "r"] + 1 >= times["goes", "s"] + 5


def test_the_same_seed_gives_the_same_plan():
    assert plan(case("partition-yes"), seed=7) == plan(case("partition-yes"), seed=7)
