"""What a schedule relies on, as statements that one flip comes at least so long after another.

Each change in a link's load is some flip's time plus a delay. That stays so while every change
meets each later flip of its flow on the same side, and the link stays within its room while every
rise comes after the fall that made room for it. The k-th bit per second to rise is paired with the
k-th to be free, which leaves the pairs as far apart as they can be.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.problem import Schedule, TimingProblem
from chronicle_ryu.planning.traffic.blocks import Fork, Leg, Route
from chronicle_ryu.planning.traffic.tracing import walk
from chronicle_ryu.planning.verify.queue_bounds import crowded_links

Flip = tuple[Route, str]


class Precedence(NamedTuple):
    """`then` must be `gap` after `first`, and `guard` more than that whatever the errors."""

    first: Flip
    then: Flip
    gap: int
    guard: int
    link: LinkId | None = None  # None if it keeps a flow's own flips in order
    bundled: bool = False  # the two need no guard, as long as they are at the same time


class _Change(NamedTuple):
    flip: Flip
    delay: int
    trail: int = 0  # a number for the inexact links crossed since the flip
    doubt: int = 0  # how far off their delays may be, in all
    late: int = 0  # how long bursts on those links may hold a packet up, in all


@dataclass(slots=True)
class _Stream:
    initial: int = 0
    changes: dict[_Change, int] = field(default_factory=dict)

    def add(self, other: "_Stream", delay: int = 0, scale: int = 1) -> None:
        self.initial += other.initial * scale
        for (flip, since, trail, doubt, late), size in other.changes.items():
            change = _Change(flip, since + delay, trail, doubt, late)
            if total := self.changes.pop(change, 0) + size * scale:
                self.changes[change] = total


class Precedences:
    """Those of one schedule.

    `waits` is how long each link's queue may hold a packet up, by the verifier's count. `bursts`
    is how long it may for reasons that the verifier does not see. Both matter where paths cross.
    """

    def __init__(
        self,
        scenario: Scenario,
        problem: TimingProblem,
        schedule: Schedule,
        waits: Mapping[LinkId, int],
        bursts: Mapping[LinkId, int],
    ) -> None:
        self._scenario, self._problem = scenario, problem
        self._waits, self._bursts = waits, bursts
        self._at = {
            (r, switch): at for r, flips in schedule.items() for switch, at in flips.items()
        }
        self._trails: dict[tuple[int, LinkId], int] = {}

    def __iter__(self) -> Iterator[Precedence]:
        loads: dict[LinkId, _Stream] = defaultdict(_Stream)
        crowded = set(crowded_links(self._scenario, self._problem.routes))
        for route in self._problem.routes:
            if route.crosses or not crowded.isdisjoint(route.flow.old.links + route.flow.new.links):
                yield from self._follow(route, loads)
        for link in filter(crowded.__contains__, loads):
            load = loads[link]
            for fall, rise in self._handovers(load, self._problem.room[link] - load.initial):
                yield from self._handover(link, fall, rise)

    def _follow(self, route: Route, loads: Mapping[LinkId, _Stream]) -> list[Precedence]:
        found = []
        links = route.flow.old.links + route.flow.new.links
        held = sum(self._waits.get(link, 0) for link in links) if route.crosses else 0
        bursts = self._bursts if route.waits_for_bursts else {}

        def cross(fork: Fork, arriving: _Stream) -> Iterator[tuple[Leg, _Stream]]:
            before, after = arriving, _Stream()
            if (flip := (route, fork.switch)) in self._at:
                before, own = _Stream(arriving.initial), _Change(flip, 0)
                # At the very moment of the flip, a fall counts as before it and a rise as after,
                # so that neither leaves a sliver on the other leg. Those of one flip stay together.
                tied: dict[Flip, int] = defaultdict(int)
                for change, size in arriving.changes.items():
                    if self._time(change) == self._at[flip]:
                        tied[change.flip] += size
                for change, size in arriving.changes.items():
                    guard = self._error(change) + self._error(own) + held
                    if (self._time(change), tied[change.flip]) <= (self._at[flip], 0):
                        before.changes[change] = size
                        guard += change.late
                        found.append(Precedence(change.flip, flip, change.delay, guard))
                    else:
                        after.changes[change] = size
                        found.append(Precedence(flip, change.flip, -change.delay, guard))
                if level := before.initial + sum(before.changes.values()):
                    before.changes[own], after.changes[own] = -level, level
            for leg, stream in ((fork.old, before), (fork.new, after)):
                if stream.initial or stream.changes:
                    for link, offset in leg.hops:
                        loads[link].add(stream, offset, route.flow.demand)
                        stream = self._over(link, stream, bursts.get(link, 0))
                    yield leg, stream

        walk(route, _Stream(1), cross)
        return found

    def _over(self, link: LinkId, stream: _Stream, burst: int) -> _Stream:
        error = self._scenario.network.links[link].delay_error
        if not (error or burst):
            return stream
        result = _Stream(stream.initial)
        for (flip, delay, trail, doubt, late), size in stream.changes.items():
            if error:
                trail = self._trails.setdefault((trail, link), len(self._trails) + 1)
            result.changes[_Change(flip, delay, trail, doubt + error, late + burst)] = size
        return result

    def _handovers(self, load: _Stream, free: int) -> Iterator[tuple[_Change, _Change]]:
        sizes = dict(load.changes)
        if sum(size for size in sizes.values() if size > 0) <= free:
            return
        # What one bundle takes off the link and puts on it at the same moment needs no room.
        together = defaultdict(list)
        for change in sizes:
            together[self._sender(change.flip), self._at[change.flip], change[1:4]].append(change)
        for changes in together.values():
            yield from _pair(changes, sizes, 0)
        yield from _pair(sorted(sizes, key=self._time), sizes, free)

    def _handover(self, link: LinkId, fall: _Change, rise: _Change) -> Iterator[Precedence]:
        if fall.flip == rise.flip:
            return
        doubt = 0 if fall.trail == rise.trail else fall.doubt + rise.doubt
        apart = abs(self._at[fall.flip] - self._at[rise.flip])
        close = (
            self._sender(fall.flip) == self._sender(rise.flip) and apart <= fall.doubt + rise.doubt
        )
        if close and rise.delay - fall.delay >= doubt:
            yield Precedence(fall.flip, rise.flip, 0, 0, link, bundled=True)
            yield Precedence(rise.flip, fall.flip, 0, 0, link, bundled=True)
        else:
            guard = self._error(fall) + self._error(rise)
            yield Precedence(fall.flip, rise.flip, fall.delay - rise.delay, guard, link)

    def _sender(self, flip: Flip) -> str | Flip:
        """The same for any two flips that would land together if they had the same time."""
        timing, switch = self._scenario.timing, flip[1]
        return flip if switch in timing.unbundled and timing.error_at(switch) else switch

    def _time(self, change: _Change) -> int:
        return self._at[change.flip] + change.delay

    def _error(self, change: _Change) -> int:
        return self._scenario.timing.error_at(change.flip[1]) + change.doubt


def _pair(
    changes: list[_Change], sizes: dict[_Change, int], free: int
) -> Iterator[tuple[_Change, _Change]]:
    """Pair falls with rises in order, once `free` is used up. What is paired leaves `sizes`."""
    falls = deque(change for change in changes if sizes[change] < 0)
    for rise in [change for change in changes if sizes[change] > 0]:
        taken = min(free, sizes[rise])
        free -= taken
        sizes[rise] -= taken
        while sizes[rise] and falls:
            fall = falls[0]
            taken = min(sizes[rise], -sizes[fall])
            sizes[rise] -= taken
            sizes[fall] += taken
            if not sizes[fall]:
                falls.popleft()
            yield fall, rise
