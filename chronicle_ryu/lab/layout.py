"""Fill in what a scenario leaves unsaid, so that it can be built.

Whatever the scenario does say is kept. Switches get dpids, and links become cables between numbered
ports: a link with no way back is one cable, alike in both directions. Each flow gets a host at
either end and, unless it has a match, a UDP port of its own.
"""

import itertools
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from ipaddress import IPv4Address
from typing import NamedTuple

from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.match import Match, make_match
from chronicle_ryu.model.network import LOCAL_PORT, Host, Link, Network, Switch
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning.paths import first_paths

IPV4 = 0x0800
UDP = 17
FIRST_UDP_PORT = 5001
DEFAULT_BUFFER = 64_000
_FIRST_ADDRESS = IPv4Address("10.0.0.1")


class CableEnd(NamedTuple):
    """One end of a cable. A host's only port is number 0, which no switch has."""

    node: str
    number: int = 0


class Wire(NamedTuple):
    """One direction of a cable between switches."""

    source: CableEnd
    target: CableEnd
    capacity: int
    delay: int
    buffer: int


@dataclass(frozen=True)
class Layout:
    """A scenario with all that is needed to build it: its cables, and each flow's sending host."""

    scenario: Scenario  # complete, with the true delays
    wires: tuple[Wire, ...]
    sources: Mapping[str, Host]  # by flow

    def ports(self, switch: str) -> list[int]:
        hosts = self.scenario.network.hosts.values()
        return sorted(
            [wire.source.number for wire in self.wires if wire.source.node == switch]
            + [host.port for host in hosts if host.switch == switch]
        )

    def configuration(self) -> Scenario:
        """What the controller is told: no delays, and only the paths to start from."""
        network = self.scenario.network
        links = {key: replace(link, delay=None) for key, link in network.links.items()}
        return replace(
            self.scenario,
            network=replace(network, links=links),
            flows=tuple(replace(flow, new=flow.old) for flow in self.scenario.flows if flow.old),
        )


def lay_out(scenario: Scenario) -> Layout:
    for host in scenario.network.hosts.values():
        ipv4_address(host)
        if host.port == LOCAL_PORT:
            raise InputError(
                f'The lab cannot build the host "{host.name}": give it a numbered port.'
            )
    scenario = _with_first_paths(scenario)
    ports = _Ports(scenario.network)
    links, wires = _cable(scenario.network.links.values(), ports)
    hosts = _Hosts(scenario, ports)
    udp_ports = _unused(
        (
            field.value
            for flow in scenario.flows
            for field in flow.match or ()
            if field.name == "udp_dst"
        ),
        FIRST_UDP_PORT,
    )
    flows, sources = [], {}
    for flow in scenario.flows:
        source, destination = hosts.ends(flow)
        match = flow.match
        if match is None:
            match = make_match(
                eth_type=IPV4,
                ip_proto=UDP,
                ipv4_src=int(ipv4_address(source)),
                ipv4_dst=int(ipv4_address(destination)),
                udp_dst=next(udp_ports),
            )
        flows.append(replace(flow, match=match, destination=destination.name))
        sources[flow.name] = source
    network = Network.of(links, _switches(scenario), hosts.all.values())
    network = replace(network, positions=scenario.network.positions)
    return Layout(replace(scenario, network=network, flows=tuple(flows)), tuple(wires), sources)


def _with_first_paths(scenario: Scenario) -> Scenario:
    """A flow that names only its hosts starts on a path that is chosen here."""
    if not scenario.goals.unrouted:
        return scenario
    paths, reasons = first_paths(scenario, time.monotonic() + scenario.settings.time_limit / SECOND)
    if reasons:
        raise InputError(Problem(reason) for reason in reasons.values())
    flows = tuple(
        replace(flow, old=paths[flow.name], new=paths[flow.name]) if flow.name in paths else flow
        for flow in scenario.flows
    )
    return replace(scenario, flows=flows, goals=replace(scenario.goals, unrouted=frozenset()))


def ipv4_address(host: Host) -> IPv4Address:
    if host.ip is None or ":" in host.ip:
        raise InputError(f'The lab cannot build the host "{host.name}": give it an IPv4 address.')
    return IPv4Address(host.ip)


def admits(match: Match, **packet: int) -> bool:
    """Whether a packet with these fields could meet the match. Other fields are not judged."""
    return all(
        packet[name] & (-1 if mask is None else mask) == value
        for name, value, mask in match
        if name in packet
    )


def _unused(taken: Iterable[int], first: int = 1) -> Iterator[int]:
    return itertools.filterfalse(set(taken).__contains__, itertools.count(first))


