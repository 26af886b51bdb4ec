"""Estimates of time: a control channel's round trip, and a switch's clock.

Queues and busy processors only ever add to a measurement, so each estimate rests on the quickest
of its recent samples.
"""

from collections import deque
from statistics import median_low
from typing import NamedTuple

from chronicle_ryu.model.units import MICROSECOND, MILLISECOND
from chronicle_ryu.proxy.clock import SMALLEST_STEP
from chronicle_ryu.proxy.stamps import EchoStamps

SAMPLES_NEEDED = 5
_WINDOW = 16
_ROUGH = 5 * MILLISECOND
DRIFT = 200 * MICROSECOND  # how far two clocks may wander apart within one window


class Estimate(NamedTuple):
    """A measured time, and its error."""

    value: int
    error: int  # the truth is within this much of `value`

    def agrees_with(self, other: "Estimate") -> bool:
        """Whether both can be true of one clock's offset."""
        return abs(self.value - other.value) <= self.error + other.error + DRIFT


class Durations:
    """The recent samples of something that takes time."""

    def __init__(self, *, signed: bool = False) -> None:
        """`signed` is for samples that begin on one clock and end on another."""
        self._signed = signed
        self._samples: deque[int] = deque(maxlen=_WINDOW)
        self.least = 0
        self.jitter = 0  # how much longer than the least it usually takes
        self.quick_spread = 0  # the same for the quickest quarter: how sure the least is

    def __len__(self) -> int:
        return len(self._samples)

    @property
    def is_rough(self) -> bool:
        """Whether one busy moment, during the first burst of samples, may be all that it shows."""
        return len(self) < _WINDOW and self.jitter > _ROUGH

    @property
    def worst_delay(self) -> int:
        """How much longer than the least the slowest sample took."""
        return max(self._samples, default=0) - self.least

    def add(self, sample: int) -> None:
        self._samples.append(sample if self._signed else max(sample, 0))
        ordered = sorted(self._samples)
        self.least = ordered[0]
        self.jitter = median_low(ordered) - self.least
        self.quick_spread = ordered[len(ordered) // 4] - self.least


class Offsets:
    """The recent readings of another clock, each made at some moment of a round trip."""

    def __init__(self) -> None:
        self._samples: deque[Estimate] = deque(maxlen=_WINDOW)

    @property
    def best(self) -> Estimate:
        """That clock less ours."""
        return min(reversed(self._samples), key=lambda offset: offset.error)

    def add(self, asked_at: int, reading: int, answered_at: int) -> Estimate:
        half_trip = max(answered_at - asked_at, 0) // 2
        sample = Estimate(reading - asked_at - half_trip, half_trip)
        if self._samples and not self.best.agrees_with(sample):
            self._samples.clear()  # both cannot be true, so the clock was stepped
        self._samples.append(sample)
        return self.best


class Stamping:
    """What echoes have shown of a switch whose end of the channel stamps probes."""

    def __init__(self, clock_id: bytes) -> None:
        self.clock_id = clock_id
        self.round_trips = Durations()  # from where the stamps are made to the switch, and back
        self.loopbacks = Durations()  # the same for probes that the switch hands straight back
        self.offset = Estimate(0, 0)  # the stamps' clock less ours
        self._offsets = Offsets()

    @property
    def passage(self) -> int:
        """How long a frame takes into the switch and out again. It is more work than an echo."""
        return (self.loopbacks if len(self.loopbacks) >= SAMPLES_NEEDED else self.round_trips).least

    def add(self, asked_at: int, stamps: EchoStamps, answered_at: int) -> None:
        inside = stamps.returned - stamps.entered
        self.round_trips.add(inside)
        self.offset = self._offsets.add(asked_at, stamps.entered, answered_at - inside)


class ChannelTiming:
    """One switch's round trip and its clock."""

    def __init__(self) -> None:
        self.round_trips = Durations()
        # The switch's clock less ours; None for a switch that does not tell the time.
        self.clock: Estimate | None = None
        self.stamping: Stamping | None = None
        self._offsets = Offsets()
        self._shared_clock: Estimate | None = None  # `clock`, as a switch on our machine states it

    @property
    def one_way(self) -> int:
        return self.round_trips.least // 2

    def add_clock_reading(self, asked_at: int, reading: int, answered_at: int) -> None:
        read = self._offsets.add(asked_at, reading, answered_at)
        shared = self._shared_clock
        self.clock = shared if shared and shared.agrees_with(read) else read

    def add_echo(
        self, asked_at: int, stamps: EchoStamps | None, answered_at: int, our_clock_id: bytes | None
    ) -> None:
        """Take a round trip. A switch on our own machine's clock also shows its exact offset."""
        self.round_trips.add(answered_at - asked_at)
        self._shared_clock = None
        if stamps is None:
            self.stamping = None
            return
        if self.stamping is None or self.stamping.clock_id != stamps.clock_id:
            self.stamping = Stamping(stamps.clock_id)
        self.stamping.add(asked_at, stamps, answered_at)
        if stamps.clock_id == our_clock_id and asked_at <= stamps.entered <= answered_at:
            self._shared_clock = Estimate(stamps.wall_lead, SMALLEST_STEP)
