"""Estimates of time: a control channel's round trip, a switch's clock, a link's delay.

Queues and busy processors only ever add to a measurement, so each estimate rests on the quickest
of its recent samples.
"""

from collections import deque
from statistics import median_low
from typing import NamedTuple

from chronicle_ryu.model.units import MICROSECOND, SECOND

SAMPLES_NEEDED = 5
_WINDOW = 16
_DRIFT = 200 * MICROSECOND  # how far two clocks may wander apart within one window
_MISS_REMEMBERED = 300 * SECOND  # how long a flip that missed its time counts against its switch


class Estimate(NamedTuple):
    """A measured time, and its error."""

    value: int
    error: int  # the truth is within this much of `value`


class Durations:
    """The recent samples of something that takes time."""

    def __init__(self) -> None:
        self._samples: deque[int] = deque(maxlen=_WINDOW)
        self.least = 0
        self.jitter = 0  # how much longer than the least it usually takes

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, sample: int) -> None:
        self._samples.append(max(sample, 0))
        self.least = min(self._samples)
        self.jitter = median_low(self._samples) - self.least


class ChannelTiming:
    """One switch's round trip, its clock, and how far its recent flips missed their times."""

    def __init__(self) -> None:
        self.round_trips = Durations()
        # The switch's clock less ours; None for a switch that does not tell the time.
        self.clock: Estimate | None = None
        self._offsets: deque[Estimate] = deque(maxlen=_WINDOW)
        self._misses: deque[tuple[int, int]] = deque(maxlen=_WINDOW)  # when, and by how much

    @property
    def one_way(self) -> int:
        return self.round_trips.least // 2

    def add_flip(self, at: int, lateness: int) -> None:
        self._misses.append((at, abs(lateness)))

    def flip_error(self, accuracy: int, now: int) -> int:
        """How far from its time a flip may land: as the switch claims, or worse as it has shown."""
        shown = (miss for at, miss in self._misses if now - at < _MISS_REMEMBERED)
        unknown = self.clock.error if self.clock else 0
        return max([accuracy, *shown]) + unknown + self.round_trips.jitter

    def add_clock_reading(self, asked_at: int, reading: int, answered_at: int) -> None:
        half_trip = max(answered_at - asked_at, 0) // 2
        sample = Estimate(reading - asked_at - half_trip, half_trip)
        best = self.clock
        if best and abs(best.value - sample.value) > best.error + sample.error + _DRIFT:
            self._offsets.clear()  # both cannot be true, so the switch's clock was stepped
        self._offsets.append(sample)
        self.clock = min(reversed(self._offsets), key=lambda offset: offset.error)


def channels_share(one: ChannelTiming, other: ChannelTiming) -> Estimate:
    """The part of a probe's trip that two control channels take: half a round trip each.

    The halves need not be equal, so the whole of a usual share counts as its error.
    """
    share = one.one_way + other.one_way
    return Estimate(share, share + one.round_trips.jitter + other.round_trips.jitter)


def link_delay(transits: Durations, channels: Estimate) -> Estimate | None:
    """A link's delay, from its probes' trips from controller to controller."""
    if len(transits) < SAMPLES_NEEDED:
        return None
    microseconds = max(round((transits.least - channels.value) / MICROSECOND), 1)
    error = -(-(transits.jitter + channels.error) // MICROSECOND)
    return Estimate(microseconds * MICROSECOND, error * MICROSECOND)
