"""From a scenario to a verified plan. An algorithm chooses the flips; the rest follows."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list
from chronicle_ryu.planning import refusals
from chronicle_ryu.planning.problem import Board, Judged, Problem, Schedule, after_share
from chronicle_ryu.planning.retiming import margins, pacing, rescue, robust
from chronicle_ryu.planning.solvers import auto, paper
from chronicle_ryu.planning.updates import updates_for
from chronicle_ryu.planning.verify.verifier import Verdict, verify
from chronicle_ryu.planning.verify.violations import TooFast, ViolationKind

ALGORITHMS = {"auto": auto.solve, "paper": paper.solve, "exact": auto.solve_exactly}

_PATH_ATTEMPTS = 3
_BEFORE_PACING = 0.7  # the share of the time for a schedule that may yet need retiming
_GRACE = 0.5  # seconds for retiming a schedule that came late
_EXPLAINING = 2.0  # seconds, at most, for a refusal's details or for the least overload
_KILOBYTE = 1000


def plan(
    scenario: Scenario,
    algorithm: str = "auto",
    time_limit: float = 10.0,
    *,
    seed: int = 0,
    allow_overload: bool = False,
    watch: Callable[[Board], object] | None = None,
) -> Plan:
    """Search for up to `time_limit` seconds. A plan that is called safe has been verified.

    `watch` is shown each board as work on it begins.
    """
    if algorithm not in ALGORITHMS:
        raise InputError(f'no algorithm "{algorithm}". There are {format_list(ALGORITHMS)}.')
    planner = _Planner(algorithm, seed, allow_overload, watch)
    made = _with_paths(scenario, time.monotonic() + time_limit, planner.plan)
    if algorithm == "paper" and made.status is Status.INFEASIBLE:
        return replace(made, status=Status.UNKNOWN)  # the paper's algorithm claims no proofs
    return made


def at_once(scenario: Scenario, time_limit: float = 10.0) -> Plan:
    """Every flip at 0, for comparison: often unsafe, and then marked so."""

    def together(scenario: Scenario, deadline: float) -> Plan:
        return refusals.dead_end(scenario) or _judge(scenario, Problem.of(scenario).at_once())[0]

    return _with_paths(scenario, time.monotonic() + time_limit, together)


def _with_paths(
    scenario: Scenario, deadline: float, make: Callable[[Scenario, float], Plan]
) -> Plan:
    """Choose the paths that the goals leave open; and others, if those cannot be reached safely."""
    if not scenario.goals:
        return make(scenario, deadline)
    from chronicle_ryu.planning.paths import NoPaths, choose_paths

    made = None
    tried = []
    for attempt in range(_PATH_ATTEMPTS):
        try:
            routed = choose_paths(scenario, after_share(deadline, 0.4), attempt)
        except NoPaths as refusal:
            status = Status.INFEASIBLE if refusal.proven else Status.UNKNOWN
            return made or Plan(status, reason=str(refusal))
        if routed.flows in tried:
            continue
        tried.append(routed.flows)
        pairs = zip(scenario.flows, routed.flows, strict=True)
        chosen = {after.name: after.new for before, after in pairs if after.new != before.new}
        made = replace(make(routed, after_share(deadline, 0.7)), chosen=chosen)
        if made.status is Status.INFEASIBLE and chosen:
            reason = f"with the paths that were chosen, {made.reason}"
            made = replace(made, status=Status.UNKNOWN, reason=reason)
        if made.safe or not chosen or time.monotonic() > deadline:
            break
    assert made is not None
    return made


@dataclass(frozen=True)
class _Planner:
    algorithm: str
    seed: int
    allow_overload: bool
    watch: Callable[[Board], object] | None
    advises_buffers: bool = True

    def plan(self, scenario: Scenario, deadline: float) -> Plan:
        refusal = refusals.dead_end(scenario)
        if refusal or (not self.allow_overload and (refusal := refusals.overloaded_end(scenario))):
            return refusal
        problem = Problem.of(scenario)
        # The paper assumes perfect switches. Its schedule is judged, but gets no help.
        helped = self.algorithm != "paper"
        board = self._solve(scenario, problem, deadline) if helped else self._run(problem, deadline)

        soon = min(max(deadline, time.monotonic() + 0.3), time.monotonic() + _EXPLAINING)
        closest = board.best if board.best is not None else board.nearest
        if board.best is None and self.allow_overload:
            closest = self._least_overload(problem, closest, soon)
        if helped and closest is not None and (board.best is not None or self.allow_overload):
            closest = self._paced(scenario, problem, closest, deadline)
        verdict = None
        if closest is not None:
            is_known = closest is board.best and not scenario.timing.paces
            made, verdict = _judge(
                scenario, closest, board.bound, board.verified if is_known else None
            )
            overloads_only = all(
                f.kind in (ViolationKind.OVERLOAD, ViolationKind.OVERFLOW) for f in verdict.faults
            )
            if made.safe or (self.allow_overload and overloads_only):
                return made
        if board.refuted:
            from chronicle_ryu.planning.solvers.exact import explain

            refusal = refusals.refuted(scenario, problem, board.conflict or explain(problem, soon))
            if self.advises_buffers and (buffers := self._buffers_that_would_do(scenario, soon)):
                return refusals.with_buffer_advice(refusal, buffers)
            return refusal
        if board.deadlock and board.best is None:
            return refusals.deadlocked(board.deadlock)
        faults = verdict.faults if verdict else ()
        timed_out = time.monotonic() >= deadline
        if faults and all(fault.kind is ViolationKind.TOO_FAST for fault in faults):
            assert isinstance(faults[0], TooFast)
            return refusals.too_fast(faults[0], timed_out=timed_out)
        uncertain = robust.is_uncertain(scenario)
        return refusals.not_found(faults, uncertain=uncertain, timed_out=timed_out)

    def _buffers_that_would_do(self, scenario: Scenario, deadline: float) -> dict[LinkId, int]:
        """Buffers for links that have none, with which a safe plan was found; else nothing."""
        links = scenario.network.links
        a_second = {hop: link.capacity // 8 for hop, link in links.items() if not link.buffer}
        ample = _with_buffers(scenario, a_second)
        if not a_second or not margins.absorbing_links(ample) or time.monotonic() >= deadline:
            return {}
        planner = replace(self, allow_overload=False, watch=None, advises_buffers=False)
        queues = planner.plan(ample, after_share(deadline, 0.5)).queues
        needed = {
            queue.link: math.ceil(queue.size / _KILOBYTE) * _KILOBYTE
            for queue in queues
            if queue.link in a_second
        }
        if needed and planner.plan(_with_buffers(scenario, needed), deadline).safe:
            return needed
        return {}

    def _solve(self, scenario: Scenario, problem: Problem, deadline: float) -> Board:
        """Paces are left out. They only forbid schedules, so bounds and refutations still hold."""
        if scenario.timing.paces:
            scenario = replace(scenario, timing=replace(scenario.timing, paces={}))
            deadline = after_share(deadline, _BEFORE_PACING)
        if robust.is_uncertain(scenario):
            return robust.solve(scenario, problem, partial(rescue.solve, self._run), deadline)
        return rescue.solve(self._run, problem, deadline)

    def _paced(
        self, scenario: Scenario, problem: Problem, schedule: Schedule, deadline: float
    ) -> Schedule:
        """A schedule that keeps every pace; failing that, the one given."""
        if pacing.is_kept(scenario, schedule):
            return schedule
        deadline = max(deadline, time.monotonic() + _GRACE)
        retime = partial(pacing.retime, scenario, problem, deadline=deadline)
        found = retime(schedule)
        if found is None:  # an order with no swap in it leaves every flip free to wait
            gap = max(pace.gap for pace in scenario.timing.paces.values())
            guarded = replace(problem, guards=dict.fromkeys(problem.room, gap))
            if loose := self._run(guarded, after_share(deadline, 0.5)).best:
                found = retime(loose)
        if found is None and self.allow_overload:
            found = retime(schedule, allow_overload=True)
        return found or schedule

    def _run(self, problem: Problem, deadline: float) -> Board:
        board = Board(deadline)
        if self.watch:
            self.watch(board)
        ALGORITHMS[self.algorithm](problem, board, self.seed)
        return board

    def _least_overload(
        self, problem: Problem, closest: Schedule | None, deadline: float
    ) -> Schedule | None:
        from chronicle_ryu.planning.solvers.search import least_overload

        board = Board(deadline)
        if closest is not None and (excess := problem.excess(closest)) is not None:
            board.offer_overloaded(closest, sum(excess.values()))
        least_overload(problem, board, self.seed)
        return board.best if board.best is not None else board.nearest


def _with_buffers(scenario: Scenario, buffers: Mapping[LinkId, int]) -> Scenario:
    links = dict(scenario.network.links)
    for hop, size in buffers.items():
        links[hop] = replace(links[hop], buffer=size)
    return replace(scenario, network=replace(scenario.network, links=links))


def _judge(
    scenario: Scenario, schedule: Schedule, bound: int = 0, verified: Judged | None = None
) -> tuple[Plan, Verdict]:
    updates = verified[0] if verified else updates_for(scenario, schedule)
    verdict = verified[1] if verified else verify(scenario, updates)
    warnings = tuple(dict.fromkeys((*scenario.warnings, *verdict.warnings)))
    made = Plan(Status.FEASIBLE, updates, bound, queues=verdict.queues, warnings=warnings)
    if not verdict.safe:
        more = f", and {len(verdict.faults) - 1} more faults" * (len(verdict.faults) > 1)
        made = replace(made, status=Status.UNSAFE, reason=f"{verdict.faults[0]}{more}.")
    elif made.makespan <= bound:
        made = replace(made, status=Status.OPTIMAL)
    return made, verdict
