"""All the switches' tables: a reconciler for each, and the means to wait for them."""

import logging
from collections.abc import AsyncIterator, Callable, Iterable, Mapping

from chronicle_ryu.controller.forwarding.findings import Findings
from chronicle_ryu.controller.forwarding.fitness import why_unfit
from chronicle_ryu.controller.forwarding.reconciler import Reconciler, slot_taken
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Table
from chronicle_ryu.controller.forwarding.wanted import Freeze, Slots
from chronicle_ryu.controller.switches.channel import Channel, Fault
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND, SECOND

log = logging.getLogger(__name__)

_UNFIT_FOR = 30 * SECOND  # then the switch is hung up on, and is tried again when it dials
_TIME_PER_RULE = MILLISECOND  # rules that change faster than this add up to a rush
_RUSH, _LONGEST_RUSH = SECOND // 2, 2 * SECOND

Objection = Callable[[], Fault | None]  # why to stop waiting, if there is a reason


def no_objection() -> None:
    return None


class Tables:
    """Has each switch's table reconciled whenever the wanted rules change."""

    def __init__(self, switches: Switches, routing: Routing) -> None:
        self.findings = Findings(routing)
        self.unfit: dict[int, str] = {}  # by dpid: why a switch cannot be used at all
        self._switches = switches
        self._routing = routing
        self.wanted = routing.wanted
        self._reconcilers: dict[str, Reconciler] = {}
        self._checks: dict[str, Callable[[], bool]] = {}  # whether each is over
        self._writing_until = 0  # were each rule to take _TIME_PER_RULE

    def of(self, switch: str) -> Reconciler:
        if switch not in self._reconcilers:
            self._reconcilers[switch] = Reconciler(
                switch, self._switches, self.wanted, self.findings
            )
        return self._reconcilers[switch]

    async def run(self) -> None:
        changed = self.wanted.changed
        while True:
            # One that is at work takes its changes only when it begins its next round.
            await Until(lambda: changed and any(not self.of(name).is_working for name in changed))
            idle = {name for name in changed if not self.of(name).is_working}
            now, work = self._switches.now, _TIME_PER_RULE * sum(len(changed[n]) for n in idle)
            self._writing_until = min(max(self._writing_until, now) + work, now + _LONGEST_RUSH)
            async for switch in self._in_turn(sorted(idle)):
                self.of(switch).ask()

    def _in_turn(self, switches: Iterable[str]) -> AsyncIterator[str]:
        """A round begins with work for each changed slot, so many must not begin at once."""
        changed = self.wanted.changed
        sizes = {switch: len(changed.get(switch, ())) for switch in switches}
        return self._switches.tasks.each(sizes, sizes.__getitem__)

    @property
    def in_a_rush(self) -> bool:
        """Whether so many rules are being written that routine readings should wait."""
        return self._writing_until > self._switches.now + _RUSH

    def is_checked(self, switch: str) -> bool:
        """Whether the switch's table has been read, and put right as far as it can be."""
        return self.of(switch).is_known and (switch not in self._checks or self._checks[switch]())

    def trouble(self, switch: str) -> str | None:
        """Why a switch's table is not as it is wanted, though that has been tried."""
        reconciler = self.of(switch)
        return reconciler.unreadable or min(reconciler.unmet.values(), default=None)

    def flow_problems(self) -> Mapping[str, str]:
        """The flows that the tables, as last seen, do not deliver, each with a short reason."""
        return {flow: finding.reason for flow, _, finding in self.findings.of_flows()}

    def unwritable(self) -> Mapping[str, frozenset[str]]:
        """For each flow, the switches where its rule cannot be written or is wholly shadowed."""
        found: dict[str, frozenset[str]] = {}
        for flow, switch, finding in self.findings.of_flows():
            if finding.unwritable:
                found[flow] = found.get(flow, frozenset()) | {switch}
        return found

    def warnings(self) -> list[str]:
        """What the operator should know about the tables. None ends in a full stop."""
        return [*self.unfit.values(), *self.findings.warnings()]

    def check_soon(self, switches: Iterable[str]) -> None:
        """Have these tables read whole. Until they are right, their flows are not installed."""
        for switch in switches:
            self._checks[switch] = self.of(switch).ask(None)

    async def written(self, slots: Slots, objection: Objection = no_objection) -> Fault | None:
        """Wait until these slots have been seen to. Returns why one is not as wanted, if so."""
        rounds = [self.of(switch).ask() async for switch in self._in_turn(slots)]
        await Until(lambda: all(is_over() for is_over in rounds) or objection())
        if not all(is_over() for is_over in rounds):
            return objection()
        return self.unmet(slots)

    def unmet(self, slots: Slots) -> Fault | None:
        """Why one of these slots is not as it is wanted, though that has been tried."""
        for switch, some in sorted(slots.items()):
            reconciler = self.of(switch)
            unmet = (reconciler.unmet[at] for at in reconciler.unmet.keys() & some)
            if why := reconciler.unreadable or min(unmet, default=None):
                return Fault(why, switch)
        return None

    async def thaw(self, freeze: Freeze) -> Fault | None:
        """Let one step of an update be written, and wait for that."""
        self.wanted.thaw(freeze)
        return await self.written(freeze.slots)

    async def read(self, slots: Slots, objection: Objection = no_objection) -> dict[str, Table]:
        """Our rules, once these slots have been read afresh. A silent switch is left out."""
        rounds = {switch: self.of(switch).ask(some) for switch, some in slots.items()}
        await Until(lambda: all(is_over() for is_over in rounds.values()) or objection())
        read = (name for name, is_over in rounds.items() if is_over() and self.of(name).is_known)
        return {name: self.of(name).held for name in read}

    async def taken(self, slots: Slots) -> Fault | None:
        """Why rules could not be added in these slots, if another application has one."""
        for switch in await self.read(slots):
            if not slots[switch].isdisjoint(self.of(switch).foreign):
                return Fault(slot_taken(switch), switch)
        return None

    async def admit(self, channel: Channel) -> None:
        """Raises Fault, after a while, for a switch that cannot hold our rules."""
        services = self._routing.service_rules(channel.name)
        if unfit := await why_unfit(channel, services, self._switches.settings.table):
            if self.unfit.get(channel.dpid) != unfit:
                log.warning("%s", unfit)
            self.unfit[channel.dpid] = unfit
            await Until(lambda: not channel.open, self._switches.now + _UNFIT_FOR)
            channel.open = False
            raise Fault(unfit)
        self.unfit.pop(channel.dpid, None)

    def want_services(self, switch: str) -> None:
        services = self._routing.service_rules(switch)
        self.wanted.state(("services", switch), ((switch, rule) for rule in services))
