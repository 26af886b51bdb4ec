"""Which flow's path the fragments of an oversized datagram take.

A switch gives a fragment ports of 0, so a flow that matches ports needs a second rule for them.
That rule cannot tell apart flows that differ only in their ports. Such flows share one, and it
follows one of them, the *carrier*: it takes that flow's path, flips with it, and counts in its
rate. A carrier's path passes the waypoints of every flow whose fragments it may take.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.topology.frames import IPV4, IPV6
from chronicle_ryu.model.conflicts import first_switch
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.match import Field, Match, Side, address_fields, make_match
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.overlap import contains, intersect
from chronicle_ryu.model.units import format_list
from chronicle_ryu.openflow.messages import Rule

_FRAGMENT_HEADER = 44  # the protocol that a switch sees in every IPv6 fragment but the first
# For each protocol, the two fields that are 0 in a fragment.
_ZEROED = {
    1: ("icmpv4_type", "icmpv4_code"),
    6: ("tcp_src", "tcp_dst"),
    17: ("udp_src", "udp_dst"),
    58: ("icmpv6_type", "icmpv6_code"),
    132: ("sctp_src", "sctp_dst"),
}


class Fragments(NamedTuple):
    """The matches of some flows' fragments, and the rank of their rules."""

    matches: tuple[Match, ...]
    rank: int

    def as_parts(self, flow: Flow) -> list[Flow]:
        """A flow again for each of these matches, to make rules from."""
        return [
            rules.FragmentFlow(
                *(flow.name, flow.demand, flow.old, flow.new, match, flow.destination),
                rank=self.rank,
                hosts=flow.hosts,
            )
            for match in self.matches
        ]


@dataclass
class FragmentRoutes:
    """What becomes of the fragments of all declared flows."""

    carried: dict[str, Fragments] = field(default_factory=dict)  # by their carrier
    # By a flow with waypoints: they are dropped on its first switch, or they might skip one.
    dropped: dict[str, Fragments] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)  # why a flow's fragments do not arrive
    with_waypoints: set[str] = field(default_factory=set)  # the carriers that must keep to some

    def parts(self, flow: Flow) -> list[Flow]:
        """The flow again for each match of the fragments that it carries."""
        return self.carried[flow.name].as_parts(flow) if flow.name in self.carried else []


def route_fragments(
    flows: Sequence[Flow], hosts: Mapping[str, Host], preference: Callable[[Flow], Any]
) -> FragmentRoutes:
    """Of the flows that could carry the same fragments, the one that sorts first does."""
    routes = FragmentRoutes()
    with_waypoints = [flow for flow in flows if flow.always_via]
    for members, matches in _groups(flows, hosts, with_waypoints):
        switches = {name for flow in members for name in _switches(flow)}
        # A wider flow takes whatever has no rule of its own, so its waypoints count too.
        bound = [
            flow
            for flow in with_waypoints
            if not switches.isdisjoint(_switches(flow))
            if any(intersect(match, each) for match in matches for each in _with_fragments(flow))
        ]
        wider = (f for f in bound if f.destination == members[0].destination and _is_whole(f))
        # A fragment of ICMP looks like an echo reply, so a flow of those leaves no choice.
        takers = [flow for flow in members if _takes_some(flow)]
        candidates = takers or [*sorted(members, key=preference), *wider]
        carrier = next((f for f in candidates if all(_keeps(f, each) for each in bound)), None)
        fragments = Fragments(matches, max(flow.rank for flow in members))
        if carrier:
            others = routes.carried.get(carrier.name, Fragments((), fragments.rank))
            rank = max(others.rank, fragments.rank)
            routes.carried[carrier.name] = Fragments(others.matches + matches, rank)
            routes.with_waypoints.update([carrier.name] if bound else [])
            why = f"they cannot be told from those of {carrier.name}, which starts elsewhere"
        else:
            names = format_list(sorted(flow.name for flow in bound))
            why = f"they may belong to {names}, and no one path keeps to the waypoints"
        for flow in members:
            if carrier is None or first_switch(flow) not in _on_both_paths(carrier):
                routes.problems[flow.name] = why
                if flow.always_via:
                    routes.dropped[flow.name] = fragments
    return routes


def is_for_fragments(rule: Rule) -> bool:
    if (rule.priority - rules.FLOW_PRIORITY) % 2 == 0:
        return False  # a flow's own
    values = {each.name: each.value for each in rule.match}
    protocol = values.get("ip_proto", 0)
    zeroed = protocol in _ZEROED and all(values.get(name) == 0 for name in _ZEROED[protocol])
    return zeroed or protocol == _FRAGMENT_HEADER


@lru_cache(1 << 15)
def fragment_matches(match: Match) -> tuple[Match, ...]:
    """Matches for those fragments of a match's datagrams that it may not take itself."""
    fields = {each.name: each for each in match}
    if "ip_proto" not in fields:
        return ()
    zeroed = _ZEROED.get(fields["ip_proto"].value, ())
    rest = [each for each in match if each.name not in zeroed]
    found = [make_match(*rest, **dict.fromkeys(zeroed, 0))] if len(rest) < len(match) else []
    if fields["eth_type"].value == IPV6:
        addresses = (each for each in rest if each.name != "ip_proto")
        found.append(make_match(*addresses, ip_proto=_FRAGMENT_HEADER))
    return tuple(found)


