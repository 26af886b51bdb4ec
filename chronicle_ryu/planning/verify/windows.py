"""Stretches of time, each with a delay: how late a packet may be, or how long it may wait."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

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
        ordered = sorted([w for w in windows if w[0] < min(w[1], _FINITE) and w[1] > -_FINITE])
        if len(ordered) < 2:
            return cls(ordered)
        edges = sorted({edge for start, end, _ in ordered for edge in (start, end)})
        each: list[Window] = []
        opened, in_view = 0, []
        for start, end in pairwise(edges):
            while opened < len(ordered) and ordered[opened][0] == start:
                in_view.append(ordered[opened])
                opened += 1
            in_view = [window for window in in_view if window[1] > start]
            if in_view and start < _FINITE and end > -_FINITE:
                delay = max([window[2] for window in in_view])
                if each and each[-1][1] == start and each[-1][2] == delay:
                    start = each.pop()[0]
                each.append((start, end, delay))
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
            edges = {at: step for at, step in ((start, delay), (end, -delay)) if is_finite(at)}
            steps.add(Steps(0 if is_finite(start) else delay, edges))
        return steps


def is_finite(time: int) -> bool:
    return abs(time) < _FINITE


def _finite(time: int) -> int | None:
    return time if is_finite(time) else None