def _switches(scenario: Scenario) -> list[Switch]:
    network = scenario.network
    names = {name for key in network.links for name in (key.source, key.target)}
    names.update(name for flow in scenario.flows for name in (flow.old or flow.new).switches)
    dpids = _unused(switch.dpid for switch in network.switches.values())
    unnamed = sorted(names - set(network.switches), key=lambda name: (len(name), name))
    return [*network.switches.values(), *(Switch(name, next(dpids)) for name in unnamed)]


class _Ports:
    def __init__(self, network: Network) -> None:
        self._taken: dict[str, set[int | None]] = defaultdict(set)
        for host in network.hosts.values():
            self._taken[host.switch].add(host.port)
        for link in network.links.values():
            self._taken[link.source].add(link.source_port)
            self._taken[link.target].add(link.target_port)

    def take(self, switch: str, declared: int | None = None) -> CableEnd:
        taken = self._taken[switch]
        number = declared or next(number for number in itertools.count(1) if number not in taken)
        taken.add(number)
        return CableEnd(switch, number)


def _cable(declared: Iterable[Link], ports: _Ports) -> tuple[list[Link], list[Wire]]:
    """Pair each link with its way back."""
    waiting = [
        replace(link, buffer=DEFAULT_BUFFER) if link.buffer is None else link for link in declared
    ]
    parallel = Counter((link.source, link.target) for link in waiting)
    links, wires = [], []
    while waiting:
        link = waiting.pop(0)
        back = min(  # of those that fit, the one that leaves the fewest ports unsaid
            (other for other in waiting if _could_share_a_cable(link, other)),
            key=lambda other: (other.source_port, other.target_port).count(None),
            default=None,
        )
        near = ports.take(link.source, link.source_port or (back.target_port if back else None))
        far = ports.take(link.target, link.target_port or (back.source_port if back else None))
        if back:
            waiting.remove(back)
        else:
            back = replace(
                link,
                source=far.node,
                target=near.node,
                source_port=link.target_port,
                target_port=link.source_port,
            )
            if parallel[near.node, far.node] + parallel[far.node, near.node] > 1:
                back = replace(back, source_port=far.number, target_port=near.number)
        links += [link, back]
        wires += [_wire(link, near, far), _wire(back, far, near)]
    return links, wires


def _could_share_a_cable(link: Link, back: Link) -> bool:
    ends = ((link.source_port, back.target_port), (link.target_port, back.source_port))
    return (link.source, link.target) == (back.target, back.source) and all(
        None in end or end[0] == end[1] for end in ends
    )


def _wire(link: Link, source: CableEnd, target: CableEnd) -> Wire:
    if link.delay is None:
        raise InputError(f"The lab cannot build the link {link.id}: give it a delay.")
    return Wire(source, target, link.capacity, link.delay, link.buffer or 0)


class _Hosts:
    def __init__(self, scenario: Scenario, ports: _Ports) -> None:
        declared = scenario.network.hosts.values()
        self._ports = ports
        named = [
            field.value
            for flow in scenario.flows
            for field in flow.match or ()
            if field.name in ("ipv4_src", "ipv4_dst")
        ]
        self._addresses = _unused(
            [*named, *(int(ipv4_address(host)) for host in declared)], int(_FIRST_ADDRESS)
        )
        self.all = {host.name: _with_mac(host) for host in declared}

    def ends(self, flow: Flow) -> tuple[Host, Host]:
        match, path = flow.match or (), (flow.old or flow.new).switches
        if flow.source and flow.destination:
            return self.all[flow.source], self.all[flow.destination]
        if flow.destination:
            destination = self.all[flow.destination]
            return self._on(path[0], match, "ipv4_src", other_than=destination), destination
        source = self._on(path[0], match, "ipv4_src")
        return source, self._on(path[-1], match, "ipv4_dst", other_than=source)

    def _on(self, switch: str, match: Match, field: str, other_than: Host | None = None) -> Host:
        """A host on the switch whose address suits the match; a new one if there is none."""
        for host in self.all.values():
            address = {field: int(ipv4_address(host))}
            if host.switch == switch and host != other_than and admits(match, **address):
                return host
        wanted = [_address_within(value, mask) for name, value, mask in match if name == field]
        ip = str(IPv4Address(wanted[0] if wanted else next(self._addresses)))
        if any(host.ip == ip for host in self.all.values()):
            raise InputError(
                f"The lab cannot put a host with the address {ip} on {switch}: another host has "
                "it. Give each end of a flow an address of its own."
            )
        name = next(f"h{n}" for n in itertools.count(1) if f"h{n}" not in self.all)
        self.all[name] = _with_mac(Host(name, switch, self._ports.take(switch).number, ip))
        return self.all[name]


def _address_within(value: int, mask: int | None) -> int:
    """An address that a match field admits: for a prefix, the one after the network's own."""
    last_bit_is_free = mask and not mask & 1
    return value + 1 if last_bit_is_free else value


def _with_mac(host: Host) -> Host:
    return replace(host, mac=host.mac or f"02:00:{ipv4_address(host).packed.hex(':')}")
