"""Finding the links, timing them, and noticing when they fail.

Every port that is not a host's sends a probe each interval, and a quick burst whenever there is
something to learn. A probe counts only if we signed it, it is fresh, it is newer than the last
one from its port, and it came in on a port that is not a host's.

A switch that has lost its control channel may still forward. So a link that falls silent is also
sent probes that the far switch sends back by itself, and is down only if those stay away too.

A switch that stamps probes is also sent *loopbacks*: probes out of its port to the controller,
which show how much of a probe's time is spent in the switch.
"""

import heapq
import logging
import random
from collections.abc import Mapping
from dataclasses import dataclass, field

from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.switches.estimates import SAMPLES_NEEDED, Estimate
from chronicle_ryu.controller.topology.delays import LinkTiming
from chronicle_ryu.controller.topology.mtu import USUAL, MtuSearch
from chronicle_ryu.controller.topology.ports import PortRoles, SwitchPort
from chronicle_ryu.controller.topology.probes import (
    Probe,
    read_crossing,
    read_probe,
    with_form,
    write_probe,
)
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import CONTROLLER_PORT, MAX_PORT, Output, PacketOut
from chronicle_ryu.proxy.port_limits import PortLimits
from chronicle_ryu.proxy.shaping import Shaping

log = logging.getLogger(__name__)

_BURST_GAP = 50 * MILLISECOND
_GAP_PER_OVERDUE_LINK = 5 * MILLISECOND
_TICK = 5 * MILLISECOND  # probes leave only on these, so that one wake-up serves several
_OLDEST_PROBE = 5 * SECOND  # and so the longest delay that can be measured
_INTERVALS_TO_FAIL = 3
_STALL = 200 * MILLISECOND
_MTU_AFTER = 400 * MILLISECOND  # large probes would hold up those that measure the delay


