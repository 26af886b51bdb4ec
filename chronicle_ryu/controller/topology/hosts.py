"""The hosts: those that are declared, and those that are learnt from their own frames.

A learnt host is one MAC address on one port. It goes by its IPv4 address once that is known. A
declared host's addresses belong to its port: a frame that uses one anywhere else is refused.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from ipaddress import ip_address

from chronicle_ryu.controller.topology.frames import Content, Frame
from chronicle_ryu.controller.topology.ports import SwitchPort
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.units import MILLISECOND, SECOND

log = logging.getLogger(__name__)

_MOST_ADDRESSES = 16  # of one host
_ADDRESS_KEPT = 60 * SECOND  # a host goes by its first address until it has not used it for so long
_TIME_TO_ANSWER = 500 * MILLISECOND
_COMPLAINT_REMEMBERED = 30 * SECOND
_LONG_AGO = -(1 << 62)
_NO_MAC = "00:00:00:00:00:00"


def port_of(host: Host) -> SwitchPort:
    return SwitchPort(host.switch, host.port)


@dataclass(eq=False)
class _Interface:
    """One MAC address, and all that is known of it."""

    mac: str
    port: SwitchPort
    heard_at: int
    declared: Host | None = None
    addresses: dict[str, int] = field(default_factory=dict)  # when it last claimed each
    ipv4: str | None = None  # the one that it goes by
    asked_at: int | None = None  # when it was first sent a question since it last spoke


class Hosts:
    """Where each host is, and which addresses it has."""

    def __init__(self, declared: Mapping[str, Host], settings: Settings) -> None:
        self.learning = False
        self.by_mac: dict[str, Host] = {}  # a declared host too, with the addresses that it uses
        self.changes = 0  # counts changes to the hosts and their addresses
        self.on_change: Callable[[str], None] = lambda mac: None
        self._interfaces: dict[str, _Interface] = {}
        self._on_port: dict[SwitchPort, dict[str, _Interface]] = defaultdict(dict)
        self._owners: dict[str, dict[int, _Interface]] = defaultdict(dict)  # by address and VLAN
        self._learnt_names: dict[str, str] = {}  # the MAC address behind each
        self._complaints: dict[SwitchPort, tuple[int, str]] = {}
        self.redeclare(declared, settings)

    def redeclare(self, declared: Mapping[str, Host], settings: Settings) -> None:
        """Take on a configuration. What was learnt stays, unless the file says otherwise."""
        was_learning, self.learning = self.learning, settings.connect == "all"
        self.declared, self._settings = declared, settings
        self.changes += 1
        self._declared_by_ip = {str(ip_address(h.ip)): h for h in declared.values() if h.ip}
        self.declared_versions = {ip_address(ip).version for ip in self._declared_by_ip}
        self.declares_link_local = any(ip.startswith("fe80:") for ip in self._declared_by_ip)
        self._declared_on: dict[SwitchPort, Host] = {port_of(h): h for h in declared.values()}
        self._declared_ports: dict[str, set[SwitchPort]] = defaultdict(set)  # of each MAC address
        for host in declared.values():
            if host.mac:
                self._declared_ports[host.mac].add(port_of(host))
        by_mac = {host.mac: host for host in reversed(list(declared.values()))}
        for interface in list(self._interfaces.values()):
            needs_declaring = interface.declared or (was_learning and not self.learning)
            entry = interface.declared = by_mac.get(interface.mac) or self._by_address(interface)
            for address in interface.addresses.keys() & self._declared_by_ip.keys():
                self._release(interface, address)
            has_moved = entry and port_of(entry) != interface.port
            if has_moved or (needs_declaring and not entry):
                self._forget(interface)
            else:
                self._publish(interface)
        for host in declared.values():
            if host.mac and host.mac not in self._interfaces:
                self._publish(self._add(host.mac, port_of(host), _LONG_AGO, host))

    def _by_address(self, interface: _Interface) -> Host | None:
        """The host without a MAC address that is declared on its port, with its IP address."""
        addresses = [*interface.addresses]
        if interface.declared and interface.declared.ip:
            addresses.insert(0, str(ip_address(interface.declared.ip)))
        hosts = filter(None, map(self._declared_by_ip.get, addresses))
        return next((h for h in hosts if port_of(h) == interface.port and not h.mac), None)

    def named(self) -> dict[str, Host]:
        """The declared hosts as they were declared, and the learnt ones."""
        return {**self.declared, **{h.name: h for h in self.by_mac.values() if h.learnt}}

    def addresses(self, host: Host) -> tuple[str, ...]:
        """The IP addresses that a host was declared with or has claimed."""
        interface = self._interfaces.get(host.mac or "")
        return tuple(sorted({*(interface.addresses if interface else ()), host.ip or ""} - {""}))

    def complaints(self, now: int) -> list[str]:
        recent = self._complaints.values()
        return sorted(text for at, text in recent if now - at < _COMPLAINT_REMEMBERED)

    def hear(self, frame: Frame, port: SwitchPort, now: int) -> Host | None:
        """Learn from a frame that came in on a host's port. Returns its sender, unless refused."""
        owner = self._declared_by_ip.get(frame.claims or "")
        if owner and (port_of(owner) != port or owner.mac not in (None, frame.source)):
            self._complain(port, now, f"a host on {port} claims the address of {owner.name}")
            return None
        if not self.learning and frame.source not in self._declared_ports and not owner:
            # A host also solicits from its link-local address, and asks for a lease with none.
            return self._declared_on.get(port) if frame.content is not Content.ARP else None
        address, claimed_at = frame.claims, now
        if frame.sent_from and self._is_first_address(frame.source, frame.sent_from):
            address, claimed_at = frame.sent_from, _LONG_AGO  # ARP knows better, if it comes
        return self._learn(frame.source, port, now, address, claimed_at, frame.vlan)

    def hear_on_link(self, frame: Frame, port: SwitchPort, now: int) -> None:
        """No ARP is ever sent over a link, so it comes from a host that shares the cable."""
        if frame.content is Content.ARP and frame.source not in self.by_mac:
            cause = "Join an unmanaged switch to one port only"
            self._complain(port, now, f"a host on {port} is cut off, as that is a link. {cause}")

    def note_cut_off(self, source: Host, target: Host, now: int) -> None:
        cause = f"no links that are up lead from {source.switch} to {target.switch}"
        self._complain(port_of(source), now, f"{source.name} cannot reach {target.name}: {cause}")

    def restore(self, mac: str, port: SwitchPort, address: str | None, now: int) -> Host | None:
        """Take back a host that an earlier controller knew, unless newer knowledge differs."""
        if mac in self._interfaces and self._interfaces[mac].port != port:
            return None
        return self._learn(mac, port, now, None if address in self._owners else address)

    def owner(self, address: str, vlan: int, now: int) -> Host | None:
        """The host to ask about an address. None if it is unknown, or has stopped answering."""
        if declared := self._declared_by_ip.get(address):
            return declared
        interface = self._owners[address].get(vlan) if address in self._owners else None
        if interface is None:
            return None
        if interface.asked_at is None:
            interface.asked_at = now
        return self.by_mac[interface.mac] if now - interface.asked_at < _TIME_TO_ANSWER else None

    def keep(self, mac: str, now: int) -> None:
        """Note that a host is alive, though its frames no longer come to the controller."""
        if mac in self._interfaces:
            self._interfaces[mac].heard_at = now

    def forget_port(self, port: SwitchPort) -> None:
        for interface in list(self._on_port.get(port, {}).values()):
            if interface.mac not in self._declared_ports:
                self._forget(interface)

    def _learn(
        self,
        mac: str,
        port: SwitchPort,
        now: int,
        address: str | None = None,
        claimed_at: int = _LONG_AGO,
        vlan: int = 0,
    ) -> Host | None:
        """Note that a host is on this port. Returns it, unless it may not be there."""
        if int(mac[:2], 16) & 1 or mac == _NO_MAC:
            return None
        interface = self._interfaces.get(mac)
        if interface is None or interface.port != port:
            if mac in self._declared_ports:
                if port not in self._declared_ports[mac]:
                    name = self.by_mac[mac].name
                    self._complain(port, now, f"a host on {port} uses the MAC address of {name}")
                    return None
                return self.by_mac[mac]
            if interface and interface.declared:
                self._complain(port, now, f"{interface.declared.name} has been heard on {port}")
                return None
            if not self._make_room(port, now):
                return None
            interface = self._move(interface, port) if interface else self._add(mac, port, now)
            self._publish(interface)
        interface.heard_at, interface.asked_at = now, None
        if address:
            self._claim(interface, address, claimed_at, vlan)
        return self.by_mac[mac]

    def _is_first_address(self, mac: str, address: str) -> bool:
        """Whether a packet's source may be taken for the address of a host that has none."""
        if mac in self._interfaces and self._interfaces[mac].ipv4:
            return False
        return address not in self._owners

    def _add(self, mac: str, port: SwitchPort, now: int, host: Host | None = None) -> _Interface:
        interface = _Interface(mac, port, now, host)
        self._interfaces[mac] = self._on_port[port][mac] = interface
        return interface

    def _move(self, interface: _Interface, port: SwitchPort) -> _Interface:
        log.debug("host %s has moved from %s to %s", interface.mac, interface.port, port)
        del self._on_port[interface.port][interface.mac]
        interface.port = port
        self._on_port[port][interface.mac] = interface
        return interface

    def _make_room(self, port: SwitchPort, now: int) -> bool:
        """A full port gives up its longest silent host, if that has been silent for long enough."""
        present, most = self._on_port[port], self._settings.hosts_per_port
        if len(present) < most:
            return True
        learnt = (each for each in present.values() if each.mac not in self._declared_ports)
        oldest = min(learnt, key=lambda each: each.heard_at, default=None)
        if oldest is None or now - oldest.heard_at < self._settings.idle_timeout:
            text = f"{port} has {most} hosts, and no more are learnt there. See hosts_per_port"
            self._complain(port, now, text)
            return False
        self._forget(oldest)
        return True

    def _claim(self, interface: _Interface, address: str, at: int, vlan: int) -> None:
        if declared := self._declared_by_ip.get(address):
            fits = port_of(declared) == interface.port and declared.mac is None
            if fits and interface.declared is None:
                for other in list(self._on_port[interface.port].values()):
                    if other.declared is declared:
                        self._forget(other)  # the host has a new MAC address
                interface.declared = declared
                self._publish(interface)
            return
        before = self._owners[address].get(vlan)
        if before is not None and before is not interface:
            self._release(before, address)
            self._publish(before)
        self._owners[address][vlan] = interface
        known = address in interface.addresses
        at = interface.addresses[address] = max(at, interface.addresses.get(address, at))
        if ":" not in address and interface.ipv4 != address:
            current = interface.ipv4
            if current is None or at - interface.addresses[current] > _ADDRESS_KEPT:
                interface.ipv4, known = address, False
        if len(interface.addresses) > _MOST_ADDRESSES:
            self._release(interface, min(interface.addresses, key=interface.addresses.__getitem__))
        if not known:
            self._publish(interface)

    def _release(self, interface: _Interface, address: str) -> None:
        del interface.addresses[address]
        others = {v: each for v, each in self._owners.pop(address).items() if each is not interface}
        if others:
            self._owners[address] = others
        if interface.ipv4 == address:
            interface.ipv4 = next((each for each in interface.addresses if ":" not in each), None)

    def _forget(self, interface: _Interface) -> None:
        for address in list(interface.addresses):
            self._release(interface, address)
        del self._interfaces[interface.mac], self._on_port[interface.port][interface.mac]
        self._learnt_names.pop(self.by_mac.pop(interface.mac).name, None)
        self.changes += 1
        self.on_change(interface.mac)

    def _publish(self, interface: _Interface) -> None:
        """Bring `by_mac` up to date with what is known of the interface."""
        mac, before = interface.mac, self.by_mac.get(interface.mac)
        routable = (each for each in interface.addresses if not each.startswith("fe80:"))
        ip = interface.ipv4 or next(routable, None)
        if before is not None:
            self._learnt_names.pop(before.name, None)
        if interface.declared:
            host = replace(interface.declared, ip=interface.declared.ip or ip, mac=mac)
        else:
            name = interface.ipv4
            if name is None or name in self._learnt_names or name in self.declared:
                name = mac
            self._learnt_names[name] = mac
            host = Host(name, *interface.port, ip, mac, learnt=True)
        self.changes += 1
        if host != before:
            self.by_mac[mac] = host
            self.on_change(mac)

    def _complain(self, port: SwitchPort, now: int, text: str) -> None:
        if now - self._complaints.get(port, (_LONG_AGO, ""))[0] > _COMPLAINT_REMEMBERED // 2:
            self._complaints[port] = now, text
            log.warning("%s", text)
