"""What is wrong in the tables and could not be put right, and how much has been mended."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.companions.fragments import is_for_fragments
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Slot, Table
from chronicle_ryu.controller.forwarding.service_rules import PROBE_RULE
from chronicle_ryu.controller.forwarding.shadows import Target, describe, find_shadows
from chronicle_ryu.controller.topology.ports import SwitchPort
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.match import Field, Match, address_fields
from chronicle_ryu.model.units import format_list
from chronicle_ryu.openflow.messages import Rule

log = logging.getLogger(__name__)

_SERVICES = "probes, ARP or fragments"
_MOST_WARNINGS = 5  # for each switch


class Finding(NamedTuple):
    """One rule of ours that does not do its work."""

    flow: str | None  # None for a service rule or a companion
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

    def record(self, switch: str, unmet: Mapping[Slot, str], held: Table, foreign: Table) -> None:
        """Judge a switch's table afresh, and log the findings whose cause is new."""
        rivals = [
            r for r in foreign.values() if r.table == 0 and r.priority >= rules.LEARNT_PRIORITY
        ]
        flows = self._routing.owners(switch) if unmet or rivals else {}
        found = dict(self._shadowed(switch, held, rivals, flows)) if rivals else {}
        for at, why in unmet.items():
            rule = self._routing.wanted.tables[switch].get(at)
            if (
                rule is None
                or rules.is_temporary(rule)
                or (rules.is_a_flows(rule) and at not in flows)
            ):
                continue  # no packet needs it yet
            if at not in foreign or foreign[at].actions != rule.actions:  # else it does our work
                how = "replaced" if at in foreign else "changed" if at in held else "missing"
                name = flows[at].name if at in flows and not is_for_fragments(rule) else None
                found[at] = Finding(name, f"its rule on {switch} is {how}", why)
        if found == (before := self.on(switch)):
            return
        self.changes += 1
        self._by_switch[switch] = found
        known = {finding.warning for finding in before.values()}
        for warning in _summary([each for each in found.values() if each.warning not in known]):
            log.warning("%s", warning)
        if not found:
            log.info("the table of %s is right again", switch)

    def mended(self, switch: str, spoilt: Mapping[Slot, str], *, wiped: bool) -> None:
        """Log and count the slots that were put right, each of which was spoilt in this way."""
        if wiped and spoilt:
            log.warning("the table of %s was wiped; put back %d rules", switch, len(spoilt))
            self.mends["table"] += 1
            return
        flows = self._routing.owners(switch) if spoilt else {}
        for kind, count in sorted(Counter(spoilt.values()).items()):
            self.mends[f"{kind}_rule"] += count
            slots = (at for at, how in spoilt.items() if how == kind)
            names = sorted({flows[at].name if at in flows else "the controller" for at in slots})
            if kind == "stray":
                log.warning("removed from %s stray rules with our cookie: %d", switch, count)
            else:
                log.warning("put back on %s the %s rule of %s", switch, kind, format_list(names))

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
        placed = self._routing.rules_of(finding.flow or "")
        return finding.flow is None or (switch, slot) in ((on, rules.slot(r)) for on, r in placed)

    def _shadowed(
        self, switch: str, held: Table, rivals: list[Rule], flows: Mapping[Slot, Flow]
    ) -> Iterator[tuple[Slot, Finding]]:
        targets = [
            Target(rule, self._packets(switch, flows[at], rule) if at in flows else rule.match)
            for at, rule in held.items()
            if at in flows or rule.priority == PROBE_RULE.priority
            if not is_for_fragments(rule)
        ]
        for target, by, whole in sorted(find_shadows(targets, rivals), key=lambda s: s.whole):
            at, verb = rules.slot(target.rule), "shadowed" if whole else "partly shadowed"
            warning = (
                f"Chronicle's rules on {switch} are {verb} by another application's "
                f"({describe(by)})"
            )
            flow = flows[at].name if at in flows else None
            if flow or whole:
                yield at, Finding(flow, f"{verb} on {switch}", warning, unwritable=whole)

    def _packets(self, switch: str, flow: Flow, rule: Rule) -> Match:
        """The rule's match, with the flow's port of arrival and a learnt one's addresses."""
        topology, known = self._routing.topology, list[Field]()
        if hop := next((k for k in flow.old.links if k.target == switch), None):
            link = topology.discovery.links.get(SwitchPort(hop.source, hop.port or 0))
            known += [Field("in_port", link.target.port)] if link else []
        else:
            declared = topology.declared.hosts.get(flow.source or "")
            source = flow.hosts[0] if flow.hosts else declared
            known += [Field("in_port", source.port)] if source else []
        if flow.learnt and flow.hosts and flow.hosts[0]:
            known += address_fields(flow.hosts[0].ip, None, "src")
            known += address_fields(flow.hosts[1].ip, None, "dst")
        named = {field.name for field in rule.match}
        return (*rule.match, *(field for field in known if field.name not in named))


def _summary(findings: list[Finding]) -> list[str]:
    """One line for each of the first few causes, with the flows that it affects."""
    flows: dict[str, list[str]] = {}
    for finding in findings:
        flows.setdefault(finding.warning, []).extend([finding.flow] if finding.flow else [])
    return [
        f"{warning}. That affects {format_list(sorted(names)) if names else _SERVICES}"
        for warning, names in sorted(flows.items())[:_MOST_WARNINGS]
    ]
