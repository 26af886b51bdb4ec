"""Each cable is a VXLAN tunnel between two containers, over their one Docker network.

A host's cable leads straight to its switch. Every other port of a switch leads to the container
`links`, which delays the frame and sends it down the tunnel to the far port.

A Docker network for each cable would be no plain wire. Its bridge learns addresses, and so drops
frames after a reroute reverses a link; it sends frames of its own; and it shows what crosses it to
the machine's firewall, which on an internal network drops the hosts' addresses. In a tunnel, the
bridge sees only UDP between two containers.
"""

import socket
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from chronicle_ryu.config import load_configuration
from chronicle_ryu.lab.demo import paper_example
from chronicle_ryu.lab.layout import CableEnd, Layout, lay_out
from chronicle_ryu.lab.system.namespace import Namespace
from chronicle_ryu.lab.system.sandbox import Sandbox, program
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.network import Network

LINKS = "links"
_VXLAN_PORT = 4789


class TunnelEnd(NamedTuple):
    """One end of a tunnel, as the container that holds it sees it."""

    port: CableEnd  # which the interface is, or in `links` the port that it leads to
    interface: str
    peer: str  # the container at the other end
    tunnel: int


def load_layout(configuration: str) -> Layout:
    """Lay out the network of the controller's configuration.

    A link whose delay the configuration leaves out gets that of the paper's example.
    """
    scenario = load_configuration(configuration)
    delays = {(key.source, key.target): x.delay for key, x in paper_example().network.links.items()}
    network = scenario.network
    links = [
        replace(link, delay=delays.get((link.source, link.target))) if link.delay is None else link
        for link in network.links.values()
    ]
    network = Network.of(links, network.switches.values(), network.hosts.values())
    return lay_out(replace(scenario, network=network))


def ends(layout: Layout, container: str) -> list[TunnelEnd]:
    hosts = layout.scenario.network.hosts.values()
    cables = [(CableEnd(host.switch, host.port), host.name) for host in hosts]
    cables += [(wire.source, LINKS) for wire in layout.wires]
    found = []
    for tunnel, (port, far) in enumerate(cables, 1):
        if container == port.node:
            found.append(TunnelEnd(port, f"port{port.number}", far, tunnel))
        elif container == far == LINKS:
            found.append(TunnelEnd(port, f"wire{tunnel}", port.node, tunnel))
        elif container == far:
            found.append(TunnelEnd(CableEnd(far), "cable", port.node, tunnel))
    return found


class Container(Namespace):
    """The network namespace of the container that this process runs in.

    Commands run in it directly, since entering a namespace would need CAP_SYS_ADMIN.
    """

    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox

    def command(self, name: str, *arguments: str) -> list[str]:
        return [program(name), *arguments]

    def plug(self, end: TunnelEnd) -> None:
        try:
            remote = socket.gethostbyname(end.peer)
        except OSError:
            raise ChronicleError(
                f'"{end.peer}" has no address. Add it to extra_hosts in docker-compose.yml.'
            ) from None
        self.ip(
            *("link", "add", end.interface, "type", "vxlan", "id", str(end.tunnel)),
            *("remote", remote, "dstport", str(_VXLAN_PORT), "nolearning"),
        )
        if Path("/proc/sys/net/ipv6").exists():  # with no address, it greets no neighbours
            self.ip("link", "set", end.interface, "addrgenmode", "none")
        self.ip("link", "set", end.interface, "up")
