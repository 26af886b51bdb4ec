"""The rules that carry ARP and neighbour discovery between two hosts that have a flow.

A host stops sending to a neighbour that no longer answers, so without these rules its flows would
not outlast the controller. They lie along the path of a flow between the two, and so fail only with
it. Each takes frames from one port, and only those that claim an address of the sender's own. Any
other frame goes to the controller alone, which refuses a false claim.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from chronicle_ryu.controller.forwarding import rules, service_rules
from chronicle_ryu.controller.forwarding.companions.fragments import is_a_route
from chronicle_ryu.controller.topology import frames
from chronicle_ryu.controller.topology.hosts import Hosts
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.match import Field, Match, address_fields, make_match
from chronicle_ryu.model.network import Host, LinkId, Network
from chronicle_ryu.openflow.messages import CONTROLLER_PORT, Output, Rule

_COOKIE = rules.MARK | 32 << 32
_LINK_LOCAL = Field("ipv6_src", 0xFE80 << 112, 0xFFC0 << 112)
_ARP = make_match(eth_type=frames.ARP)
_SOLICITATION, _ADVERTISEMENT = (
    make_match(eth_type=frames.IPV6, ip_proto=frames.ICMPV6, icmpv6_type=kind)
    for kind in (frames.SOLICITATION, frames.ADVERTISEMENT)
)


HostPair = tuple[str, str]


class NeighbourRoute(NamedTuple):
    """The frames that one host sends to find another or to answer it, and the way they take."""

    matches: tuple[Match, ...]
    hops: tuple[tuple[str, int, int], ...]  # each switch, with the ports to come in and leave by

    def rules(self) -> Iterator[tuple[str, Rule]]:
        """The first switch also gives the controller a copy, to learn the hosts' addresses from."""
        for number, (switch, arrival, departure) in enumerate(self.hops):
            actions = (Output(departure),) + (Output(CONTROLLER_PORT),) * (number == 0)
            for match in self.matches:
                cookie = _COOKIE | zlib.crc32(repr(match).encode())
                from_port = make_match(*match, in_port=arrival)
                yield switch, Rule(from_port, actions, service_rules.NEIGHBOUR_PRIORITY, cookie)


def is_neighbour_cookie(cookie: int) -> bool:
    return cookie >> 32 == _COOKIE >> 32


def sender(rule: Rule) -> tuple[str, int, str] | None:
    """The MAC address, port and IP address of the host whose frames a first rule lets in."""
    exact = {each.name: each.value for each in rule.match if each.mask is None}
    if Output(CONTROLLER_PORT) not in rule.actions or not {"eth_src", "in_port"} <= exact.keys():
        return None
    claims = (exact[name] for name in ("arp_spa", "ipv6_src", "ipv6_nd_target") if name in exact)
    if (claim := next(claims, None)) is None:
        return None
    return exact["eth_src"].to_bytes(6, "big").hex(":"), exact["in_port"], str(ip_address(claim))


