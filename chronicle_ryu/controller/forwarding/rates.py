"""What each flow really sends, from the byte counter of its rule on its first switch."""

from typing import NamedTuple

from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import NO_COUNT, CountedRule

_WINDOW = 5 * SECOND
_SHORTEST = 2 * SECOND
_COUNTERS_LAG = 600 * MILLISECOND  # Open vSwitch updates them twice a second
_TOLERANCE = 1.05


class _Activity(NamedTuple):
    counts: tuple[int, int]  # of packets and of bytes
    since: int  # the first reading that had them
    until: int  # and the last


class Rates:
    """The measured rate of each flow, and which flows send more than they declared."""

    def __init__(self) -> None:
        self.mean: dict[str, int] = {}  # over the last few seconds, once there are some
        self.over: set[str] = set()  # the flows that send more than they declared
        self.uncounted: set[str] = set()  # their switches keep no byte counter: they get no rate
        self._at_least: dict[str, float] = {}  # the mean, less all that it may be wrong by
        self._readings: dict[str, list[tuple[int, int]]] = {}  # times and byte counts
        self._activity: dict[str, _Activity] = {}

    def record(self, flow: Flow, counted: CountedRule, at: int) -> None:
        name, counts = flow.name, (counted.packets, counted.octets)
        before = self._activity.get(name)
        if counted.octets == NO_COUNT:
            self.forget(name)
            self.uncounted.add(name)
        else:
            self.uncounted.discard(name)
            self._record_bytes(flow, counted.octets, at)
        if counts != (NO_COUNT, NO_COUNT):
            since = before.since if before and before.counts == counts else at
            self._activity[name] = _Activity(counts, since, at)

    def _record_bytes(self, flow: Flow, octets: int, at: int) -> None:
        name = flow.name
        if name in self._readings and octets < self._readings[name][-1][1]:
            self.forget(name)  # the rule is a new one
        readings = self._readings.setdefault(name, [])
        readings.append((at, octets))
        while len(readings) > 2 and at - readings[1][0] >= _WINDOW:
            del readings[0]
        since, before = readings[0]
        if at - since >= _SHORTEST:
            bits = (octets - before) * 8
            self.mean[name] = bits * SECOND // (at - since)
            self._at_least[name] = bits * SECOND / (at - since + _COUNTERS_LAG) / _TOLERANCE
            self.judge(flow)

    def idle_for(self, name: str) -> int:
        """How long the flow is known to have sent nothing."""
        activity = self._activity.get(name)
        return activity.until - activity.since if activity else 0

    def judge(self, flow: Flow) -> None:
        """Compare the flow's rate with its demand, after either has changed."""
        if flow.demand != MEASURED and self._at_least.get(flow.name, 0) > flow.demand:
            self.over.add(flow.name)
        else:
            self.over.discard(flow.name)

    def forget(self, name: str) -> None:
        for known in (self.mean, self._at_least, self._readings, self._activity):
            known.pop(name, None)
        self.uncounted.discard(name)
        self.over.discard(name)
