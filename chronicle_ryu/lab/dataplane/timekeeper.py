"""Keeps the frames and commits of one process in order, however late that process runs.

After a stall, many are overdue at once. If a commit then ran ahead of a frame that was due before
it, the frame would meet a rule that it could never have met in the network being modelled.
"""

import asyncio
import heapq
import itertools
import time
from collections.abc import Callable

from chronicle_ryu.model.units import SECOND


class Timekeeper:
    """Runs events in the order of their times, which are on the monotonic clock."""

    def __init__(self) -> None:
        self.present = time.monotonic_ns()  # every event that was due before this has run
        self.catching_up = False  # if so, `present` is the time of the event that is running
        self.switches = 0  # how many take their turns here
        self._events: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._timer: asyncio.TimerHandle | None = None

    @property
    def lag(self) -> int:
        return time.monotonic_ns() - self.present

    def at(self, due: int, event: Callable[[], None]) -> None:
        heapq.heappush(self._events, (due, next(self._order), event))
        if not self.catching_up:
            self._set_timer()

    def catch_up(self) -> None:
        """Run what is due. That is cheap if nothing is, so call it before every piece of work."""
        if self.catching_up:
            return
        self.catching_up, now = True, time.monotonic_ns()
        try:
            while self._events and self._events[0][0] <= now:
                due, _, event = heapq.heappop(self._events)
                self.present = max(self.present, due)
                event()
            self.present = now
        finally:
            self.catching_up = False
            self._set_timer()

    def _set_timer(self) -> None:
        """One that rings too soon does no harm, so it is only ever brought forward."""
        if not self._events:
            return
        due = self._events[0][0] / SECOND
        if self._timer is None or due < self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_at(due, self._ring)

    def _ring(self) -> None:
        self._timer = None
        self.catch_up()
