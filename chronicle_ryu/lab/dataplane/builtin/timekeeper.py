"""Keeps built-in switches that share a process from making each other's commits late."""

import time
from collections.abc import Callable

from chronicle_ryu.model.units import MICROSECOND

_TURN = 100 * MICROSECOND  # for which one switch's commit may hold up the others'
_NEVER = 1 << 62


class Timekeeper:
    """Changes the tables of every switch that is due, before any of them does anything else."""

    def __init__(self) -> None:
        # Each runs one switch's due commits, and returns how long it is until its next, if any.
        self.switches: set[Callable[[], int | None]] = set()
        self._next = _NEVER

    @property
    def accuracy(self) -> int:
        """How late the last switch may be, if all are due at once."""
        return len(self.switches) * _TURN

    def expect(self, wait: int | None) -> None:
        if wait is not None:
            self._next = min(self._next, time.monotonic_ns() + wait)

    def catch_up(self) -> None:
        """Cheap unless a commit is due, so it is called before every piece of work."""
        if time.monotonic_ns() >= self._next:
            self._next = _NEVER
            for run_commits in self.switches:
                self.expect(run_commits())
