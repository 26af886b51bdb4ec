"""Step functions of time, which stand in for the paper's time grid.

A function is kept as its value in the distant past and the moments at which it changes, so the
cost of using it does not depend on the time unit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple


class Span(NamedTuple):
    """From `start` until just before `end`. None is unbounded."""

    start: int | None
    end: int | None
    peak: int


@dataclass(slots=True)
class Steps:
    """A step function of time."""

    initial: int = 0
    changes: dict[int, int] = field(default_factory=dict)  # time: difference, never zero

    def __bool__(self) -> bool:
        return bool(self.initial or self.changes)

    def value(self, at: int) -> int:
        return self.initial + sum(change for time, change in self.changes.items() if time <= at)

    def change(self, at: int, by: int) -> None:
        """Raise the value, in place, from this moment on."""
        if total := self.changes.pop(at, 0) + by:
            self.changes[at] = total

    def add(self, other: "Steps", delay: int = 0, scale: int = 1) -> None:
        """Add, in place, `other` as it is `delay` later and `scale` times as large."""
        self.initial += other.initial * scale
        changes = self.changes
        for time, change in other.changes.items():
            time += delay
            if total := changes.pop(time, 0) + change * scale:
                changes[time] = total

    def split(self, at: int | None) -> tuple["Steps", "Steps"]:
        """The part before `at`, and the part from then on. None is never."""
        if at is None:
            return self, Steps()
        before = {time: change for time, change in self.changes.items() if time < at}
        after = {time: change for time, change in self.changes.items() if time > at}
        if level := self.initial + sum(before.values()):
            before[at] = -level
        if level := level + self.changes.get(at, 0):
            after[at] = level
        return Steps(self.initial, before), Steps(0, after)

    def guarded(self, guard: int) -> "Steps":
        """The same rises, with each fall `guard` later, or earlier if that is negative.

        Each level is treated by itself, so a dip shorter than the guard closes and nothing is ever
        counted twice; under a negative guard, a bump shorter than it vanishes.
        """
        if not guard or not self.changes:
            return self
        if len(self.changes) == 1:
            ((time, change),) = self.changes.items()
            return self if change > 0 else Steps(self.initial, {time + guard: change})
        result = Steps(self.initial)
        level = 0
        while spans := list(self.above(level)):
            level += 1
            edges: list[tuple[int, int]] = []
            for start, end, _ in spans:
                if start is not None and end is not None and end + guard <= start:
                    continue
                if start is not None and edges and edges[-1][0] >= start:
                    edges.pop()
                elif start is not None:
                    edges.append((start, 1))
                if end is not None:
                    edges.append((end + guard, -1))
            result.add(Steps(0, dict(edges)))
        return result

    def above(self, limit: int) -> Iterator[Span]:
        """The longest spans in which the value exceeds `limit`, in order."""
        start = None
        level = peak = self.initial
        for time, change in sorted(self.changes.items()):
            previous, level = level, level + change
            if previous <= limit < level:
                start, peak = time, level
            elif level <= limit < previous:
                yield Span(start, time, peak)
            elif level > peak:
                peak = level
        if level > limit:
            yield Span(start, None, peak)

    def excess(self, limit: int) -> int:
        """The area above `limit`, between the first change and the last."""
        area = since = 0
        level = self.initial - limit
        for index, (time, change) in enumerate(sorted(self.changes.items())):
            if level > 0 and index:
                area += level * (time - since)
            level += change
            since = time
        return area

    def meets(self, span: Span) -> bool:
        """Whether the value is other than zero at some moment of `span`."""
        start, end, _ = span
        level = self.initial
        for time, change in self.changes.items():
            if start is not None and time <= start:
                level += change
            elif end is None or time < end:
                return True  # on one side of the change or the other
        return bool(level)
