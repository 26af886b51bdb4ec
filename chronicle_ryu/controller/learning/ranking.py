"""Whether a declared flow or a learnt one takes a packet that fits both.

It is decided once, on the switch where the packet enters. A declared flow that passes there takes
it, unless that flow is merely a wider route to some other host, as a default route is. Any other
declared flow must not capture the packet further on, so the learnt flow is ranked above it.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from chronicle_ryu.controller.forwarding import rules, service_rules
from chronicle_ryu.controller.topology.frames import IPV4, IPV6
from chronicle_ryu.controller.topology.hosts import Hosts
from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.match import Field, make_match
from chronicle_ryu.model.network import Host
from chronicle_ryu.openflow.messages import Rule

_ABOVE_ALL = 10_000
_ADDRESS_FIELDS = {"eth_type", "eth_src", "ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst"}


class Standing(NamedTuple):
    """A learnt flow's rank, and the switches where a declared flow would still capture it."""

    rank: int
    avoid: frozenset[str] = frozenset()


class Ranking:
    """Ranks learnt flows against one set of declared flows and hosts."""

    def __init__(self, declared: Iterable[Flow], hosts: Hosts) -> None:
        self._declared = list(declared)
        self._hosts = hosts.by_mac
        named = (host for flow in self._declared for host in flow.hosts or () if host)
        known = (*hosts.declared.values(), *hosts.by_mac.values(), *named) if self._declared else ()
        self._addresses = {_ip(host.ip) for host in known if host.ip}
        self._towards: dict[Host, list[Flow]] = {}

    def standing(self, source: Host, target: Host, path: Path = NO_PATH) -> Standing:
        """Either host may be a router for any address that is not known to be another's.

        A restart forgets which those are. So where that guess would move a flow off the `path`
        that it has, only the two hosts' own addresses count.
        """
        if target not in self._towards:
            self._towards[target] = [f for f in self._declared if self._may_fit(f, "dst", target)]
        rivals = [flow for flow in self._towards[target] if self._may_fit(flow, "src", source)]
        standing = self._among(rivals, source, target)
        if standing.avoid.isdisjoint(path.switches):
            return standing
        sure = (f for f in rivals if _fits(f, "src", source) and _fits(f, "dst", target))
        return self._among(list(sure), source, target)

    def may_take(self, side: str) -> set[str]:
        """The MAC addresses of the hosts whose frames a declared flow may take, on this side."""
        hosts = self._hosts.items()
        return {mac for mac, h in hosts if any(self._may_fit(f, side, h) for f in self._declared)}

    def _among(self, rivals: list[Flow], source: Host, target: Host) -> Standing:
        at_entry = [flow for flow in rivals if source.switch in (flow.old or flow.new).switches]
        floor = max((f.rank for f in at_entry if _is_wider_route(f, target)), default=None)
        winners = {flow.name: flow.rank for flow in at_entry if floor is None or flow.rank > floor}
        losers = [flow for flow in rivals if flow.name not in winners]
        if not losers:
            return Standing(rules.LEARNT_RANK)
        rank = min(winners.values()) - 1 if winners else _ABOVE_ALL
        captors = (flow for flow in losers if flow.rank >= rank)
        switches = {name for flow in captors for name in (*flow.old.switches, *flow.new.switches)}
        return Standing(rank, frozenset(switches - {source.switch, target.switch}))

    def exceptions(self) -> Iterator[tuple[str, Rule]]:
        """The rules that bring a known host's packets to the controller, ahead of a wider route.

        Without them the route would take every packet, and no pair would ever be learnt.
        """
        routes = [flow for flow in self._declared if _tests_only_addresses(flow)]
        for host in self._hosts.values() if routes else ():
            if host.ip is None or host.mac is None:
                continue
            priorities = {
                switch: rules.priority(flow) + 1
                for flow in sorted(routes, key=lambda flow: flow.rank)
                if _is_wider_route(flow, host)
                for switch in (*flow.old.switches, *flow.new.switches)
            }
            name, address = _ip(host.ip)
            match = make_match(
                Field(f"{name}_dst", address),
                eth_type=IPV4 if name == "ipv4" else IPV6,
                eth_dst=rules.mac_number(host.mac),
            )
            for switch, priority in priorities.items():
                yield switch, service_rules.to_controller(match, priority)

    def _may_fit(self, flow: Flow, side: str, host: Host) -> bool:
        """Whether the flow may take a frame from or to this host, which could be a router."""
        for field in flow.match or ():
            layer, _, field_side = field.name.partition("_")
            if field_side != side:
                continue
            if layer == "eth" and not _covers(field, rules.mac_number(host.mac or "0")):
                return False
            is_a_hosts = field.mask is None and (layer, field.value) in self._addresses
            if is_a_hosts and host.ip and _ip(host.ip) != (layer, field.value):
                return host.name in (flow.source, flow.destination)
        return True


def needs_exception(host: Host, declared: Iterable[Flow]) -> bool:
    """Whether a declared route would take the host's packets, but for `Ranking.exceptions`."""
    return any(_is_wider_route(flow, host) for flow in declared)


def _fits(flow: Flow, side: str, host: Host) -> bool:
    """Whether the flow names the host, or else no single IP address but the host's."""
    names = f"ipv4_{side}", f"ipv6_{side}"
    exact = (f for f in flow.match or () if f.mask is None and f.name in names)
    is_named = host.name in (flow.source, flow.destination)
    return is_named or all(not host.ip or _ip(host.ip) == (f.name[:4], f.value) for f in exact)


def _is_wider_route(flow: Flow, target: Host) -> bool:
    """Whether the flow leads elsewhere, though its addresses take the target's in."""
    if flow.destination == target.name or not _tests_only_addresses(flow) or target.ip is None:
        return False
    name, address = _ip(target.ip)
    fields = {field.name: field for field in flow.match or ()}
    if "eth_type" in fields and fields["eth_type"].value != (IPV4 if name == "ipv4" else IPV6):
        return False
    prefix = fields.get(f"{name}_dst")
    return prefix is None or (prefix.mask is not None and _covers(prefix, address))


def _tests_only_addresses(flow: Flow) -> bool:
    return all(field.name in _ADDRESS_FIELDS for field in flow.match or ())


def _covers(field: Field, value: int) -> bool:
    return (value if field.mask is None else value & field.mask) == field.value


@lru_cache(1 << 16)
def _ip(text: str) -> tuple[str, int]:
    """An address as the first word of its match fields' names, and its value."""
    address = ip_address(text)
    return f"ipv{address.version}", int(address)
