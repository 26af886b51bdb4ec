"""What each flow has sent: the count of its first rule, with those of the fragments it carries."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Slot
from chronicle_ryu.openflow.messages import NO_COUNT, CountedRule


class Totals:
    """Adds up one switch's counters. A rule for fragments may pass from one flow to another."""

    def __init__(self, routing: Routing, switch: str) -> None:
        self._routing = routing
        self._names: Mapping[Slot, str] = routing.starting[switch]
        self._last_octets: dict[Slot, int] = {}  # of each rule for fragments
        self._carried = Counter[str]()  # the bytes of fragments, while each flow has carried them

    def with_fragments(self, reading: Iterable[CountedRule]) -> list[CountedRule]:
        """Each flow's own rule, its count raised by that of the fragments."""
        carriers, flows = self._routing.fragments.carried, self._routing.flows
        before, self._last_octets = self._last_octets, {}
        own = []
        for counted in reading:
            name = self._names.get(at := rules.slot(counted.rule), "")
            if name not in carriers or at == rules.flow_slot(flows[name], ""):
                own.append((name, counted))
            else:
                self._last_octets[at] = counted.octets
                self._carried[name] += max(counted.octets - before.get(at, counted.octets), 0)
        return [
            replace(counted, octets=counted.octets + self._carried[name])
            if self._carried[name] and counted.octets != NO_COUNT
            else counted
            for name, counted in own
        ]
