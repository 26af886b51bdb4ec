"""Collecting Python's cyclic garbage without stalling the controller.

A full collection visits every object: half a second for 16,000 flows, in which no probe and no
request is answered. Flows and rules hold no cycles, so whatever survives one collection is frozen,
and the next visits only what is new. Frozen objects are still freed when nothing refers to them.
A cycle that dies frozen, as a closed connection does, waits for a rare collection of everything.
"""

import gc

from chronicle_ryu.model.units import SECOND

_INTERVAL = SECOND
_THOROUGH_INTERVAL = 3600 * SECOND


class GarbageCollector:
    """Takes the oldest generation's collections over from Python."""

    def __init__(self, now: int) -> None:
        gc.freeze()
        gc.set_threshold(700, 10, 1 << 30)
        self._next = now + _INTERVAL
        self._next_thorough = now + _THOROUGH_INTERVAL

    def expect_old_garbage(self) -> None:
        """Have everything visited at the next chance, since something large has been dropped."""
        self._next_thorough = 0

    def poll(self, now: int, *, may_stall: bool) -> None:
        if now < self._next:
            return
        self._next = now + _INTERVAL
        if may_stall and now >= self._next_thorough:
            self._next_thorough = now + _THOROUGH_INTERVAL
            gc.unfreeze()
        gc.collect()
        gc.freeze()
