"""Keeping a host that floods ARP or would-be probes from starving the controller."""

import logging

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.tasks import Tasks, Until
from chronicle_ryu.model.units import SECOND, format_duration
from chronicle_ryu.openflow.messages import PacketIn

log = logging.getLogger(__name__)

MOST_PER_SECOND = 500
MUTED_FOR = 10 * SECOND


class PacketInLimit:
    """Limits each port's packet-ins of one ethertype: beyond that, its switch drops them."""

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._second = 0
        self._counts: dict[tuple[Channel, int, int], int] = {}
        self.muted: set[tuple[Channel, int, int]] = set()

    def admit(self, channel: Channel, packet: PacketIn, at: int) -> bool:
        ethertype = _ethertype(packet.frame)
        if ethertype not in rules.SERVICE_ETHERTYPES:
            return False  # another application's rule sent it
        if at // SECOND != self._second:
            self._second, self._counts = at // SECOND, {}
        source = channel, packet.port, ethertype
        count = self._counts[source] = self._counts.get(source, 0) + 1
        if count > MOST_PER_SECOND and source not in self.muted:
            self._tasks.start(self._mute(*source))
        return count <= MOST_PER_SECOND

    async def _mute(self, channel: Channel, port: int, ethertype: int) -> None:
        log.warning(
            "port %d of %s floods the controller; its packets of type %#06x are dropped for %s",
            *(port, channel.name, ethertype, format_duration(MUTED_FOR)),
        )
        self.muted.add((channel, port, ethertype))
        rule = rules.mute_rule(port, ethertype)
        channel.send(rules.add(rule))
        await Until(lambda: not channel.open, self._tasks.now + MUTED_FOR)
        channel.send(rules.delete(rule))
        self.muted.remove((channel, port, ethertype))


def _ethertype(frame: bytes) -> int:
    """As a switch sees it, which is behind any VLAN tags."""
    offset = 12
    while frame[offset : offset + 2] in (b"\x81\x00", b"\x88\xa8"):
        offset += 4
    return int.from_bytes(frame[offset : offset + 2], "big")
