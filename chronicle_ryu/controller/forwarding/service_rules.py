"""The rules that bring frames to the controller, and those that keep a flood of them away.

From the highest priority down, a table holds:

    65472   sends a probe with the switch's own address back to where it came from; mutes,
            for a port that floods the controller with what the next rules bring
    65471   ARP and neighbour discovery between two hosts that have a flow; mutes for probes
    65470   probes; and ARP, neighbour discovery and DHCP, where the controller must see them
    60470   a learnt flow that a declared one would otherwise capture on its way
    40470   declared flows; one whose match contains another's is below it
    40469   their fragments
      474   a learnt flow on its first switch, from its source's port only
      473   mutes for all other frames
      472   all other frames from a host's port, so that a host that has moved is noticed
      470   a learnt flow on its other switches
        1   whatever is left
"""

from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

from chronicle_ryu.controller.forwarding.rules import LEARNT_PRIORITY, MARK, TEMPORARY, slot
from chronicle_ryu.controller.topology import frames, probes
from chronicle_ryu.controller.topology.frames import Content
from chronicle_ryu.model.match import Field, Match, make_match
from chronicle_ryu.model.network import Host
from chronicle_ryu.openflow.messages import CONTROLLER_PORT, IN_PORT, Output, Rule

_SERVICE_PRIORITY = 65_470
NEIGHBOUR_PRIORITY = _SERVICE_PRIORITY + 1
_HOST_PORT_PRIORITY = LEARNT_PRIORITY + 2
_MISS_PRIORITY = 1  # another application's table-miss rule has 0, and is left in place
_MULTICAST = Field("eth_dst", 1 << 40, 1 << 40)

_MATCHES: dict[Content, list[Match]] = {
    Content.PROBE: [make_match(eth_type=probes.ETHERTYPE)],
    Content.ARP: [make_match(eth_type=frames.ARP)],
    Content.NEIGHBOUR_DISCOVERY: [
        make_match(eth_type=frames.IPV6, ip_proto=frames.ICMPV6, icmpv6_type=kind)
        for kind in (frames.SOLICITATION, frames.ADVERTISEMENT)
    ],
    Content.DHCP: [
        make_match(eth_type=frames.IPV4, ip_proto=frames.UDP, udp_dst=port)
        for port in frames.DHCP_PORTS
    ],
}


def for_declared_hosts(switch: str, hosts: Collection[Host]) -> list[Rule]:
    """The rules for `connect: declared`: probes, and what the declared hosts need to talk."""
    leases = any(host.ip is None for host in hosts)
    wanted = {
        (host.port, content): None
        for host in hosts
        if host.switch == switch
        for content, needed in (
            (Content.ARP, True),
            (Content.NEIGHBOUR_DISCOVERY, host.ip is None or ":" in host.ip),
            (Content.DHCP, leases),
        )
        if needed
    }
    matches = [make_match(*m, in_port=port) for port, content in wanted for m in _MATCHES[content]]
    return [to_controller(match) for match in (*_MATCHES[Content.PROBE], *matches)]


def for_all_hosts(declared: Collection[Host]) -> list[Rule]:
    """The rules for `connect: all`.

    Two hosts that talk refresh their ARP and neighbour entries over their learnt flows, and so
    outlast a stopped controller. Where an address is declared, the controller must see that too,
    so that no other host can claim it, and `neighbours` lets the true claims pass. It sees all
    DHCP, since an offer goes to an address that no host has yet, which a default route would take.
    """
    matches = _MATCHES[Content.PROBE] + _MATCHES[Content.DHCP]
    matches += [
        make_match(_MULTICAST, *match)
        for content in (Content.ARP, Content.NEIGHBOUR_DISCOVERY)
        for match in _MATCHES[content]
    ]
    if any(host.ip and ":" not in host.ip for host in declared):
        matches += _MATCHES[Content.ARP]
    if any(host.ip and ":" in host.ip for host in declared):
        matches += _MATCHES[Content.NEIGHBOUR_DISCOVERY]
    return [*map(to_controller, matches), to_controller((), _MISS_PRIORITY)]


def reflector(switch: str) -> Rule:
    address = int.from_bytes(probes.reflector(switch), "big")
    match = make_match(eth_type=probes.ETHERTYPE, eth_dst=address)
    return Rule(match, (Output(IN_PORT),), _SERVICE_PRIORITY + 2, MARK)


@lru_cache(1024)
def for_host_port(port: int) -> Rule:
    return to_controller(make_match(in_port=port), _HOST_PORT_PRIORITY)


def to_controller(match: Match, priority: int = _SERVICE_PRIORITY) -> Rule:
    return Rule(match, (Output(CONTROLLER_PORT),), priority, MARK)


PROBE_RULE = to_controller(_MATCHES[Content.PROBE][0])
PROBE_SLOT = slot(PROBE_RULE)
# No frame comes from a group address, so this rule meets none, and is no other application's.
TRIAL_RULE = replace(
    PROBE_RULE, match=make_match(*PROBE_RULE.match, eth_src=0x03C470C470C4), cookie=TEMPORARY
)


def mutes(port: int, content: Content) -> list[Rule]:
    if content is Content.DATA:
        return [Rule(make_match(in_port=port), (), _HOST_PORT_PRIORITY + 1, TEMPORARY)]
    matches = (make_match(*match, in_port=port) for match in _MATCHES[content])
    above = _SERVICE_PRIORITY if content is Content.PROBE else NEIGHBOUR_PRIORITY
    return [Rule(match, (), above + 1, TEMPORARY) for match in matches]
