"""A flow's `match`: OpenFlow's fields and their prerequisites."""

from collections.abc import Mapping
from functools import partial
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.document import KeyValues, Node
from chronicle_ryu.config.syntax.reader import Key, Reader
from chronicle_ryu.config.syntax.values import BadValue
from chronicle_ryu.model.match import (
    FIELD_BITS,
    FIELD_TYPES,
    VLAN_PRESENT,
    Field,
    Match,
    make_match,
)

IPV4, IPV6 = 0x0800, 0x86DD

_MACS = ("eth_src", "eth_dst")
_IPS: dict[str, type[IPv4Address | IPv6Address]] = {
    "ipv4_src": IPv4Address,
    "ipv4_dst": IPv4Address,
    "ipv6_src": IPv6Address,
    "ipv6_dst": IPv6Address,
}
_MASKABLE = {*_MACS, *_IPS, "vlan_vid", "ipv6_flabel"}
_WORDS = {
    "eth_type": {"ipv4": IPV4, "ipv6": IPV6, "arp": 0x0806},
    "ip_proto": {"icmp": 1, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132},
}
_PREREQUISITES = {  # by the part of a field's name before the underscore
    "ipv4": {"eth_type": IPV4},
    "ipv6": {"eth_type": IPV6},
    "tcp": {"ip_proto": 6},
    "udp": {"ip_proto": 17},
    "sctp": {"ip_proto": 132},
    "icmpv4": {"eth_type": IPV4, "ip_proto": 1},
    "icmpv6": {"eth_type": IPV6, "ip_proto": 58},
}
_OLDER_NAMES = {
    "eth_src": ("dl_src",),
    "eth_dst": ("dl_dst",),
    "eth_type": ("dl_type",),
    "vlan_vid": ("dl_vlan", "vlan"),
    "ip_proto": ("nw_proto", "protocol"),
    "ipv4_src": ("nw_src", "ip_src"),
    "ipv4_dst": ("nw_dst", "ip_dst"),
}


def _parse_field(name: str, text: str) -> Field:
    if name == "vlan_vid" and text.lower() == "none":
        return Field(name, 0)
    written, slash, written_mask = (part.strip() for part in text.partition("/"))
    every_bit = mask = (1 << FIELD_BITS[name]) - 1
    value = _parse_number(name, written)
    if slash and name not in _MASKABLE:
        raise BadValue("OpenFlow allows no mask on this field. Write one value.")
    if slash and name in _IPS and written_mask.isdecimal():
        mask ^= every_bit >> values.integer(written_mask, 0, FIELD_BITS[name])
    elif slash:
        mask = _parse_number(name, written_mask)
    if name == "vlan_vid":
        value, mask = value | VLAN_PRESENT, mask | VLAN_PRESENT
    if value & ~mask:
        raise BadValue(
            f'"{text}" has bits outside its mask. '
            f"Write {_format_number(name, value & mask)}/{written_mask}, or {written} alone."
        )
    return Field(name, value, None if mask == every_bit else mask)


def _parse_number(name: str, text: str) -> int:
    if name in _MACS:
        return int(values.mac(text).replace(":", ""), 16)
    if name in _IPS:
        try:
            return int(_IPS[name](text))
        except ValueError:
            example = (
                "10.0.0.1 or 10.0.0.0/24" if FIELD_BITS[name] == 32 else "fd00::1 or fd00::/64"
            )
            raise BadValue(
                f'"{text}" is not an IPv{name[3]} address. Write one such as {example}.'
            ) from None
    if text.lower() in _WORDS.get(name, ()):
        return _WORDS[name][text.lower()]
    return values.integer(text, 0, (1 << FIELD_BITS[name]) - 1)


def format_field(field: Field) -> str:
    name, value, mask = field
    if name == "vlan_vid" and not value:
        return "none"
    return "/".join(_format_number(name, part) for part in (value, mask) if part is not None)


def _format_number(name: str, number: int) -> str:
    if name in _MACS:
        return number.to_bytes(6, "big").hex(":")
    if name in _IPS:
        return str(_IPS[name](number))
    if name == "eth_type":
        return f"{number:#06x}"
    return str(number & ~VLAN_PRESENT if name == "vlan_vid" else number)


def _refuse_in_port(text: str) -> Field:
    raise BadValue("a flow has one match on every switch, and its port differs. Remove this field.")


MATCH = {
    name: Key(partial(_parse_field, name), mistaken=_OLDER_NAMES.get(name, ()))
    for name in FIELD_TYPES
} | {"in_port": Key(_refuse_in_port)}


class WrittenMatch(NamedTuple):
    """The fields that a file gives, and the match that they make with their prerequisites."""

    fields: Mapping[str, Field]
    match: Match


def read_match(reader: Reader, node: Node | None, where: str) -> WrittenMatch | None:
    where = f"{where}: match"
    fields = reader.section(node, MATCH, where)
    if not isinstance(node, KeyValues):
        return None
    for name, (line, _) in node.pairs.items():
        # Passing over a blank field would widen the match.
        if name in MATCH and name not in fields:
            reader.report(line, f'{where}: "{name}" has no value. Give it one, or remove it.')
    if not node.pairs:
        reader.report(node.line, f"{where}: it would take every packet. Name a field.")
    if not fields or None in fields.values() or len(fields) < len(node.pairs):
        return None
    try:
        return WrittenMatch(fields, with_prerequisites(fields))
    except BadValue as error:
        reader.report(node.line, f"{where}: {error}")
        return None


def with_prerequisites(given: Mapping[str, Field]) -> Match:
    fields = dict(given)
    causes: dict[str, str] = {}

    def clash(one: str, other: str) -> BadValue:
        other = causes.get(other, other)
        return BadValue(f"no packet has both this {other} and this {one}. Remove or change one.")

    for name in given:
        for needed, value in _PREREQUISITES.get(name.partition("_")[0], {}).items():
            if needed not in fields:
                fields[needed], causes[needed] = Field(needed, value), name
            elif fields[needed].value != value:
                raise clash(name, needed)
    for name in ("ip_proto", "ip_dscp", "ip_ecn"):
        if name in fields:
            version = fields.setdefault("eth_type", Field("eth_type", IPV4))
            if version.value not in (IPV4, IPV6):
                raise clash(causes.get(name, name), "eth_type")
    if "vlan_pcp" in fields:
        tag = fields.setdefault("vlan_vid", Field("vlan_vid", VLAN_PRESENT, VLAN_PRESENT))
        if not tag.value:
            raise clash("vlan_pcp", "vlan_vid")
    # Switches drop a field whose mask is empty, and rules must read back as they were written.
    return make_match(*(field for field in fields.values() if field.mask != 0))
