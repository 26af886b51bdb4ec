"""What each flow really sends, from the byte counter of its rule on its first switch."""

from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.units import MILLISECOND, SECOND

_WINDOW = 5 * SECOND
_SHORTEST = 2 * SECOND
_COUNTERS_LAG = 600 * MILLISECOND  # Open vSwitch updates them twice a second
_TOLERANCE = 1.05


class Rates:
    """The measured rate of each flow, and which flows send more than they declared."""

    def __init__(self) -> None:
        self.mean: dict[str, int] = {}  # over the last few seconds, once there are some
        self.over: set[str] = set()  # the flows that send more than they declared
        self._at_least: dict[str, float] = {}  # the mean, less all that it may be wrong by
        self._readings: dict[str, list[tuple[int, int]]] = {}  # times and byte counts
        self._grew_at: dict[str, int] = {}  # when each count was first seen at its present value

    def record(self, flow: Flow, octets: int, at: int) -> None:
        name = flow.name
        if name in self._readings and octets < self._readings[name][-1][1]:
            self.forget(name)  # the rule is a new one
        readings = self._readings.setdefault(name, [])
        if not readings or readings[-1][1] != octets:
            self._grew_at[name] = at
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
        return self._readings[name][-1][0] - self._grew_at[name] if name in self._grew_at else 0

    def judge(self, flow: Flow) -> None:
        """Compare the flow's rate with its demand, after either has changed."""
        if flow.demand != MEASURED and self._at_least.get(flow.name, 0) > flow.demand:
            self.over.add(flow.name)
        else:
            self.over.discard(flow.name)

    def forget(self, name: str) -> None:
        for known in (self.mean, self._at_least, self._readings, self._grew_at):
            known.pop(name, None)
        self.over.discard(name)
