"""Anonymous network namespaces.

A namespace has no name and no mount: it lasts as long as the process that holds it, and the kernel
removes its interfaces with it. So there is nothing to clean up, and nothing to collide with.
"""

import contextlib
import ctypes
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping

from chronicle_ryu.lab.system.sandbox import Sandbox, find_program, program
from chronicle_ryu.model.units import format_list

_CLONE_NEWNET = 0x40000000
_ARP_LIFETIME = "86400000"  # a day, in milliseconds
_PACKAGES = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "ip": "iproute2",
    "ethtool": "ethtool",
}

# IPv6 is turned off before any interface exists, or each would greet its neighbours.
_HOLDER = """
for file in /proc/sys/net/ipv6/conf/*/disable_ipv6; do echo 1 > "$file"; done
echo ready
exec sleep infinity
"""


def why_no_namespaces(packages: Mapping[str, str]) -> str | None:
    """What stands in the way, if anything. `packages` maps more programs to their packages."""
    if not sys.platform.startswith("linux"):
        return "network namespaces need Linux"
    needed = {**_PACKAGES, **packages}
    if missing := sorted({package for name, package in needed.items() if not find_program(name)}):
        return f"{format_list(missing)} must be installed"
    if subprocess.run([program("unshare"), "--net", "true"], capture_output=True).returncode:
        return "making network namespaces needs root, with CAP_SYS_ADMIN and CAP_NET_ADMIN"
    return None


class Namespace:
    """A network namespace: a new one, or the one that the process `holder` is in."""

    def __init__(self, sandbox: Sandbox, holder: int | None = None) -> None:
        self._sandbox = sandbox
        if holder is None:
            name = sandbox.unique("namespace")
            holder = sandbox.start(name, [program("unshare"), "--net", "sh", "-c", _HOLDER]).pid
            sandbox.wait_until(lambda: "ready" in sandbox.log(name), "a network namespace")
        self.path = f"/proc/{holder}/ns/net"
        self._pid = holder
        self.ip("link", "set", "lo", "up")

    def command(self, name: str, *arguments: str) -> list[str]:
        """The command line that runs a program in here."""
        return [program("nsenter"), f"--net={self.path}", program(name), *arguments]

    def ip(self, *arguments: str) -> None:
        self._sandbox.output(self.command("ip", *arguments))

    def add_veth(self, name: str, peer: str, peer_namespace: "Namespace | None" = None) -> None:
        """Make a pair of interfaces, and return once they carry frames."""
        other = peer_namespace or self
        self.ip("link", "add", name, "up", "type", "veth", "peer", peer, "netns", str(other._pid))
        other.ip("link", "set", peer, "up")
        # The second end is ready as it comes up. The first gets its transmit queue when the kernel
        # has noticed the carrier, and until then drops what it is given without an error.
        self._sandbox.wait_until(lambda: self._is_operational(name), f"the carrier of {name}")

    def _is_operational(self, interface: str) -> bool:
        return " state UP " in self._sandbox.output(self.command("ip", "link", "show", interface))

    def become_host(self, interface: str, ip: str, mac: str) -> None:
        """Take an address, and treat every other address as a neighbour to be found by ARP."""
        self.ip("link", "set", interface, "address", mac)
        self.ip("address", "add", ip, "dev", interface)
        self.ip("route", "add", "default", "dev", interface)
        # Asking once keeps an experiment repeatable.
        self.ip(
            *("ntable", "change", "name", "arp_cache", "dev", interface),
            *("base_reachable", _ARP_LIFETIME),
        )
        # A userspace switch would forward the checksums that the kernel leaves to the hardware.
        self._sandbox.output(self.command("ethtool", "-K", interface, "tx", "off"))


@contextlib.contextmanager
def inside(path: str) -> Iterator[None]:
    """Enter a namespace for a moment. A socket stays in the namespace where it was made."""
    with open("/proc/thread-self/ns/net") as home, open(path) as there:
        _set_namespace(there.fileno())
        try:
            yield
        finally:
            _set_namespace(home.fileno())


def _set_namespace(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
