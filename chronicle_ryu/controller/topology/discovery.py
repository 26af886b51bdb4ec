"""Finding the links, timing them, and noticing when they fail.

Every port that is not a host's sends a probe each interval, and a quick burst whenever there is
something to learn. A probe counts only if we signed it, it is fresh, it is newer than the last
one from its port, and it came in on a port that is not a host's.

A switch that has lost its control channel may still forward. So a link that falls silent is also
sent probes that the far switch sends back by itself, and is down only if those stay away too.
Silence counts only while the switch that sends the probes answers.

A switch that stamps probes is also sent *loopbacks*: probes out of its port to the controller,
which show how much of a probe's time is spent in the switch.
"""

import heapq
import logging
from dataclasses import dataclass, field

from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.switches.estimates import SAMPLES_NEEDED, Estimate
from chronicle_ryu.controller.topology.delays import LinkTiming
from chronicle_ryu.controller.topology.mtu import USUAL, MtuSearch
from chronicle_ryu.controller.topology.ports import PortRoles, Role, SwitchPort
from chronicle_ryu.controller.topology.probes import (
    Probe,
    read_crossing,
    read_probe,
    reflector,
    with_form,
    write_probe,
)
from chronicle_ryu.controller.topology.search import Search
from chronicle_ryu.controller.topology.stalls import STALL, Stalls
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import CONTROLLER_PORT, MAX_PORT, Output, PacketOut
from chronicle_ryu.proxy.port_limits import PortLimits
from chronicle_ryu.proxy.shaping import Shaping

log = logging.getLogger(__name__)

LONGEST_DELAY = 5 * SECOND  # a probe that is older does not count
UNKNOWN_PORT = 0  # the far end of a link that only reflections have shown

