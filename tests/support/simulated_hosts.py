"""Undeclared hosts on a simulated network, and the frames that they send."""

import struct
from dataclasses import dataclass, replace
from ipaddress import ip_address
from itertools import count

from chronicle_ryu.controller.http import views
from chronicle_ryu.lab.dataplane.builtin.frames import read_fields
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import CONTROLLER_PORT
from tests.support.simulated_network import HOST_PORT, SimulatedNetwork

SPARE_PORT = HOST_PORT + 1  # no host is declared there
BROADCAST = "ff:ff:ff:ff:ff:ff"
_numbers = count()


def _packed(mac):
    return bytes.fromhex(mac.replace(":", ""))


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

    def who_has(self, ip):
        mine = _packed(self.mac) + ip_address(self.ip).packed
        body = bytes.fromhex("0001 0800 0604 0001") + mine + bytes(6) + ip_address(ip).packed
        return self.frame(BROADCAST, 0x0806, body)

    def solicit(self, source, target):
        header = struct.pack("!IHBB", 6 << 28, 24, 58, 255) + ip_address(source).packed
        body = ip_address("ff02::1:ff00:1").packed + bytes([135]) + bytes(7)
        return self.frame("33:33:ff:00:00:01", 0x86DD, header + body + ip_address(target).packed)

    def datagram(self, other, port=9000, ip=None):
        """No two are alike."""
        addresses = ip_address(self.ip).packed + ip_address(ip or other.ip).packed
        header = struct.pack("!BxH4xBBxx", 0x45, 32, 64, 17) + addresses
        udp = struct.pack("!HHHxxI", 9000, port, 12, next(_numbers))
        return self.frame(other.mac, 0x0800, header + udp)


def leaf_spine(leaves=3, spines=2):
    pairs = [(f"leaf{a}", f"spine{b}") for a in range(1, leaves + 1) for b in range(1, spines + 1)]
    links = (Link(*ends, 10**9, MILLISECOND) for pair in pairs for ends in (pair, pair[::-1]))
    return Scenario(Network.of(links))


class LearningNetwork(SimulatedNetwork):
    """With `connect: all`. Unless `declared`, the controller is told of no host."""

    def __init__(self, scenario=None, *, declared=False, **options):
        super().__init__(scenario or leaf_spine(), **{"connect": "all"} | options)
        if not declared:
            network = replace(self.configuration.network, hosts={})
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
        frame, visited, end = one.datagram(other, **options), [], (one.switch, one.port)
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

    def learnt(self):
        flows = views.flows(self.controller)["flows"]
        return {flow["name"]: flow for flow in flows if flow["learnt"]}

    def learnt_rules(self):
        """The switch and match of every rule for a pair of MAC addresses."""
        return [
            (name, counted.rule.match)
            for name, switch in self.switches.items()
            for counted in switch.datapath.table.rules()
            if {"eth_src", "eth_dst"} <= {field.name for field in counted.rule.match}
        ]

    def warnings(self):
        return views.status(self.controller)["warnings"]
