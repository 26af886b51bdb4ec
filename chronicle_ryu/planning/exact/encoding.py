"""A relaxation as a CP-SAT model: a variable for each flip, an interval for each walk on a link.

Times are in units of the problem's grid (see Scale).
"""

import math
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from ortools.sat.python import cp_model_helper as sat
from ortools.sat.python.cp_model import CpModel, CpSolver, IntervalVar, IntVar, LinearExprT

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.blocks import Route
from chronicle_ryu.planning.bounds.walks import Choice, Walk
from chronicle_ryu.planning.exact.relaxation import Relaxation, Uses
from chronicle_ryu.planning.problem import Schedule

_LARGEST = 1 << 60  # the solver multiplies times by demands, in 64 bits
_POLL = 0.02  # seconds


class Answer(NamedTuple):
    flips: Schedule | None  # of the flows in the model
    proven: bool  # that the flips are the best, or that there are none
    cost: int = 0  # the flips' extra load, in all


class Encoding:
    """All flips lie between 0 and `limit`. If `elastic`, links may take `extra` load."""

    def __init__(self, relaxation: Relaxation, limit: int, *, elastic: bool = False) -> None:
        self.model = CpModel()
        self.flips = defaultdict[Route, dict[str, IntVar]](dict)
        self.extra: dict[LinkId, IntVar] = {}
        self._relaxation = relaxation
        self._problem = relaxation.problem
        self._unit = relaxation.scale.unit
        self._limit = limit // self._unit
        self._reach = relaxation.scale.reach // self._unit
        self._long = self._limit + 3 * self._reach  # outlasts every change on a link
        self._edges: dict[int, LinearExprT] = {}
        self._taken: dict[tuple[Walk, int], IntVar] = {}
        for walk in relaxation.loops:
            if walk.new and walk.old:
                self.model.add(self._start(walk) >= self._end(walk))
        for link, uses in relaxation.links.items():
            if not relaxation.stop():
                self._share(link, uses, elastic)
        for link, uses in () if elastic else relaxation.clashes:
            intervals = self._intervals(link, uses)
            self.model.add_cumulative(intervals, [1] * len(uses), len(uses) - 1)

    def solve(self, hint: Schedule, seconds: float, seed: int, workers: int) -> Answer:
        for route, flips in self.flips.items():
            for switch, flip in flips.items():
                self.model.add_hint(flip, min(hint[route][switch] // self._unit, self._limit))
        solver = CpSolver()
        solver.parameters.max_time_in_seconds = seconds
        solver.parameters.num_workers = workers
        solver.parameters.random_seed = seed % (1 << 31)
        solver.parameters.catch_sigint_signal = False
        status = _run(solver, self.model, self._relaxation.stop)
        if status not in (sat.CpSolverStatus.OPTIMAL, sat.CpSolverStatus.FEASIBLE):
            return Answer(None, status == sat.CpSolverStatus.INFEASIBLE)
        found = {
            route: {switch: solver.value(flip) * self._unit for switch, flip in flips.items()}
            for route, flips in self.flips.items()
        }
        cost = sum(map(solver.value, self.extra.values()))
        return Answer(found, status == sat.CpSolverStatus.OPTIMAL, cost)

    def _share(self, link: LinkId, uses: Uses, elastic: bool) -> None:
        demands = [walk.route.flow.demand for walk in uses]
        total, room = sum(demands), self._problem.room[link]
        # Whatever fits also fits when rounded down. A clash puts right what rounding lets through.
        step = max(math.gcd(*demands), total * 3 * self._long // _LARGEST + 1)
        capacity: LinearExprT = room // step
        if elastic:
            self.extra[link] = self.model.new_int_var(0, max(total - room, 0), "")
            capacity = self.model.new_int_var(room // step, max(total, room) // step, "")
            self.model.add(capacity * step <= room + self.extra[link])
        intervals = self._intervals(link, uses)
        self.model.add_cumulative(intervals, [demand // step for demand in demands], capacity)

    def _intervals(self, link: LinkId, uses: Uses) -> list[IntervalVar]:
        """One for each use, in order."""
        guard = self._problem.guards.get(link, 0) // self._unit
        by_route = defaultdict[Route, dict[Walk, LinearExprT]](dict)
        for walk, delay in uses.items():
            rises = by_route[walk.route]
            if walk.new:
                rises[walk] = self._start(walk) + delay // self._unit
        falls = defaultdict[Route, int](int)
        for walk in uses:
            falls[walk.route] += walk.old is not None
        heirs = defaultdict[Walk, list[IntVar]](list)
        intervals = []
        for walk, delay in uses.items():
            rises, end = by_route[walk.route], None
            if walk.old:
                end = self._end(walk) + delay // self._unit
                others = {other: rise for other, rise in rises.items() if other is not walk}
                if guard > 0 and others:
                    end = self._hand_over(end, guard, others, heirs)
                elif (
                    guard < 0
                    and others
                    and (falls[walk.route] == 1 or link in self._relaxation.cautious)
                ):
                    end = self._bridge(end, guard, others)
                    intervals.append(self._interval(rises.get(walk), end, walk, None))
                    continue
                else:
                    end += guard
            intervals.append(self._interval(rises.get(walk), end, walk, min(guard, 0)))
        for claims in heirs.values():
            self.model.add_at_most_one(claims)
        return intervals

    def _interval(
        self, start: LinearExprT | None, end: LinearExprT | None, walk: Walk, cut: int | None
    ) -> IntervalVar:
        model = self.model
        if start is None:
            since = -self._reach if end is None else end - self._long
            return model.new_fixed_size_interval_var(since, self._long, "")
        if end is None:
            return model.new_fixed_size_interval_var(start, self._long, "")
        present = self._is_before(start, end) if cut is None else self._is_taken(walk, cut)
        return model.new_optional_interval_var(
            start, model.new_int_var(1, self._long, ""), end, present, ""
        )

    def _hand_over(
        self,
        end: LinearExprT,
        guard: int,
        rises: dict[Walk, LinearExprT],
        heirs: dict[Walk, list[IntVar]],
    ) -> IntVar:
        """A walk counts for `guard` longer, or until another of its flow's takes its place."""
        model, until = self.model, self._time()
        model.add(until >= end)
        model.add(until <= end + guard)
        claims = []
        for other, rise in rises.items():
            claims.append(claim := model.new_bool_var(""))
            heirs[other].append(claim)
            model.add(until == rise).only_enforce_if(claim)
            if other.old:
                model.add_implication(claim, self._is_taken(other, 0))
        model.add(until == end + guard).only_enforce_if([~claim for claim in claims])
        return until

    def _bridge(self, end: LinearExprT, guard: int, rises: dict[Walk, LinearExprT]) -> IntVar:
        """A negative guard opens no gap before another walk of the flow that starts in time.

        That is exact if only one of the flow's walks ends, and errs towards safety otherwise.
        """
        until = self._time()
        self.model.add(until >= end + guard)
        for other, rise in rises.items():
            conditions = [self._is_before(rise, end + 1)]
            if other.old:
                conditions.append(self._is_taken(other, 0))
            self.model.add(until >= rise).only_enforce_if(conditions)
        return until

    def _is_taken(self, walk: Walk, cut: int) -> IntVar:
        """Whether packets take a walk, for longer than a negative guard `cut` forgives."""
        if (walk, cut) not in self._taken:
            self._taken[walk, cut] = self._is_before(self._start(walk), self._end(walk) + cut)
        return self._taken[walk, cut]

    def _is_before(self, first: LinearExprT, second: LinearExprT) -> IntVar:
        before = self.model.new_bool_var("")
        self.model.add(first < second).only_enforce_if(before)
        self.model.add(first >= second).only_enforce_if(~before)
        return before

    def _start(self, walk: Walk) -> LinearExprT:
        return self._edge(walk.route, walk.new, self.model.add_max_equality)

    def _end(self, walk: Walk) -> LinearExprT:
        return self._edge(walk.route, walk.old, self.model.add_min_equality)

    def _edge(
        self, route: Route, choice: Choice | None, equate: Callable[..., object]
    ) -> LinearExprT:
        """The latest or earliest of a chain of flips, as a sending time. Walks share chains."""
        chain = []
        while choice and id(choice) not in self._edges:
            chain.append(choice)
            choice = choice.earlier
        edge = self._edges[id(choice)] if choice else None
        for choice in reversed(chain):
            cut = self._flip(route, choice.switch) - choice.delay // self._unit
            if edge is None:
                edge = cut
            else:
                earlier, edge = edge, self._time()
                equate(edge, [earlier, cut])
            self._edges[id(choice)] = edge
        assert edge is not None
        return edge

    def _flip(self, route: Route, switch: str) -> IntVar:
        flips = self.flips[route]
        if switch not in flips:
            latest = 0 if route in self._problem.urgent else self._limit
            flips[switch] = self.model.new_int_var(0, latest, "")
        return flips[switch]

    def _time(self) -> IntVar:
        return self.model.new_int_var(-self._reach, self._limit + self._reach, "")


def _run(solver: CpSolver, model: CpModel, stop: Callable[[], bool]) -> sat.CpSolverStatus:
    """The solver lets go of the GIL, and so of signals: it runs aside while this thread waits."""
    statuses = [sat.CpSolverStatus.UNKNOWN]
    thread = threading.Thread(target=lambda: statuses.append(solver.solve(model)))
    thread.start()
    try:
        while thread.is_alive() and not stop():
            thread.join(_POLL)
    finally:
        while thread.is_alive():
            solver.stop_search()
            thread.join(_POLL)
    return statuses[-1]
