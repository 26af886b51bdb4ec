"""The numbered UDP packets of the lab's traffic."""

import struct
from dataclasses import dataclass
from ipaddress import IPv4Address

from chronicle_ryu.lab.layout import FIRST_UDP_PORT, IPV4, UDP, Layout, admits
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.units import SECOND

FRAME_SIZE = 1000  # a flow's demand, like a link's capacity, counts whole Ethernet frames
HEADERS_SIZE = 14 + 20 + 8
_MAGIC = b"chronicle"
_LABEL = struct.Struct(f"!{len(_MAGIC)}sIQ")  # magic, stream, packet number
_SOURCE_PORT = 30000  # below the ports that the kernel hands out


@dataclass(frozen=True, slots=True)
class Stream:
    """The packets that stand for one flow."""

    flow: str
    source: Host
    destination: Host
    source_port: int
    destination_port: int
    tos: int
    interval: int

    def frame(self, payload: bytes) -> bytes:
        """What the source's kernel would put on the wire."""
        udp = struct.pack("!4H", self.source_port, self.destination_port, 8 + len(payload), 0)
        ip = bytearray(struct.pack("!BBH4xBB2x", 0x45, self.tos, 28 + len(payload), 64, UDP))
        ip += IPv4Address(self.source.ip).packed + IPv4Address(self.destination.ip).packed
        ip[10:12] = (-int.from_bytes(ip, "big") % 0xFFFF).to_bytes(2, "big")
        macs = _mac(self.destination) + _mac(self.source)
        return b"".join((macs, IPV4.to_bytes(2, "big"), ip, udp, payload))


def stream_for(flow: Flow, layout: Layout) -> Stream | None:
    """The packets to send for a flow, or None if no untagged UDP packet meets its match."""
    assert flow.match is not None and flow.destination is not None
    source = layout.sources[flow.name]
    destination = layout.scenario.network.hosts[flow.destination]
    wanted = {field.name: field.value for field in flow.match}
    packet = {
        "in_port": source.port,
        "eth_src": int.from_bytes(_mac(source), "big"),
        "eth_dst": int.from_bytes(_mac(destination), "big"),
        "eth_type": IPV4,
        "vlan_vid": 0,
        "ip_proto": UDP,
        "ipv4_src": int(IPv4Address(source.ip)),
        "ipv4_dst": int(IPv4Address(destination.ip)),
    }
    if not admits(flow.match, **packet):
        return None
    return Stream(
        flow.name,
        source,
        destination,
        source_port=wanted.get("udp_src", _SOURCE_PORT),
        destination_port=wanted.get("udp_dst", FIRST_UDP_PORT),
        tos=wanted.get("ip_dscp", 0) << 2 | wanted.get("ip_ecn", 0),
        interval=max(1, FRAME_SIZE * 8 * SECOND // flow.demand),
    )


def make_payload(stream: int, number: int) -> bytes:
    return _LABEL.pack(_MAGIC, stream, number).ljust(FRAME_SIZE - HEADERS_SIZE, b"\0")


def read_payload(payload: bytes) -> tuple[int, int] | None:
    """The stream and the packet's number; None for a packet that is not the lab's."""
    if len(payload) < _LABEL.size or not payload.startswith(_MAGIC):
        return None
    _, stream, number = _LABEL.unpack_from(payload)
    return stream, number


def read_frame(frame: bytes) -> tuple[int, int] | None:
    return read_payload(untagged(frame)[HEADERS_SIZE:])


def untagged(frame: bytes) -> bytes:
    return frame[:12] + frame[16:] if frame[12:14] == b"\x81\x00" else frame


def _mac(host: Host) -> bytes:
    assert host.mac is not None
    return bytes.fromhex(host.mac.replace(":", ""))
