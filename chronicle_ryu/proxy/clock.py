"""A wall clock that knows how far it has been stepped.

Linux slews the monotonic clock together with the wall clock, so only a step changes the gap
between them. The wall clock less its steps is *steady* time: monotonic, and to the nanosecond the
wall clock's own until a step comes. So commits for one time stay tied, and keep their order.
"""

import time
from collections.abc import Callable

SMALLEST_STEP = 50_000  # nanoseconds; less is taken for noise in reading two clocks
_LEAP_SECONDS = 37  # by which TAI has been ahead of UTC since 2017


def tai() -> int:
    """International Atomic Time, in nanoseconds: the time scale of OpenFlow's specification.

    The kernel knows its lead over UTC only once a time daemon has told it.
    """
    atomic, now = time.clock_gettime_ns(time.CLOCK_TAI), time.time_ns()
    return now + (round((atomic - now) / 10**9) or _LEAP_SECONDS) * 10**9


class Clock:
    """A wall clock that notices when it is stepped, and can tell the time without those steps."""

    def __init__(
        self, wall: Callable[[], int], monotonic: Callable[[], int] = time.monotonic_ns
    ) -> None:
        self._wall = wall
        self._monotonic = monotonic
        self._first_gap = self._gap = self._sample()[1]

    def read(self) -> tuple[int, int]:
        """The wall clock's time, and the sum of its steps so far."""
        now, gap = self._sample()
        if abs(gap - self._gap) > SMALLEST_STEP:
            self._gap = gap
        return now, self._gap - self._first_gap

    def lead(self) -> int:
        """How far the wall clock is ahead of the monotonic one."""
        return self._first_gap + self.read()[1]

    def steady(self) -> int:
        now, stepped = self.read()
        return now - stepped

    def _sample(self) -> tuple[int, int]:
        """The time and the gap. A pause between the readings must not pass for a step."""
        samples = []
        for _ in range(5):
            before, now, after = self._monotonic(), self._wall(), self._monotonic()
            samples.append((after - before, now, now - after))
            if after - before < SMALLEST_STEP // 2:
                break
        return min(samples)[1:]
