from pathlib import Path

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.planning.problem import Board, TimingProblem
from chronicle_ryu.planning.solvers.bounds import quick_bound
from tests.support.tiny_problems import KINDS, board, reversed_path, tiny_problems

CASES = Path(__file__).parents[2] / "cases"


def bounded(problem):
    quick_bound(problem, result := board())
    return result


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_never_exceeds_the_optimum_and_mostly_meets_it(kind):
    solvable = [(bounded(p), optimum) for p, optimum in tiny_problems(kind) if optimum]
    assert all(found.bound <= optimum and not found.refuted for found, optimum in solvable)
    assert sum(found.bound == optimum for found, optimum in solvable) > len(solvable) / 2


@pytest.mark.parametrize(
    ("name", "ms"), [("paper-example", 3), ("crossing", 6), ("tangled-30", 19)]
)
def test_propagation_alone_reaches_the_optimum(name, ms):
    assert bounded(TimingProblem.of(load_scenario(CASES / f"{name}.yaml"))).bound == ms * 1_000_000


@pytest.mark.parametrize("name", ["deadlock", "self-overlap"])
def test_propagation_alone_refutes(name):
    assert bounded(TimingProblem.of(load_scenario(CASES / f"{name}.yaml"))).refuted


def test_a_reversed_path_must_drain_before_its_last_flip():
    assert bounded(reversed_path(998)).bound == 997


def test_nothing_is_claimed_once_time_is_up():
    quick_bound(reversed_path(5), late := Board(0))
    assert (late.bound, late.refuted) == (0, False)
