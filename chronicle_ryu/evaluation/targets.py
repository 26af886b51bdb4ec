"""What the planner must achieve, and whether a run did."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

from chronicle_ryu.evaluation.cases import Case
from chronicle_ryu.evaluation.runs import Run
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.units import format_duration

SMALL = 100  # flows; up to here, the optimum must be found and proven
_WORST_GAP = 0.05
_MEAN_GAP = 0.02
_GAP_WITH_ERRORS, _SLOWER_WITH_ERRORS = 0.1, 1.5
_GIGABYTE = 10**9


@dataclass(frozen=True)
class Check:
    """One target for one case: what was measured, and whether that meets it."""

    case: str
    target: str
    measured: str
    met: bool | None  # None for a figure that has nothing to be compared with

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def safe(run: Run) -> Check:
    return Check(run.case, "a safe plan", _outcome(run), run.safe)


def as_expected(run: Run, case: Case) -> Check:
    if case.best is None:
        return Check(run.case, "infeasible", _outcome(run), run.status == Status.INFEASIBLE.value)
    if case.flows > SMALL or not case.proven:
        return near(run, case.best)
    met = run.status == Status.OPTIMAL.value and run.makespan_ns == case.best
    return Check(run.case, f"optimal, {format_duration(case.best)}", _outcome(run), met)


def gap(run: Run, best: int | None) -> float:
    """How much longer the plan is than `best`, as a share of it. Infinite if either is missing."""
    if run.makespan_ns is None or best is None:
        return math.inf
    if best == 0:
        return math.inf if run.makespan_ns else 0.0
    return (run.makespan_ns - best) / best


def near(run: Run, best: int | None) -> Check:
    """Check that a plan's makespan is close to `best`.

    `best` is the makespan of a safe plan, so a lower bound above it is a false proof.
    """
    if best is None:
        return Check(run.case, "a plan to compare with", "the long run gave none", False)
    target = f"within {_WORST_GAP:.0%} of {format_duration(best)}"
    if not run.safe:
        return Check(run.case, target, _outcome(run), False)
    bound = run.makespan_ns if run.status == Status.OPTIMAL.value else run.lower_bound_ns
    if bound is not None and bound > best:
        return Check(run.case, target, f"a false lower bound, {format_duration(bound)}", False)
    share = gap(run, best)
    return Check(run.case, target, f"{_outcome(run)}, {share:+.1%}", share <= _WORST_GAP)


def near_on_average(name: str, gaps: Sequence[float]) -> Check:
    """Check the mean of the gaps between plans and their references.

    A plan that beats its reference counts as 0, so that it cannot make up for another.
    """
    mean = fmean(max(0.0, each) for each in gaps)
    measured = f"{mean:.2%} over {len(gaps)}" if math.isfinite(mean) else "not defined"
    return Check(name, f"mean gap within {_MEAN_GAP:.0%}", measured, mean <= _MEAN_GAP)


def quick(run: Run, what: str, seconds: float | None, most: float) -> Check:
    """Check that a step took under `most` seconds. That counts only with a safe plan."""
    target = f"{what} under {most:g} s"
    if seconds is None or not run.safe:
        return Check(run.case, target, _outcome(run), False)
    return Check(run.case, target, f"{seconds:.2f} s", seconds < most)


def lean(run: Run, gigabytes: int = 1) -> Check:
    met = run.safe and run.peak_bytes < gigabytes * _GIGABYTE
    return Check(run.case, f"memory under {gigabytes} GB", f"{run.peak_bytes / 10**6:.0f} MB", met)


def like_errorless(run: Run, errorless: Run) -> list[Check]:
    """Check that errors make a plan little longer, and little slower to find."""
    share = gap(run, errorless.makespan_ns)
    target = f"within {_GAP_WITH_ERRORS:.0%} of the errorless plan"
    measured = f"{_outcome(run)}, {share:+.1%}" if math.isfinite(share) else _outcome(run)
    return [
        Check(run.case, target, measured, share <= _GAP_WITH_ERRORS),
        quick(run, "plan", run.seconds, round(_SLOWER_WITH_ERRORS * errorless.seconds, 2)),
    ]


def _outcome(run: Run) -> str:
    if run.makespan_ns is None:
        return run.status
    return f"{run.status}, {format_duration(run.makespan_ns)}"
