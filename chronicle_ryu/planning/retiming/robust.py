"""Plan for flips that land off their times, and delays that are known only roughly.

The chosen algorithm knows nothing of errors, so it is asked several questions, and the verifier
judges each answer, as it is and spaced out. The shortest queues win, and then the makespan.

0. If many flows have the same two paths, the problem with each such group as one flow.
1. The problem as it stands, but for overlaps within the delays' noise on links with a buffer.
   Spacing that schedule out removes most risks, and shows which swaps leave no room for a guard.
2. The problem with a guard on every link, which may find an order that has no swap.
3. If not, guards everywhere but at the swaps; then at each swap in turn, if it can have them.
4. If nothing is safe yet, guards shortened by as much as each buffer can take.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.problem import (
    Board,
    Problem,
    Schedule,
    after_share,
    from_zero,
    makespan,
)
from chronicle_ryu.planning.retiming import margins
from chronicle_ryu.planning.retiming.spacing import Spaced, space
from chronicle_ryu.planning.updates import updates_for
from chronicle_ryu.planning.verify.inexact_load import is_uncertain
from chronicle_ryu.planning.verify.verifier import Verdict, verify
from chronicle_ryu.planning.verify.violations import ViolationKind

__all__ = ["is_uncertain", "solve"]

Run = Callable[[Problem, float], Board]

_MANY_FLOWS = 200  # with more, each question takes all the time it gets, so the guards go first
_MANY_FLIPS = 200
_SECONDS_PER_FLOW = 0.0005
_PATIENCE = 0.25  # seconds for a question, at least, once a safe plan is in hand
_GRACE = 0.3  # seconds past the deadline, for spacing out a schedule that came late
_LARGEST_ROOM = 1 << 50  # what the solver's integers can hold


class _Score(NamedTuple):
    """The least is the best."""

    strays: int
    unsafe: bool
    overflow: int
    queued: int
    makespan: int


def solve(scenario: Scenario, problem: Problem, run: Run, deadline: float) -> Board:
    """`best` passes the verifier, and `bound` and `refuted` hold for every plan that would."""
    return _Planning(scenario, problem, run, deadline).solve()


class _Planning:
    def __init__(self, scenario: Scenario, problem: Problem, run: Run, deadline: float) -> None:
        self.scenario, self.problem, self.run = scenario, problem, run
        self.board = Board(deadline)
        self.large = len(problem.routes) > _MANY_FLOWS
        self.score: _Score | None = None
        self.asked = False
        self.patience = _PATIENCE
        # How long a verdict takes, and spacing about as long. A guess, until there has been one.
        self.judging = min(
            len(problem.routes) * _SECONDS_PER_FLOW, (deadline - time.monotonic()) / 8
        )
        self.absorbing = margins.absorbing_links(scenario) & problem.room.keys()
        self.guards, noise = _guards(scenario, problem)
        self.lenient = {link: -noise[link] for link in self.absorbing}

    def solve(self) -> Board:
        self._try_in_groups()
        if self.large:
            self._try(self.guards, 0.7)
        if not (self.large and self._riskless):
            self._start_from_nominal_times()
        if (self.large or self.absorbing) and self.board.makespan != 0:
            self._bound()
        self.board.stopped = True
        return self.board

    def _try_in_groups(self) -> None:
        """Flows with the same two paths, moved as one, share their bundles and so their errors."""
        groups = defaultdict(list)
        for route in self.problem.routes:
            groups[route.flow.old, route.flow.new].append(route)
        if not groups or 2 * len(groups) > len(self.problem.routes):
            return
        grouped = {route.flow.name for route in self.problem.routes}
        flows = [flow for flow in self.scenario.flows if flow.name not in grouped]
        for routes in groups.values():
            flows.append(replace(routes[0].flow, demand=sum(each.flow.demand for each in routes)))
        scenario = replace(self.scenario, flows=tuple(flows))
        answer = solve(
            scenario, Problem.of(scenario), self.run, after_share(self.board.deadline, 0.4)
        )
        if best := answer.best:
            self._judge(
                {r: at for one, at in best.items() for r in groups[one.flow.old, one.flow.new]}
            )

    def _start_from_nominal_times(self) -> None:
        began = time.monotonic()
        answer, spaced = self._try(self.lenient, 0.8 if self.large else 0.35)
        if answer.best is None and not answer.refuted:  # guards would only make it harder
            answer, spaced = self._try(self.lenient, 0.9)
        self.patience = max(_PATIENCE, 2 * (time.monotonic() - began))
        if not self.absorbing:
            self._learn(answer)
        if self.board.refuted or (self._riskless and self.board.settled):
            return
        bundled, swaps = (spaced.bundled, spaced.swaps) if spaced else (set(), [])
        self._try(self._guards_but(bundled), 0.5 if swaps or not self._riskless else 1)
        if swaps and not self._riskless:
            self._guard_around(swaps, bundled)
        if self.board.best is None:
            self._lean_on_buffers(bundled)

    def _guard_around(self, swaps: list[set[LinkId]], bundled: set[LinkId]) -> None:
        unguarded = bundled.union(*swaps)
        self._try(self._guards_but(unguarded), 0.5)
        for swap in swaps if len(swaps) > 1 or bundled else ():
            if not self._riskless and self._try(self._guards_but(unguarded - swap), 0.3)[0].best:
                unguarded -= swap

    def _lean_on_buffers(self, bundled: set[LinkId]) -> None:
        spare = margins.buffer_times(self.scenario.network)
        if spare.keys().isdisjoint(self.guards):
            return
        guards = {
            link: max(guard - spare.get(link, 0), -spare[link] if link in self.absorbing else 0)
            for link, guard in self._guards_but(bundled).items()
        }
        self._try(guards, 0.5)
        if self.board.best is None and self.absorbing:
            self._try({link: -spare[link] for link in self.absorbing}, 0.8)

    def _guards_but(self, links: set[LinkId]) -> dict[LinkId, int]:
        return self.guards | {link: self.lenient.get(link, 0) for link in links}

    def _bound(self) -> None:
        """Bound the problem without the links whose buffers could absorb an overlap."""
        routes = self.problem.routes
        ample = sum(route.flow.demand << len(route.blocks) for route in routes)
        if self.absorbing and ample > _LARGEST_ROOM:
            return
        room = {**self.problem.room, **dict.fromkeys(self.absorbing, ample)}
        answer = self._ask(replace(self.problem, room=room), 1)
        self._learn(answer)
        if self.score is None and answer.best is not None:
            self._judge(answer.best)  # its verdict says how much buffer would do

    def _learn(self, answer: Board) -> None:
        self.board.raise_bound(answer.bound)
        if answer.refuted:
            self.board.refuted, self.board.conflict = True, answer.conflict

    def _ask(self, problem: Problem, share: float) -> Board:
        now = time.monotonic()
        allowed = (self.board.deadline - now - 2 * self.judging) * share
        if self.board.best is not None:
            allowed = min(allowed, self.patience)
        if allowed <= 0 and self.asked:
            return Board(now)
        self.asked = True
        return self.run(problem, now + allowed)

    def _try(self, guards: Mapping[LinkId, int], share: float) -> tuple[Board, Spaced | None]:
        """Ask with these guards, for a share of the time that is left, and judge the answer."""
        answer = self._ask(replace(self.problem, guards=guards), share)
        if answer.best is None:
            if answer.nearest is not None and self.score is None:
                self._judge(answer.nearest)
            return answer, None
        # Verdicts on many flips are slow, and crossing paths seldom pass without spacing.
        flips = sum(map(len, answer.best.values()))
        hurry = flips > _MANY_FLIPS and any(route.crosses for route in answer.best)
        if not hurry and _is_riskless(self._judge(answer.best)):
            return answer, None
        spaced = self._space(answer.best)
        is_late = (
            self.board.best is not None and time.monotonic() + self.judging > self.board.deadline
        )
        if hurry and not self._riskless and not is_late:
            self._judge(answer.best)
        return answer, spaced

    def _space(self, schedule: Schedule) -> Spaced | None:
        deadline = self.board.deadline + _GRACE
        if (spaced := space(self.scenario, self.problem, schedule, {}, deadline)) is None:
            return None
        verdict = self._judge(spaced.schedule)
        if verdict.queues and any(fault.kind is ViolationKind.LOOP for fault in verdict.faults):
            # The queues that remain hold packets up, and the margins must allow for that too.
            spare = margins.buffer_times(self.scenario.network)
            waits = {queue.link: spare.get(queue.link, 0) for queue in verdict.queues}
            if wider := space(self.scenario, self.problem, schedule, waits, deadline):
                self._judge(wider.schedule)
        return spaced

    def _judge(self, schedule: Schedule) -> Verdict:
        began = time.monotonic()
        schedule = from_zero(schedule)
        updates = updates_for(self.scenario, schedule)
        verdict = verify(self.scenario, updates)
        self.judging = time.monotonic() - began
        score = _Score(
            sum(
                fault.kind in (ViolationKind.LOOP, ViolationKind.BLACK_HOLE)
                for fault in verdict.faults
            ),
            not verdict.safe,
            sum(max(0, queue.size - queue.buffer) for queue in verdict.queues),
            sum(queue.size for queue in verdict.queues),
            makespan(schedule),
        )
        late = any(at for route in self.problem.urgent for at in schedule[route].values())
        if not late and (self.score is None or score < self.score):
            self.score = score
            if verdict.safe:
                self.board.best, self.board.makespan = schedule, score.makespan
                self.board.verified = updates, verdict
            else:
                self.board.nearest = schedule
        return verdict

    @property
    def _riskless(self) -> bool:
        return self.score is not None and not self.score.unsafe and not self.score.queued


def _is_riskless(verdict: Verdict) -> bool:
    return verdict.safe and not verdict.queues


def _guards(scenario: Scenario, problem: Problem) -> tuple[dict[LinkId, int], dict[LinkId, int]]:
    """How far two changes on each link can move towards each other: in all, and by delays alone."""
    guards: dict[LinkId, int] = defaultdict(int)
    noise: dict[LinkId, int] = defaultdict(int)
    for route in problem.routes:
        flipped = {block.switch for block in route.blocks}
        error = max(map(scenario.timing.error_at, flipped), default=0)
        for path in (route.flow.old, route.flow.new):
            doubt, past_a_flip = 0, False
            for link in path.links:
                guards[link] = max(guards[link], 2 * (error + doubt))
                noise[link] = max(noise[link], 2 * doubt)
                past_a_flip = past_a_flip or link.source in flipped
                doubt += scenario.network.links[link].delay_error * past_a_flip
    return dict(guards), dict(noise)
