"""Undeclared hosts on a simulated network, and the frames that they send."""

import struct
from dataclasses import dataclass, replace
from ipaddress import ip_address
from itertools import count

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.http import views
from chronicle_ryu.lab.dataplane.builtin.frames import read_fields
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import CONTROLLER_PORT, FlowMod
from tests.support.simulated_network import HOST_PORT, SimulatedNetwork

SPARE_PORT = HOST_PORT + 1  # no host is declared there
BROADCAST = "ff:ff:ff:ff:ff:ff"
_numbers = count()


def _packed(mac):
    return bytes.fromhex(mac.replace(":", ""))


def _ipv6(protocol, source, target, body):
    header = struct.pack("!IHBB", 6 << 28, len(body), protocol, 255)
    return header + ip_address(source).packed + ip_address(target).packed + body


@dataclass
class Station:
    """A host that the controller has not been told of."""

    switch: str
    number: int
    port: int = SPARE_PORT
    vlan: int | None = None
    ip: str = ""
    mac: str = ""

    def __post_init__(self):
        self.ip = self.ip or f"10.1.{self.number // 256}.{self.number % 256}"
        self.mac = self.mac or (0x020100000000 + self.number).to_bytes(6, "big").hex(":")

    def frame(self, destination, ethertype, body):
        tag = b"" if self.vlan is None else struct.pack("!HH", 0x8100, self.vlan)
        return _packed(destination) + _packed(self.mac) + tag + struct.pack("!H", ethertype) + body

    def who_has(self, ip, to=BROADCAST):
        return self._arp(1, to, ip)

    def is_at(self, asker):
        return self._arp(2, asker.mac, asker.ip)

    def _arp(self, operation, to, ip):
        mine = _packed(self.mac) + ip_address(self.ip).packed
        fixed = bytes.fromhex("0001 0800 0604 00") + bytes([operation])
        return self.frame(to, 0x0806, fixed + mine + bytes(6) + ip_address(ip).packed)

    def solicit(self, source, target, to=None):
        """With the MAC address `to`, it is a refresh."""
        body = bytes([135]) + bytes(7) + ip_address(target).packed
        packet = _ipv6(58, source, target if to else "ff02::1:ff00:1", body)
        return self.frame(to or "33:33:ff:00:00:01", 0x86DD, packet)

    def advertise(self, target, asker, at):
        body = bytes([136]) + bytes(7) + ip_address(target).packed
        return self.frame(asker.mac, 0x86DD, _ipv6(58, target, at, body))

    def fragments(self, other, port=9000, ip=None):
        """The two frames of an oversized datagram."""
        parts = (True, 0, struct.pack("!HHHxx", 9000, port, 16)), (False, 1, bytes(8))
        if ":" in self.ip:
            bodies = (struct.pack("!BxH4x", 17, at << 3 | more) + part for more, at, part in parts)
            return [self.frame(other.mac, 0x86DD, _ipv6(44, self.ip, other.ip, b)) for b in bodies]
        addresses = ip_address(self.ip).packed + ip_address(ip or other.ip).packed
        return [
            self.frame(other.mac, 0x0800, header + addresses + part)
            for more, at, part in parts
            for header in [struct.pack("!BxH2xHBBxx", 0x45, 28, more << 13 | at, 64, 17)]
        ]

    def datagram(self, other, port=9000, ip=None):
        """No two are alike."""
        addresses = ip_address(self.ip).packed + ip_address(ip or other.ip).packed
        header = struct.pack("!BxH4xBBxx", 0x45, 32, 64, 17) + addresses
        udp = struct.pack("!HHHxxI", 9000, port, 12, next(_numbers))
        return self.frame(other.mac, 0x0800, header + udp)


def declared_station(number, ip=None):
    """The host that a `LearningNetwork` declares on a leaf."""
    mac = f"02:00:00:00:00:{number:02x}"
    return Station(f"leaf{number}", number, HOST_PORT, ip=ip or f"10.0.0.{number}", mac=mac)


def leaf_spine(leaves=3, spines=2):
    pairs = [(f"leaf{a}", f"spine{b}") for a in range(1, leaves + 1) for b in range(1, spines + 1)]
    links = (Link(*ends, 10**9, MILLISECOND) for pair in pairs for ends in (pair, pair[::-1]))
    return Scenario(Network.of(links))


class LearningNetwork(SimulatedNetwork):
    """With `connect: all`. Unless `declared`, the controller is told of no host."""

    def __init__(self, scenario=None, *, declared=False, ipv6=False, **options):
        super().__init__(scenario or leaf_spine(), **{"connect": "all"} | options)
        hosts = self.configuration.network.hosts if declared else {}
        if ipv6:
            hosts = {n: replace(h, ip=h.ip.replace("10.0.0.", "fd00::")) for n, h in hosts.items()}
        network = replace(self.configuration.network, hosts=hosts)
        self.configuration = replace(self.configuration, network=network)

    def start(self):
        super().start()
        self.run_for(SECOND)
        return self

    def send(self, station, frame, wait=50 * MILLISECOND):
        """The ports that the frame came out of."""
        self.inject(station.switch, station.port, frame)
        self.run_for(wait)
        return sorted((switch, port) for switch, port, seen in self.frames if seen == frame)

    def introduce(self, *stations):
        for station in stations:
            self.send(station, station.who_has(station.ip))

    def talk(self, one, other, **options):
        """Whether a datagram reaches the other, once, and nobody else."""
        return self.send(one, one.datagram(other, **options)) == [(other.switch, other.port)]

    def talk_steadily(self, one, other, rate):
        """From now on the sender's switch counts this rate, though no frame is carried."""
        switch = self.switches[one.switch]
        switch.count_traffic(self.now)
        switch.traffic.append((read_fields(one.port, one.datagram(other)), rate))

    def walk(self, one, other, **options):
        """The switches whose rules carry a datagram to the other's port; None if they do not."""
        return self.carry(one, one.datagram(other, **options), other)

    def carry(self, one, frame, other):
        """The same for any frame. The controller has no part in it."""
        visited, end = [], (one.switch, one.port)
        while end[0] not in visited:
            visited.append(end[0])
            rule = self.switches[end[0]].datapath.table.lookup(read_fields(end[1], frame), 0)
            if rule is None or not rule.actions or rule.actions[0].port == CONTROLLER_PORT:
                return None
            leaves_by = end[0], rule.actions[0].port
            if leaves_by not in self.cables:
                return tuple(visited) if leaves_by == (other.switch, other.port) else None
            end = self.cables[leaves_by][:2]
        return None

    def restart(self):
        """Returns the new controller's changes to any rules but its service rules."""
        self.kill_controller()
        self.run_for(SECOND)
        for name, switch in self.switches.items():
            switch.received.clear()
            self.connect(name)
            self.run_for(300 * MILLISECOND)
        self.run_for(8 * SECOND)
        sent = (each for switch in self.switches.values() for each in switch.received)
        changes = (each for each in sent if isinstance(each, FlowMod))
        return [each for each in changes if each.rule.cookie & 0xFFFFFFFF]

    def learnt(self):
        flows = views.flows(self.controller)["flows"]
        return {flow["name"]: flow for flow in flows if flow["learnt"]}

    def learnt_rules(self):
        """The switch and match of every rule of a learnt flow."""
        return [
            (name, counted.rule.match)
            for name, switch in self.switches.items()
            for counted in switch.datapath.table.rules()
            if rules.is_learnt(counted.rule)
        ]

    def warnings(self):
        return views.status(self.controller)["warnings"]
