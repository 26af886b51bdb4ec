"""Retime a schedule for switches that hold only so many commits.

The order that the schedule relies on is kept, as the difference constraints of `spacing`. Where too
many of a switch's flips come too close, either two of them share a bundle or two are a whole gap
apart. Each of those is one more constraint, so a depth-first search adds them, a breach at a time.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Pace
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Schedule, TimingProblem, from_zero, makespan
from chronicle_ryu.planning.retiming.precedence import Flip
from chronicle_ryu.planning.retiming.spacing import Arc, buffer_times, space
from chronicle_ryu.planning.updates import judge
from chronicle_ryu.planning.verify.verifier import breaches
from chronicle_ryu.planning.verify.violations import TooFast, ViolationKind

_Constraint = tuple[Flip, Flip, int]  # the second flip is at least this long after the first
_Remedy = list[_Constraint]

_MOST_DEAD_ENDS = 500


def is_kept(scenario: Scenario, schedule: Schedule) -> bool:
    flips = ((switch, at) for times in schedule.values() for switch, at in times.items())
    return not any(breaches(scenario.timing.paces, flips))


def retime(
    scenario: Scenario,
    problem: TimingProblem,
    schedule: Schedule,
    deadline: float,
    *,
    allow_overload: bool = False,
    bursts: Mapping[LinkId, int] | None = None,
) -> Schedule | None:
    """A verified schedule in the same order that keeps every pace, if one is found.

    It waits for `bursts`, as `spacing.space` does.
    """
    allowed = (ViolationKind.OVERLOAD, ViolationKind.OVERFLOW) if allow_overload else ()
    for constraints in _ever_looser(scenario, problem, schedule, deadline, allow_overload, bursts):
        scored = []
        tried = []
        for merging in (True, False):
            found = _Search(scenario.timing.paces, schedule, constraints).run(merging, deadline)
            if found is None or found in tried:
                continue
            tried.append(found)
            verdict = judge(scenario, found).verdict
            if all(fault.kind in allowed for fault in verdict.faults):
                queued = sum(queue.size for queue in verdict.queues)
                scored.append(((not verdict.safe, queued, makespan(found)), found))
        if scored:
            return min(scored, key=lambda pair: pair[0])[1]
    return None


def _ever_looser(
    scenario: Scenario,
    problem: TimingProblem,
    schedule: Schedule,
    deadline: float,
    overloading: bool,
    bursts: Mapping[LinkId, int] | None,
) -> Iterator[list[_Constraint]]:
    """With full guards; with what buffers leave of them; and both again for packets held up."""
    spare = buffer_times(scenario)
    arcs: Sequence[Arc] = ()
    for waits in ({}, spare) if spare else ({},):
        if (spaced := space(scenario, problem, schedule, waits, deadline, bursts)) is None:
            continue
        arcs = spaced.arcs
        yield (guarded := [(*arc.precedence[:2], arc.length) for arc in arcs])
        buffered = [(*arc.precedence[:2], min(arc.length, arc.buffered)) for arc in arcs]
        if buffered != guarded:
            yield buffered
    if overloading:
        yield [(*arc.precedence[:2], arc.length) for arc in arcs if arc.precedence.link is None]


class _Search:
    """Keeps the earliest times that meet the constraints so far, and can take the latest back."""

    def __init__(
        self, paces: Mapping[str, Pace], schedule: Schedule, constraints: Sequence[_Constraint]
    ) -> None:
        self._paces, self._schedule, self._given = paces, schedule, constraints
        self._at = {(route, switch): 0 for route, times in schedule.items() for switch in times}
        self._flips: dict[str, list[Flip]] = defaultdict(list)
        for flip in self._at:
            self._flips[flip[1]].append(flip)
        self._leaving: dict[Flip, list[tuple[Flip, int]]] = defaultdict(list)
        self._added: list[tuple[Flip, dict[Flip, int]]] = []  # each with the times that it changed
        self._breaches: dict[str, TooFast | None] = {}  # of the switches that have not moved since

    def run(self, merging: bool, deadline: float) -> Schedule | None:
        """`merging` says whether to try sharing a bundle before waiting for a gap."""
        for constraint in sorted(self._given, key=lambda c: self._schedule[c[0][0]][c[0][1]]):
            if clock.now() > deadline or not self._add(*constraint):
                return None
        choices: list[tuple[int, Iterator[_Remedy]]] = []
        dead_ends = 0
        while breach := self._first_breach():
            choices.append((len(self._added), self._remedies(breach, merging)))
            while not self._apply_next(*choices[-1]):
                choices.pop()
                dead_ends += 1
                if not choices or dead_ends > _MOST_DEAD_ENDS:
                    return None
            if clock.now() > deadline:
                return None
        times = self._schedule.items()
        return from_zero({r: {s: self._at[r, s] for s in switches} for r, switches in times})

    def _first_breach(self) -> TooFast | None:
        for switch, flips in self._flips.items():
            if switch not in self._breaches:
                times = ((switch, self._at[flip]) for flip in flips)
                self._breaches[switch] = next(breaches(self._paces, times), None)
        found = filter(None, self._breaches.values())
        return min(found, key=lambda breach: (breach.times, breach.switch), default=None)

    def _remedies(self, breach: TooFast, merging: bool) -> Iterator[_Remedy]:
        """Any times that keep the pace meet one of these. The smallest moves come first."""
        at = {self._at[flip]: flip for flip in self._flips[breach.switch]}
        spans = sorted(combinations(breach.times, 2), key=lambda span: span[1] - span[0])
        pairs = [(at[early], at[late]) for early, late in spans]
        merges = [[(late, early, 0), (early, late, 0)] for early, late in pairs]
        waits = [[(early, late, breach.pace.gap)] for early, late in reversed(pairs)]
        overtakes = [[(late, early, breach.pace.gap)] for early, late in pairs]
        return iter((merges + waits if merging else waits + merges) + overtakes)

    def _apply_next(self, depth: int, remedies: Iterator[_Remedy]) -> bool:
        for remedy in remedies:
            while len(self._added) > depth:
                first, before = self._added.pop()
                self._leaving[first].pop()
                for flip, at in before.items():
                    self._move(flip, at)
            if all(self._add(*constraint) for constraint in remedy):
                return True
        return False

    def _add(self, first: Flip, then: Flip, length: int) -> bool:
        """Delay what must follow. False if that comes round to `first`, so no times will do."""
        before: dict[Flip, int] = {}
        self._leaving[first].append((then, length))
        self._added.append((first, before))
        waiting = deque([first])
        while waiting:
            flip = waiting.popleft()
            for later, least in self._leaving[flip]:
                if (at := self._at[flip] + least) > self._at[later]:
                    if later == first:
                        return False
                    before.setdefault(later, self._at[later])
                    self._move(later, at)
                    waiting.append(later)
        return True

    def _move(self, flip: Flip, at: int) -> None:
        self._at[flip] = at
        self._breaches.pop(flip[1], None)
