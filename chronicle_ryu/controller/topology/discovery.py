"""Finding the links, timing them, and noticing when they fail.

Every port that is not a host's sends a probe each interval, and a quick burst whenever there is
something to learn. A probe counts only if we signed it, it is fresh, it is newer than the last
one from its port, and it came in on a port that is not a host's.
"""

import heapq
import logging
import random
from collections.abc import Mapping
from dataclasses import dataclass, field

from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.switches.estimates import (
    SAMPLES_NEEDED,
    Durations,
    Estimate,
    channels_share,
    link_delay,
)
from chronicle_ryu.controller.topology.ports import PortRoles, SwitchPort
from chronicle_ryu.controller.topology.probes import Probe, read_probe, write_probe
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import MAX_PORT, Output, PacketOut

log = logging.getLogger(__name__)

_BURST_GAP = 50 * MILLISECOND
_GAP_PER_OVERDUE_LINK = 5 * MILLISECOND
_TICK = 5 * MILLISECOND  # probes leave only on these, so that one wake-up serves several
_OLDEST_PROBE = 5 * SECOND  # and so the longest delay that can be measured
_INTERVALS_TO_FAIL = 3


@dataclass
class FoundLink:
    """One direction of a link that a probe has crossed."""

    source: SwitchPort
    target: SwitchPort
    heard_at: int
    speed: int  # of the source's port
    up: bool = True
    transits: Durations = field(default_factory=Durations)
    channels: Estimate = Estimate(0, 0)  # noqa: RUF009  (their share of a transit)

    @property
    def id(self) -> LinkId:
        return LinkId(self.source.switch, self.target.switch, self.source.port)

    @property
    def is_measured(self) -> bool:
        return len(self.transits) >= SAMPLES_NEEDED

    @property
    def delay(self) -> Estimate | None:
        return link_delay(self.transits, self.channels)


@dataclass
class _Sender:
    """The probing of one port: when its next probe is due, and how many quick ones are left."""

    due: int
    burst: int
    newest_heard: int  # the sending time of the last probe that counted


