#!/usr/bin/python3
"""A k=4 fat-tree in Mininet, for a controller on this machine: `sudo examples/fat_tree.py`.

The cores are c1 to c4, the aggregation switches a1 to a8, and the edge switches e1 to e8. Hosts h1
to h16 have the addresses 10.0.0.1 to 10.0.0.16. Nothing here is particular to Chronicle.
"""

from functools import partial
from itertools import count

from mininet.cli import CLI
from mininet.log import output, setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import Topo
from mininet.util import ensureRoot


class FatTree(Topo):
    """k pods of k switches, under (k/2)² cores, with k/2 hosts on each edge switch."""

    def build(self, k: int = 4) -> None:
        half = k // 2
        dpids, host_numbers = count(1), count(1)

        def layer(letter: str, size: int) -> list[str]:
            # Left to itself, Mininet would give c1, a1 and e1 the same dpid.
            return [
                self.addSwitch(f"{letter}{n + 1}", dpid=f"{next(dpids):x}") for n in range(size)
            ]

        cores, uppers, edges = layer("c", half * half), layer("a", k * half), layer("e", k * half)
        for index, (upper, edge) in enumerate(zip(uppers, edges, strict=True)):
            pod, position = divmod(index, half)
            for n in range(half):
                self.addLink(upper, cores[position * half + n])
                self.addLink(upper, edges[pod * half + n])
                self.addLink(edge, self.addHost(f"h{next(host_numbers)}"))


class Remote(RemoteController):
    """A controller that runs outside Mininet."""

    def checkListening(self) -> None:
        """Mininet's own check needs telnet, and without it reports that nothing listens."""


def main() -> None:
    ensureRoot()
    setLogLevel("output")
    Mininet.inited = True  # or Mininet would change the whole machine's kernel limits, for good
    net = Mininet(
        FatTree(),
        switch=partial(OVSSwitch, datapath="user"),  # which needs no kernel module
        controller=partial(Remote, ip="127.0.0.1", port=6653),
        waitConnected=True,
        build=False,
    )
    try:
        net.build()
        for host in net.hosts:
            # The userspace datapath would pass on checksums that the kernel has left unfinished.
            host.cmd("ethtool", "-K", host.defaultIntf(), "tx", "off")
        output("Waiting for the switches to reach a controller at 127.0.0.1:6653...\n")
        net.start()
        CLI(net)
    finally:
        net.stop()


if __name__ == "__main__":
    main()
