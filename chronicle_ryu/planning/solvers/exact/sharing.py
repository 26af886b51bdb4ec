"""Two ways to tell the solver that the loads on a link fit at every moment.

A cumulative constraint stays small however many loads there are. But it reasons about times, so
it refutes a circular wait only by pushing the flips later and later, up to the limit. Stating the
order of each pair shows the circle at once, whatever the limit and the unit of time.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from ortools.sat.python.cp_model import CpModel, IntervalVar, IntVar, LinearExpr, LinearExprT
from ortools.sat.python.cp_model_helper import Literal


class Load(NamedTuple):
    """A flow's demand on a link, between two times that the solver chooses."""

    start: LinearExprT | None  # None: since for ever
    end: LinearExprT | None  # None: for ever
    present: IntVar | None  # for a load that both starts and ends: whether there is any
    demand: int


def is_before(model: CpModel, first: LinearExprT, second: LinearExprT) -> IntVar:
    before = model.new_bool_var("")
    model.add(first < second).only_enforce_if(before)
    model.add(first >= second).only_enforce_if(~before)
    return before


def fit_by_order(model: CpModel, loads: Sequence[Load], room: LinearExprT) -> None:
    """The total is highest just after some load starts. Of two that tie, one counts as later."""
    started: dict[tuple[int, int], Literal] = {}  # by the time that the second does
    starts = {index: load.start for index, load in enumerate(loads) if load.start is not None}
    for first, second in combinations(starts, 2):
        later = is_before(model, starts[second], starts[first])
        started[first, second], started[second, first] = ~later, later
    for index, start in starts.items():
        counts = []
        for position, other in enumerate(loads):
            conditions = []
            if position != index:
                if other.start is not None:
                    conditions.append(started[position, index])
                if other.end is not None:
                    conditions.append(is_before(model, start, other.end))
                if other.present is not None:
                    conditions.append(other.present)
            counts.append(_all(model, conditions))
        total = LinearExpr.weighted_sum(counts, [load.demand for load in loads])
        present = loads[index].present
        model.add(total <= room).only_enforce_if([] if present is None else [present])


def _all(model: CpModel, conditions: Sequence[Literal]) -> LinearExprT:
    """At least 1 if all the conditions hold."""
    if len(conditions) < 2:
        return conditions[0] if conditions else 1
    both = model.new_bool_var("")
    model.add_bool_and([both]).only_enforce_if(conditions)
    return both


def fit_by_time(
    model: CpModel, loads: Sequence[Load], room: LinearExprT, since: int, until: int
) -> None:
    """Every load that is present starts and ends between `since` and `until`."""
    span = until - since

    def interval(load: Load) -> IntervalVar:
        start, end, present, _ = load
        if start is None:
            return model.new_fixed_size_interval_var(since if end is None else end - span, span, "")
        if end is None or present is None:
            return model.new_fixed_size_interval_var(start, span, "")
        size = model.new_int_var(1, span, "")
        return model.new_optional_interval_var(start, size, end, present, "")

    model.add_cumulative(list(map(interval, loads)), [load.demand for load in loads], room)
