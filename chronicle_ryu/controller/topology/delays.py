"""A link's delay, and a bound on its error that holds however lopsided the control channels are.

A probe is timed by its stamps if both switches stamp, and else from controller to controller.
Either way, what was timed is the delay plus an *overhead*: the way into one switch and out of the
other, and the gap between two clocks. A round trip does not tell how it divides into its two
ways, so the overhead is uncertain. But what that adds to one direction of a link it takes from
the other, so the two together are known well, and neither can be longer than that.
"""

from chronicle_ryu.controller.switches.estimates import (
    DRIFT,
    SAMPLES_NEEDED,
    ChannelTiming,
    Durations,
    Estimate,
    Stamping,
)
from chronicle_ryu.model.units import MICROSECOND


class LinkTiming:
    """The recent probes of one direction of a link."""

    def __init__(self) -> None:
        self.transits = Durations()  # from controller to controller
        self.back: LinkTiming | None = None  # the other direction, while it is up
        self._samples = self.transits
        self._clocks: tuple[bytes, bytes] | None = None  # that stamped the samples
        self._overhead = Estimate(0, 0)
        self._noise = 0  # how far the quickest sample may be from one that nothing held up
        self._loop_overhead = 0  # its share of the least overhead of both directions together

    @property
    def is_measured(self) -> bool:
        return len(self._samples) >= SAMPLES_NEEDED

    def add(
        self, transit: int, crossing: int | None, source: ChannelTiming, target: ChannelTiming
    ) -> None:
        """Take a probe. `crossing` is the difference of its stamps, if it has them."""
        self.transits.add(transit)
        one, other = source.stamping, target.stamping
        if crossing is not None and one and other:
            if self._clocks != (clocks := (one.clock_id, other.clock_id)):
                self._clocks, self._samples = clocks, Durations(signed=True)
            self._samples.add(crossing)
            gap = _clock_gap(one, other)
            legs = (one.passage + other.passage) // 2
            self._overhead = Estimate(gap.value + legs, gap.error + legs)
            self._loop_overhead = -DRIFT if gap.error else 0
            # Two clocks drift apart over the window, which only the wider measure takes in.
            self._noise = self._samples.jitter if gap.error else self._samples.quick_spread
        else:
            self._clocks, self._samples = None, self.transits
            halves = source.one_way + target.one_way
            jitter = source.round_trips.jitter + target.round_trips.jitter
            self._overhead = Estimate(halves, halves + jitter)
            self._loop_overhead = halves - jitter
            self._noise = self._samples.jitter

    @property
    def delay(self) -> Estimate | None:
        if not self.is_measured:
            return None
        value = self._samples.least - self._overhead.value
        error = self._noise + self._overhead.error
        shortest, longest = max(value - error, 0), value + error
        if (loop := self._longest_loop()) is not None and loop >= shortest:
            longest = min(longest, loop)
        if not shortest <= value <= longest:
            value = (shortest + longest) // 2
        value = max(round(value / MICROSECOND), 1) * MICROSECOND
        error = max(value - shortest, longest - value)
        return Estimate(value, error + -error % MICROSECOND)

    def _longest_loop(self) -> int | None:
        """The most that both directions take together, if they were timed in the same way."""
        back = self.back
        if not (back and back.is_measured) or back._clocks != (self._clocks and self._clocks[::-1]):
            return None
        return sum(way._samples.least + way._noise - way._loop_overhead for way in (self, back))


def _clock_gap(one: Stamping, other: Stamping) -> Estimate:
    """How far the second switch's stamps are ahead of the first's."""
    first, second = one.offset, other.offset
    gap = Estimate(second.value - first.value, first.error + second.error + DRIFT)
    # Copies of one virtual machine may have one id, but would hardly have one time as well.
    return Estimate(0, 0) if one.clock_id == other.clock_id and abs(gap.value) <= gap.error else gap