class NeighbourRoutes:
    """Collects the routes that some flows need: one each way, for each two hosts."""

    def __init__(self, hosts: Hosts, network: Network, declared: Mapping[str, Flow]) -> None:
        self._hosts = hosts
        self._links = {hop: link for hop, link in network.links.items() if link.target_port}
        # A default route would take a new host's packets. So the controller must hear the host,
        # and give it an exception, before anybody has its answer.
        self._first_answers = not (hosts.learning and any(map(is_a_route, declared.values())))
        self._known = {**hosts.declared, **{host.name: host for host in hosts.by_mac.values()}}
        self._on_switch: dict[str, list[Host]] = defaultdict(list)
        for host in self._known.values():
            self._on_switch[host.switch].append(host)
        self._owners = {
            field: host
            for host in self._known.values()
            for field in address_fields(host.ip, host.mac, "src")
        }
        # By the names of the two hosts. The route is None where a learnt flow does all the work.
        self._own: dict[HostPair, tuple[str, NeighbourRoute | None]] = {}  # with its flow's name
        self._ways_back: dict[HostPair, tuple[Host, Host, tuple[LinkId, ...]]] = {}

    def add(self, flow: Flow) -> list[HostPair]:
        """Take a flow on its present path. Returns the pairs whose routes follow it.

        Give the learnt flows first. Otherwise the first flow whose links are all up counts.
        """
        target = self._known.get(flow.destination or "")
        if target is None or target.switch != flow.old.switches[-1]:
            return []
        pairs: list[HostPair] = []
        for source in self._senders(flow):
            hops = flow.old.links[flow.old.switches.index(source.switch) :]
            pair = source.name, target.name
            is_free = pair not in self._own or self._own[pair][0] == flow.name
            if is_free and all(k in self._links and self._links[k].up for k in hops):
                self._own[pair] = flow.name, self._route(source, target, hops, learnt=flow.learnt)
                self._ways_back[pair[::-1]] = target, source, hops
                pairs += pair, pair[::-1]
        return pairs

    def route(self, pair: HostPair) -> NeighbourRoute | None:
        """Where no flow leads back, the answers take the same cables backwards."""
        if pair in self._own:
            return self._own[pair][1]
        return (
            self._route(*self._ways_back[pair], backwards=True) if pair in self._ways_back else None
        )

    def _senders(self, flow: Flow) -> list[Host]:
        """The host that the flow names, or else those whose packets its rules may take in."""
        match, switches = flow.match or (), flow.old.switches
        if flow.source in self._known:
            hosts = [self._known[flow.source]]
        elif not (hosts := [self._owners[each] for each in match if each in self._owners]):
            by_destination = any(each.name in ("eth_dst", "ipv4_dst", "ipv6_dst") for each in match)
            entries = switches if by_destination else switches[:1]
            hosts = [host for switch in entries for host in self._on_switch[switch]]
        return [host for host in hosts if host.switch in switches]

    def _route(
        self,
        source: Host,
        target: Host,
        links: tuple[LinkId, ...],
        *,
        learnt: bool = False,
        backwards: bool = False,
    ) -> NeighbourRoute | None:
        hosts = self._hosts
        claims = hosts.addresses(source)
        if learnt:  # it takes these frames too, unless the controller must check what they claim
            claims = tuple(each for each in claims if _version(each) in hosts.declared_versions)
        if not claims or (source.switch, source.port) == (target.switch, target.port):
            return None
        declared = hosts.declared.get(source.name), hosts.declared.get(target.name)
        matches = _by_ip(*declared) if self._first_answers else ()
        if source.mac and target.mac:
            by_mac = (
                each for each in claims if not (matches and each == source.ip and "." in each)
            )
            matches += _by_mac(source.mac, target.mac, (*by_mac,), not hosts.declares_link_local)
        first, last = (target, source) if backwards else (source, target)
        arrivals = [first.port, *(self._links[hop].target_port or 0 for hop in links)]
        departures = [*(hop.port or 0 for hop in links), last.port]
        switches = [first.switch, *(hop.target for hop in links)]
        if backwards:
            switches, arrivals, departures = switches[::-1], departures[::-1], arrivals[::-1]
        return NeighbourRoute(matches, tuple(zip(switches, arrivals, departures, strict=True)))


@lru_cache(1 << 15)
def _by_ip(source: Host | None, target: Host | None) -> tuple[Match, ...]:
    """Between two declared addresses. These take broadcasts too, and need nothing to be learnt."""
    if not (source and source.ip and target and target.ip):
        return ()
    own, other = int(ip_address(source.ip)), int(ip_address(target.ip))
    mac = address_fields(None, source.mac, "src")
    if _version(source.ip) != _version(target.ip):
        return ()
    if _version(source.ip) == 4:
        return (make_match(*mac, *_ARP, arp_spa=own, arp_tpa=other),)
    return (
        make_match(*mac, *_SOLICITATION, ipv6_src=own, ipv6_nd_target=other),
        make_match(*mac, *_ADVERTISEMENT, ipv6_nd_target=own, ipv6_dst=other),
    )


@lru_cache(1 << 15)
def _by_mac(
    source: str, target: str, claims: tuple[str, ...], link_local: bool
) -> tuple[Match, ...]:
    """A host also solicits from its link-local address, which it may yet have to show."""
    pair = (*address_fields(None, source, "src"), *address_fields(None, target, "dst"))
    found = []
    for claim in claims:
        number = int(ip_address(claim))
        if _version(claim) == 4:
            found.append(make_match(*pair, *_ARP, arp_spa=number))
        else:
            found.append(make_match(*pair, *_SOLICITATION, ipv6_src=number))
            found.append(make_match(*pair, *_ADVERTISEMENT, ipv6_nd_target=number))
    if link_local and 6 in map(_version, claims):
        found.append(make_match(*pair, *_SOLICITATION, _LINK_LOCAL))
    return tuple(found)


def _version(address: str) -> int:
    return 6 if ":" in address else 4
