"""The kinds of switch that the lab can run. A new one is a subclass of `Kind`, put in `KINDS`."""

from abc import ABC, abstractmethod

from chronicle_ryu.lab.fabric import Fabric
from chronicle_ryu.lab.ovs import OpenVSwitch, why_no_ovs
from chronicle_ryu.lab.sandbox import program
from chronicle_ryu.lab.site import Site
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.network import Switch
from chronicle_ryu.model.units import format_list


class Kind(ABC):
    """One switch of the lab."""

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


class Builtin(Kind):
    title = "the built-in switch"
    needs_interfaces = False

    @staticmethod
    def obstacle() -> None:
        return None

    def start(self) -> None:
        ports = self.site.layout.ports(self.switch.name)
        self.site.fabric.call(Fabric.start_switch, self.switch, ports, *self.site.controller)

    def stop(self) -> None:
        name = self.switch.name
        self.site.fabric.call(Fabric.stop_switch, name, self.site.layout.ports(name))


class ProxiedBridge(Kind):
    """A bridge of the lab's Open vSwitch, behind a `chronicle proxy` of its own."""

    title = "Open vSwitch"
    obstacle = staticmethod(why_no_ovs)

    def start(self) -> None:
        site = self.site
        self._bridge = site.sandbox.unique("bridge")
        ports = site.interfaces[self.switch.name]
        socket = site.shared(OpenVSwitch).add_bridge(self._bridge, self.switch.dpid, ports)
        host, port = site.controller
        addresses = ("--switch", f"unix:{socket}", "--controller", f"tcp:{host}:{port}")
        self._proxy = site.sandbox.start(
            f"proxy-{self.switch.dpid:x}", [program("chronicle"), "proxy", *addresses]
        )

    def stop(self) -> None:
        self.site.sandbox.stop(self._proxy)
        self.site.shared(OpenVSwitch).remove_bridge(self._bridge)


KINDS: dict[str, type[Kind]] = {"ovs": ProxiedBridge, "builtin": Builtin}


def choose(wanted: str) -> tuple[str, str]:
    """The kind that a name, or "auto", stands for on this machine, and why."""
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
