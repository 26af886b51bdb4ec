"""Finding the rules of other applications that take packets meant for ours.

Matches that look at the same bits of the same fields have one *shape*. Two shapes are compared by
hashing on the bits that they share, so the work grows with the rules and not with their pairs.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from chronicle_ryu.model.match import FIELD_TYPES, Field, Match
from chronicle_ryu.openflow.messages import Rule

_Shape = tuple[tuple[str, int], ...]  # each field's name and mask


class Target(NamedTuple):
    """A rule of ours, and all that is known of the packets that come to it."""

    rule: Rule
    packets: Match  # the rule's match, and such fields as the port by which they arrive


class Shadow(NamedTuple):
    """Another application's rule that takes some or all of a target's packets."""

    target: Target
    by: Rule
    whole: bool


def find_shadows(targets: Iterable[Target], foreign: Sequence[Rule]) -> Iterator[Shadow]:
    """For each target, a rule of its priority or more that overlaps it and does something else.

    Each shape gives at most one for each target.
    """
    ours: dict[_Shape, list[Target]] = defaultdict(list)
    for target in targets:
        ours[_shape(target.packets)].append(target)
    theirs: dict[_Shape, list[Rule]] = defaultdict(list)
    for rule in sorted(foreign, key=lambda rule: -rule.priority):
        theirs[_shape(rule.match)].append(rule)
    for our_shape, group in ours.items():
        masks = dict(our_shape)
        for shape, rivals in theirs.items():
            shared = {name: mask & masks[name] for name, mask in shape if name in masks}
            whole = shared == dict(shape)
            by_values: dict[frozenset[tuple[str, int]], list[Rule]] = defaultdict(list)
            for rule in rivals:
                by_values[_values(rule.match, shared)].append(rule)
            for target in group:
                for rule in by_values.get(_values(target.packets, shared), ()):
                    if rule.priority < target.rule.priority:
                        break
                    if rule.actions != target.rule.actions:
                        yield Shadow(target, rule, whole)
                        break


def describe(rule: Rule) -> str:
    """Enough for the operator to find the rule in the switch's table."""
    match = ",".join(map(_describe_field, rule.match)) or "every packet"
    return f"priority {rule.priority}, cookie {rule.cookie:#x}, {match}"


def _describe_field(field: Field) -> str:
    def show(number: int) -> str:
        if field.name in ("ipv4_src", "ipv4_dst"):
            return str(IPv4Address(number))
        if field.name in ("ipv6_src", "ipv6_dst"):
            return str(IPv6Address(number))
        if field.name in ("eth_src", "eth_dst"):
            return number.to_bytes(6, "big").hex(":")
        plain = field.name in FIELD_TYPES and field.name != "eth_type"
        return str(number) if plain else hex(number)

    mask = "" if field.mask is None else f"/{show(field.mask)}"
    return f"{field.name}={show(field.value)}{mask}"


def _shape(match: Match) -> _Shape:
    return tuple((field.name, -1 if field.mask is None else field.mask) for field in match)


def _values(match: Match, masks: dict[str, int]) -> frozenset[tuple[str, int]]:
    return frozenset((f.name, f.value & masks[f.name]) for f in match if f.name in masks)
