"""Tells from packets alone when a switch has flipped a flow: they leave by another port."""

import time
from dataclasses import dataclass
from itertools import pairwise

from chronicle_ryu.lab.layout import Port
from chronicle_ryu.lab.packets import HEADERS_SIZE, read_payload


@dataclass(frozen=True, slots=True)
class SeenFlip:
    """The Unix times at which the last packet left by the old port, and the first by the new."""

    last_old: int
    first_new: int

    @property
    def at(self) -> int:
        return (self.last_old + self.first_new) // 2


class FlipWatch:
    def __init__(self, switch: str) -> None:
        self._switch = switch
        self._departures: dict[int, list[tuple[int, int]]] = {}  # by stream: time and port

    def see(self, port: Port, frame: bytes, at: int) -> None:
        if port.node == self._switch and (label := read_payload(frame[HEADERS_SIZE:])):
            self._departures.setdefault(label[0], []).append((at, port.number))

    def flips(self) -> list[SeenFlip]:
        """In order of time, whichever port's packets were read first."""
        to_unix = time.time_ns() - time.monotonic_ns()
        seen = [
            SeenFlip(before + to_unix, after + to_unix)
            for departures in self._departures.values()
            for (before, old), (after, new) in pairwise(sorted(departures))
            if old != new
        ]
        return sorted(seen, key=lambda flip: flip.at)
