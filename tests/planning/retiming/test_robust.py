import time
from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND
from chronicle_ryu.planning.problem import Board, Problem
from chronicle_ryu.planning.retiming import robust
from chronicle_ryu.planning.solvers import auto
from chronicle_ryu.planning.updates import updates_for
from chronicle_ryu.planning.verify.verifier import verify
from chronicle_ryu.planning.verify.violations import ViolationKind
from tests.support.random_scenarios import scenario_of
from tests.support.simulated_network import case
from tests.support.uncertain import (
    run_with_errors,
    uncertain_scenario,
    with_errors,
    without_bundles,
)

ERROR = 100 * MICROSECOND


def run(problem, deadline):
    board = Board(deadline)
    auto.solve(problem, board, 0)
    return board


def solve(scenario):
    return robust.solve(scenario, Problem.of(scenario), run, time.monotonic() + 30)


def verdict_on(scenario, schedule):
    return verify(scenario, updates_for(scenario, schedule))


@pytest.mark.parametrize("unbundled", ["", "abde"])
def test_a_plan_shifted_within_its_errors_never_strays_nor_queues_more_than_it_said(unbundled):
    seen = Counter()
    for seed in range(60):
        random = Random(seed)
        scenario = without_bundles(uncertain_scenario(random), unbundled)
        board = solve(scenario)
        if board.best is None:
            continue
        updates = updates_for(scenario, board.best)
        verdict = verify(scenario, updates)
        assert verdict.safe, seed
        assert board.bound <= board.makespan, seed
        reported = {queue.link: queue.size for queue in verdict.queues}
        for _ in range(5):
            queued, strays = run_with_errors(scenario, updates, random)
            assert not strays, seed
            assert all(size <= reported.get(link, 0) for link, size in queued.items()), seed
            seen["queued"] += bool(queued)
        seen["crossing"] += any(route.crosses for route in board.best)
        seen["blocks"] += any(len(route.blocks) > 1 for route in board.best)
        seen["guarded"] += board.makespan > 0 and not reported
    assert min(seen[what] for what in ("queued", "crossing", "blocks", "guarded")) >= 5


@pytest.mark.parametrize("error", [1, ERROR, 50 * MILLISECOND])
@pytest.mark.parametrize("buffer", [None, 10**7])
def test_the_papers_example_needs_only_one_guard(error, buffer):
    scenario = with_errors(case("paper-example"), error, buffer=buffer)
    board = solve(scenario)
    assert (board.makespan, board.bound) == (3 * MILLISECOND + 2 * error, 3 * MILLISECOND)
    assert verdict_on(scenario, board.best).queues == ()


def test_crossing_paths_get_a_margin_against_loops():
    scenario = with_errors(case("crossing"), 5 * MILLISECOND, delay_error=ERROR)
    assert verdict_on(scenario, solve(scenario).best).safe


def test_a_swap_of_full_links_relies_on_their_buffers():
    scenario = with_errors(case("swap"), ERROR, buffer=2500)
    assert {queue.size for queue in verdict_on(scenario, solve(scenario).best).queues} == {2500}


def test_without_buffers_the_closest_try_says_how_much_a_swap_needs():
    scenario = with_errors(case("swap"), ERROR)
    board = solve(scenario)
    assert (board.best, board.refuted) == (None, False)
    faults = verdict_on(scenario, board.nearest).faults
    assert {(fault.kind, fault.queue.size) for fault in faults} == {(ViolationKind.OVERFLOW, 2500)}


def noisy_swap(buffer):
    scenario = with_errors(case("swap"), ERROR, delay_error=20 * MICROSECOND, buffer=buffer)
    links = dict(scenario.network.links)
    slow = LinkId("s1", "w")
    links[slow] = replace(links[slow], delay=links[slow].delay + 7 * MICROSECOND)
    return replace(scenario, network=Network(links))


def test_noise_in_measured_delays_does_not_make_a_swap_infeasible():
    assert solve(noisy_swap(buffer=None)).refuted
    scenario = noisy_swap(buffer=4000)
    board = solve(scenario)
    assert not board.refuted
    assert verdict_on(scenario, board.best).safe


def test_a_reversed_path_of_full_links_needs_no_buffer():
    scenario = with_errors(scenario_of({"f": ("sabcdeft", "sfedcbat")}), 3)
    verdict = verdict_on(scenario, solve(scenario).best)
    assert (verdict.faults, verdict.queues) == ((), ())


def test_splitting_each_flow_into_many_on_the_same_paths_costs_neither_time_nor_buffer():
    whole = with_errors(case("paper-example"), ERROR, delay_error=ERROR)
    parts = (
        replace(flow, name=f"{flow.name}-{part}", demand=flow.demand // 50)
        for flow in whole.flows
        for part in range(50)
    )
    split = replace(whole, flows=tuple(parts))
    board = robust.solve(split, Problem.of(split), run, time.monotonic() + 2)
    verdict = verdict_on(split, board.best)
    assert (verdict.safe, verdict.queues) == (True, ())
    assert board.makespan <= solve(whole).makespan
