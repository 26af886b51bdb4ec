"""A frame's match fields, and its VLAN tag. A field that it lacks, or cuts short, is absent.

Fragments are read as Open vSwitch reads them: their ports are 0, in the first one too, and the
later ones of an IPv6 datagram have the protocol 44.
"""

from struct import Struct

from chronicle_ryu.model.match import VLAN_PRESENT
from chronicle_ryu.openflow.messages import Action, PushVlan, SetVlan

ARP, IPV4, IPV6 = 0x0806, 0x0800, 0x86DD
TRANSPORTS = {6: "tcp", 17: "udp", 132: "sctp"}
ICMPS = {1: "icmpv4", 58: "icmpv6"}

_ETHERNET = Struct("!6s6sH")
_TWO_SHORTS = Struct("!HH")  # a VLAN tag and the next type, or two ports
_VLAN_TYPES = (0x8100, 0x88A8)
_IPV4 = Struct("!BB4xHxB2xII")  # version and length, class, fragment, protocol, addresses
_IPV6 = Struct("!I2xBx16s16s")  # version, class and label; next header; addresses
_ARP = Struct("!14xI6xI")  # the sender's and the target's IPv4 addresses
_NEIGHBOUR_DISCOVERY = Struct("!8x16s")  # the target
_SOLICITATION, _ADVERTISEMENT = 135, 136
_NO_PORTS = bytes(_TWO_SHORTS.size)
_FRAGMENT, _AUTHENTICATION = 44, 51
_EXTENSIONS = (0, 43, _FRAGMENT, _AUTHENTICATION, 60)

Fields = dict[str, int]


def read_fields(port: int, frame: bytes) -> Fields:
    fields = {"in_port": port}
    if len(frame) < _ETHERNET.size:
        return fields
    target, source, kind = _ETHERNET.unpack_from(frame)
    fields["eth_dst"] = int.from_bytes(target, "big")
    fields["eth_src"] = int.from_bytes(source, "big")
    fields["vlan_vid"] = 0
    at = _ETHERNET.size
    while kind in _VLAN_TYPES and len(frame) >= at + _TWO_SHORTS.size:
        tag, kind = _TWO_SHORTS.unpack_from(frame, at)
        if at == _ETHERNET.size:  # only the outer tag can be matched
            fields["vlan_vid"], fields["vlan_pcp"] = VLAN_PRESENT | tag & 0xFFF, tag >> 13
        at += _TWO_SHORTS.size
    fields["eth_type"] = kind
    if kind == IPV4 and len(frame) >= at + _IPV4.size:
        _read_ipv4(fields, frame, at)
    elif kind == IPV6 and len(frame) >= at + _IPV6.size:
        _read_ipv6(fields, frame, at)
    elif kind == ARP and len(frame) >= at + _ARP.size:
        fields["arp_spa"], fields["arp_tpa"] = _ARP.unpack_from(frame, at)
    return fields


def retag(frame: bytes, action: Action) -> bytes:
    """The frame after an action on its outer VLAN tag."""
    addresses, tag = frame[:12], frame[12:16]
    if isinstance(action, PushVlan):
        return addresses + _TWO_SHORTS.pack(_VLAN_TYPES[0], 0) + frame[12:]
    if len(tag) < _TWO_SHORTS.size or _TWO_SHORTS.unpack(tag)[0] not in _VLAN_TYPES:
        return frame
    if not isinstance(action, SetVlan):
        return addresses + frame[16:]
    kind, control = _TWO_SHORTS.unpack(tag)
    return addresses + _TWO_SHORTS.pack(kind, control & 0xF000 | action.vid & 0xFFF) + frame[16:]


def _read_ipv4(fields: Fields, frame: bytes, at: int) -> None:
    first, traffic_class, fragment, protocol, source, target = _IPV4.unpack_from(frame, at)
    length = 4 * (first & 0xF)
    if length < _IPV4.size:
        return
    fields["ip_dscp"], fields["ip_ecn"] = divmod(traffic_class, 4)
    fields["ip_proto"], fields["ipv4_src"], fields["ipv4_dst"] = protocol, source, target
    if fragment & 0x3FFF:  # it has an offset, or more are to come
        _read_transport(fields, _NO_PORTS, 0)
    else:
        _read_transport(fields, frame, at + length)


def _read_ipv6(fields: Fields, frame: bytes, at: int) -> None:
    first, protocol, source, target = _IPV6.unpack_from(frame, at)
    fields["ip_dscp"], fields["ip_ecn"] = divmod(first >> 20 & 0xFF, 4)
    fields["ipv6_flabel"] = first & 0xFFFFF
    fields["ipv6_src"] = int.from_bytes(source, "big")
    fields["ipv6_dst"] = int.from_bytes(target, "big")
    at += _IPV6.size
    is_fragment = False
    while protocol in _EXTENSIONS:
        if len(frame) < at + 8:
            return
        extension, protocol, length = protocol, frame[at], frame[at + 1]
        if extension == _FRAGMENT:
            position = int.from_bytes(frame[at + 2 : at + 4], "big")
            if position >> 3:
                fields["ip_proto"] = _FRAGMENT
                return
            is_fragment = bool(position & 1)
            at += 8
        else:
            at += 8 + length * (4 if extension == _AUTHENTICATION else 8)
    fields["ip_proto"] = protocol
    if is_fragment:
        frame, at = _NO_PORTS, 0
    _read_transport(fields, frame, at)
    is_discovery = fields.get("icmpv6_type") in (_SOLICITATION, _ADVERTISEMENT)
    if is_discovery and len(frame) >= at + _NEIGHBOUR_DISCOVERY.size:
        [target] = _NEIGHBOUR_DISCOVERY.unpack_from(frame, at)
        fields["ipv6_nd_target"] = int.from_bytes(target, "big")


def _read_transport(fields: Fields, frame: bytes, at: int) -> None:
    if len(frame) < at + _TWO_SHORTS.size:
        return
    if name := TRANSPORTS.get(fields["ip_proto"]):
        fields[f"{name}_src"], fields[f"{name}_dst"] = _TWO_SHORTS.unpack_from(frame, at)
    elif name := ICMPS.get(fields["ip_proto"]):
        fields[f"{name}_type"], fields[f"{name}_code"] = frame[at : at + 2]
