from collections import Counter

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.evaluation import benchmark
from chronicle_ryu.evaluation.elephants import reroutes, targets
from chronicle_ryu.evaluation.runs import Run
from chronicle_ryu.planning.planner import plan
from tests.support.packets import replay


def runs(**statuses):
    return [
        Run("case", 2, 1.0, 1, status, 0 if status == "feasible" else None)
        for status, count in statuses.items()
        for _ in range(count)
    ]


@pytest.mark.parametrize(("seed", "buffer"), [(0, 1_250_000), (1, 250_000)])
def test_a_fresh_reroute_moves_a_dozen_large_flows_between_loads_that_fit(seed, buffer):
    scenario = reroutes.fresh("nobel-us", seed)
    assert scenario == reroutes.fresh("nobel-us", seed) != reroutes.fresh("nobel-us", seed + 2)
    assert [flow.moves for flow in scenario.flows] == [True] * 12
    assert {link.buffer for link in scenario.network.links.values()} == {buffer}
    loads = Counter()
    for flow in scenario.flows:
        loads.update({("old", link): flow.demand for link in flow.old.links})
        loads.update({("new", link): flow.demand for link in flow.new.links})
    assert 700e6 < max(loads.values()) <= 1e9


def test_only_a_proof_takes_a_reroute_out_of_the_count():
    proven = targets.enough("x", runs(feasible=19, unknown=1, infeasible=5), 95)
    assert proven.met and proven.measured.startswith("19 of 20, and of 25 in all")
    assert not targets.enough("x", runs(feasible=19, unknown=1, rejected=1), 95).met
    assert not targets.enough("x", runs(infeasible=3), 95).met
    assert not targets.every_known(runs(feasible=30, infeasible=1)).met


def test_the_benchmark_runs_the_known_cases_and_the_fresh_ones_with_each_error(
    monkeypatch, tmp_path
):
    errors = Counter()

    def answer(file, time_limit, output, timing_error):
        errors[timing_error, time_limit] += 1
        return runs(feasible=1)[0]

    monkeypatch.setattr(benchmark, "plan_and_verify", answer)
    monkeypatch.setattr(reroutes, "BACKBONES", ("abilene",))
    checks = list(benchmark.Benchmark(tmp_path, 10, lambda run: None).elephants([1]))
    assert errors == {(0, 2): 31 + 4, (500_000, 2): 4}
    assert [check.met for check in checks] == [True] * 3


def test_the_plan_for_a_stored_case_loses_no_packet():
    scenario = load_scenario(str(next(iter(reroutes.stored()))))
    made = plan(scenario, work=1000)
    seen = replay(scenario, made.updates, packet=9000)
    assert made.safe and seen.queues and not (seen.dropped or seen.strays)
