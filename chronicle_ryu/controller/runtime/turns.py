"""Rationing heavy work, so that a hundred switches' worth does not come before the next probe."""

import contextlib
import time
from collections.abc import Iterator

import eventlet

from chronicle_ryu.model.units import MILLISECOND

_PER_ROUND = 10 * MILLISECOND  # of processor time


class HeavyWork:
    """Lets green threads do only so much heavy work in each round of the event loop.

    The ration is of time, and not one piece a round. A flood makes the rounds long, and then the
    readers of all switches would queue here until their echoes were overdue.
    """

    def __init__(self) -> None:
        self._spent = 0

    @contextlib.contextmanager
    def turn(self, *, heavy: bool) -> Iterator[None]:
        """Wait for a turn if the work is `heavy`. The work itself must not wait for anything."""
        if not heavy:
            yield
            return
        while self._spent >= _PER_ROUND:
            eventlet.sleep(0)
        if not self._spent:
            eventlet.spawn_n(self._begin_round)
        began = time.thread_time_ns()
        try:
            yield
        finally:
            self._spent += 1 + time.thread_time_ns() - began

    def _begin_round(self) -> None:
        self._spent = 0
