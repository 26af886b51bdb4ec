"""The rules that Chronicle puts on switches.

Each carries a mark in its cookie, and every flip and delete is limited to that mark. An add would
replace any rule of the same priority and match, so `flow_mods` looks for one first.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from chronicle_ryu.controller.topology import arp, probes
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.match import VLAN_PRESENT, Match, make_match
from chronicle_ryu.model.network import Host
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import (
    CONTROLLER_PORT,
    Command,
    FlowMod,
    Output,
    PopVlan,
    PushVlan,
    Rule,
    RulesRequest,
    SetVlan,
)

MARK = 0xC470 << 48
MARK_MASK = 0xFFFF << 48
FLOW_PRIORITY = 40_470
SERVICE_ETHERTYPES = (probes.ETHERTYPE, arp.ETHERTYPE)
_SERVICE_PRIORITY = 65_470  # above the flows, so that no flow's match can forward a probe
_MUTE_COOKIE = MARK | 2 << 32
_VERSION_TAG = VLAN_PRESENT | 4070
_FIRST = 4 << 32  # in the cookie of the rule that lets a flow in, and so counts what it sends
# Together they return all rules but ours: each, those whose mark first differs at one bit.
FOREIGN_REQUESTS = [
    RulesRequest((MARK ^ bit) & -bit, MARK_MASK & -bit) for bit in (1 << n for n in range(48, 64))
]

Slot = tuple[int, int, Match]  # a switch holds one rule for each table, priority and match
Table = dict[Slot, Rule]


def slot(rule: Rule) -> Slot:
    return rule.table, rule.priority, rule.match


def flow_slot(flow: Flow) -> Slot:
    return 0, FLOW_PRIORITY, flow.match or ()


def read_requests(dialect: Dialect, *, first_only: bool = False) -> list[RulesRequest]:
    """Requests that together return all our rules, or those on their flow's first switch."""
    # ofsoftswitch13 corrupts its connection with a reply over 64 KiB, or about 600 rules. It holds
    # 4,096 at most, and the low bits of their cookies spread them evenly.
    parts, first = 1 if dialect is Dialect.OF15 else 16, _FIRST * first_only
    return [RulesRequest(MARK | first | n, MARK_MASK | first | parts - 1) for n in range(parts)]


def is_ours(rule: Rule) -> bool:
    return rule.cookie & MARK_MASK == MARK


def is_mute(rule: Rule) -> bool:
    return rule.cookie == _MUTE_COOKIE


def mute_rule(port: int, ethertype: int) -> Rule:
    return Rule(
        make_match(in_port=port, eth_type=ethertype), (), _SERVICE_PRIORITY + 1, _MUTE_COOKIE
    )


def unmute_all() -> FlowMod:
    return FlowMod(Command.DELETE, Rule(cookie=_MUTE_COOKIE), (1 << 64) - 1)


def cookie(flow: Flow, *, first: bool = False) -> int:
    return MARK | 1 << 32 | _FIRST * first | zlib.crc32(flow.name.encode())


def service_rules(switch: str, hosts: Iterable[Host]) -> list[Rule]:
    """The rules that bring probes, and the hosts' ARP, to the controller."""
    matches = [make_match(eth_type=probes.ETHERTYPE)]
    ports = sorted({host.port for host in hosts if host.switch == switch})
    matches += [make_match(in_port=port, eth_type=arp.ETHERTYPE) for port in ports]
    return [Rule(match, (Output(CONTROLLER_PORT),), _SERVICE_PRIORITY, MARK) for match in matches]


def path_rules(flow: Flow, path: Path, hosts: Mapping[str, Host]) -> dict[str, Rule]:
    """For each switch of a path, the rule that sends the flow along it.

    Where a hop's port is not known, because its link has not been found, the rule drops.
    """
    if not path:
        return {}
    assert flow.match is not None and flow.destination is not None
    ports = [link.port for link in path.links]
    ports.append(hosts[flow.destination].port)
    cookies = [cookie(flow, first=True), *[cookie(flow)] * len(path.links)]
    return {
        switch: Rule(flow.match, () if port is None else (Output(port),), FLOW_PRIORITY, mark)
        for switch, port, mark in zip(path.switches, ports, cookies, strict=True)
    }


def tagged_slot(flow: Flow) -> Slot:
    return 0, FLOW_PRIORITY + 1, make_match(*flow.match or (), vlan_vid=_VERSION_TAG)


def tagged_rules(flow: Flow, hosts: Mapping[str, Host]) -> dict[str, Rule]:
    """For a two-phase update: the new path's first switch tags, and its last takes the tag off."""
    first, last = flow.new.switches[0], flow.new.switches[-1]
    _, priority, match = tagged_slot(flow)
    return {
        switch: replace(rule, actions=(PushVlan(), SetVlan(_VERSION_TAG), *rule.actions))
        if switch == first
        else Rule(match, (PopVlan(),) * (switch == last) + rule.actions, priority, rule.cookie)
        for switch, rule in path_rules(flow, flow.new, hosts).items()
    }


def add(rule: Rule) -> FlowMod:
    return FlowMod(Command.ADD, rule)


def flip(rule: Rule) -> FlowMod:
    return FlowMod(Command.MODIFY_STRICT, rule, MARK_MASK)


def delete(rule: Rule) -> FlowMod:
    bare = Rule(rule.match, (), rule.priority, rule.cookie, rule.table)
    return FlowMod(Command.DELETE_STRICT, bare, MARK_MASK)


def corrections(found: Table, wanted: Table, spared: set[Slot]) -> Iterator[FlowMod]:
    """What turns one table into the other. Deletes go first, to make room in a full table."""
    yield from (delete(rule) for at, rule in found.items() if at not in wanted and at not in spared)
    for at, rule in wanted.items():
        # A rule that is there may still work, which is more than one whose port is unknown does.
        if at not in found or (found[at] != rule and rule.actions):
            yield add(rule)