_BURST_GAP = 50 * MILLISECOND
_GAP_PER_OVERDUE_LINK = 5 * MILLISECOND
_TICK = 5 * MILLISECOND  # probes leave only on these, so that one wake-up serves several
_INTERVALS_TO_FAIL = 3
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
    round_trip: int | None = None  # of the last reflection, while the far port is unknown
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
        """If only reflections have crossed it, it is anything up to their round trip."""
        if self.round_trip is not None:
            return Estimate(self.round_trip // 2, self.round_trip // 2)
        return self.timing.delay


@dataclass
class _Sender:
    """The probing of one port: when its next probe is due, and how many quick ones are left."""

    due: int
    burst: int
    newest_heard: int  # the sending time of the last probe that counted
    hairpin: bool = False  # whatever it sends comes back, so a reflection shows nothing


class Discovery:
    """Sends the probes, and keeps the links that they have found."""

    def __init__(self, declared: Network, switches: Switches) -> None:
        self.links: dict[SwitchPort, FoundLink] = {}
        # Counts links coming, being measured and going, and the steps of the search for them.
        self.changes = 0
        self.search = Search(switches)
        self.shaping: Shaping | None = {}  # of this machine's interfaces; None until it is read
        self.successors: dict[LinkId, LinkId] = {}  # of the links whose cable has another port now
        self._channels = switches.channels
        self._stalls = Stalls(switches.channels)
        self._miswired: dict[SwitchPort, int] = {}  # when a host's port last had a switch's probe
        self._mtu_schedule: list[tuple[int, SwitchPort]] = []
        self._interval = switches.settings.probe_interval
        self._key = switches.chance.randbytes(32)
        self._chance = switches.chance
        self.roles = PortRoles(declared, self.silence_limit)
        self._names: dict[int, str] = {}
        self._macs: dict[SwitchPort, bytes] = {}
        self._senders: dict[SwitchPort, _Sender] = {}
        self._loopbacks: dict[str, _Sender] = {}
        self._overdue: set[SwitchPort] = set()
        self._schedule: list[tuple[int, SwitchPort]] = []

    @property
    def silence_limit(self) -> int:
        """For how long a link may be silent before it is down."""
        return max(_INTERVALS_TO_FAIL * self._interval, SECOND)

    @property
    def next_probe(self) -> int | None:
        firsts = [each[0][0] for each in (self._schedule, self._mtu_schedule) if each]
        return min(firsts + self.search.deadlines, default=None)

    @property
    def is_learning(self) -> bool:
        """Whether more links, or a first delay for one, may be known in a moment."""
        return any(sender.burst for sender in self._senders.values()) or any(
            link.up and not link.is_measured and link.target.port != UNKNOWN_PORT
            for link in self.links.values()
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

    def redeclare(self, declared: Network, interval: int, now: int) -> None:
        """Follow a change of the declared hosts' ports, or of the time between probes."""
        self.changes += 1
        if interval != self._interval:
            self._interval = interval
            for link in self.links.values():
                link.heard_at = now  # its silence so far is by the old measure
            for end, sender in self._senders.items():
                self._schedule_probe(end, sender, now + self._chance.randrange(interval))
        for end in self.roles.redeclare(declared, self.silence_limit, now):
            if end in self.roles.declared_for_hosts:
                self._senders.pop(end, None)
                self._overdue.discard(end)
                self._fail_links_at(end, "is now declared as a host's", removed=True)
            elif self.roles.role(end, now) is not Role.DOWN:
                self._burst(end, now)

    def switch_ready(self, channel: Channel, now: int) -> None:
        self.search.begin(channel.name, now, self.silence_limit)
        self._names[channel.dpid] = channel.name
        ports = set(channel.ports) | self.roles.ports_of(channel.name)
        for link in self.links.values():
            for end in (link.source, link.target):
                if end.switch == channel.name:
                    link.heard_at = now  # its silence so far was the switch's, not the link's
                    ports.add(end.port)
        for port in sorted(ports - {UNKNOWN_PORT}):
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
        self.changes += self.search.is_under_way  # a link that is not found may depend on it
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
        self._excuse_own_stall(now)
        for switch in [name for name, end in self.search.ends_at.items() if end <= now]:
            self._excuse_stall_of(switch, now)
        self.changes += self.search.advance(now, self.silence_limit)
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
            overdue = link is not None and self._is_overdue(link, now)
            if self.search.ends_at:
                self._excuse_stall_of(end.switch, now)
            is_needed = (link and link.up) or sender.burst % 3 == 0  # a burst is for measuring
            if is_needed and self._stalls.is_answering(end.switch, now):
                probe = Probe(channel.dpid, end.port, now)
                self._send(channel, probe)
                for switch in self._reflectors(link, sender, now, overdue=overdue):
                    self._send(channel, probe, reflect_at=switch)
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

    def _reflectors(
        self, link: FoundLink | None, sender: _Sender, now: int, *, overdue: bool
    ) -> list[str]:
        """The switches that may be beyond a port, and may not report its probes."""
        names = set()
        if link and (overdue or link.target.switch not in self._channels):
            names.add(link.target.switch)
        is_unexplained = not (link and link.up) and sender.burst < SAMPLES_NEEDED
        search = self.search
        if is_unexplained and (sender.burst or search.is_under_way) and not search.is_put_off():
            names |= self._unreachable(now)
        return sorted(names)

    def _unreachable(self, now: int) -> set[str]:
        stalled = (name for name in self._channels if not self._stalls.is_answering(name, now))
        return self.search.missing().union(stalled)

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
        if at - probe.sent_at > LONGEST_DELAY:
            return
        link = self.links.get(source)
        if probe.reflected:
            if target == source and not sender.hairpin:
                self._heard_reflection(source, frame, probe.sent_at, at)
            return
        if probe.size:
            if link and target == link.target:
                before = link.mtu_search.mtu or USUAL
                link.mtu_search.heard(probe.size, probe.sent_at, at)
                self.changes += min(link.mtu_search.mtu or USUAL, USUAL) != min(before, USUAL)
                self._schedule_mtu(link)
            return
        sender.hairpin = source == target and link is None
        if probe.sent_at <= sender.newest_heard or source == target:
            return
        if target in self.roles.declared_for_hosts:
            self._miswired[target] = at
            return
        self.roles.heard_probe(source)
        self.roles.heard_probe(target)
        if source.switch == target.switch:
            return  # a cable from a switch to itself carries no flow, and must carry no broadcast
        sender.newest_heard = probe.sent_at

        if link is None or link.target != target or not link.up:
            link = self._add_link(source, target, at)
            self._burst(source, at, SAMPLES_NEEDED)
            if not ((back := self._reverse(link)) and back.up):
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
        elif not (was_measured or sender.burst):  # some of its burst was lost
            self._burst(source, at, SAMPLES_NEEDED)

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

    def _add_link(self, source: SwitchPort, target: SwitchPort, now: int) -> FoundLink:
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
        declared_as = name, target.port
        if before and before.declared_as[1] != UNKNOWN_PORT:
            declared_as = before.declared_as
        speed = self._channels[source.switch].ports[source.port].speed
        link = self.links[source] = FoundLink(source, target, now, speed, search, declared_as)
        self._schedule_mtu(link)
        self.changes += 1
        log.info("link %s is up", name)
        return link

    def _heard_reflection(self, source: SwitchPort, frame: bytes, sent_at: int, at: int) -> None:
        """The link works in both directions, and the far switch forwards."""
        link = self.links.get(source)
        if not (link and frame.startswith(reflector(link.target.switch))):
            far = next((n for n in self._unreachable(at) if frame.startswith(reflector(n))), None)
            if far is None or (link and link.up):
                return
            link = self._add_link(source, SwitchPort(far, UNKNOWN_PORT), at)
        if link.target.port == UNKNOWN_PORT:
            if self._stalls.is_answering(link.target.switch, at):
                return  # now it can report the probes, and must
            link.round_trip = at - sent_at
        self.roles.heard_probe(source)
        for each in (link, self._reverse(link)):
            if each and (each.up or link.target.switch not in self._channels):
                self.changes += not each.up
                each.heard_at, each.up = at, True

    def _reverse(self, link: FoundLink) -> FoundLink | None:
        back = self.links.get(link.target)
        return back if back and back.target == link.source else None

    def _excuse_own_stall(self, now: int) -> None:
        """While the controller stood still it sent no probes, so that silence was its own."""
        if self._schedule and now - (due := self._schedule[0][0]) > STALL:
            for switch in self._channels:
                self._excuse(switch, due, now)

    def _excuse_stall_of(self, switch: str, now: int) -> None:
        start, end = self._stalls.check(switch, now)
        if start < end:
            self._excuse(switch, start, end)

    def _excuse(self, switch: str, start: int, end: int) -> None:
        """Do not count a time in which a switch sent no probes against its links."""
        if switch in self.search.ends_at:
            self.search.ends_at[switch] += end - start
        for port in self._channels[switch].ports:
            if link := self.links.get(SwitchPort(switch, port)):
                link.heard_at += max(end - max(start, link.heard_at), 0)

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

    def _is_overdue(self, link: FoundLink, now: int) -> bool:
        """Whether to probe harder, so that only a dead link, not a busy one, stays silent."""
        expected = now - link.timing.transits.least
        if not link.up or expected - link.heard_at <= self._interval * 3 // 2:
            return False
        far, back = link.target.switch, self._reverse(link)
        for switch in (link.source.switch, far):
            self._excuse_stall_of(switch, now)
        is_reported = self._stalls.is_answering(far, now)
        if back and not back.up and not is_reported:
            link.heard_at = now  # no reflection could come back either
        if expected - link.heard_at > self.silence_limit:
            self._fail(link, "its probes no longer arrive")
            if back and not is_reported:
                self._fail(back, f"{far} is away, and no longer forwards")
        return link.up

    def _fail(self, link: FoundLink, cause: str) -> None:
        if link.up:
            link.up = False
            self.changes += 1
            log.warning("link %s is down: %s", link.id, cause)

    def _burst(self, end: SwitchPort, now: int, size: int = SAMPLES_NEEDED + 1) -> None:
        if end.port > MAX_PORT or end in self.roles.declared_for_hosts:
            return
        sender = self._senders.setdefault(end, _Sender(due=now, burst=0, newest_heard=now - 1))
        sender.burst = size
        # Ports take turns at random, so that probes do not queue behind one another in here.
        self._schedule_probe(end, sender, now + self._chance.randrange(_BURST_GAP))

    def _schedule_probe(self, end: SwitchPort, sender: _Sender, due: int) -> None:
        sender.due = due + -due % _TICK
        heapq.heappush(self._schedule, (sender.due, end))
