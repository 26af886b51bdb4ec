"""What the audit has found wrong and could not put right, and how much has been mended."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Slot
from chronicle_ryu.model.units import format_list

log = logging.getLogger(__name__)

_MOST_WARNINGS = 5  # for each switch


class Finding(NamedTuple):
    """One rule of ours that does not do its work."""

    flow: str | None  # None for a service rule
    reason: str  # short, to stand beside the flow's name
    warning: str  # in full; the same for all rules that share a cause
    unwritable: bool = True  # whether the flow would be better off on other switches


class Findings:
    """Each switch's findings, by the slot of our rule."""

    def __init__(self, routing: Routing) -> None:
        self.changes = 0
        self.mends = Counter[str]()  # by kind
        self._routing = routing
        self._by_switch: dict[str, Mapping[Slot, Finding]] = {}

    def on(self, switch: str) -> Mapping[Slot, Finding]:
        return self._by_switch.get(switch, {})

    def record(self, switch: str, found: Mapping[Slot, Finding]) -> None:
        """Replace a switch's findings, and log those whose cause is new."""
        before = self.on(switch)
        if found == before:
            return
        self.changes += 1
        self._by_switch[switch] = found
        known = {finding.warning for finding in before.values()}
        for warning in _summary([each for each in found.values() if each.warning not in known]):
            log.warning("%s", warning)
        if not found:
            log.info("the table of %s is right again", switch)

    def of_flows(self) -> Iterator[tuple[str, str, Finding]]:
        """Each flow, switch and finding, but for flows that have left that switch since."""
        for switch, found in sorted(self._by_switch.items()):
            for slot, finding in found.items():
                if finding.flow is not None and self._stands(switch, slot, finding):
                    yield finding.flow, switch, finding

    def warnings(self) -> list[str]:
        return [
            warning
            for switch, found in sorted(self._by_switch.items())
            for warning in _summary([f for at, f in found.items() if self._stands(switch, at, f)])
        ]

    def _stands(self, switch: str, slot: Slot, finding: Finding) -> bool:
        if finding.flow is None:
            return True
        flow = self._routing.flows.get(finding.flow)
        if flow is None or switch not in flow.old.switches:
            return False
        return slot in (rules.flow_slot(f, switch) for f in self._routing.with_fragments([flow]))


def _summary(findings: list[Finding]) -> list[str]:
    """One line for each of the first few causes, with the flows that it affects."""
    flows: dict[str, list[str]] = {}
    for finding in findings:
        flows.setdefault(finding.warning, []).extend([finding.flow] if finding.flow else [])
    return [
        f"{warning}. That affects {format_list(sorted(names)) if names else 'probes or ARP'}"
        for warning, names in sorted(flows.items())[:_MOST_WARNINGS]
    ]
