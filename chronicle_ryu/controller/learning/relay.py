"""Passing on the hosts' frames that come to the controller.

Each goes from here straight out of a host's port, and never over a link, so a loop cannot make a
storm. A question about a known address goes to its owner alone.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable

from chronicle_ryu.controller.learning.pairs import Pairs
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.topology.frames import Content, Frame, arp_reply
from chronicle_ryu.controller.topology.hosts import port_of
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.controller.topology.ports import Role, SwitchPort
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import Output, PacketOut

_MOST_HELD = 200  # frames from one port, and floods for it, while its role is unknown
_HOLD_INTERVAL = 20 * MILLISECOND
_TIME_TO_COME_UP = 500 * MILLISECOND  # Open vSwitch may send a port's frames before its status
_MOST_FLOODS_PER_SECOND = 300  # from one port
_ECHO_TIME = SECOND
_PORTS_PER_PACKET_OUT = 32


class FrameRelay:
    """Decides where each frame from a host goes, and sends it there."""

    def __init__(self, switches: Switches, topology: Topology, pairs: Pairs) -> None:
        self._switches = switches
        self._topology = topology
        self._hosts = topology.hosts
        self._roles = topology.roles
        self._pairs = pairs
        self._held: dict[SwitchPort, list[Frame]] = {}
        self._owed: dict[SwitchPort, list[tuple[bytes, SwitchPort]]] = {}  # floods, and whence
        self._second = 0
        self._floods = Counter[SwitchPort]()  # in this second
        self._flooded: dict[int, SwitchPort] = {}  # where each recent frame came from, by its hash
        self._expiry: deque[tuple[int, int]] = deque()

    def wants(self, frame: Frame, port: SwitchPort) -> bool:
        if self._hosts.learning:
            return True
        return port in self._roles.declared_for_hosts and frame.content is not Content.DATA

    def receive(self, frame: Frame, port: SwitchPort) -> None:
        now = self._switches.now
        if not self._hosts.learning:
            self._among_declared(frame, port)
            return
        self._roles.heard_frame(port, now)
        role = self._roles.role(port, now)
        if port in self._held or role in (Role.UNKNOWN, Role.DOWN):
            self._hold(frame, port)
        elif role is Role.HOSTS and not self._is_echo(frame, port):
            self._among_all(frame, port)
        elif role is Role.LINK and (target := self._hosts.by_mac.get(frame.destination)):
            # It is ahead of its flow's rules, or behind them.
            self._send(frame.data, [port_of(target)])
            self._pairs.missed(frame.source, frame.destination, port.switch)
        elif role is Role.LINK:
            self._hosts.hear_on_link(frame, port, now)

    def _among_all(self, frame: Frame, port: SwitchPort) -> None:
        now = self._switches.now
        source = self._hosts.hear(frame, port, now)
        if source is None or frame.passed_on:
            return
        if self._pairs.is_exposed(port):
            self._hold(frame, port)  # the answers to it would be captured
            return
        target = self._hosts.by_mac.get(frame.destination)
        if frame.is_multicast and frame.asks_for and frame.asks_for != frame.claims:
            target = self._hosts.owner(frame.asks_for, frame.vlan, now)
        if target is None:
            if not _is_link_local(frame.destination):
                self._flood(frame, port, self._roles.host_ports(now))
        elif frame.content is Content.DATA and self._topology.is_cut_off(
            port.switch, target.switch
        ):
            self._hosts.note_cut_off(source, target, now)  # the control channel is no way round
        elif port_of(target) != port:
            self._send(frame.data, [port_of(target)])
            if frame.content is Content.DATA:
                self._pairs.connect(source, target, port.switch)

    def _among_declared(self, frame: Frame, port: SwitchPort) -> None:
        """A request for a declared MAC address is answered here. Else the host answers itself."""
        hosts, now = self._hosts, self._switches.now
        if hosts.hear(frame, port, now) is None:
            return
        address = frame.asks_for or frame.answers
        target = hosts.owner(address, frame.vlan, now) if address else None
        if address is not None and address == frame.claims:
            return  # an announcement, which nobody is waiting for
        if target is None and not frame.is_multicast:
            target = hosts.by_mac.get(frame.destination)
        is_request = frame.content is Content.ARP and frame.asks_for and frame.claims
        if is_request and target and target.mac:
            self._send(arp_reply(frame, target.mac), [port])
        elif frame.passed_on:
            return
        elif target is None:
            self._flood(frame, port, map(port_of, self._candidates(frame)))
        else:
            self._send(frame.data, [port_of(target)])

    def _candidates(self, frame: Frame) -> list[Host]:
        """The declared hosts that a frame may be for, if its addresses do not tell."""
        declared = self._hosts.declared.values()
        if frame.content is Content.DHCP:
            return list(declared)
        if frame.content is Content.NEIGHBOUR_DISCOVERY:
            return [host for host in declared if host.ip is None or ":" in host.ip]
        return [host for host in declared if host.ip is None]

    def _flood(self, frame: Frame, origin: SwitchPort, ports: Iterable[SwitchPort]) -> None:
        now = self._switches.now
        if now // SECOND != self._second:
            self._second = now // SECOND
            self._floods.clear()
        self._floods[origin] += 1
        if self._floods[origin] > _MOST_FLOODS_PER_SECOND:
            return
        self._send_flood(frame.data, origin, ports)
        for port in self._roles.unknown_ports(now) if self._hosts.learning else ():
            if port not in self._owed:
                self._owed[port] = []
                self._switches.tasks.start(self._flood_later(port))
            if len(self._owed[port]) < _MOST_HELD:
                self._owed[port].append((frame.data, origin))

    async def _flood_later(self, port: SwitchPort) -> None:
        """A host that has just been plugged in gets what was flooded while its port was probed."""
        tasks = self._switches.tasks
        while self._roles.role(port, tasks.now) is Role.UNKNOWN:
            await tasks.sleep_until(tasks.now + _HOLD_INTERVAL)
        for data, origin in self._owed.pop(port):
            if self._roles.role(port, tasks.now) is Role.HOSTS:
                self._send_flood(data, origin, [port])

    def _send_flood(self, data: bytes, origin: SwitchPort, ports: Iterable[SwitchPort]) -> None:
        now = self._switches.now
        self._expire(now)
        self._flooded[hash(data)] = origin
        self._expiry.append((now + _ECHO_TIME, hash(data)))
        self._send(data, (port for port in dict.fromkeys(ports) if port != origin))

    def _is_echo(self, frame: Frame, port: SwitchPort) -> bool:
        """Whether this is a frame that we flooded, come back through something not yet found."""
        self._expire(self._switches.now)
        origin = self._flooded.get(hash(frame.data), port)
        return origin != port and frame.source in self._hosts.by_mac

    def _expire(self, now: int) -> None:
        while self._expiry and self._expiry[0][0] <= now:
            self._flooded.pop(self._expiry.popleft()[1], None)

    def _hold(self, frame: Frame, port: SwitchPort) -> None:
        if port not in self._held:
            self._held[port] = []
            self._switches.tasks.start(self._release(port))
        if len(self._held[port]) < _MOST_HELD:
            self._held[port].append(frame)

    async def _release(self, port: SwitchPort) -> None:
        tasks = self._switches.tasks
        deadline = tasks.now + _TIME_TO_COME_UP
        while self._roles.role(port, tasks.now) is Role.DOWN and tasks.now < deadline:
            await tasks.sleep_until(tasks.now + _HOLD_INTERVAL)
        while self._roles.role(port, tasks.now) is Role.UNKNOWN or self._pairs.is_exposed(port):
            await tasks.sleep_until(tasks.now + _HOLD_INTERVAL)
        frames = self._held.pop(port)
        if self._roles.role(port, tasks.now) is not Role.DOWN:
            for frame in frames:
                self.receive(frame, port)

    def _send(self, data: bytes, ports: Iterable[SwitchPort]) -> None:
        outputs: dict[str, list[Output]] = defaultdict(list)
        for switch, port in ports:
            outputs[switch].append(Output(port))
        for switch, actions in outputs.items():
            if (channel := self._switches.channels.get(switch)) is not None:
                for first in range(0, len(actions), _PORTS_PER_PACKET_OUT):
                    part = actions[first : first + _PORTS_PER_PACKET_OUT]
                    channel.send(PacketOut(tuple(part), data))


def _is_link_local(destination: str) -> bool:
    """No bridge passes on frames to these addresses: LLDP, spanning tree, LACP."""
    return destination.startswith("01:80:c2:00:00:0")
