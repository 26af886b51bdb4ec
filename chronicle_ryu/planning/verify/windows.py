"""Stretches of time, each with a delay: how late a packet may be, or how long it may wait."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from heapq import heappop, heappush
from operator import itemgetter

from chronicle_ryu.planning.traffic.steps import Span, Steps

FOREVER = 1 << 62
_FINITE = FOREVER // 2  # beyond this is for ever too, so that for ever survives being shifted

Window = tuple[int, int, int]  # from its start until just before its end, and its delay


@dataclass(slots=True)
class Windows:
    """Windows in order of time, none overlapping another."""

    each: list[Window] = field(default_factory=list)

    @classmethod
    def always(cls, delay: int = 0) -> "Windows":
        return cls([(-FOREVER, FOREVER, delay)])

    @classmethod
    def covering(cls, windows: Iterable[Window]) -> "Windows":
        """Where these overlap, the longest delay counts."""
        ordered = sorted([w for w in windows if w[0] < w[1] and w[0] < _FINITE and w[1] > -_FINITE])
        if len(ordered) < 2:
            return cls(ordered)
        each: list[Window] = []
        begun: list[tuple[int, int]] = []  # a heap, longest delay first, of delays and their ends
        now = ordered[0][0]
        for start, end, delay in (*ordered, (FOREVER**2, 0, 0)):
            while begun and now < start:
                negated, until = begun[0]
                if until <= start:
                    heappop(begun)
                else:
                    until = start
                if until <= now:
                    continue
                if now < _FINITE and until > -_FINITE:
                    if each and each[-1][1] == now and each[-1][2] == -negated:
                        now = each.pop()[0]
                    each.append((now, until, -negated))
                now = until
            now = start
            heappush(begun, (-delay, end))
        return cls(each)

    def __bool__(self) -> bool:
        return bool(self.each)

    @property
    def longest(self) -> int:
        return max([window[2] for window in self.each], default=0)

    def add(self, other: "Windows", delay: int = 0) -> None:
        """Take in, in place, `other` as it is `delay` later."""
        shifted = [(start + delay, end + delay, late) for start, end, late in other.each]
        self.each = Windows.covering(self.each + shifted).each if self.each else shifted

    def widened(self, early: int, late: int) -> "Windows":
        if not (early or late):
            return self
        return Windows.covering([(start - early, end + late, d) for start, end, d in self.each])

    def meeting(self, start: int, end: int) -> list[Window]:
        """The windows that have a moment from `start` until just before `end`."""
        first = bisect_right(self.each, start, key=itemgetter(1))
        return self.each[first : bisect_left(self.each, end, key=itemgetter(0))]

    def least(self, other: "Windows") -> "Windows":
        """Where both have a window, the shorter delay."""
        each, mine, theirs = [], 0, 0
        while mine < len(self.each) and theirs < len(other.each):
            one, two = self.each[mine], other.each[theirs]
            if (start := max(one[0], two[0])) < (end := min(one[1], two[1])):
                each.append((start, end, min(one[2], two[2])))
            mine, theirs = (mine + 1, theirs) if one[1] <= two[1] else (mine, theirs + 1)
        return Windows(each)

    def spans(self) -> list[Span]:
        joined = Windows.covering([(start, end, 0) for start, end, _ in self.each])
        return [Span(_finite(start), _finite(end), 1) for start, end, _ in joined.each]

    def as_steps(self) -> Steps:
        """The delay as a step function, which is 0 between the windows."""
        steps = Steps()
        for start, end, delay in self.each:
            if is_finite(start):
                steps.change(start, delay)
            else:
                steps.initial += delay
            if is_finite(end):
                steps.change(end, -delay)
        return steps


def is_finite(time: int) -> bool:
    return abs(time) < _FINITE


def _finite(time: int) -> int | None:
    return time if is_finite(time) else None
