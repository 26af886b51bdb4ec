"""Whether the switches that connect are the network that the journal knows.

A lab builds one network after another with the same dpids and names, and the drains, flows and
queued reroutes of one must not pass to the next. But a switch that is replaced in a network that
goes on must keep its drain. The ports' MAC addresses tell the two apart:

    a connected switch has a port that it had before       it is the same network
    none has, and most of the known switches have changed   it is another
    none has, and none dials in time                        it is another

A drained switch is expected to come back changed, so drained ones alone show nothing, unless the
network had no others.
"""

import logging
from collections.abc import Mapping

from chronicle_ryu.controller.store.journal import Journal, JournalError, KnownSwitch
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.switches import session
from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.switches.connected import TIME_TO_DIAL, Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.messages import MAX_PORT

log = logging.getLogger(__name__)

_NO_MAC = bytes(6)


def port_macs(channel: Channel) -> dict[str, str]:
    """By port number. The LOCAL port is left out, as its address may come from the dpid."""
    ports = channel.ports.values()
    return {str(p.number): p.mac.hex() for p in ports if p.number <= MAX_PORT and p.mac != _NO_MAC}


class NetworkIdentity:
    """Keeps the journal's record of the switches, and notices when they are others."""

    def __init__(self, switches: Switches, journal: Journal, reroutes: RerouteQueue) -> None:
        self.outdated = False  # this controller has another network's state, and must be replaced
        self._changes = 0  # counts the news of switches and their ports
        self._switches = switches
        self._journal = journal
        self._reroutes = reroutes
        self._known = journal.switches()
        self._saved = dict(self._known)
        self._doubt: tuple[int, int] | None = None  # since when, and the last reroute before that
        for dpid, name in switches.names.by_dpid.items():
            self._follow_name(dpid, name)
        # The rule that sends probes back goes by the switch's name.
        switches.remembered = {s.name for d, s in self._known.items() if s == self._saved[d]}

    def notice(self, channel: Channel) -> None:
        """Call this when a switch has become ready, and when one of its ports changes."""
        self._follow_name(channel.dpid, channel.name)
        self._changes += 1

    def is_foreign(self, channel: Channel) -> bool:
        """Whether the journal knows a network, and none of this switch's ports."""
        return any(each.macs for each in self._known.values()) and not self._is_familiar(channel)

    def forget_network(self) -> None:
        """End the drains, flows and reroutes from before. This controller must not run again."""
        last = self._doubt[1] if self._doubt else self._reroutes.last_id
        self._reroutes.abandon(last, "it was meant for a network that has since been rebuilt")
        self._journal.forget_network()

    async def run(self) -> None:
        while not self.outdated:
            seen = self._changes
            try:
                await self._judge()
            except JournalError as error:
                log.warning("%s", error)
            now = self._switches.now
            deadline = max(self._doubt[0] + TIME_TO_DIAL, now + SECOND) if self._doubt else None
            await self._until_news(seen, deadline)

    def _until_news(self, seen: int, deadline: int | None) -> Until:
        return Until(lambda: self._changes != seen, deadline)

    async def _judge(self) -> None:
        channels = list(self._switches.channels.values())
        strangers = [each for each in channels if port_macs(each) and self.is_foreign(each)]
        if not strangers or await self._has_a_witness(channels):
            self._remember(self._known)
        elif not self._doubt and not self._journal.has_state():
            self._switches.remembered.clear()
            self._remember({})
        elif self._is_another_network(strangers):
            log.warning(
                "these switches are not those that the journal knew, so the last network's drains, "
                "added flows and queued reroutes are dropped"
            )
            self.outdated = self._reroutes.paused = True

    def _is_familiar(self, channel: Channel) -> bool:
        known = self._known.get(channel.dpid)
        return known is not None and bool({*known.macs.values()} & {*port_macs(channel).values()})

    async def _has_a_witness(self, channels: list[Channel]) -> bool:
        """Whether a familiar switch answers: the connection of one that has gone may linger."""
        for channel in filter(self._is_familiar, channels):
            if await session.answers(self._switches, channel):
                return True
        return False

    def _is_another_network(self, strangers: list[Channel]) -> bool:
        """No reroute begins for as long as that is in doubt."""
        now, reroutes = self._switches.now, self._reroutes
        dpids, names = {each.dpid for each in strangers}, {each.name for each in strangers}
        known = {dpid: switch for dpid, switch in self._known.items() if switch.macs}
        changed = sum(dpid in dpids or switch.name in names for dpid, switch in known.items())
        if names <= {drain.place for drain in reroutes.drains.lasting}:
            return changed == len(known)
        if self._doubt is None:
            self._doubt, reroutes.paused = (now, reroutes.last_id), True
        return 2 * changed > len(known) or now >= self._doubt[0] + TIME_TO_DIAL

    def _remember(self, others: Mapping[int, KnownSwitch]) -> None:
        """Record the connected switches. Ports that have gone are kept, as they may come back."""
        if self._doubt:
            self._doubt, self._reroutes.paused = None, False
        self._known = dict(others)
        for channel in self._switches.channels.values():
            before = others[channel.dpid].macs if channel.dpid in others else {}
            self._known[channel.dpid] = KnownSwitch(channel.name, {**before, **port_macs(channel)})
        if self._known != self._saved:
            self._journal.save_switches(self._known, self._reroutes.drains.lasting)
            self._saved = dict(self._known)

    def _follow_name(self, dpid: int, name: str) -> None:
        """A drain stays on its switch when a configuration gives the switch another name."""
        if dpid in self._known and (before := self._known[dpid].name) != name:
            names = {before: name, name: before}
            self._reroutes.drains.rename(names)
            self._known = {
                each: switch._replace(name=names.get(switch.name, switch.name))
                for each, switch in self._known.items()
            }
