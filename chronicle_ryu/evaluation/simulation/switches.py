"""The simulated switches, which are the same for every scheme.

A message reaches its switch after a fixed latency, and takes effect after a further time that is
uniform between nothing and twice the timing error. Flips sent to one switch at one moment land
together, as a bundle does. A barrier's reply takes the same latency back. A timed scheme allows
for the mean, so its flips land up to the timing error early or late.
"""

import heapq
from collections.abc import Iterable
from random import Random

from chronicle_ryu.model.plan import Update
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.baselines import Flip, Ordering

LATENCY = MILLISECOND

Landings = dict[Flip, int]


class SimulatedSwitches:
    """The simulated switches of one trial, which decide when each flip lands."""

    def __init__(self, error: int, seed: int) -> None:
        self._error = error
        self._random = Random(seed)
        self._lags: dict[tuple[str, int], int] = {}

    def timed(self, flips: Iterable[Update]) -> Landings:
        lead = LATENCY + self._error
        return {Flip(u.flow, u.switch): self._landing(u.switch, u.at - lead) for u in flips}

    def untimed(self, ordering: Ordering) -> Landings:
        landings = {}
        replies: list[tuple[int, Flip]] = []
        now = 0
        while not ordering.finished:
            for flip in ordering.ready(now):
                landings[flip] = self._landing(flip.switch, now)
                heapq.heappush(replies, (landings[flip] + LATENCY, flip))
            due = (ordering.wake_at, replies[0][0] if replies else None)
            now = min(at for at in due if at is not None)
            while replies and replies[0][0] == now:
                ordering.confirmed(heapq.heappop(replies)[1], now)
        return landings

    def _landing(self, switch: str, sent: int) -> int:
        if (switch, sent) not in self._lags:
            self._lags[switch, sent] = self._random.randint(0, 2 * self._error)
        return sent + LATENCY + self._lags[switch, sent]
