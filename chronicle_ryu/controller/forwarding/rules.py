"""The rules that carry flows. `service_rules` has the others, and the order of all in a table.

Each carries a mark in its cookie, and every flip and delete is limited to that mark.
"""

import socket
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.match import VLAN_PRESENT, Field, Match, make_match
from chronicle_ryu.model.network import Host
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import (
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
TEMPORARY = MARK | 2 << 32  # in the cookie of a rule that is no use to the next controller
FLOW_PRIORITY = 40_470
LEARNT_RANK = -20_000  # of a learnt flow that no declared one could capture
LEARNT_PRIORITY = FLOW_PRIORITY + 2 * LEARNT_RANK
_ABOVE_HOST_PORT = 4  # added on such a flow's first switch
_TEMPORARY_MASK = MARK_MASK | TEMPORARY
_VERSION_TAG = VLAN_PRESENT | 4070
_FLOW = 1 << 32
_FIRST = 4 << 32  # in the cookie of the rule that lets a flow in, and so counts what it sends
_LEARNT, _LAST = 8 << 32, 16 << 32
# Together they return all rules but ours: each, those whose mark first differs at one bit.
FOREIGN_REQUESTS = [
    RulesRequest((MARK ^ bit) & -bit, MARK_MASK & -bit) for bit in (1 << n for n in range(48, 64))
]

Slot = tuple[int, int, Match]  # a switch holds one rule for each table, priority and match
Table = dict[Slot, Rule]


class FragmentFlow(Flow):
    """A flow again, with a match of the fragments that it carries. Its rules are just below."""

    __slots__ = ()


def slot(rule: Rule) -> Slot:
    return rule.table, rule.priority, rule.match


def priority(flow: Flow) -> int:
    """Ranks are two priorities apart, which leaves room for a two-phase update's tagged rules."""
    return FLOW_PRIORITY + 2 * flow.rank - isinstance(flow, FragmentFlow)


def flow_slot(flow: Flow, switch: str) -> Slot:
    source = flow.hosts[0] if flow.learnt and flow.hosts else None
    if source is None or switch != source.switch:
        return 0, priority(flow), flow.match or ()
    raised = _ABOVE_HOST_PORT if flow.rank == LEARNT_RANK else 0
    return 0, priority(flow) + raised, (Field("in_port", source.port), *(flow.match or ()))


def read_requests(dialect: Dialect, *, first_only: bool = False) -> list[RulesRequest]:
    """Requests that together return all our rules, or those on their flow's first switch."""
    # ofsoftswitch13 corrupts its connection with a reply over 64 KiB, or about 600 rules. It holds
    # 4,096 at most, and the low bits of their cookies spread them evenly.
    parts, first = 1 if dialect is Dialect.OF15 else 16, _FIRST * first_only
    return [RulesRequest(MARK | first | n, MARK_MASK | first | parts - 1) for n in range(parts)]


def counter_request(flow: Flow) -> RulesRequest:
    """Asks for the rules that count what a flow sends."""
    return RulesRequest(cookie(flow, first=True), (1 << 64) - 1)


def is_ours(rule: Rule) -> bool:
    return rule.cookie & MARK_MASK == MARK


def is_temporary(rule: Rule) -> bool:
    return rule.cookie & _TEMPORARY_MASK == TEMPORARY


def is_a_flows(rule: Rule) -> bool:
    return bool(rule.cookie & _FLOW)


def is_learnt(rule: Rule) -> bool:
    return bool(rule.cookie & _LEARNT)


def is_first(rule: Rule) -> bool:
    return bool(rule.cookie & _FIRST)


def is_last(rule: Rule) -> bool:
    """Whether a learnt flow's rule hands its packets to their host."""
    return bool(rule.cookie & _LAST)


def rank_of(first: Rule) -> int:
    """The rank of the learnt flow that begins with this rule."""
    if first.priority == LEARNT_PRIORITY + _ABOVE_HOST_PORT:
        return LEARNT_RANK
    return (first.priority - FLOW_PRIORITY) // 2


def learnt_pair(rule: Rule) -> tuple[str, str]:
    """The MAC addresses of a learnt flow's source and destination."""
    values = {field.name: field.value.to_bytes(6, "big") for field in rule.match[:3]}
    return values.get("eth_src", b"").hex(":"), values.get("eth_dst", b"").hex(":")


def learnt_address(rule: Rule) -> str | None:
    """The IPv4 address in a learnt rule's cookie: on the first switch the source's."""
    number = (rule.cookie & 0xFFFFFFFF) ^ zlib.crc32("".join(learnt_pair(rule)).encode())
    return socket.inet_ntoa(number.to_bytes(4, "big")) if number else None


def mac_number(mac: str) -> int:
    return int(mac.replace(":", ""), 16)


def cookie(flow: Flow, *, first: bool = False) -> int:
    marks = MARK | _FLOW | _FIRST * first
    if not (flow.learnt and flow.hosts and flow.hosts[0]):
        return marks | zlib.crc32(flow.name.encode())
    # The address lets a restarted controller call the host what it was called before. It is mixed
    # with a hash, since `read_requests` needs the low bits to be spread evenly.
    source, target = flow.hosts[0], flow.hosts[1]
    ip = source.ip if first else target.ip
    number = int.from_bytes(socket.inet_aton(ip), "big") if ip and ":" not in ip else 0
    return marks | _LEARNT | number ^ zlib.crc32(f"{source.mac}{target.mac}".encode())


def path_rules(flow: Flow, path: Path, hosts: Mapping[str, Host]) -> dict[str, Rule]:
    """For each switch of a path, the rule that sends the flow along it.

    Where a hop's port is not known, because its link has not been found, the rule drops.
    """
    if not path:
        return {}
    assert flow.match is not None and flow.destination is not None
    ports = [link.port for link in path.links]
    ports.append((flow.hosts[1] if flow.hosts else hosts[flow.destination]).port)
    cookies = [cookie(flow, first=True), *[cookie(flow)] * len(path.links)]
    if flow.learnt:
        cookies[-1] |= _LAST
    found = {}
    for switch, port, mark in zip(path.switches, ports, cookies, strict=True):
        _, level, match = flow_slot(flow, switch)
        found[switch] = Rule(match, _output(port), level, mark)
    return found


@lru_cache(1024)
def _output(port: int | None) -> tuple[Output, ...]:
    return () if port is None else (Output(port),)


def tagged_slot(flow: Flow) -> Slot:
    return 0, priority(flow) + 1, make_match(*flow.match or (), vlan_vid=_VERSION_TAG)


def tagged_rules(flow: Flow, hosts: Mapping[str, Host]) -> dict[str, Rule]:
    """For a two-phase update: the new path's first switch tags, and its last takes the tag off."""
    first, last = flow.new.switches[0], flow.new.switches[-1]
    _, level, match = tagged_slot(flow)
    return {
        switch: replace(rule, actions=(PushVlan(), SetVlan(_VERSION_TAG), *rule.actions))
        if switch == first
        else Rule(match, (PopVlan(),) * (switch == last) + rule.actions, level, rule.cookie)
        for switch, rule in path_rules(flow, flow.new, hosts).items()
    }


def add(rule: Rule) -> FlowMod:
    return FlowMod(Command.ADD, rule, notify=True)


def flip(rule: Rule) -> FlowMod:
    return FlowMod(Command.MODIFY_STRICT, rule, MARK_MASK)


def delete(rule: Rule) -> FlowMod:
    bare = Rule(rule.match, (), rule.priority, rule.cookie, rule.table)
    return FlowMod(Command.DELETE_STRICT, bare, MARK_MASK)


def delete_temporary() -> FlowMod:
    return FlowMod(Command.DELETE, Rule(cookie=TEMPORARY), _TEMPORARY_MASK)


def corrections(held: Table, wanted: Mapping[Slot, Rule | None]) -> Iterator[FlowMod]:
    """What gives these slots these rules, or empties them.

    Deletes go first, to make room in a full table, and then the rules that keep links alive, which
    are highest. But a rule that only changes its priority stays until its successor is in.
    """
    adds = sorted(filter(None, wanted.values()), key=lambda rule: (-rule.priority, rule.cookie))
    deletes = [held[at] for at, rule in wanted.items() if rule is None]
    succeeded = {rule.match for rule in adds} if deletes else set()
    yield from (delete(rule) for rule in deletes if rule.match not in succeeded)
    yield from map(add, adds)
    yield from (delete(rule) for rule in deletes if rule.match in succeeded)
