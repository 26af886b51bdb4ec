"""The cables and hosts of a lab, ready for switches of any kind to be plugged in.

A switch that runs outside the emulator gets a veth interface for each port, in the site's
namespace. If any switch does, the hosts are namespaces too, each with a real network stack.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any, TypeVar

from chronicle_ryu.lab.dataplane.emulator import Emulator, EmulatorProcess
from chronicle_ryu.lab.layout import CableEnd, Layout, Wire, ipv4_address
from chronicle_ryu.lab.system.namespace import Namespace
from chronicle_ryu.lab.system.relay import start_relay
from chronicle_ryu.lab.system.sandbox import Sandbox
from chronicle_ryu.model.network import Host

_HOST_INTERFACE = "eth0"
_Shared = TypeVar("_Shared")


class Site:
    """What a lab's switches are plugged into: the emulator, the hosts, and the interfaces."""

    def __init__(
        self,
        sandbox: Sandbox,
        layout: Layout,
        controller: tuple[str, int],
        clock_offsets: Mapping[str, int],
    ) -> None:
        self.sandbox = sandbox
        self.layout = layout
        self.controller = controller  # where it listens for OpenFlow, outside any namespace
        self.clock_offsets = clock_offsets
        self.emulator = EmulatorProcess(sandbox)
        self.hosts: dict[str, Namespace] = {}
        self.interfaces: dict[str, dict[int, str]] = defaultdict(dict)  # by switch and port
        self._taps: dict[CableEnd, str] = {}
        self._shared: dict[object, Any] = {}

    @cached_property
    def namespace(self) -> Namespace:
        return Namespace(self.sandbox)

    @cached_property
    def controller_inside(self) -> str:
        """The controller's address for a switch that dials from inside `namespace`."""
        start_relay(self.sandbox, self.namespace, self.controller)
        host, port = self.controller
        return f"tcp:{host}:{port}"

    def shared(self, make: Callable[[Sandbox, Namespace], _Shared]) -> _Shared:
        """Something that several switches use, such as a daemon; made on first use."""
        if make not in self._shared:
            self._shared[make] = make(self.sandbox, self.namespace)
        thing: _Shared = self._shared[make]
        return thing

    def build(self, outside: Collection[str]) -> None:
        """Lay every cable. `outside` names the switches that need interfaces."""
        self.emulator.call(Emulator.add_wires, self.layout.wires)
        for wire in self.layout.wires:
            if wire.source.node in outside:
                interface, peer = self.sandbox.unique("port"), self.sandbox.unique("wire")
                self.namespace.add_veth(interface, peer)
                self.interfaces[wire.source.node][wire.source.number] = interface
                self._tap(wire.source, peer)
        for host in self.layout.scenario.network.hosts.values():
            if outside:
                interface = self._add_host_namespace(host)
                if host.switch in outside:
                    self.interfaces[host.switch][host.port] = interface
                    continue
                self._tap(CableEnd(host.name), interface)
            self.emulator.call(Emulator.add_host, host)

    def set_wire(self, wire: Wire, up: bool, carrier: bool) -> None:
        self.emulator.call(Emulator.set_link, wire.source, up, carrier)
        if wire.source in self._taps:
            self.namespace.ip("link", "set", self._taps[wire.source], "up" if carrier else "down")

    def _add_host_namespace(self, host: Host) -> str:
        """Give a host a namespace, and return the interface at the other end of its cable."""
        assert host.mac is not None
        interface = self.sandbox.unique("port")
        namespace = self.hosts[host.name] = Namespace(self.sandbox)
        self.namespace.add_veth(interface, _HOST_INTERFACE, namespace)
        namespace.become_host(_HOST_INTERFACE, str(ipv4_address(host)), host.mac)
        return interface

    def _tap(self, port: CableEnd, interface: str) -> None:
        self._taps[port] = interface
        self.emulator.call(Emulator.add_tap, port, self.namespace.path, interface)
