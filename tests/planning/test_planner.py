from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.plan import Op, Status
from chronicle_ryu.planning.blocks import Route
from chronicle_ryu.planning.dependencies import DependencyGraph
from chronicle_ryu.planning.extended import ExtendedNetwork
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.verifier import verify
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


def test_running_out_of_time_is_the_reason_given():
    assert "time limit" in plan(case("paper-example"), time_limit=-1).reason


def test_new_paths_that_do_not_fit_are_the_reason_given():
    result = plan(scenario_of({"moves": ("sat", "st"), "stays": ("st", "st")}))
    assert "the new paths overload link s -> t" in result.reason


def test_only_a_flow_that_moves_needs_its_delays_known():
    paths = {"moves": ("sat", "sbt"), "stays": ("xy", "xy")}
    assert plan(scenario_of(paths, delays={("x", "y"): None})).safe
    with pytest.raises(InputError, match="s -> b"):
        plan(scenario_of(paths, delays={("s", "b"): None}))


def test_a_block_becomes_independent_once_its_new_leg_is_vacated():
    scenario = scenario_of({"first": ("sat", "sbt"), "second": ("sct", "sat")})
    first, second = routes = [Route.of(flow, scenario.network) for flow in scenario.flows]
    graph = DependencyGraph(scenario.network, routes)
    (block,) = graph.independent_blocks()
    assert block[0] is first
    assert graph.update(block, 0, ExtendedNetwork(scenario.network, routes)) == 2
    assert [route for route, _ in graph.independent_blocks()] == [second]


def test_random_plans_survive_the_simulation_and_delete_no_later_than_needed(monkeypatch):
    monkeypatch.setattr("chronicle_ryu.planning.paper._ATTEMPTS", 2)  # hopeless cases are slow
    staggered = 0
    for seed in range(60):
        scenario = random_scenario(Random(seed))
        result = plan(scenario, time_limit=60)
        if not result.safe:
            assert "unsafe" not in result.reason, seed
            continue
        staggered += result.makespan > 0
        window = range(-5, result.makespan + 60)
        assert simulate(scenario, result.updates, window) == ({}, set()), seed
        for delete in (update for update in result.updates if update.op is Op.DELETE):
            sooner = [replace(u, at=u.at - 1) if u is delete else u for u in result.updates]
            assert not verify(scenario, sooner).safe, seed
    assert staggered >= 5
