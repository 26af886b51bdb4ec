"""The kinds of switch that the lab can run. To add one, subclass `LabSwitch` and add to `KINDS`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

from chronicle_ryu.lab.dataplane.emulator import Emulator
from chronicle_ryu.lab.switches.ofsoftswitch import start_ofsoftswitch, why_no_ofsoftswitch
from chronicle_ryu.lab.switches.ovs import OpenVSwitch, why_no_ovs
from chronicle_ryu.lab.switches.site import Site
from chronicle_ryu.lab.system.clocks import offset_proxy
from chronicle_ryu.lab.system.sandbox import Process, program
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.network import Switch
from chronicle_ryu.model.units import format_list


class LabSwitch(ABC):
    """One switch of the lab, which can be started and stopped. Each kind is a subclass."""

    title: str
    needs_interfaces = True  # which it finds in `site.interfaces`, inside `site.namespace`

    def __init__(self, site: Site, switch: Switch) -> None:
        self.site = site
        self.switch = switch

    @staticmethod
    @abstractmethod
    def obstacle() -> str | None:
        """What keeps this kind from running here, if anything."""

    @abstractmethod
    def start(self) -> None:
        """Come up with an empty table, and dial `site.controller` until it answers."""

    @abstractmethod
    def stop(self) -> None:
        """Stop forwarding, hang up, and forget every rule."""


class Builtin(LabSwitch):
    """Chronicle's own switch, which runs inside the emulator and needs no privileges."""

    title = "the built-in switch"
    needs_interfaces = False

    @staticmethod
    def obstacle() -> None:
        return None

    def start(self) -> None:
        ports = self.site.layout.ports(self.switch.name)
        offset = self.site.clock_offsets[self.switch.name]
        self.site.emulator.call(
            Emulator.start_switch, self.switch, ports, *self.site.controller, offset
        )

    def stop(self) -> None:
        name = self.switch.name
        self.site.emulator.call(Emulator.stop_switch, name, self.site.layout.ports(name))


class Bridge(LabSwitch):
    """A bridge of the lab's Open vSwitch."""

    obstacle = staticmethod(why_no_ovs)
    protocols = "OpenFlow13,OpenFlow15"

    def ofctl(self, command: str, *arguments: str) -> str:
        """Ask the bridge itself, past any proxy and the controller."""
        return self._ovs.tool("ovs-ofctl", "-O", "OpenFlow13", command, self._bridge, *arguments)

    def rules(self) -> list[str]:
        return self.ofctl("dump-flows", "--no-stats").splitlines()

    def _add_bridge(self) -> Path:
        self._ovs = self.site.shared(OpenVSwitch)
        self._bridge = self.site.sandbox.unique("bridge")
        ports = self.site.interfaces[self.switch.name]
        return self._ovs.add_bridge(self._bridge, self.switch.dpid, ports, self.protocols)

    def stop(self) -> None:
        self._ovs.remove_bridge(self._bridge)


class ProxiedBridge(Bridge):
    """An Open vSwitch bridge behind a `chronicle proxy` of its own, which keeps time for it."""

    title = "Open vSwitch"
    proxy: Process

    def start(self) -> None:
        self._socket = self._add_bridge()
        self.start_proxy()

    def start_proxy(self) -> None:
        host, port = self.site.controller
        switch, controller = f"unix:{self._socket}", f"tcp:{host}:{port}"
        argv = [program("chronicle"), "proxy", "--switch", switch, "--controller", controller]
        if offset := self.site.clock_offsets[self.switch.name]:
            argv = offset_proxy(switch, controller, offset)
        self.proxy = self.site.sandbox.start(f"proxy-{self.switch.dpid:x}", argv)

    def stop_proxy(self) -> None:
        """Kill it. The bridge keeps its rules, and goes on forwarding."""
        self.site.sandbox.stop(self.proxy)

    def stop(self) -> None:
        self.stop_proxy()
        super().stop()


class PlainBridge(Bridge):
    """An Open vSwitch bridge that dials the controller itself, and so cannot schedule a flip."""

    title = "Open vSwitch without the proxy"

    def start(self) -> None:
        self._add_bridge()
        self._ovs.set_controller(self._bridge, self.site.controller_inside)


class PlainBridge13(PlainBridge):
    """A plain bridge that speaks only OpenFlow 1.3."""

    title = "Open vSwitch restricted to OpenFlow 1.3"
    protocols = "OpenFlow13"


class OfSoftSwitch(LabSwitch):
    """An ofsoftswitch13, of whichever build is on PATH."""

    title = "ofsoftswitch13"
    obstacle = staticmethod(why_no_ofsoftswitch)

    def start(self) -> None:
        self._processes = start_ofsoftswitch(self.site, self.switch)

    def stop(self) -> None:
        for process in self._processes:
            self.site.sandbox.stop(process)


# "mixed" deals them out in this order, so that the first two switches keep time differently.
KINDS: dict[str, type[LabSwitch]] = {
    "ofsoftswitch": OfSoftSwitch,
    "ovs-plain": PlainBridge,
    "ovs": ProxiedBridge,
    "ovs-of13": PlainBridge13,
    "builtin": Builtin,
}


def runnable() -> list[str]:
    return [name for name, kind in KINDS.items() if not kind.obstacle()]


def assign(wanted: Mapping[str, str]) -> dict[str, str]:
    """Each switch's kind, with "auto" and "mixed" settled."""
    chosen = {kind: choose(kind)[0] for kind in set(wanted.values())}
    mix = cycle(runnable() if "mixed" in chosen else ())
    return {name: next(mix) if kind == "mixed" else chosen[kind] for name, kind in wanted.items()}


def choose(wanted: str) -> tuple[str, str]:
    """The kind that a name, or "auto", stands for on this machine, and why.

    "mixed" stands for itself, provided that there is something to mix.
    """
    if wanted == "mixed":
        if len(kinds := runnable()) < 2:
            raise ChronicleError(
                f"There are no kinds to mix, since Open vSwitch cannot run here: {why_no_ovs()}. "
                "The built-in switch needs nothing: use --switch builtin."
            )
        return wanted, f"{format_list(kinds)} can run here"
    if wanted == "auto":
        if obstacle := why_no_ovs():
            return "builtin", f"Open vSwitch cannot run here: {obstacle}"
        return "ovs", "it is installed and can run here"
    if wanted not in KINDS:
        raise InputError(f'"{wanted}" is no kind of switch. The kinds are {format_list(KINDS)}.')
    if obstacle := KINDS[wanted].obstacle():
        raise ChronicleError(
            f"{KINDS[wanted].title} cannot run here: {obstacle}. "
            "The built-in switch needs nothing: use --switch builtin."
        )
    return wanted, "it was asked for"
