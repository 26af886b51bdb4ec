from dataclasses import replace
from pathlib import Path

import pytest

from chronicle_ryu.evaluation import targets
from chronicle_ryu.evaluation.cases import Case
from chronicle_ryu.evaluation.runs import Run


def run(status, makespan=None, bound=0):
    return Run("case", 10, 1.0, 10**8, status, makespan, bound)


@pytest.mark.parametrize(
    ("flows", "best", "result", "met"),
    [
        (2, None, run("infeasible"), True),
        (2, None, run("unknown"), False),
        (100, 100, run("optimal", 100, 100), True),
        (100, 100, run("feasible", 100), False),
        (100, 100, run("optimal", 99, 99), False),
        (101, 100, run("feasible", 105), True),
        (101, 100, run("feasible", 106), False),
        (101, 100, run("feasible", 102, 101), False),
        (101, 100, run("optimal", 101), False),
        (101, 100, run("rejected"), False),
        (101, 0, run("optimal", 0), True),
        (101, 0, run("feasible", 1), False),
    ],
)
def test_a_case_is_judged_by_its_size_and_what_is_known_of_it(flows, best, result, met):
    assert targets.as_expected(result, Case(Path("case.yaml"), flows, best, True)).met is met


def test_a_long_run_without_a_plan_is_a_miss():
    assert not targets.near(run("feasible", 100), None).met


def test_beating_one_reference_does_not_make_up_for_another():
    assert targets.near_on_average("all", [0.04, 0]).met
    assert not targets.near_on_average("all", [0.05, -0.5]).met
    assert not targets.near_on_average("all", [0, targets.gap(run("unknown"), 100)]).met


def test_time_and_memory_count_only_with_a_safe_plan():
    good, bad = run("feasible", 1), run("unknown")
    assert targets.quick(good, "plan", 3.9, 4).met and targets.lean(good).met
    assert not targets.quick(good, "plan", 4.1, 4).met
    assert not targets.lean(replace(good, peak_bytes=10**9 + 1)).met
    assert not targets.quick(bad, "plan", 0.1, 4).met and not targets.lean(bad).met
