"""Estimates of time: a control channel's round trip, a switch's clock, a link's delay.

Queues and busy processors only ever add to a measurement, so each estimate rests on the quickest
of its recent samples.
"""

from collections import deque
from statistics import median_low
from typing import NamedTuple

from chronicle_ryu.model.units import MICROSECOND

SAMPLES_NEEDED = 5
_WINDOW = 16
_DRIFT = 200 * MICROSECOND  # how far two clocks may wander apart within one window


class Estimate(NamedTuple):
    value: int
    error: int  # the truth is within this much of `value`


class Durations:
    """The recent samples of something that takes time."""

    def __init__(self) -> None:
        self._samples: deque[int] = deque(maxlen=_WINDOW)

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, sample: int) -> None:
        self._samples.append(max(sample, 0))

    @property
    def least(self) -> int:
        return min(self._samples)

    @property
    def jitter(self) -> int:
        """How much longer than the least it usually takes."""
        return median_low(self._samples) - self.least


class ChannelTiming:
    def __init__(self) -> None:
        self.round_trips = Durations()
        self._offsets: deque[Estimate] = deque(maxlen=_WINDOW)

    @property
    def one_way(self) -> int:
        return self.round_trips.least // 2

    @property
    def clock(self) -> Estimate | None:
        """The switch's clock less ours; None for a switch that does not tell the time."""
        return min(reversed(self._offsets), key=lambda offset: offset.error, default=None)

    def add_clock_reading(self, asked_at: int, reading: int, answered_at: int) -> None:
        half_trip = max(answered_at - asked_at, 0) // 2
        sample = Estimate(reading - asked_at - half_trip, half_trip)
        best = self.clock
        if best and abs(best.value - sample.value) > best.error + sample.error + _DRIFT:
            self._offsets.clear()  # both cannot be true, so the switch's clock was stepped
        self._offsets.append(sample)


def link_delay(transits: Durations, channels: int) -> Estimate | None:
    """A link's delay, from its probes' trips from controller to controller.

    `channels` is the share of the two control channels: half a round trip each. The halves need
    not be equal, so that whole share also counts towards the error.
    """
    if len(transits) < SAMPLES_NEEDED:
        return None
    microseconds = max(round((transits.least - channels) / MICROSECOND), 1)
    error = -(-(transits.jitter + channels) // MICROSECOND)
    return Estimate(microseconds * MICROSECOND, error * MICROSECOND)
