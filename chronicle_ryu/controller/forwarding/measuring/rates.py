"""What each flow really sends, from the byte counter of its rule on its first switch.

A counter may be half a second stale, so a rate over a short time is rough. It is good once it spans
a few seconds, or sooner if readings come so often that they show when the counter moves.
"""

from bisect import bisect, bisect_left
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import NamedTuple

from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import NO_COUNT, CountedRule

FEW_FRAMES = 4500  # bytes that say nothing of a flow but that it is about idle
_WINDOW = 5 * SECOND
_SHORTEST_ROUGH, _SHORTEST_GOOD = 2 * SECOND, 4 * SECOND
_SHORTEST_SHARP = 1400 * MILLISECOND
_SHARP_GAP = 200 * MILLISECOND
_LONGEST = 20 * SECOND  # the longer the window, the smaller the excess over a demand that shows
_COUNTERS_LAG = 600 * MILLISECOND  # Open vSwitch updates them twice a second
_TOLERANCE = 1.02
_WANDER = 1.1  # a mean may be this far below a steady flow's rate
_TIME = attrgetter("at")


class Sending(NamedTuple):
    """What one flow is known to send, in bit/s."""

    rate: int
    at_least: int = 0  # the rate, less all that it may be wrong by
    tcp_share: float = 0  # how much of it is known to be TCP, which backs off


class _Reading(NamedTuple):
    at: int
    octets: int
    sharp: bool = False  # the counter moved only just before it


class _Activity(NamedTuple):
    counts: tuple[int, int]  # of packets and of bytes
    since: int  # the first reading that had them
    until: int  # and the last


