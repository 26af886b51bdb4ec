"""Means and spreads over the seeds. An instance without a plan is counted, never dropped."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from statistics import fmean, stdev

from chronicle_ryu.evaluation.simulation.trial import Row

_KEY = ("study", "x", "error_ns", "scheme")
_MEASURES = (
    "congested_flows",
    "congestion_ns",
    "peak_utilisation",
    "overload_bytes",
    "longest_queue_ns",
    "losing_flows",
    "lost_bytes",
    "dropped_bytes",
    "stages",
    "looping_flows",
    "makespan_ns",
    "changed_rules",
    "peak_rules",
    "fullest_table",
    "forced_flips",
    "planning_seconds",
)


def summarise(rows: Iterable[Row]) -> list[Row]:
    """A row for each point, timing error and scheme."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in _KEY)].append(row)
    return [dict(zip(_KEY, key, strict=True)) | _over(group) for key, group in groups.items()]


def gap(row: Row) -> float | None:
    """A safe plan's excess over the best lower bound, as a share of it. If the bound is 0 and the
    plan is longer, there is no such share."""
    planned, bound = row.get("planned_makespan_ns"), row["lower_bound_ns"]
    if planned is None or not bound:
        return 0.0 if planned == 0 else None
    return float(planned / bound - 1)


def _over(runs: list[Row]) -> Row:
    statuses = Counter(run["status"] for run in runs)
    exists = Counter(run["plan_exists"] for run in runs)
    measured = [run for run in runs if "congested_flows" in run]
    summary: Row = {
        "instances": len(runs),
        "plan_exists": exists[True],
        "no_plan_exists": exists[False],
        "undecided": exists[None],
        "plan_found": None if statuses["ordered"] else statuses["optimal"] + statuses["feasible"],
        "measured": len(measured),
        "congestion_free": sum(not (r["congested_flows"] or r["looping_flows"]) for r in measured),
        "starved": sum(run.get("starved", False) for run in runs),
    }
    for name in _MEASURES:
        summary |= _spread(name, [run[name] for run in runs if name in run])
    for name, proven in ("gap_to_optimum", True), ("gap_to_bound", False):
        gaps = [g for r in runs if r["bound_is_optimum"] is proven and (g := gap(r)) is not None]
        summary |= {f"{name}_count": len(gaps), **_spread(name, gaps)}
    return summary


def _spread(name: str, values: list[float]) -> Row:
    found = (
        (None,) * 4
        if not values
        else (fmean(values), stdev(values) if values[1:] else None, min(values), max(values))
    )
    return {f"{name}_{k}": v for k, v in zip(("mean", "sd", "min", "max"), found, strict=True)}
