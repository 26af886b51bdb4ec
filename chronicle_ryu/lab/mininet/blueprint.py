"""A layout as arguments for Mininet's `addSwitch`, `addHost` and `addLink`."""

import itertools
import math
import re
from dataclasses import dataclass
from typing import Any

from chronicle_ryu.lab.dataplane.packets import FRAME_SIZE
from chronicle_ryu.lab.layout import Layout, Wire
from chronicle_ryu.model.units import MICROSECOND, SECOND

Json = dict[str, Any]

# Mininet puts names into shell commands, and NAME-ethPORT into an interface's 15 characters.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_LONGEST_INTERFACE = 15
_RESERVED = {
    *("lo", "all", "default", "chronicle"),
    *("dpctl", "dump", "exit", "gterm", "help", "intfs", "iperf", "iperfudp", "link", "links"),
    *("net", "nodes", "noecho", "pingall", "pingpair", "ports", "px", "py", "quit", "sh"),
    *("source", "switch", "time", "wait", "x", "xterm"),
}


@dataclass(frozen=True)
class Kernel:
    """Which of the kernel's features that Mininet can use are on this machine."""

    datapath: bool  # Open vSwitch's module
    htb: bool
    netem: bool

    def notices(self) -> list[str]:
        notices = {
            "Open vSwitch uses its userspace datapath.": self.datapath,
            "This kernel has no netem, so the links have neither the file's delays nor its "
            "buffers. `chronicle lab` gives both without netem.": self.netem,
            "This kernel has no htb, so the links' capacities are not enforced.": self.htb,
        }
        return [notice for notice, offered in notices.items() if not offered]


class Blueprint:
    """A layout as arguments for Mininet.

    `switches` and `hosts` map the scenario's names to Mininet's: the same, where possible.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        network = layout.scenario.network
        self._taken = {*_RESERVED, *network.switches, *network.hosts}
        self.switches = {
            name: self._name(name, "s", max(layout.ports(name), default=0))
            for name in network.switches
        }
        self.hosts = {name: self._name(name, "h", 0) for name in network.hosts}

    def arguments(self, kernel: Kernel, protocols: str) -> Json:
        network, wires = self._layout.scenario.network, self._layout.wires
        switches = [
            {
                "name": self.switches[switch.name],
                "dpid": f"{switch.dpid:016x}",
                "datapath": "kernel" if kernel.datapath else "user",
                "protocols": protocols,
            }
            for switch in network.switches.values()
        ]
        hosts = [
            {
                "name": self.hosts[host.name],
                "ip": f"{host.ip}/32",
                "mac": host.mac,
                "defaultRoute": f"dev {self.hosts[host.name]}-eth0",
            }
            for host in network.hosts.values()
        ]
        links: list[Json] = [
            {
                "node1": self.hosts[host.name],
                "node2": self.switches[host.switch],
                "port2": host.port,
                "txo": False,  # a userspace switch would forward unfinished checksums
            }
            for host in network.hosts.values()
        ]
        links += [
            {
                "node1": self.switches[there.source.node],
                "port1": there.source.number,
                "params1": _shape(there, kernel),
                "node2": self.switches[back.source.node],
                "port2": back.source.number,
                "params2": _shape(back, kernel),
            }
            for there, back in zip(wires[::2], wires[1::2], strict=True)
        ]
        return {"switches": switches, "hosts": hosts, "links": links}

    def _name(self, name: str, prefix: str, port: int) -> str:
        fits = _NAME.fullmatch(name) and len(f"{name}-eth{port}") <= _LONGEST_INTERFACE
        shared = prefix == "h" and name in self.switches
        if fits and not shared and name not in _RESERVED:
            return name
        name = next(f"{prefix}{n}" for n in itertools.count(1) if f"{prefix}{n}" not in self._taken)
        self._taken.add(name)
        return name


def _shape(wire: Wire, kernel: Kernel) -> Json:
    shape: Json = {"bw": wire.capacity / 1e6} if kernel.htb else {}
    if kernel.netem:
        # netem's limit counts packets, those that it is delaying too.
        held = wire.buffer + wire.capacity * wire.delay / (8 * SECOND)
        shape["delay"] = f"{wire.delay // MICROSECOND}us"
        shape["max_queue_size"] = max(1, math.ceil(held / FRAME_SIZE))
    return shape
