"""Tells from packets alone when a switch has flipped a flow: they leave by another port."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import pairwise

from chronicle_ryu.lab.dataplane.packets import read_frame
from chronicle_ryu.lab.layout import CableEnd


@dataclass(frozen=True, slots=True)
class SeenFlip:
    """A flip as packets showed it.

    It lies between two Unix times: when the last packet left by the old port, and when the first
    left by the new.
    """

    last_old: int
    first_new: int
    switch: str = field(default="", compare=False)

    @property
    def at(self) -> int:
        return (self.last_old + self.first_new) // 2


class FlipWatch:
    """Records the port by which each packet leaves some switches, to find their flips."""

    def __init__(self, switches: Collection[str]) -> None:
        self._switches = switches
        # By switch and stream: the times and the ports.
        self._departures: dict[tuple[str, int], list[tuple[int, int]]] = {}

    def see(self, port: CableEnd, frame: bytes, at: int) -> None:
        if port.node in self._switches and (label := read_frame(frame)):
            self._departures.setdefault((port.node, label[0]), []).append((at, port.number))

    def flips(self) -> list[SeenFlip]:
        """The flips seen so far, in order of time, whichever port's packets were read first."""
        to_unix = time.time_ns() - time.monotonic_ns()
        seen = [
            SeenFlip(before + to_unix, after + to_unix, switch)
            for (switch, _), departures in self._departures.items()
            for (before, old), (after, new) in pairwise(sorted(departures))
            if old != new
        ]
        return sorted(seen, key=lambda flip: flip.at)
