"""A relaxation as a CP-SAT model: a variable for each flip, a load for each walk on a link.

Times are in units of the problem's grid (see Scale).
"""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ortools.sat.python import cp_model_helper as sat
from ortools.sat.python.cp_model import CpModel, CpSolver, IntVar, LinearExpr, LinearExprT

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Schedule
from chronicle_ryu.planning.solvers.bounds.walks import Choice, Walk
from chronicle_ryu.planning.solvers.exact.relaxation import Relaxation, Uses
from chronicle_ryu.planning.solvers.exact.sharing import Load, fit_by_order, fit_by_time, is_before
from chronicle_ryu.planning.traffic.blocks import Route

_LARGEST = 1 << 60  # the solver multiplies times by demands, in 64 bits
# Up to so many loads on a link are ordered in pairs: more if a long limit leaves room to push.
_FEW = 12
_FEW_IF_LONG = 40
_POLL = 0.02  # seconds
# In seconds, as work is counted:
_DETERMINISTIC_SECOND, _PER_MODEL, _PER_CONSTRAINT = 5.0, 0.002, 0.00005


class Answer(NamedTuple):
    """What one run of the solver found."""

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
        self._few = _FEW if self._limit < self._reach else _FEW_IF_LONG
        self._edges: dict[int, LinearExpr] = {}
        self._taken: dict[Walk, IntVar] = {}
        for walk in relaxation.loops:
            if walk.new and walk.old:
                self.model.add(self._start(walk) >= self._end(walk))
        for link, uses in relaxation.links.items():
            if not relaxation.stop():
                self._share(link, uses, elastic)
        for link, uses in () if elastic else relaxation.clashes:
            self._fit([load._replace(demand=1) for load in self._loads(link, uses)], len(uses) - 1)

    def solve(self, hint: Schedule, seconds: float, seed: int, workers: int) -> Answer:
        for route, flips in self.flips.items():
            for switch, flip in flips.items():
                self.model.add_hint(flip, min(hint[route][switch] // self._unit, self._limit))
        solver = CpSolver()
        solver.parameters.random_seed = seed % (1 << 31)
        solver.parameters.catch_sigint_signal = False
        if clock.counts_work():
            solver.parameters.max_deterministic_time = seconds / _DETERMINISTIC_SECOND
            solver.parameters.num_workers = 1
            status = solver.solve(self.model)
            clock.spend(_DETERMINISTIC_SECOND * solver.response_proto.deterministic_time)
            clock.spend(_PER_CONSTRAINT * len(self.model.proto.constraints) + _PER_MODEL)
        else:
            solver.parameters.max_time_in_seconds = seconds
            solver.parameters.num_workers = workers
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
        step = math.gcd(*demands) or 1
        if len(uses) > self._few:
            # What fits still fits when rounded down. A clash stops what rounding lets through.
            step = max(step, total * 3 * (self._limit + 3 * self._reach) // _LARGEST + 1)
        capacity: LinearExprT = room // step
        if elastic:
            self.extra[link] = self.model.new_int_var(0, max(total - room, 0), "")
            capacity = self.model.new_int_var(room // step, max(total, room) // step, "")
            self.model.add(capacity * step <= room + self.extra[link])
        loads = [load._replace(demand=load.demand // step) for load in self._loads(link, uses)]
        self._fit(loads, capacity)

    def _fit(self, loads: list[Load], room: LinearExprT) -> None:
        if len(loads) <= self._few:
            fit_by_order(self.model, loads, room)
        else:
            fit_by_time(self.model, loads, room, -self._reach, self._limit + 2 * self._reach)

    def _loads(self, link: LinkId, uses: Uses) -> Iterator[Load]:
        by_route = defaultdict[Route, Uses](dict)
        for walk, delay in uses.items():
            early, _ = self._problem.margins(walk.route, link)
            by_route[walk.route][walk] = (delay - early) // self._unit
        for route, own in by_route.items():
            guard = self._problem.margins(route, link)[1] // self._unit
            yield from self._loads_of_one_flow(link, own, guard)

    def _loads_of_one_flow(self, link: LinkId, uses: Uses, guard: int) -> Iterator[Load]:
        starts = {walk: self._start(walk) + delay for walk, delay in uses.items() if walk.new}
        ends = {walk: self._end(walk) + delay for walk, delay in uses.items() if walk.old}
        bridged = guard < 0 and (len(ends) == 1 or link in self._relaxation.cautious)
        heirs = defaultdict[Walk, list[IntVar]](list)
        for walk in uses:
            start, end, present = starts.get(walk), ends.get(walk), None
            if end is not None:
                others = {other: at for other, at in starts.items() if guard and other is not walk}
                if others and guard > 0:
                    end = self._hand_over(end, guard, others, heirs)
                elif others and bridged:
                    end = self._bridge(end, guard, others)
                else:
                    end += guard
                if start is not None:
                    present = (
                        is_before(self.model, start, end) if guard < 0 else self._is_taken(walk)
                    )
            yield Load(start, end, present, walk.route.flow.demand)
        for claims in heirs.values():
            self.model.add_at_most_one(claims)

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
                model.add_implication(claim, self._is_taken(other))
        model.add(until == end + guard).only_enforce_if([~claim for claim in claims])
        return until

    def _bridge(self, end: LinearExprT, guard: int, rises: dict[Walk, LinearExprT]) -> IntVar:
        """A negative guard opens no gap before another walk of the flow that starts in time.

        That is exact if only one of the flow's walks ends, and errs towards safety otherwise.
        """
        until = self._time()
        self.model.add(until >= end + guard)
        for other, rise in rises.items():
            conditions = [is_before(self.model, rise, end + 1)]
            if other.old:
                conditions.append(self._is_taken(other))
            self.model.add(until >= rise).only_enforce_if(conditions)
        return until

    def _is_taken(self, walk: Walk) -> IntVar:
        if walk not in self._taken:
            self._taken[walk] = is_before(self.model, self._start(walk), self._end(walk))
        return self._taken[walk]

    def _start(self, walk: Walk) -> LinearExprT:
        return self._edge(walk.route, walk.new, 1)

    def _end(self, walk: Walk) -> LinearExprT:
        return self._edge(walk.route, walk.old, -1)

    def _edge(self, route: Route, choice: Choice | None, sign: int) -> LinearExprT:
        """The latest of a chain of flips, as a sending time; the earliest if `sign` is -1."""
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
                # Linear, so that the solver sees cycles: its own max can creep a unit at a time.
                is_cut = self.model.new_bool_var("")
                for term, chosen in ((cut, is_cut), (earlier, ~is_cut)):
                    self.model.add(sign * (edge - term) >= 0)
                    self.model.add(sign * (edge - term) <= 0).only_enforce_if(chosen)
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
