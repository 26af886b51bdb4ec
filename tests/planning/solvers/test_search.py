import math
import random
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import pytest

from chronicle_ryu.config.load import load_scenario
from chronicle_ryu.evaluation import scenarios
from chronicle_ryu.model.network import Network
from chronicle_ryu.planning.problem import Board, TimingProblem, makespan
from chronicle_ryu.planning.solvers.search import least_overload, search
from tests.support.random_scenarios import random_scenario, scenario_of

CASES = Path(__file__).parents[2] / "cases"
MS = 1_000_000


class CheckedBoard(Board):
    """Takes nothing on trust."""

    def __init__(self, problem, bound=0):
        super().__init__(math.inf)
        self.problem, self.bound = problem, bound

    def offer(self, schedule):
        assert self.problem.is_solved_by(schedule)
        first = min((at for flips in schedule.values() for at in flips.values()), default=0)
        for route in self.problem.routes:
            assert set(schedule[route]) == {block.switch for block in route.blocks}
            assert all(type(at) is int for at in schedule[route].values())
        for route in self.problem.urgent:
            assert set(schedule[route].values()) == {0} == {first}
        super().offer(schedule)

    def offer_overloaded(self, schedule, overload):
        assert overload == pytest.approx(sum(self.problem.excess(schedule).values()))
        super().offer_overloaded(schedule, overload)


def case(name):
    return load_scenario(CASES / f"{name}.yaml")


def searched(problem, effort, bound=0, seed=1):
    board = CheckedBoard(problem, bound)
    search(problem, board, seed, effort=effort)
    return board


def with_links(scenario, change):
    return replace(scenario, network=Network.of(map(change, scenario.network.links.values())))


def awkward_problem(rng):
    """Crossing paths, dead links, guards of either sign and urgent flows."""
    scenario = random_scenario(rng)
    needed = {link for flow in scenario.flows for link in flow.new.links}
    down = {link for link in scenario.network.links if link not in needed and rng.random() < 0.1}
    problem = TimingProblem.of(
        with_links(scenario, lambda link: replace(link, up=link.id not in down))
    )
    guards = {link: rng.randint(-2, 2) for link in problem.room if rng.random() < 0.3}
    urgent = frozenset(route for route in problem.routes if rng.random() < 0.1)
    return replace(problem, guards=guards, urgent=urgent)


def shortest_by_brute_force(problem, latest):
    flips = [(route, block.switch) for route in problem.routes for block in route.blocks]
    for times in sorted(product(range(latest + 1), repeat=len(flips)), key=max):
        schedule = {route: {} for route in problem.routes}
        for (route, switch), at in zip(flips, times, strict=True):
            schedule[route][switch] = at
        urgent = (at for route in problem.urgent for at in schedule[route].values())
        if min(times) == 0 and not any(urgent) and problem.is_solved_by(schedule):
            return makespan(schedule)
    return None


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("paper-example", 3),
        ("swap", 0),
        ("staggered-swap", 1),
        ("partition-yes", 1),
        ("crossing", 6),
        ("greedy-trap", 1),
        ("tangled-30", 19),
    ],
)
def test_the_search_reaches_the_optimum_of_each_small_case(name, optimum):
    assert searched(TimingProblem.of(case(name)), 2000, optimum * MS).makespan == optimum * MS


def test_every_schedule_offered_is_safe_and_every_overload_is_true():
    boards = [searched(awkward_problem(random.Random(seed)), 30) for seed in range(200)]
    assert sum(bool(board.makespan) for board in boards) > 30
    assert sum(board.nearest is not None for board in boards) > 30


def test_the_search_matches_brute_force_on_tiny_problems():
    compared = 0
    for seed in range(500):
        problem = awkward_problem(random.Random(seed))
        if not 2 <= sum(len(route.blocks) for route in problem.routes) <= 4:
            continue
        if optimum := shortest_by_brute_force(problem, 4):
            compared += 1
            assert searched(problem, 3000, optimum).makespan == optimum, seed
    assert compared > 10


def test_a_long_search_on_delays_with_no_common_unit_offers_only_safe_schedules():
    problem = TimingProblem.of(scenarios.scale_free(150, 1, switches=20, irregular=True))
    assert searched(problem, 600).makespan < searched(problem, 100).makespan


def test_the_same_seed_and_effort_give_the_same_schedule():
    problem = TimingProblem.of(case("tangled-30"))
    first, again, other = (searched(problem, 50, seed=seed).best for seed in (1, 1, 2))
    assert first == again != other


def test_times_and_rates_too_large_for_64_bits_stay_exact():
    scale = 10**12 + 1
    scenario = with_links(
        case("paper-example"),
        lambda link: replace(link, delay=link.delay * scale, capacity=link.capacity * scale),
    )
    flows = tuple(replace(flow, demand=flow.demand * scale) for flow in scenario.flows)
    problem = TimingProblem.of(replace(scenario, flows=flows))
    assert searched(problem, 2000, 3 * MS * scale).makespan == 3 * MS * scale


def test_a_guard_lengthens_each_wait_in_a_chain():
    chain = {
        f"f{n}": (
            [f"a{n}", f"p{n}", f"q{n}", f"z{n}"],
            [f"a{n}", f"p{n + 1}", f"q{n + 1}", f"z{n}"],
        )
        for n in range(5)
    }
    problem = TimingProblem.of(scenario_of(chain))
    guarded = replace(problem, guards=dict.fromkeys(problem.room, 7))
    assert searched(guarded, 3000, 28).makespan == 28


@pytest.mark.parametrize(
    "scenario",
    [scenarios.many_blocks(1, switches=300, blocks=60), scenarios.reversed_path(1, switches=200)],
    ids=["many blocks", "reversed"],
)
def test_a_long_flow_that_fills_its_links_is_safe_before_the_first_step(scenario):
    assert searched(TimingProblem.of(scenario), 0).best is not None


def test_a_second_search_carries_on_from_the_best_on_the_board():
    problem = TimingProblem.of(case("tangled-30"))
    board = searched(problem, 2000, 25 * MS)
    board.bound = 19 * MS
    search(problem, board, 2, effort=2000)
    assert board.makespan == 19 * MS


def test_nothing_is_offered_once_the_board_is_over():
    problem = TimingProblem.of(case("paper-example"))
    board = Board(time.monotonic())
    search(problem, board, 1)
    assert board.best is board.nearest is None


def test_the_least_overload_is_found_on_a_refuted_board():
    problem = TimingProblem.of(case("partition-no"))
    board = CheckedBoard(problem)
    board.refuted, board.deadline = True, time.monotonic() + 0.5
    least_overload(problem, board, 1)
    flips = [(route, route.blocks[0].switch) for route in problem.routes]
    overloads = (
        problem.excess({r: {s: at * MS} for (r, s), at in zip(flips, times, strict=True)})
        for times in product(range(3), repeat=len(flips))
    )
    least = min(sum(overload.values()) for overload in overloads)
    assert sum(problem.excess(board.nearest).values()) == least > 0
