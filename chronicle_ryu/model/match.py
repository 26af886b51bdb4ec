"""Which packets belong to a flow, in OpenFlow's own terms."""

from ipaddress import ip_address
from typing import Literal, NamedTuple


class FieldType(NamedTuple):
    """How one match field is written on the wire."""

    number: int  # in OpenFlow's basic class of match fields
    size: int  # bytes on the wire


FIELD_TYPES = {
    "in_port": FieldType(0, 4),
    "eth_dst": FieldType(3, 6),
    "eth_src": FieldType(4, 6),
    "eth_type": FieldType(5, 2),
    "vlan_vid": FieldType(6, 2),
    "vlan_pcp": FieldType(7, 1),
    "ip_dscp": FieldType(8, 1),
    "ip_ecn": FieldType(9, 1),
    "ip_proto": FieldType(10, 1),
    "ipv4_src": FieldType(11, 4),
    "ipv4_dst": FieldType(12, 4),
    "tcp_src": FieldType(13, 2),
    "tcp_dst": FieldType(14, 2),
    "udp_src": FieldType(15, 2),
    "udp_dst": FieldType(16, 2),
    "sctp_src": FieldType(17, 2),
    "sctp_dst": FieldType(18, 2),
    "icmpv4_type": FieldType(19, 1),
    "icmpv4_code": FieldType(20, 1),
    "ipv6_src": FieldType(26, 16),
    "ipv6_dst": FieldType(27, 16),
    "ipv6_flabel": FieldType(28, 4),
    "icmpv6_type": FieldType(29, 1),
    "icmpv6_code": FieldType(30, 1),
}
# With those that only Chronicle's own rules for ARP and neighbour discovery use.
RULE_FIELD_TYPES = FIELD_TYPES | {
    "arp_spa": FieldType(22, 4),
    "arp_tpa": FieldType(23, 4),
    "ipv6_nd_target": FieldType(31, 16),
}
FIELD_BITS = {name: 8 * kind.size for name, kind in FIELD_TYPES.items()} | {
    "vlan_vid": 13,
    "vlan_pcp": 3,
    "ip_dscp": 6,
    "ip_ecn": 2,
    "ipv6_flabel": 20,
}

VLAN_PRESENT = 0x1000  # set in every `vlan_vid` value that stands for a tagged frame


class Field(NamedTuple):
    """One field of a match: the value that a packet must have, within a mask."""

    name: str
    value: int  # as on the wire; bits outside the mask are zero
    mask: int | None = None  # None where every bit counts


# Ordered by field number, which puts prerequisites first and makes equal matches compare equal.
Match = tuple[Field, ...]
Side = Literal["src", "dst"]


def make_match(*fields: Field, **exact: int) -> Match:
    every = (*fields, *(Field(name, value) for name, value in exact.items()))
    return tuple(sorted(every, key=lambda field: RULE_FIELD_TYPES[field.name].number))


def address_fields(ip: str | None, mac: str | None, side: Side) -> list[Field]:
    """The fields that name a host as a packet's source or destination, its IP address first."""
    fields = []
    if ip:
        address = ip_address(ip)
        fields.append(Field(f"ipv{address.version}_{side}", int(address)))
    if mac:
        fields.append(Field(f"eth_{side}", int(mac.replace(":", ""), 16)))
    return fields
