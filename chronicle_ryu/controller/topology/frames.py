"""What the controller reads from a host's frame, and the one frame that it writes itself."""

import socket
import struct
from enum import Enum, auto
from typing import NamedTuple

from chronicle_ryu.controller.topology import probes

ARP, IPV4, IPV6 = 0x0806, 0x0800, 0x86DD
TCP, UDP, ICMPV6 = 6, 17, 58
SOLICITATION, ADVERTISEMENT = 135, 136
DHCP_PORTS = (67, 68)

_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
# The fixed part; the operation; then the sender's and the target's MAC and IP addresses.
_ARP = struct.Struct("!6sH6s4s6s4s")
_IPV4_OVER_ETHERNET = bytes.fromhex("0001 0800 06 04")
_REQUEST, _REPLY = 1, 2
_IPV4 = struct.Struct("!B5xHxB2x4s4x")  # version and length, fragment, protocol, source
_NEIGHBOUR_DISCOVERY = struct.Struct("!6xBx16s16xB7x16s")  # next header, source, type, target
_SHORTEST_FRAME = 60


class Content(Enum):
    """What a frame carries, as far as the controller cares."""

    PROBE = auto()
    ARP = auto()
    NEIGHBOUR_DISCOVERY = auto()
    DHCP = auto()
    DATA = auto()


class Frame(NamedTuple):
    """An Ethernet frame, and what it tells of its sender's IP address."""

    data: bytes
    destination: str
    source: str
    vlan: int  # of the outer tag, or 0
    content: Content
    claims: str | None = None  # the address that ARP or neighbour discovery says is the sender's
    asks_for: str | None = None  # the address whose owner it wants to hear from
    answers: str | None = None  # of an ARP reply: the address that had asked
    sent_from: str | None = None  # an IPv4 packet's source, which may lie behind a router
    passed_on: bool = False  # the switches have delivered it, and this is a copy

    @property
    def is_multicast(self) -> bool:
        return bool(self.data[0] & 1)


def read_frame(data: bytes) -> Frame | None:
    """None for a frame that is too short to have an ethertype."""
    at = _ethertype_offset(data)
    ethertype, body = int.from_bytes(data[at : at + 2], "big"), data[at + 2 : at + 80]
    if len(data) < at + 2:
        return None
    vlan = int.from_bytes(data[14:16], "big") & 0xFFF if at > 12 else 0
    frame = Frame(data, data[:6].hex(":"), data[6:12].hex(":"), vlan, Content.DATA)
    if ethertype == probes.ETHERTYPE:
        return frame._replace(content=Content.PROBE)
    if ethertype == ARP:
        return _read_arp(frame._replace(content=Content.ARP), body)
    if ethertype == IPV4 and len(body) >= _IPV4.size:
        return _read_ipv4(frame, body)
    if ethertype == IPV6 and len(body) >= _NEIGHBOUR_DISCOVERY.size:
        protocol, source, kind, target = _NEIGHBOUR_DISCOVERY.unpack_from(body)
        if protocol == ICMPV6 and kind in (SOLICITATION, ADVERTISEMENT):
            frame = frame._replace(content=Content.NEIGHBOUR_DISCOVERY)
            if kind == ADVERTISEMENT:
                return frame._replace(claims=_address(target))
            return frame._replace(claims=_address(source), asks_for=_address(target))
    return frame


def arp_reply(request: Frame, mac: str) -> bytes:
    """The answer that the owner of `mac` would give, with the request's VLAN tags."""
    at = _ethertype_offset(request.data) + 2
    _, _, asker_mac, asker_ip, _, asked_ip = _ARP.unpack_from(request.data, at)
    owner = bytes.fromhex(mac.replace(":", ""))
    body = _ARP.pack(_IPV4_OVER_ETHERNET, _REPLY, owner, asked_ip, asker_mac, asker_ip)
    reply: bytes = asker_mac + owner + request.data[12:at] + body
    return reply.ljust(_SHORTEST_FRAME, b"\0")


def _ethertype_offset(data: bytes) -> int:
    offset = 12
    while data[offset : offset + 2] in _VLAN_TAGS:
        offset += 4
    return offset


def _read_arp(frame: Frame, body: bytes) -> Frame:
    if len(body) < _ARP.size or not body.startswith(_IPV4_OVER_ETHERNET):
        return frame
    _, operation, _, sender, _, target = _ARP.unpack_from(body)
    if operation == _REQUEST:
        return frame._replace(claims=_address(sender), asks_for=_address(target))
    return frame._replace(claims=_address(sender), answers=_address(target))


def _read_ipv4(frame: Frame, body: bytes) -> Frame:
    first, fragment, protocol, source = _IPV4.unpack_from(body)
    udp = 4 * (first & 0xF)
    port = int.from_bytes(body[udp + 2 : udp + 4], "big")
    if protocol == UDP and not fragment & 0x1FFF and port in DHCP_PORTS:
        return frame._replace(content=Content.DHCP)
    return frame._replace(sent_from=_address(source))


def _address(packed: bytes) -> str | None:
    """None for the address of a host that has none yet."""
    family = socket.AF_INET if len(packed) == 4 else socket.AF_INET6
    return socket.inet_ntop(family, packed) if any(packed) else None
