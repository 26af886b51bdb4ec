"""A timer that is more exact than the event loop's, and follows a clock that may be set."""

import asyncio
from collections.abc import Callable

from chronicle_ryu.model.units import MILLISECOND, SECOND

_SPIN = 2 * MILLISECOND  # the loop rounds its sleeps up to a millisecond, and wakes later still
_LONGEST_SLEEP = 100 * MILLISECOND  # the loop's clock is monotonic; a step in ours is seen by then


class Alarm:
    """A timer that calls `ring` at a deadline on `clock`.

    It sleeps until just before the deadline, then spins through the event loop, so that I/O goes
    on.
    """

    def __init__(self, clock: Callable[[], int], ring: Callable[[], None]) -> None:
        self._clock = clock
        self._ring = ring
        self._deadline: int | None = None
        self._handle: asyncio.Handle | None = None

    def set(self, deadline: int | None) -> None:
        """Ring once, at this time and no earlier. None turns the alarm off."""
        if deadline == self._deadline:
            return
        if self._handle:
            self._handle.cancel()
        self._deadline = deadline
        if deadline is not None:
            self._handle = asyncio.get_running_loop().call_soon(self._check, deadline)

    def _check(self, deadline: int) -> None:
        left = deadline - self._clock()
        if left <= 0:
            self._deadline = None
            self._ring()
        else:
            sleep = min(max(left - _SPIN, 0), _LONGEST_SLEEP) / SECOND
            self._handle = asyncio.get_running_loop().call_later(sleep, self._check, deadline)