@dataclass
class FoundLink:
    """One direction of a link that a probe has crossed."""

    source: SwitchPort
    target: SwitchPort
    heard_at: int
    speed: int  # of the source's port
    mtu_search: MtuSearch
    declared_as: tuple[LinkId, int]  # its name and far port when first found, before any recabling
    up: bool = True
    removed: bool = False  # one of its ports no longer exists
    timing: LinkTiming = field(default_factory=LinkTiming)
    limits: PortLimits = field(default_factory=PortLimits)  # of the source's port

    @property
    def id(self) -> LinkId:
        return LinkId(self.source.switch, self.target.switch, self.source.port)

    @property
    def is_measured(self) -> bool:
        return self.timing.is_measured

    @property
    def delay(self) -> Estimate | None:
        return self.timing.delay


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
        self.shaping: Shaping | None = {}  # of this machine's interfaces; None until it is read
        self.successors: dict[LinkId, LinkId] = {}  # of the links whose cable has another port now
        self._channels = channels
        self._miswired: dict[SwitchPort, int] = {}  # when a host's port last had a switch's probe
        self._mtu_schedule: list[tuple[int, SwitchPort]] = []
        self._interval = interval
        self._key = key
        self._chance = chance
        self.roles = PortRoles(declared, self.silence_limit)
        self._host_ports = self.roles.declared_for_hosts
        self._names: dict[int, str] = {}
        self._macs: dict[SwitchPort, bytes] = {}
        self._senders: dict[SwitchPort, _Sender] = {}
        self._loopbacks: dict[str, _Sender] = {}
        self._overdue: set[SwitchPort] = set()
        self._schedule: list[tuple[int, SwitchPort]] = []

    @property
    def next_probe(self) -> int | None:
        firsts = [each[0][0] for each in (self._schedule, self._mtu_schedule) if each]
        return min(firsts, default=None)

    @property
    def is_learning(self) -> bool:
        """Whether more links, or a first delay for one, may be known in a moment."""
        return any(sender.burst for sender in self._senders.values()) or any(
            link.up and not link.is_measured for link in self.links.values()
        )

    @property
    def has_rough_delays(self) -> bool:
        """Whether the delays' errors are likely to be much smaller in a few seconds."""
        return any(k.up and k.timing.transits.is_rough for k in self.links.values()) or any(
            channel.timing.round_trips.is_rough for channel in self._channels.values()
        )

    @property
    def doubts_an_mtu(self) -> bool:
        return any(link.up and link.mtu_search.is_shrinking for link in self.links.values())

    def leads_to_a_switch(self, host_port: SwitchPort, now: int) -> bool:
        return host_port in self._miswired and now - self._miswired[host_port] < self.silence_limit

    def switch_ready(self, channel: Channel, now: int) -> None:
        self._names[channel.dpid] = channel.name
        ports = set(channel.ports) | self.roles.ports_of(channel.name)
        for link in self.links.values():
            for end in (link.source, link.target):
                if end.switch == channel.name:
                    link.heard_at = now  # its silence so far was the switch's, not the link's
                    ports.add(end.port)
        for port in sorted(ports):
            end = SwitchPort(channel.name, port)
            if self._is_another_interface(channel, end):
                self.roles.forget(end, now)
                self._fail_links_at(end, "has been replaced", removed=True)
            self.roles.doubt(end, now)
            self.port_changed(channel, port, now)
        if channel.timing.stamping:
            self._loopbacks[channel.name] = sender = _Sender(now, SAMPLES_NEEDED + 1, now)
            self._schedule_probe(SwitchPort(channel.name, CONTROLLER_PORT), sender, now)

    def port_changed(self, channel: Channel, port: int, now: int) -> None:
        end = SwitchPort(channel.name, port)
        if port in channel.ports:
            self._macs[end] = channel.ports[port].mac
        if port in channel.ports and channel.ports[port].up:
            self.roles.set_up(end, now)
            self._burst(end, now)
            return
        self.roles.set_down(end, now)
        removed = port not in channel.ports
        self._fail_links_at(end, "has been removed" if removed else "is down", removed=removed)

    def _is_another_interface(self, channel: Channel, end: SwitchPort) -> bool:
        """As when a lab has built its next network. The LOCAL port borrows another's address."""
        port = channel.ports.get(end.port)
        return bool(port and end.port <= MAX_PORT and self._macs.get(end, port.mac) != port.mac)

    def _fail_links_at(self, end: SwitchPort, news: str, *, removed: bool) -> None:
        for link in self.links.values():
            if end in (link.source, link.target):
                link.removed = removed
                self._fail(link, f"{end} {news}")

    def send_probes(self, now: int) -> None:
        self._excuse_a_stall(now)
        self._try_mtus(now)
        while self._schedule and self._schedule[0][0] <= now:
            due, end = heapq.heappop(self._schedule)
            if end.port == CONTROLLER_PORT:
                self._send_loopback(end, due, now)
                continue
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
            probe, overdue = Probe(channel.dpid, end.port, now), self._is_overdue(link, now)
            if (link and link.up) or sender.burst % 3 == 0:  # most of a burst is for measuring
                self._send(channel, probe)
                if link and (overdue or link.target.switch not in self._channels):
                    self._send(channel, probe, reflect_at=link.target.switch)
            sender.burst = max(sender.burst - 1, 0)
            if sender.burst:
                gap = _BURST_GAP
            elif overdue:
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
        if probe is None:
            return
        if probe.port == port == CONTROLLER_PORT and channel.timing.stamping:
            if (passage := read_crossing(frame, self._key)) is not None:
                channel.timing.stamping.loopbacks.add(passage)
            return
        source = SwitchPort(self._names[probe.dpid], probe.port)
        sender, origin = self._senders.get(source), self._channels.get(source.switch)
        if sender is None or origin is None or probe.port not in origin.ports:
            return
        if at - probe.sent_at > _OLDEST_PROBE:
            return
        link = self.links.get(source)
        if probe.reflected or probe.size:
            if link and probe.reflected and target == source:
                self._heard_reflection(link, at)
            elif link and probe.size and target == link.target:
                before = link.mtu_search.mtu or USUAL
                link.mtu_search.heard(probe.size, probe.sent_at, at)
                self.changes += min(link.mtu_search.mtu or USUAL, USUAL) != min(before, USUAL)
                self._schedule_mtu(link)
            return
        if probe.sent_at <= sender.newest_heard or source == target:
            return
        if target in self._host_ports:
            self._miswired[target] = at
            return
        self.roles.heard_probe(source)
        self.roles.heard_probe(target)
        if source.switch == target.switch:
            return  # a cable from a switch to itself carries no flow, and must carry no broadcast
        sender.newest_heard = probe.sent_at

        if link is None or link.target != target or not link.up:
            link = self._add_link(source, target, origin.ports[probe.port].speed, at)
            self.changes += 1
            log.info("link %s is up", link.id)
            self._burst(source, at, SAMPLES_NEEDED)
            if target not in self.links or not self.links[target].up:
                self._burst(target, at)
        link.heard_at = at
        self._note_limits(link)
        was_measured = link.is_measured
        crossing = read_crossing(frame, self._key) if channel.timing.stamping else None
        link.timing.add(at - probe.sent_at, crossing, origin.timing, channel.timing)
        back = self._reverse(link)
        link.timing.back = back.timing if back and back.up else None
        if link.is_measured != was_measured:
            self.changes += 1

    def set_shaping(self, shaping: Shaping | None) -> None:
        self.shaping = shaping
        for link in self.links.values():
            self._note_limits(link)

    def _note_limits(self, link: FoundLink) -> None:
        """Its port is shaped as this machine says, if it is one of ours; else as a proxy does."""
        channel = self._channels.get(link.source.switch)
        if channel and (port := channel.ports.get(link.source.port)):
            reported = channel.port_limits.get(port.number, PortLimits())
            limits = (self.shaping or {}).get((port.name, port.mac), reported)
            self.changes += limits != link.limits
            link.limits = limits

    def _add_link(self, source: SwitchPort, target: SwitchPort, speed: int, now: int) -> FoundLink:
        """A new link between two switches takes the place of one of theirs that is down."""
        name = LinkId(source.switch, target.switch, source.port)
        before = self.links.get(source)
        if before is None or before.target.switch != target.switch:
            down = (k for k in self.links.values() if not k.up and k.id[:2] == name[:2])
            if before := next(down, None):
                del self.links[before.source]
                earlier = [old for old, new in self.successors.items() if new == before.id]
                self.successors |= dict.fromkeys((*earlier, before.id), name)
        self.successors.pop(name, None)
        search = MtuSearch(name, now + _MTU_AFTER, before.mtu_search.mtu if before else None)
        declared_as = before.declared_as if before else (name, target.port)
        link = self.links[source] = FoundLink(source, target, now, speed, search, declared_as)
        self._schedule_mtu(link)
        return link

    def _heard_reflection(self, link: FoundLink, at: int) -> None:
        """The link works in both directions, and the far switch forwards."""
        self.roles.heard_probe(link.source)
        for each in (link, self._reverse(link)):
            if each and (each.up or link.target.switch not in self._channels):
                self.changes += not each.up
                each.heard_at, each.up = at, True

    def _reverse(self, link: FoundLink) -> FoundLink | None:
        back = self.links.get(link.target)
        return back if back and back.target == link.source else None

    def _excuse_a_stall(self, now: int) -> None:
        """While the controller stood still it sent no probes, so that silence was its own."""
        if self._schedule and (stall := now - self._schedule[0][0]) > _STALL:
            for link in self.links.values():
                link.heard_at = min(link.heard_at + stall, now)

    def _send_loopback(self, end: SwitchPort, due: int, now: int) -> None:
        sender, channel = self._loopbacks[end.switch], self._channels.get(end.switch)
        if channel and sender.due == due:
            self._send(channel, Probe(channel.dpid, end.port, now))
            sender.burst = max(sender.burst - 1, 0)
            gap = min(_BURST_GAP, self._interval) if sender.burst else self._interval
            self._schedule_probe(end, sender, now + gap * self._chance.randint(80, 100) // 100)

    def _try_mtus(self, now: int) -> None:
        while self._mtu_schedule and self._mtu_schedule[0][0] <= now:
            due, end = heapq.heappop(self._mtu_schedule)
            link = self.links.get(end)
            if link is None or link.mtu_search.due != due:
                continue
            sizes = link.mtu_search.send(now)
            if link.up and (channel := self._channels.get(end.switch)):
                for size in sizes:
                    self._send(channel, Probe(channel.dpid, end.port, now, size))
            self._schedule_mtu(link)

    def _schedule_mtu(self, link: FoundLink) -> None:
        search = link.mtu_search
        search.due += -search.due % _TICK
        heapq.heappush(self._mtu_schedule, (search.due, link.source))

    def _send(self, channel: Channel, probe: Probe, reflect_at: str | None = None) -> None:
        frame = write_probe(probe, self._key, reflect_at)
        if channel.timing.stamping and not (probe.size or reflect_at):
            frame = with_form(frame, self._key)
        channel.send(PacketOut((Output(probe.port),), frame))

    def _is_overdue(self, link: FoundLink | None, now: int) -> bool:
        """Whether to probe harder, so that only a dead link, not a busy one, stays silent."""
        if link is None or not link.up:
            return False
        silence = now - link.heard_at - link.timing.transits.least
        if silence > self.silence_limit:
            self._fail(link, "its probes no longer arrive")
            if link.target.switch not in self._channels and (back := self._reverse(link)):
                self._fail(back, f"{back.source.switch} is away, and no longer forwards")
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