def _groups(
    flows: Sequence[Flow], hosts: Mapping[str, Host], with_waypoints: Sequence[Flow]
) -> Iterator[tuple[list[Flow], tuple[Match, ...]]]:
    """The flows whose fragments cannot be told apart, and the matches that take those."""
    alike: dict[tuple[str, Match, str, str | None], list[Flow]] = defaultdict(list)
    for flow in flows:
        for match in fragment_matches(flow.match or ()):
            alike[flow.destination or "", match, first_switch(flow), flow.source].append(flow)
    starts: dict[str, set[str]] = defaultdict(set)
    for destination, _, start, _ in alike:
        starts[destination].add(start)
    routers = {flow.destination for flow in flows if is_a_route(flow)} if with_waypoints else ()

    towards: dict[str, dict[Match, list[Flow]]] = defaultdict(lambda: defaultdict(list))
    for (destination, match, start, source), same in alike.items():
        named = same[0].hosts or (hosts.get(source or ""), hosts[destination])
        # Without its ports, a match may take in other hosts' fragments. So it gains an address,
        # unless that would leave a router's fragments to a route that skips the waypoints.
        if named[1].mac or not (destination in routers and any(f.always_via for f in same)):
            match = _narrowed(match, named[1], "dst")
        senders: list[Host] = []
        if len(starts[destination]) > 1:
            senders = [named[0]] if named[0] else [h for h in hosts.values() if h.switch == start]
        for each in {_narrowed(match, host, "src") for host in senders} or {match}:
            towards[destination][each] += same
    for by_match in towards.values():
        yield from _merged(by_match)


def _merged(by_match: Mapping[Match, list[Flow]]) -> Iterator[tuple[list[Flow], tuple[Match, ...]]]:
    """Matches that overlap, or that one flow needs, get one carrier: two might make a loop."""
    groups = {match: {match} for match in by_match}

    def join(one: Match, other: Match) -> None:
        if groups[one] is not groups[other]:
            joined = groups[one] | groups[other]
            groups.update(dict.fromkeys(joined, joined))

    first: dict[str, Match] = {}
    for match, flows in by_match.items():
        for flow in flows:
            join(match, first.setdefault(flow.name, match))
    for one, other in combinations(by_match, 2):
        if intersect(one, other):
            join(one, other)
    for group in {id(group): group for group in groups.values()}.values():
        members = {flow.name: flow for match in group for flow in by_match[match]}
        widest = (m for m in group if not any(contains(wide, m) for wide in group - {m}))
        yield list(members.values()), tuple(sorted(widest, key=repr))


def _narrowed(match: Match, host: Host, side: Side) -> Match:
    """The match with one of the host's addresses, unless it names a single host on that side."""
    fields = {each.name: each for each in match}
    version = "ipv4" if fields["eth_type"].value == IPV4 else "ipv6"
    names = f"eth_{side}", f"{version}_{side}"  # a router's MAC address is in all its packets
    if any(name in fields and fields[name].mask is None for name in names):
        return match
    addresses = {each.name: each for each in address_fields(host.ip, host.mac, side)}
    for name in filter(addresses.__contains__, names):
        if contains((fields.get(name, Field(name, 0, 0)),), (addresses[name],)):
            return make_match(*(fields | {name: addresses[name]}).values())
    return match


def _keeps(carrier: Flow, flow: Flow) -> bool:
    """Whether a flow's fragments pass its waypoints, though the carrier takes them over."""
    waypoints = _on_both_paths(flow).intersection(flow.always_via)
    if carrier is flow:
        return True
    # A wider flow's fragments keep to its own path until they meet a rule of the carrier's.
    along = _switches(flow) if _is_whole(flow) else (first_switch(flow),)
    met = next((name for name in along if name in _switches(carrier)), None)
    if met is None:
        return True
    if not flow.moves:
        waypoints -= {*along[: along.index(met)]}
    if met == first_switch(carrier):
        waypoints -= _on_both_paths(carrier).intersection(carrier.always_via)  # its plans see to it
    return not any(_can_skip(carrier, met, waypoint) for waypoint in waypoints)


def _can_skip(flow: Flow, start: str, waypoint: str) -> bool:
    """Whether some mix of the flow's old and new rules leads from `start` round the waypoint."""
    hops, reached = (*flow.old.links, *flow.new.links), {start} - {waypoint}
    while onward := {hop.target for hop in hops if hop.source in reached} - reached - {waypoint}:
        reached |= onward
    return (flow.old or flow.new).switches[-1] in reached


def _with_fragments(flow: Flow) -> Iterable[Match]:
    return flow.match or (), *fragment_matches(flow.match or ())


def _is_whole(flow: Flow) -> bool:
    """Whether the flow's own rule takes all its fragments."""
    return not fragment_matches(flow.match or ())


def _takes_some(flow: Flow) -> bool:
    """Whether the flow's own rule takes fragments, though it tests what is 0 in them."""
    return any(intersect(flow.match or (), each) for each in fragment_matches(flow.match or ()))


def is_a_route(flow: Flow) -> bool:
    """Whether the flow takes whole datagrams for more than one address."""
    exact = (each.name for each in flow.match or () if each.mask is None)
    return _is_whole(flow) and {"ipv4_dst", "ipv6_dst"}.isdisjoint(exact)


def _switches(flow: Flow) -> tuple[str, ...]:
    return flow.old.switches + flow.new.switches


def _on_both_paths(flow: Flow) -> set[str]:
    return {*(flow.old or flow.new).switches} & {*(flow.new or flow.old).switches}
