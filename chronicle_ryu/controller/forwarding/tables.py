"""Reading the switches' tables, and making them hold what the routing says."""

import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial

from chronicle_ryu.controller.forwarding import rules, service_rules
from chronicle_ryu.controller.forwarding.companions import neighbours
from chronicle_ryu.controller.forwarding.companions.updates import Companions
from chronicle_ryu.controller.forwarding.findings import Findings
from chronicle_ryu.controller.forwarding.fitness import why_unfit
from chronicle_ryu.controller.forwarding.flow_mods import (
    ask_for_foreign,
    foreign_slots,
    listed_rules,
    occupied,
)
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Slot, Table
from chronicle_ryu.controller.switches.channel import (
    Channel,
    Fault,
    Request,
    confirm,
    finish,
    in_waves,
)
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import (
    Command,
    FlowMod,
    RulesRequest,
)

log = logging.getLogger(__name__)

_RETRY_AFTER = 2 * SECOND
_UNFIT_FOR = 30 * SECOND  # then the switch is hung up on, and is tried again when it dials
_BEING_CHECKED = "its table is being checked"
_TIME_PER_RULE = MILLISECOND  # rules that are written faster than this add up to a rush
_RUSH, _LONGEST_RUSH = SECOND // 2, 2 * SECOND
_SWITCH_WEIGHT = 20  # for Tasks.each


