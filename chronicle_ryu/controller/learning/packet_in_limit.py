"""Keeping a host that floods the controller from starving the others."""

import logging
from collections import Counter

from chronicle_ryu.controller.forwarding import service_rules
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.frames import Content
from chronicle_ryu.controller.topology.ports import PortRoles, Role, SwitchPort
from chronicle_ryu.model.units import SECOND, format_duration

log = logging.getLogger(__name__)

MOST_PER_SECOND = 500
MOST_DATA_PER_SECOND = 2000  # a fast sender's packets come here until its rules are in
MUTED_FOR = 10 * SECOND
# In MUTED_FOR. A busy controller may read a flood too slowly for it to pass a limit per second.
MOST_FROM_STRANGERS = 1000

Source = tuple[Channel, int, Content]  # the int is the port


class PacketInLimit:
    """Limits each port's packet-ins of one content: beyond that, its switch drops them.

    What the switch already has a flow for is not affected.
    """

    def __init__(self, switches: Switches, roles: PortRoles, tables: Tables) -> None:
        self.muted: set[Source] = set()
        self._switches = switches
        self._tasks = switches.tasks
        self._tables = tables
        self._roles = roles
        self._second = 0
        self._counts = Counter[Source]()  # in this second
        self._period = 0
        self._strangers = Counter[Source]()  # in this period, which is as long as a mute

    def admit(self, channel: Channel, port: int, content: Content, at: int, *, known: bool) -> bool:
        """`known` says that the frame's sender is a known host."""
        source = channel, port, content
        if source in self.muted:
            channel.flooded_at = self._tasks.now
            return False
        if at // SECOND != self._second:
            self._second = at // SECOND
            self._counts.clear()
        if at // MUTED_FOR != self._period:
            self._period = at // MUTED_FOR
            self._strangers.clear()
        self._counts[source] += 1
        self._strangers[source] += not known and content is not Content.PROBE
        most = MOST_DATA_PER_SECOND if content is Content.DATA else MOST_PER_SECOND
        most_strangers = max(MOST_FROM_STRANGERS, 4 * self._switches.settings.hosts_per_port)
        if self._counts[source] <= most and (known or self._strangers[source] <= most_strangers):
            return True
        # On a link, the same rule would drop the traffic that passes through.
        on_link = self._roles.role(SwitchPort(channel.name, port), at) is not Role.HOSTS
        if content is Content.PROBE or not on_link:
            self._tasks.start(self._mute(*source))
        return False

    async def _mute(self, channel: Channel, port: int, content: Content) -> None:
        log.warning(
            "%s floods the controller; such packets are dropped for %s",
            *(SwitchPort(channel.name, port), format_duration(MUTED_FOR)),
        )
        source, wanted = (channel, port, content), self._tables.wanted
        self.muted.add(source)
        mutes = ((channel.name, rule) for rule in service_rules.mutes(port, content))
        self._tables.of(channel.name).write_at_once(wanted.state(source, mutes)[channel.name])
        await Until(lambda: not channel.open, self._tasks.now + MUTED_FOR)
        wanted.state(source, ())
        self.muted.remove(source)
