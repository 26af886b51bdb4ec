from dataclasses import replace
from statistics import fmean

import pytest

from chronicle_ryu.evaluation import scenarios
from chronicle_ryu.evaluation.simulation import trial
from chronicle_ryu.evaluation.simulation.studies import GUARDED, JITTER, QUICK, Point
from chronicle_ryu.evaluation.simulation.summary import gap, summarise

PATIENT = replace(QUICK, seconds=20)


def test_jitter_congests_a_plan_that_ignores_it_but_not_one_that_allows_for_it():
    point = Point("s", 0, 60, schemes=("tpp", "paper", "auto", GUARDED), errors=(0, JITTER))
    rows = trial.run(replace(QUICK, seconds=5), point, seed=1)
    congested = {(row["scheme"], row["error_ns"]): row["congested_flows"] for row in rows}
    assert congested["paper", 0] == congested[GUARDED, JITTER] == 0
    assert 0 < congested["paper", JITTER] < congested["tpp", JITTER]


def test_an_instance_with_no_safe_plan_is_counted():
    point = Point("s", 0, 10, headroom=1, schemes=("nop", "auto", "exact"))
    nop, auto, exact = summarise(trial.run(PATIENT, point, seed=1))
    assert [row["no_plan_exists"] for row in (nop, auto, exact)] == [1, 1, 1]
    assert (exact["instances"], exact["plan_found"], exact["measured"]) == (1, 0, 0)
    assert exact["congested_flows_mean"] is None
    assert auto["plan_found"] == 0
    assert 0 < auto["overload_bytes_mean"] <= nop["overload_bytes_mean"]


@pytest.mark.parametrize(
    ("planned", "bound", "share"), [(12, 10, 0.2), (0, 0, 0), (5, 0, None), (None, 10, None)]
)
def test_a_gap_is_a_share_of_the_bound(planned, bound, share):
    assert gap({"planned_makespan_ns": planned, "lower_bound_ns": bound}) == pytest.approx(share)


def test_gaps_to_a_proven_optimum_and_to_a_bound_are_kept_apart():
    row = {"study": "s", "x": 0, "error_ns": 0, "scheme": "paper", "status": "feasible"}
    row |= {"plan_exists": True, "lower_bound_ns": 10}
    cases = (10, True), (20, True), (40, False)
    [both] = summarise(row | {"planned_makespan_ns": n, "bound_is_optimum": p} for n, p in cases)
    assert (both["gap_to_optimum_count"], both["gap_to_optimum_mean"]) == (2, 0.5)
    assert (both["gap_to_bound_count"], both["gap_to_bound_mean"]) == (1, 3)


def test_four_in_five_data_mining_flows_are_in_the_lowest_class():
    flows = scenarios.scale_free(2000, 1, volumes="data-mining", headroom=1).flows
    rates = [flow.demand // 10**6 for flow in flows]
    assert 100 <= min(rates) < max(rates) <= 800
    assert fmean(rate <= 240 for rate in rates) == pytest.approx(0.8125, abs=0.03)