class Tables:
    """The switches' flow tables: which are known to be right, and the means to make them so."""

    def __init__(self, switches: Switches, routing: Routing) -> None:
        self.unchecked: dict[str, int] = {}  # the switches whose tables to check, and from when
        self.trouble: dict[str, str] = {}  # why a switch's table is not right
        self.findings = Findings(routing)  # the audit's
        self.unfit: dict[int, str] = {}  # by dpid: why a switch cannot be used at all
        self.companions = Companions(switches, routing, self._write_companions)
        self._switches = switches
        self._routing = routing
        self._checked: set[str] = set()
        self._writing_until = 0  # were each learnt rule to take _TIME_PER_RULE
        # For each table that is being corrected: what has been written since it was read.
        self._written: dict[str, set[Slot]] = {}

    @property
    def changes(self) -> int:
        """Rises whenever the audit finds something new, or finds something right again."""
        return self.findings.changes

    @property
    def in_a_rush(self) -> bool:
        """Whether so many pairs are being connected that routine readings should wait."""
        return self._writing_until > self._switches.now + _RUSH

    def flow_problems(self) -> Mapping[str, str]:
        """The flows that the tables, as last seen, do not deliver, each with a short reason."""
        return {flow: finding.reason for flow, _, finding in self.findings.of_flows()}

    def unwritable(self) -> Mapping[str, frozenset[str]]:
        """For each flow, the switches where its rule cannot be put back or is wholly shadowed."""
        found: dict[str, frozenset[str]] = {}
        for flow, switch, finding in self.findings.of_flows():
            if finding.unwritable:
                found[flow] = found.get(flow, frozenset()) | {switch}
        return found

    def warnings(self) -> list[str]:
        """What the operator should know about the tables. None ends in a full stop."""
        return [*self.unfit.values(), *self.findings.warnings()]

    def count_mend(self, kind: str, number: int = 1) -> None:
        self.findings.mends[kind] += number

    def is_at_rest(self, switch: str) -> bool:
        """Whether the table has had its first check, and is not being corrected now."""
        return switch in self._checked and self.trouble.get(switch) != _BEING_CHECKED

    def has_passed_on(self, cookie: int) -> bool:
        """Whether the rule that sent the controller a frame is sure to have delivered it too."""
        in_doubt = self.unchecked or self.trouble or self.findings.warnings()
        return (
            neighbours.is_neighbour_cookie(cookie) and self.companions.is_current and not in_doubt
        )

    def check_soon(self, switches: Iterable[str]) -> None:
        self.unchecked.update(dict.fromkeys(switches, self._switches.now))

    def send(self, switch: str, change: FlowMod) -> None:
        """Make a change that the routing already has, without waiting to hear of it."""
        if (channel := self._outlet(switch, [change])) is not None:
            channel.send(change)

    async def write(self, changes: Mapping[str, Sequence[FlowMod]]) -> None:
        """Make changes that the routing already has. A table that refuses one is checked."""
        now, work = self._switches.now, _TIME_PER_RULE * sum(map(len, changes.values()))
        self._writing_until = min(max(self._writing_until, now) + work, now + _LONGEST_RUSH)
        requests = [
            channel.write("a learnt rule", batch)
            for switch, batch in changes.items()
            if (channel := self._outlet(switch, batch))
        ]
        await finish(requests)
        self.check_soon(request.channel.name for request in requests if not request.succeeded)

    async def _write_companions(self, changes: Mapping[str, Sequence[FlowMod]]) -> None:
        batches = {c: batch for s, batch in changes.items() if (c := self._outlet(s, batch))}
        self.check_soon(await self._correct(batches, lambda switch, batch: list(batch)))

    def _outlet(self, switch: str, changes: Iterable[FlowMod]) -> Channel | None:
        """A switch that is away gets none: its table is checked when it is back."""
        if switch in self._written:
            self._written[switch].update(rules.slot(change.rule) for change in changes)
        return self._switches.channels.get(switch)

    async def read(self, names: Collection[str]) -> dict[str, Table]:
        """Our rules on these switches, for `correct`. One that cannot be read is left out."""
        self._written.update({switch: set() for switch in names})
        return await self._read(names)

    async def _read(self, names: Iterable[str]) -> dict[str, Table]:
        def size(channel: Channel) -> int:
            return self._routing.size(channel.name)

        def ask(channel: Channel) -> list[Request]:
            questions = rules.read_requests(channel.dialect)
            return [channel.request("a list of its rules", *questions, listing=size(channel))]

        channels = [
            self._switches.channels[switch]
            for switch in sorted(names)
            if switch in self._switches.channels
        ]
        requests = await in_waves(self._switches.tasks, channels, size, ask)
        return {
            request.channel.name: {
                rules.slot(rule): rule
                for rule in listed_rules(request)
                if rules.is_ours(rule) and not rules.is_temporary(rule)
            }
            async for request in self._switches.tasks.each(
                requests, weight=lambda each: self._weight(each.channel.name)
            )
            if request.succeeded
        }

    async def correct(
        self, switches: Iterable[str], found: dict[str, Table] | None = None
    ) -> list[str]:
        """Correct these switches' tables and read them back; returns what could not be put right.

        A table that is left wrong is tried again later, and whenever its switch reconnects.
        """
        names = sorted(switches)
        for switch in names:
            self.unchecked.pop(switch, None)
        self.trouble.update(dict.fromkeys(names, _BEING_CHECKED))
        if found is None:
            found = await self.read(names)
        for switch, table in found.items():
            self._routing.note_first_reading(switch, table)
            if switch not in self._checked:
                self.companions.inherit(switch, table)
            self._checked.add(switch)
        await self.companions.update()
        spared = self._routing.spared()
        each = partial(self._switches.tasks.each, names, self._weight)

        def corrections(switch: str, table: Table) -> list[FlowMod]:
            """Learnt flows come and go meanwhile, and the reading may be from before or after."""
            wanted = self._routing.table(switch, spared[switch])
            return self._untouched(switch, rules.corrections(table, wanted, spared[switch]))

        changes = {
            self._switches.channels[switch]: needed
            async for switch in each()
            if switch in found and switch in self._switches.channels
            if (needed := corrections(switch, found[switch]))
        }
        failures = await self._correct(changes, self._untouched)
        changed = {channel.name: set(made) for channel, made in changes.items()}
        found = {switch: table for switch, table in found.items() if switch not in changed}
        found |= await self._read(changed)

        problems = []
        async for switch in each():
            if switch in failures:
                problem = failures[switch]
            elif switch not in found:
                problem = f"the table of {switch} cannot be read; it is corrected once it can"
            elif switch in changed and changed[switch] & set(corrections(switch, found[switch])):
                problem = f"{switch} accepted a change to its rules, but its table does not show it"
            else:
                del self.trouble[switch]
                continue
            self.trouble[switch] = problem
            self.unchecked.setdefault(switch, self._switches.now + _RETRY_AFTER)
            problems.append(problem)
        for switch in names:
            self._written.pop(switch, None)
        return problems

    async def install_services(self, channel: Channel) -> None:
        """Add the service rules that have a place: a switch with a full table may carry flows."""
        services = self._routing.service_rules(channel.name)
        look = ask_for_foreign(channel, services)
        probe_rule = RulesRequest(match=service_rules.PROBE_RULE.match)
        held = channel.request("a list of its rules", probe_rule)
        await confirm([look, held])
        adds = (rules.add(rule) for rule in services if rules.slot(rule) not in foreign_slots(look))
        write = channel.write("the rules for probes and ARP", [rules.delete_temporary(), *adds])
        await finish([write])
        if unfit := await why_unfit(channel, write, self._switches.settings.table):
            if self.unfit.get(channel.dpid) != unfit:
                log.warning("%s", unfit)
            self.unfit[channel.dpid] = unfit
            await Until(lambda: not channel.open, self._switches.now + _UNFIT_FOR)
            channel.open = False
            raise Fault(unfit)
        self.unfit.pop(channel.dpid, None)
        if channel.name in self._checked and not any(map(rules.is_ours, listed_rules(held))):
            log.warning("%s has come back with its table wiped; refilling it", channel.name)
            self.count_mend("table")

    async def _correct(
        self,
        changes: Mapping[Channel, Sequence[FlowMod]],
        still_due: Callable[[str, Iterable[FlowMod]], list[FlowMod]],
    ) -> dict[str, str]:
        """Make the changes that spare other applications' rules. Returns failures by switch."""
        looks = {
            channel: ask_for_foreign(channel, adds)
            for channel, needed in changes.items()
            if (adds := [change.rule for change in needed if change.command is Command.ADD])
        }
        await finish(list(looks.values()))
        failures = {}

        def write(channel: Channel) -> list[Request]:
            look = looks.get(channel)
            if look and not look.succeeded:
                failures[channel.name] = look.failure
                return []
            taken = foreign_slots(look) if look else set()
            allowed = [
                change for change in changes[channel] if rules.slot(change.rule) not in taken
            ]
            if len(allowed) < len(changes[channel]):
                failures[channel.name] = occupied(channel.name)
            return [channel.write("a change to its rules", still_due(channel.name, allowed))]

        writes = await in_waves(
            self._switches.tasks, changes, lambda channel: len(changes[channel]), write
        )
        return failures | {each.channel.name: each.failure for each in writes if not each.succeeded}

    def _untouched(self, switch: str, changes: Iterable[FlowMod]) -> list[FlowMod]:
        written = self._written.get(switch, ())
        return [change for change in changes if rules.slot(change.rule) not in written]

    def _weight(self, switch: str) -> int:
        return _SWITCH_WEIGHT + self._routing.size(switch) // 10
