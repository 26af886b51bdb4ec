"""Reading the switches' tables, and making them hold what the routing says."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.flow_mods import (
    ask_for_foreign,
    foreign_slots,
    listed_rules,
    occupied,
)
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Table
from chronicle_ryu.controller.switches.channel import (
    Channel,
    Request,
    confirm,
    finish,
    in_waves,
)
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.messages import (
    Command,
    FlowMod,
)

_RETRY_AFTER = 2 * SECOND
_SWITCH_WEIGHT = 20  # for Tasks.each


class Tables:
    """The switches' flow tables: which are known to be right, and the means to make them so."""

    def __init__(self, switches: Switches, routing: Routing) -> None:
        self.unchecked: dict[str, int] = {}  # the switches whose tables to check, and from when
        self.trouble: dict[str, str] = {}  # why a switch's table is not right
        self._switches = switches
        self._routing = routing

    def check_soon(self, switches: Iterable[str]) -> None:
        self.unchecked.update(dict.fromkeys(switches, self._switches.now))

    async def read(self, names: Iterable[str]) -> dict[str, Table]:
        """Our rules on these switches. A switch that cannot be read is left out."""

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
                if rules.is_ours(rule) and not rules.is_mute(rule)
            }
            async for request in self._switches.tasks.each(
                requests, weight=lambda each: _SWITCH_WEIGHT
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
        self.trouble.update(dict.fromkeys(names, "its table is being checked"))
        if found is None:
            found = await self.read(names)
        spared = self._routing.spared()
        each = partial(self._switches.tasks.each, names, lambda switch: _SWITCH_WEIGHT)
        wanted = {switch: self._routing.table(switch, spared[switch]) async for switch in each()}

        changes = {
            self._switches.channels[switch]: needed
            async for switch in each()
            if switch in found and switch in self._switches.channels
            if (needed := list(rules.corrections(found[switch], wanted[switch], spared[switch])))
        }
        failures = await _correct(self._switches.tasks, changes)
        changed = {channel.name for channel in changes}
        found = {switch: table for switch, table in found.items() if switch not in changed}
        found |= await self.read(changed)

        problems = []
        async for switch in each():
            if switch in failures:
                problem = failures[switch]
            elif switch not in found:
                problem = f"the table of {switch} cannot be read; it is corrected once it can"
            elif any(rules.corrections(found[switch], wanted[switch], spared[switch])):
                problem = f"{switch} accepted a change to its rules, but its table does not show it"
            else:
                del self.trouble[switch]
                continue
            self.trouble[switch] = problem
            self.unchecked.setdefault(switch, self._switches.now + _RETRY_AFTER)
            problems.append(problem)
        return problems

    async def install_services(self, channel: Channel) -> None:
        """Add the service rules that have a place: a switch with a full table may carry flows."""
        services = self._routing.service_rules(channel.name)
        look = ask_for_foreign(channel, services)
        await confirm([look])
        adds = (rules.add(rule) for rule in services if rules.slot(rule) not in foreign_slots(look))
        await finish([channel.write("the rules for probes and ARP", [rules.unmute_all(), *adds])])


async def _correct(tasks: Tasks, changes: Mapping[Channel, Sequence[FlowMod]]) -> dict[str, str]:
    """Make every change that spares other applications' rules; returns the failures by switch."""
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
        allowed = [change for change in changes[channel] if rules.slot(change.rule) not in taken]
        if len(allowed) < len(changes[channel]):
            failures[channel.name] = occupied(channel.name)
        return [channel.write("a change to its rules", allowed)]

    writes = await in_waves(tasks, changes, lambda channel: len(changes[channel]), write)
    return failures | {each.channel.name: each.failure for each in writes if not each.succeeded}
