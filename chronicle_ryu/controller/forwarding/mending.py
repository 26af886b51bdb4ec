"""Comparing one switch's table with the routing, and putting back what another hand has changed.

It never races a reroute: what to write is worked out and sent in one turn, from the routing as it
is then, and of a moving flow it adds only what the reroute has put there or found there. A reading
may be older than the routing, so a difference counts once the switch's notice, or a second
reading, bears it out.
"""

import logging
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from chronicle_ryu.controller.forwarding import rules, service_rules
from chronicle_ryu.controller.forwarding.adapting import takes_notices
from chronicle_ryu.controller.forwarding.companions.fragments import is_for_fragments
from chronicle_ryu.controller.forwarding.findings import Finding
from chronicle_ryu.controller.forwarding.flow_mods import counted_rules, occupied
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Slot, Table
from chronicle_ryu.controller.forwarding.shadows import Target, describe, find_shadows
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.switches.channel import Channel, finish
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.controller.topology.ports import SwitchPort
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.match import Field, Match, address_fields
from chronicle_ryu.model.units import SECOND, format_list
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import Rule, RuleCount, RuleCountRequest, RulesRequest

log = logging.getLogger(__name__)

FREE_MENDS = 5  # of one rule, before we back off
_FIRST_PAUSE = 5 * SECOND
_MOST_DOUBLINGS = 6
_FORGIVEN_AFTER = 30 * SECOND
MOST_FOREIGN_13 = 400  # rules that are sure to fit one reply; see `rules.read_requests`
MOST_ASKED_SINGLY = 16
_PROBE_SLOT = rules.slot(service_rules.PROBE_RULE)


@dataclass
class _Reading:
    """What a table held, in some slots or in all."""

    ours: Table
    foreign: Table
    unflagged: list[Slot]  # ours, of whose removal the switch would give no notice


@dataclass
class _Tries:
    """How often one slot has been mended lately, and when it may be next."""

    count: int = 0
    next_at: int = 0
    failure: str | None = None  # why the last try did not last


