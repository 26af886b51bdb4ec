"""What each flow really sends, from the byte counter of its rule on its first switch."""

from collections import deque
from collections.abc import Iterable

from chronicle_ryu.controller import rules
from chronicle_ryu.controller.rules import Slot
from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import CountedRule

_WINDOW = 5 * SECOND
_SHORTEST = 2 * SECOND
_COUNTERS_LAG = 600 * MILLISECOND  # Open vSwitch updates them twice a second
_TOLERANCE = 1.05

_Readings = deque[tuple[int, int]]  # times and byte counts


class Meters:
    def __init__(self) -> None:
        self._switches: dict[str, dict[Slot, _Readings]] = {}

    def record(self, switch: str, counted: Iterable[CountedRule], at: int) -> None:
        """Take a reading of all the flows that start at a switch."""
        before, self._switches[switch] = self._switches.get(switch, {}), {}
        for each in counted:
            slot = rules.slot(each.rule)
            readings = self._switches[switch][slot] = before.get(slot, deque())
            if readings and each.octets < readings[-1][1]:
                readings.clear()  # the rule is a new one
            readings.append((at, each.octets))
            while len(readings) > 2 and at - readings[1][0] >= _WINDOW:
                readings.popleft()

    def rate(self, flow: Flow, lag: int = 0) -> int | None:
        """Its mean over the last few seconds; None until it has been watched for long enough."""
        readings = self._switches.get(flow.old.switches[0], {}).get(rules.flow_slot(flow))
        if not readings or (span := readings[-1][0] - readings[0][0]) < _SHORTEST:
            return None
        return (readings[-1][1] - readings[0][1]) * 8 * SECOND // (span + lag)

    def is_over_demand(self, flow: Flow) -> bool:
        least = self.rate(flow, _COUNTERS_LAG) or 0
        return flow.demand != MEASURED and least > flow.demand * _TOLERANCE