class Discovery:
    """Sends the probes, and keeps the links that they have found."""

    def __init__(
        self,
        declared: Network,
        channels: Mapping[str, Channel],
        interval: int,
        key: bytes,
        chance: random.Random,
    ) -> None:
        self.links: dict[SwitchPort, FoundLink] = {}
        # Counts links coming, being measured and going, for those who wait on them.
        self.changes = 0
        self.silence_limit = max(_INTERVALS_TO_FAIL * interval, SECOND)  # then a link is down
        self._channels = channels
        self._interval = interval
        self._key = key
        self._chance = chance
        self.roles = PortRoles(declared, self.silence_limit)
        self._host_ports = self.roles.declared_for_hosts
        self._names: dict[int, str] = {}
        self._senders: dict[SwitchPort, _Sender] = {}
        self._overdue: set[SwitchPort] = set()
        self._schedule: list[tuple[int, SwitchPort]] = []

    @property
    def next_probe(self) -> int | None:
        return self._schedule[0][0] if self._schedule else None

    @property
    def is_learning(self) -> bool:
        """Whether more links, or a first delay for one, may be known in a moment."""
        return any(sender.burst for sender in self._senders.values()) or any(
            link.up and not link.is_measured for link in self.links.values()
        )

    def switch_ready(self, channel: Channel, now: int) -> None:
        self._names[channel.dpid] = channel.name
        ports = set(channel.ports) | self.roles.ports_of(channel.name)
        for link in self.links.values():
            for end in (link.source, link.target):
                if end.switch == channel.name:
                    link.heard_at = now  # its silence so far was the switch's, not the link's
                    ports.add(end.port)
        for port in sorted(ports):
            self.port_changed(channel, port, now)

    def port_changed(self, channel: Channel, port: int, now: int) -> None:
        end = SwitchPort(channel.name, port)
        if port in channel.ports and channel.ports[port].up:
            self.roles.set_up(end, now)
            self._burst(end, now)
            return
        self.roles.set_down(end, now)
        for link in self.links.values():
            if end in (link.source, link.target):
                self._fail(link, f"port {port} of {channel.name} is down")

    def send_probes(self, now: int) -> None:
        while self._schedule and self._schedule[0][0] <= now:
            due, end = heapq.heappop(self._schedule)
            sender = self._senders.get(end)
            if sender is None or sender.due != due:
                continue  # a burst has moved it
            self._overdue.discard(end)
            channel = self._channels.get(end.switch)
            if channel is None or end.port not in channel.ports:
                del self._senders[end]
                continue
            # Ports that claim to be down are probed too: some switches never take that back.
            link = self.links.get(end)
            if (link and link.up) or sender.burst % 3 == 0:  # most of a burst is for measuring
                frame = write_probe(Probe(channel.dpid, end.port, now), self._key)
                channel.send(PacketOut((Output(end.port),), frame))
            sender.burst = max(sender.burst - 1, 0)
            if sender.burst:
                gap = _BURST_GAP
            elif self._is_overdue(link, now):
                # When many are, it is the controller that is behind, and more would bury it.
                self._overdue.add(end)
                gap = max(_BURST_GAP, _GAP_PER_OVERDUE_LINK * len(self._overdue))
            else:
                # At random, so that the probes of a large network do not all fall due together.
                gap = self._interval * self._chance.randint(80, 100) // 100
            self._schedule_probe(end, sender, now + min(self._interval, gap))

    def receive(self, channel: Channel, port: int, frame: bytes, at: int) -> None:
        probe = read_probe(frame, self._key)
        target = SwitchPort(channel.name, port)
        if probe is None or target in self._host_ports:
            return
        source = SwitchPort(self._names[probe.dpid], probe.port)
        sender, origin = self._senders.get(source), self._channels.get(source.switch)
        if sender is None or origin is None or probe.port not in origin.ports:
            return
        if probe.sent_at <= sender.newest_heard or at - probe.sent_at > _OLDEST_PROBE:
            return
        if source == target:
            return
        self.roles.heard_probe(source)
        self.roles.heard_probe(target)
        if source.switch == target.switch:
            return  # a cable from a switch to itself carries no flow, and must carry no broadcast
        sender.newest_heard = probe.sent_at

        link = self.links.get(source)
        if link is None or link.target != target or not link.up:
            link = self.links[source] = FoundLink(
                source, target, at, origin.ports[probe.port].speed
            )
            self.changes += 1
            log.info("link %s is up", link.id)
            self._burst(source, at, SAMPLES_NEEDED)
            if target not in self.links or not self.links[target].up:
                self._burst(target, at)
        link.heard_at = at
        was_measured = link.is_measured
        link.transits.add(at - probe.sent_at)
        if link.is_measured and not was_measured:
            self.changes += 1
        link.channels = channels_share(origin.timing, channel.timing)

    def _is_overdue(self, link: FoundLink | None, now: int) -> bool:
        """Whether to probe harder, so that only a dead link, not a busy one, stays silent."""
        if link is None or not link.up or link.target.switch not in self._channels:
            return False
        silence = now - link.heard_at - link.transits.least
        if silence > self.silence_limit:
            self._fail(link, "its probes no longer arrive")
        return link.up and silence > self._interval * 3 // 2

    def _fail(self, link: FoundLink, cause: str) -> None:
        if link.up:
            link.up = False
            self.changes += 1
            log.warning("link %s is down: %s", link.id, cause)

    def _burst(self, end: SwitchPort, now: int, size: int = SAMPLES_NEEDED + 1) -> None:
        if end.port > MAX_PORT or end in self._host_ports:
            return
        sender = self._senders.setdefault(end, _Sender(due=now, burst=0, newest_heard=now - 1))
        sender.burst = size
        # Ports take turns at random, so that probes do not queue behind one another in here.
        self._schedule_probe(end, sender, now + self._chance.randrange(_BURST_GAP))

    def _schedule_probe(self, end: SwitchPort, sender: _Sender, due: int) -> None:
        sender.due = due + -due % _TICK
        heapq.heappush(self._schedule, (sender.due, end))