class Mender:
    """Keeps one switch's table right."""

    def __init__(
        self, switch: str, switches: Switches, topology: Topology, routing: Routing, tables: Tables
    ) -> None:
        self.size = 0  # of the table as last read, with other applications' rules
        self.in_doubt = False  # whether a difference waits for a second reading
        self._name = switch
        self._switches = switches
        self._topology = topology
        self._routing = routing
        self._tables = tables
        self._doubts: dict[Slot, tuple[Rule | None, Rule | None]] = {}  # wanted, and found
        self._tries: dict[Slot, _Tries] = {}
        self._flagged_on: Channel | None = None
        self._unflagged: set[Slot] = set()  # that have been written again, on that connection

    async def look_at(self, slots: Collection[Slot], noticed: set[Slot]) -> bool:
        """Mend a few slots. Returns False if it takes the whole table to say what is wrong."""
        reading = await self._read(slots)
        if reading is None:
            return True
        if _PROBE_SLOT in slots and _PROBE_SLOT not in reading.ours:
            return _PROBE_SLOT in self._tables.findings.on(self._name) and not noticed
        if not noticed and reading.ours.get(_PROBE_SLOT) == service_rules.PROBE_RULE:
            return True  # probes are late as the controller is busy, so spare it the rest
        wanted, spared = self._wanted(noticed)
        wrong = [
            at
            for at in slots
            if at in wanted and _differs(wanted[at], reading.ours.get(at), at in spared)
        ]
        return not await self._mend(wrong, wanted, reading)

    async def look(self, noticed: set[Slot]) -> None:
        """Mend the whole table, and record what is left wrong."""
        reading = await self._read(None)
        if reading is None or not self._tables.is_at_rest(self._name):
            return
        found, now = reading.ours, self._switches.now
        self.size = len(found) + len(reading.foreign)
        self._tries = {at: t for at, t in self._tries.items() if now < t.next_at + _FORGIVEN_AFTER}
        wanted, spared = self._wanted(noticed)
        before, self._doubts = self._doubts, {}
        for at, rule in wanted.items():
            if (held := found.get(at)) != rule and _differs(rule, held, at in spared):
                self._doubts[at] = rule, held
        self._doubts |= {at: (None, found[at]) for at in found.keys() - wanted.keys() - spared}
        wiped = _PROBE_SLOT not in found
        wrong = [
            at
            for at, doubt in self._doubts.items()
            if before.get(at) == doubt or (at in wanted and (wiped or at in noticed))
        ]
        self.in_doubt = len(wrong) < len(self._doubts)
        self._ask_for_notices(reading, wanted, spared)
        left = await self._mend(wrong, wanted, reading)
        for at in set(wrong).difference(left):
            del self._doubts[at]
        findings = dict(self._shadowed(reading)) | dict(self._unmended(left, reading))
        self._tables.findings.record(self._name, findings)

    async def _read(self, slots: Collection[Slot] | None) -> _Reading | None:
        if (channel := self._switches.channels.get(self._name)) is None:
            return None
        if slots and len(slots) <= MOST_ASKED_SINGLY and all(match for _, _, match in slots):
            return await self._ask(channel, [RulesRequest(match=at[2]) for at in slots], 0)
        size = max(self.size, self._routing.size(self._name))
        if channel.dialect is Dialect.OF15:
            return await self._ask(channel, [RulesRequest()], size)
        count = channel.request("a count of its rules", RuleCountRequest())
        reading = await self._ask(channel, rules.read_requests(channel.dialect), size)
        await finish([count])
        if reading is None:
            return None
        total = sum(reply.rules for reply in count.replies if isinstance(reply, RuleCount))
        others = total - len(reading.ours)
        if count.succeeded and others <= 0:
            return reading
        # Where there may be too many to list, those in the place of ours must still be known.
        missing = self._wanted(set(slots or ()))[0].keys() - reading.ours.keys()
        questions = [RulesRequest(match=at[2]) for at in missing]
        if count.succeeded and others <= MOST_FOREIGN_13:
            questions = rules.FOREIGN_REQUESTS
        if questions:
            if (theirs := await self._ask(channel, questions, max(others, 0))) is None:
                return None
            reading.foreign = theirs.foreign
        return reading

    async def _ask(
        self, channel: Channel, questions: list[RulesRequest], size: int
    ) -> _Reading | None:
        request = channel.request("a list of its rules", *questions, listing=size)
        await finish([request])
        if not request.succeeded:
            return None
        reading = _Reading({}, {}, [])
        for counted in counted_rules(request):
            rule = counted.rule
            if not rules.is_ours(rule):
                reading.foreign[rules.slot(rule)] = rule
            elif not rules.is_temporary(rule):
                reading.ours[rules.slot(rule)] = rule
                if not counted.notifies:
                    reading.unflagged.append(rules.slot(rule))
        return reading

    def _wanted(self, noticed: set[Slot]) -> tuple[Table, set[Slot]]:
        """The rules that may be written now, and the slots that a reroute may be changing."""
        routing, switch = self._routing, self._name
        moving = routing.moving_at(switch)
        spared = routing.spared(moving)[switch]
        wanted = routing.table(switch, spared)
        unflipped = routing.unflipped.flows if self._switches.now < routing.unflipped.until else ()
        hosts = self._topology.declared.hosts
        for flow in routing.with_fragments(moving):
            if not (flow.old and flow.new) or (at := rules.flow_slot(flow, switch)) not in spared:
                continue
            old = rules.path_rules(flow, flow.old, hosts).get(switch)
            new = rules.path_rules(flow, flow.new, hosts).get(switch)
            if old and (old == new or flow.name in unflipped):
                wanted[at] = old
            elif new and not old and at in noticed:
                wanted[at] = new
        return wanted, spared

    def _ask_for_notices(self, reading: _Reading, wanted: Table, spared: set[Slot]) -> None:
        """Add once more the rules that lack the flag. An add takes a rule's place with no gap."""
        channel = self._switches.channels.get(self._name)
        if channel is None or not takes_notices(channel):
            return
        if channel is not self._flagged_on:
            self._flagged_on, self._unflagged = channel, set()
        self._unflagged.intersection_update(reading.unflagged)
        for at in reading.unflagged:
            if (
                at not in self._unflagged
                and at not in spared
                and wanted.get(at) == reading.ours[at]
            ):
                self._unflagged.add(at)
                channel.send(rules.add(wanted[at]))

    async def _mend(self, wrong: list[Slot], wanted: Table, reading: _Reading) -> list[Slot]:
        """Write these slots and read them back. Returns those that are left wrong."""
        now, found = self._switches.now, reading.ours
        channel = self._switches.channels.get(self._name)
        ready = [
            at
            for at in wrong
            if at not in reading.foreign and now >= self._tries.get(at, _Tries()).next_at
        ]
        if not ready or channel is None:
            return wrong
        # Strays go first, to make room; then the rules that keep links alive, which are highest.
        ready.sort(key=lambda at: (at in wanted, -at[1]))
        changes = [
            rules.add(wanted[at]) if at in wanted else rules.delete(found[at]) for at in ready
        ]
        write = channel.write("a rule", changes)
        await finish([write])
        if (after := await self._read(ready)) is None:
            return wrong
        mended = {at for at in ready if after.ours.get(at) == wanted.get(at)}
        if write.succeeded:  # then a slot that differs may have been changed by ourselves since
            still, _ = self._wanted(set(ready))
            mended.update(at for at in ready if still.get(at) != wanted.get(at))
        failure = "it does not stay there" if write.succeeded else write.failure
        for at in ready:
            tries = self._tries.setdefault(at, _Tries())
            tries.count, tries.failure = tries.count + 1, None if at in mended else failure
            # A refusal, as from a full table, is no fight: there may be room at any moment.
            doublings = min(tries.count - FREE_MENDS, _MOST_DOUBLINGS if write.succeeded else 0)
            tries.next_at = now + (_FIRST_PAUSE << doublings if doublings >= 0 else 0)
        self._report(mended, wanted, found)
        return [at for at in wrong if at not in mended]

    def _report(self, mended: set[Slot], wanted: Table, found: Table) -> None:
        if _PROBE_SLOT in mended and not found and len(mended) > 1:
            log.warning("the table of %s was wiped; put back %d rules", self._name, len(mended))
            self._tables.count_mend("table")
            return
        strays, missing = mended - wanted.keys(), mended - found.keys()
        if strays:
            log.warning("removed from %s stray rules with our cookie: %d", self._name, len(strays))
            self._tables.count_mend("stray_rule", len(strays))
        for kind, slots in (("missing", missing), ("changed", mended - strays - missing)):
            if slots:
                flows = self._flows()
                names = {flows[at].name if at in flows else "the controller" for at in slots}
                owners = format_list(sorted(names))
                log.warning("put back on %s the %s rule of %s", self._name, kind, owners)
                self._tables.count_mend(f"{kind}_rule", len(slots))

    def _flows(self) -> dict[Slot, Flow]:
        switch = self._name
        flows = (flow for flow in self._routing.flows.values() if switch in flow.old.switches)
        return {rules.flow_slot(flow, switch): flow for flow in self._routing.with_fragments(flows)}

    def _unmended(self, left: list[Slot], reading: _Reading) -> Iterator[tuple[Slot, Finding]]:
        switch, flows = self._name, self._flows() if left else {}
        for at in left:
            rule, held = self._doubts[at]
            if rule is None:
                continue  # a stray
            if at in reading.foreign:
                if reading.foreign[at].actions == rule.actions:
                    continue  # it does our rule's work
                warning = occupied(switch)
            elif at in self._tries and self._tries[at].failure:
                warning = f"a rule cannot be put back on {switch}: {self._tries[at].failure}"
            else:
                warning = (
                    f"something keeps deleting or changing rules on {switch}; Chronicle has backed "
                    "off, and will try again later"
                )
            how = "replaced" if at in reading.foreign else "changed" if held else "missing"
            flow = flows[at].name if at in flows else None
            yield at, Finding(flow, f"its rule on {switch} is {how}", warning)

    def _shadowed(self, reading: _Reading) -> Iterator[tuple[Slot, Finding]]:
        switch = self._name
        rivals = [
            rule
            for rule in reading.foreign.values()
            if rule.table == 0 and rule.priority >= rules.LEARNT_PRIORITY
        ]
        if not rivals:
            return
        flows = self._flows()
        targets = [
            Target(rule, self._packets(flows[at], rule) if at in flows else rule.match)
            for at, rule in reading.ours.items()
            if at in flows or rule.priority == service_rules.PROBE_RULE.priority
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

    def _packets(self, flow: Flow, rule: Rule) -> Match:
        """The rule's match, with the flow's port of arrival and a learnt one's addresses."""
        known: list[Field] = []
        if hop := next((k for k in flow.old.links if k.target == self._name), None):
            link = self._topology.discovery.links.get(SwitchPort(hop.source, hop.port or 0))
            known += [Field("in_port", link.target.port)] if link else []
        else:
            declared = self._topology.declared.hosts.get(flow.source or "")
            source = flow.hosts[0] if flow.hosts else declared
            known += [Field("in_port", source.port)] if source else []
        if flow.learnt and flow.hosts and flow.hosts[0]:
            known += address_fields(flow.hosts[0].ip, None, "src")
            known += address_fields(flow.hosts[1].ip, None, "dst")
        named = {field.name for field in rule.match}
        return (*rule.match, *(field for field in known if field.name not in named))


def _differs(wanted: Rule, found: Rule | None, moving: bool) -> bool:
    """A rule that is there stays if a reroute may have changed it, or if ours has no port yet."""
    return found is None or (not moving and found != wanted and bool(wanted.actions))
