"""Keeping a host that floods the controller from starving the others."""

import logging
from collections import Counter

from chronicle_ryu.controller.forwarding import rules, service_rules
from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.tasks import Tasks, Until
from chronicle_ryu.controller.topology.frames import Content
from chronicle_ryu.controller.topology.ports import PortRoles, Role, SwitchPort
from chronicle_ryu.model.units import SECOND, format_duration

log = logging.getLogger(__name__)

MOST_PER_SECOND = 500
MOST_DATA_PER_SECOND = 2000  # a fast sender's packets come here until its rules are in
MUTED_FOR = 10 * SECOND


class PacketInLimit:
    """Limits each port's packet-ins of one content: beyond that, its switch drops them.

    What the switch already has a flow for is not affected.
    """

    def __init__(self, tasks: Tasks, roles: PortRoles) -> None:
        self.muted: set[tuple[Channel, int, Content]] = set()
        self._tasks = tasks
        self._roles = roles
        self._second = 0
        self._counts = Counter[tuple[Channel, int, Content, bool]]()

    def admit(self, channel: Channel, port: int, content: Content, at: int, *, known: bool) -> bool:
        """`known` says that the frame is from a known host, whose data has the higher limit."""
        if at // SECOND != self._second:
            self._second = at // SECOND
            self._counts.clear()
        source = channel, port, content
        favoured = known and content is Content.DATA
        self._counts[(*source, favoured)] += 1
        if source in self.muted:
            channel.flooded_at = self._tasks.now
        if self._counts[(*source, favoured)] <= (
            MOST_DATA_PER_SECOND if favoured else MOST_PER_SECOND
        ):
            return True
        # On a link, the same rule would drop the traffic that passes through.
        on_link = self._roles.role(SwitchPort(channel.name, port), at) is not Role.HOSTS
        if source not in self.muted and (content is Content.PROBE or not on_link):
            self._tasks.start(self._mute(*source))
        return False

    async def _mute(self, channel: Channel, port: int, content: Content) -> None:
        log.warning(
            "%s floods the controller; such packets are dropped for %s",
            *(SwitchPort(channel.name, port), format_duration(MUTED_FOR)),
        )
        self.muted.add((channel, port, content))
        mutes = service_rules.mutes(port, content)
        for rule in mutes:
            channel.send(rules.add(rule))
        await Until(lambda: not channel.open, self._tasks.now + MUTED_FOR)
        for rule in mutes:
            channel.send(rules.delete(rule))
        self.muted.remove((channel, port, content))