class Rates:
    """The measured rate of each flow, and which flows send more than they declared."""

    def __init__(self, on_reading: Callable[[str], None] = lambda name: None) -> None:
        self._on_reading = on_reading
        self.pending: set[str] = set()  # the flows that have no rate yet, or only a rough one
        self.mean: dict[str, int] = {}  # over the last few seconds, once there are some
        self.over: set[str] = set()  # the flows that send more than they declared
        self.uncounted: set[str] = set()  # their switches keep no byte counter: they get no rate
        self.tcp_shares: dict[str, float] = {}  # of the large flows that have been looked into
        self._at_least: dict[str, int] = {}
        self._placed_at: dict[str, int] = {}
        self._readings: dict[str, list[_Reading]] = {}
        self._risen_at: dict[str, int] = {}  # when a reading last showed a leap in the rate
        self._rough: set[str] = set()
        self._activity: dict[str, _Activity] = {}

    def snapshot(self, names: Iterable[str]) -> dict[str, Sending]:
        """What to plan on, for each of these flows that has a rate."""
        return {
            name: Sending(self.mean[name], self._at_least[name], self.tcp_shares.get(name, 0))
            for name in names
            if name in self.mean
        }

    def _is_pending(self, flow: Flow) -> bool:
        name, readings = flow.name, self._readings.get(flow.name)
        if name in self.mean:
            return name in self._rough
        if flow.demand != MEASURED and readings and readings[-1].octets <= FEW_FRAMES:
            return False  # nothing speaks against its demand
        return name not in self.uncounted

    def any_has_leapt(self) -> bool:
        """Whether some flow is seen to send, at a rate that is not known yet."""
        readings = (self._readings.get(name) for name in self.pending)
        return any(each and each[-1].octets > FEW_FRAMES for each in readings)

    def was_read(self, name: str) -> bool:
        return name in self._readings

    def placed(self, flow: Flow, now: int) -> None:
        """Note that the flow has been given a path, and perhaps another demand."""
        self._placed_at.setdefault(flow.name, now)
        self._judge(flow)

    def record(self, flow: Flow, counted: CountedRule, at: int) -> None:
        name, counts = flow.name, (counted.packets, counted.octets)
        before = self._activity.get(name)
        if before and at <= before.until:
            return  # a later reading has overtaken it
        if counted.octets == NO_COUNT:
            self.forget(name)
            self.uncounted.add(name)
        else:
            self.uncounted.discard(name)
            self._record_bytes(flow, counted.octets, at)
        if counts != (NO_COUNT, NO_COUNT):
            since = before.since if before and before.counts == counts else at
            self._activity[name] = _Activity(counts, since, at)
        self._judge(flow)
        self._on_reading(name)

    def _record_bytes(self, flow: Flow, octets: int, at: int) -> None:
        name = flow.name
        if name in self._readings and octets < self._readings[name][-1].octets:
            self.forget(name)  # the rule is a new one
        readings = self._readings.setdefault(name, [])
        if not readings and octets <= FEW_FRAMES and name in self._placed_at:
            readings.append(_Reading(min(self._placed_at[name], at), 0))
        last = readings[-1] if readings else _Reading(at, octets)
        if name in self.mean and name not in self._rough:
            at_least = _rate(last, _Reading(at, octets - FEW_FRAMES), _COUNTERS_LAG)
            if at_least > self.mean[name] * _WANDER:
                self._risen_at[name] = at
        readings.append(_Reading(at, octets, octets > last.octets and at - last.at <= _SHARP_GAP))
        while len(readings) > 2 and at - readings[1].at >= _LONGEST:
            del readings[0]
        self._estimate(name, readings)

    def _estimate(self, name: str, readings: list[_Reading]) -> None:
        """The mean of the last few seconds, or of the time since a leap if that is more."""
        latest = readings[-1]
        window = readings[max(bisect(readings, latest.at - _WINDOW, key=_TIME) - 1, 0) :]
        present = window[bisect_left(window, self._risen_at.get(name, window[0].at), key=_TIME) :]
        rate, is_good = _rate_over(present)
        if len(present) < len(window):
            rate = max(rate or 0, _rate(window[0], latest))
        if rate is None:
            return
        self.mean[name] = rate
        if is_good:
            self._rough.discard(name)
        else:
            self._rough.add(name)
        starts = readings[0], window[0], present[0]
        surely = max(_rate(start, latest, _COUNTERS_LAG) for start in starts)
        self._at_least[name] = min(int(surely / _TOLERANCE), rate)

    def idle_for(self, name: str) -> int:
        """How long the flow is known to have sent nothing."""
        activity = self._activity.get(name)
        return activity.until - activity.since if activity else 0

    def _judge(self, flow: Flow) -> None:
        is_over = flow.demand != MEASURED and self._at_least.get(flow.name, 0) > flow.demand
        for names, belongs in ((self.over, is_over), (self.pending, self._is_pending(flow))):
            (names.add if belongs else names.discard)(flow.name)

    def forget(self, name: str) -> None:
        for known in (self.mean, self.tcp_shares, self._at_least, self._placed_at):
            known.pop(name, None)
        for read in (self._readings, self._risen_at, self._activity):
            read.pop(name, None)
        for names in (self.uncounted, self.over, self.pending, self._rough):
            names.discard(name)


def _rate(first: _Reading, last: _Reading, lag: int = 0) -> int:
    return (last.octets - first.octets) * 8 * SECOND // (last.at - first.at + lag)


def _rate_over(readings: list[_Reading]) -> tuple[int | None, bool]:
    """The rate that these readings give, if any, and whether it is good."""
    first, last = readings[0], readings[-1]
    span, is_idle = last.at - first.at, last.octets - first.octets <= FEW_FRAMES
    if span >= _SHORTEST_GOOD or (is_idle and span > _COUNTERS_LAG):
        return _rate(first, last), True
    sharp = [reading for reading in readings if reading.sharp]
    if sharp and sharp[-1].at - sharp[0].at >= _SHORTEST_SHARP:
        return _rate(sharp[0], sharp[-1]), True
    return _rate(first, last) if span >= _SHORTEST_ROUGH else None, False
