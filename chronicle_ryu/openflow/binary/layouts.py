"""The structures that OpenFlow 1.5 lays out differently from 1.3.

These are ports, the request for them, rules with their counters, the notice of a removed
rule, and packet-out.
"""

from struct import Struct

from chronicle_ryu.model.match import make_match
from chronicle_ryu.openflow.binary.actions import (
    decode_actions,
    decode_instructions,
    encode_actions,
    encode_instructions,
)
from chronicle_ryu.openflow.binary.elements import (
    ANY,
    NO_BUFFER,
    SEND_FLOW_REMOVED,
    encode_tlv,
    find_property,
    read,
    read_tlv,
    remembering,
    split,
)
from chronicle_ryu.openflow.binary.oxm import encode_match, read_entries, read_match
from chronicle_ryu.openflow.errors import BAD_LEN
from chronicle_ryu.openflow.messages import (
    CONTROLLER_PORT,
    NO_COUNT,
    CountedRule,
    PacketOut,
    Port,
    PortsRequest,
    Rule,
)

_PORTS_REQUEST = Struct("!I4x")
_PORT = Struct("!IH2x6s2x16sII")  # number, length, MAC, name, config, state
_PORT_DOWN = 1  # in config: an operator turned it off
_LINK_DOWN, _LIVE = 1, 4  # in state
_ETHERNET_PROPERTY = 0
_ETHERNET = Struct("!20xI4x")  # the current speed in kb/s

_FLOW_DESC = Struct("!H2xBxH4xH2xQ")  # length, table, priority, flags, cookie
_REMOVED = Struct("!BBH4xQ")  # table, reason, priority, cookie
_REMOVED_13 = Struct("!QHBB28x")  # cookie, priority, reason, table
_DELETED = 2  # as a reason
_COUNTERS = Struct("!IQIQ")
_USUAL_COUNTERS = Struct("!2xHIQIQ4x")  # the length, and then just those two
_REMEMBERED_RULES = 1 << 14
_PACKET_COUNT, _BYTE_COUNT = 0x80020808, 0x80020A08  # OXS headers

_PACKET_OUT = Struct("!IH2x")  # buffer, length of the actions
_FROM_CONTROLLER = make_match(in_port=CONTROLLER_PORT)

_PORT_13 = Struct("!I4x6s2x16sII16xI4x")  # number, MAC, name, config, state, speed in kb/s
_FLOW_STATS_13 = Struct("!HB9xH4xH4xQQQ")  # length, table, priority, flags, cookie, two counts
_PACKET_OUT_13 = Struct("!IIH6x")  # buffer, in port, length of the actions


class Layouts13:
    """Encodes and decodes ports, counted rules and packet-outs as OpenFlow 1.3 lays them out."""

    def encode_ports_request(self) -> bytes:
        return b""

    def decode_ports_request(self, body: bytes, xid: int) -> PortsRequest | None:
        return PortsRequest(xid=xid)

    def encode_port(self, port: Port) -> bytes:
        return _PORT_13.pack(*_port_fields(port))

    def read_port(self, data: bytes) -> tuple[Port, bytes]:
        *fields, rest = read(_PORT_13, data)
        return _port(*fields), rest

    def encode_counted_rule(self, counted: CountedRule) -> bytes:
        rule = counted.rule
        tail = encode_match(rule.match) + encode_instructions(rule.actions)
        head = (
            _FLOW_STATS_13.size + len(tail),
            rule.table,
            rule.priority,
            _flags(counted),
            rule.cookie,
        )
        return _FLOW_STATS_13.pack(*head, counted.packets, counted.octets) + tail

    def read_counted_rule(self, data: bytes) -> tuple[CountedRule, bytes]:
        length, table, priority, flags, cookie, packets, octets, rest = read(_FLOW_STATS_13, data)
        tail, rest = split(rest, length - _FLOW_STATS_13.size)
        match, instructions = read_match(tail)
        rule = Rule(match, decode_instructions(instructions), priority, cookie, table)
        return CountedRule(rule, packets, octets, bool(flags & SEND_FLOW_REMOVED)), rest

    def encode_removed(self, rule: Rule) -> bytes:
        head = _REMOVED_13.pack(rule.cookie, rule.priority, _DELETED, rule.table)
        return head + encode_match(rule.match)

    def decode_removed(self, body: bytes) -> Rule:
        cookie, priority, _, table, rest = read(_REMOVED_13, body)
        return Rule(read_match(rest)[0], (), priority, cookie, table)

    def encode_packet_out(self, message: PacketOut) -> bytes:
        actions = encode_actions(message.actions)
        head = _PACKET_OUT_13.pack(NO_BUFFER, CONTROLLER_PORT, len(actions))
        return head + actions + message.frame

    def decode_packet_out(self, body: bytes, xid: int) -> PacketOut | None:
        buffer, port, length, rest = read(_PACKET_OUT_13, body)
        actions, frame = split(rest, length)
        if (buffer, port) != (NO_BUFFER, CONTROLLER_PORT):
            return None
        return PacketOut(decode_actions(actions), frame, xid=xid)


class Layouts15:
    """Encodes and decodes ports, counted rules and packet-outs as OpenFlow 1.5 lays them out."""

    def encode_ports_request(self) -> bytes:
        return _PORTS_REQUEST.pack(ANY)

    def decode_ports_request(self, body: bytes, xid: int) -> PortsRequest | None:
        port, _ = read(_PORTS_REQUEST, body)
        return PortsRequest(xid=xid) if port == ANY else None

    def encode_port(self, port: Port) -> bytes:
        number, mac, name, config, state, speed = _port_fields(port)
        ethernet = encode_tlv(_ETHERNET_PROPERTY, _ETHERNET.pack(speed))
        return _PORT.pack(number, _PORT.size + len(ethernet), mac, name, config, state) + ethernet

    def read_port(self, data: bytes) -> tuple[Port, bytes]:
        number, length, mac, name, config, state, rest = read(_PORT, data)
        properties, rest = split(rest, length - _PORT.size)
        (speed,) = find_property(properties, _ETHERNET_PROPERTY, _ETHERNET) or (0,)
        return _port(number, mac, name, config, state, speed), rest

    def encode_counted_rule(self, counted: CountedRule) -> bytes:
        rule = counted.rule
        counters = _COUNTERS.pack(_PACKET_COUNT, counted.packets, _BYTE_COUNT, counted.octets)
        tail = encode_match(rule.match) + encode_tlv(0, counters)
        tail += encode_instructions(rule.actions)
        length = _FLOW_DESC.size + len(tail)
        return (
            _FLOW_DESC.pack(length, rule.table, rule.priority, _flags(counted), rule.cookie) + tail
        )

    def read_counted_rule(self, data: bytes) -> tuple[CountedRule, bytes]:
        """The audit reads every rule again and again, so only the counters are decoded afresh."""
        entry, rest = split(data, int.from_bytes(data[:2], "big"))
        counters = _padded_end(entry, _FLOW_DESC.size)
        instructions = _padded_end(entry, counters)
        flags, rule = _decode_flow_desc(entry[:counters] + entry[instructions:])
        packets, octets = _decode_counters(entry[counters:instructions])
        return CountedRule(rule, packets, octets, bool(flags & SEND_FLOW_REMOVED)), rest

    def encode_removed(self, rule: Rule) -> bytes:
        head = _REMOVED.pack(rule.table, _DELETED, rule.priority, rule.cookie)
        return head + encode_match(rule.match) + encode_tlv(0, b"")

    def decode_removed(self, body: bytes) -> Rule:
        table, _, priority, cookie, rest = read(_REMOVED, body)
        return Rule(read_match(rest)[0], (), priority, cookie, table)

    def encode_packet_out(self, message: PacketOut) -> bytes:
        actions = encode_actions(message.actions)
        head = _PACKET_OUT.pack(NO_BUFFER, len(actions))
        return head + encode_match(_FROM_CONTROLLER) + actions + message.frame

    def decode_packet_out(self, body: bytes, xid: int) -> PacketOut | None:
        buffer, length, rest = read(_PACKET_OUT, body)
        match, rest = read_match(rest)
        actions, frame = split(rest, length)
        if buffer != NO_BUFFER or match not in ((), _FROM_CONTROLLER):
            return None
        return PacketOut(decode_actions(actions), frame, xid=xid)


def _padded_end(data: bytes, start: int) -> int:
    """Where the element that begins at `start` ends, with its padding."""
    length = int.from_bytes(data[start + 2 : start + 4], "big")
    return start + length + -length % 8


@remembering(_REMEMBERED_RULES)
def _decode_flow_desc(data: bytes) -> tuple[int, Rule]:
    """The flags and the rule, from an entry whose counters have been cut out."""
    _, table, priority, flags, cookie, rest = read(_FLOW_DESC, data)
    match, instructions = read_match(rest)
    return flags, Rule(match, decode_instructions(instructions), priority, cookie, table)


def _decode_counters(data: bytes) -> tuple[int, int]:
    if len(data) == _USUAL_COUNTERS.size:
        length, first, packets, second, octets = _USUAL_COUNTERS.unpack(data)
        if (length, first, second) == (len(data) - 4, _PACKET_COUNT, _BYTE_COUNT):
            return packets, octets
    _, stats, _ = read_tlv(data, BAD_LEN)
    counts = {header: int.from_bytes(value, "big") for header, value in read_entries(stats)}
    return counts.get(_PACKET_COUNT, NO_COUNT), counts.get(_BYTE_COUNT, NO_COUNT)


def _flags(counted: CountedRule) -> int:
    return SEND_FLOW_REMOVED * counted.notifies


def _port_fields(port: Port) -> tuple[int, bytes, bytes, int, int, int]:
    """The arguments of `_port` that give this port."""
    # Leave room for the final NUL, and no half of a character.
    name = port.name.encode()[:15].decode(errors="ignore").encode()
    state = _LIVE if port.up else _LINK_DOWN
    return port.number, port.mac, name, 0, state, min(port.speed // 1000, 0xFFFFFFFF)


def _port(number: int, mac: bytes, name: bytes, config: int, state: int, kilobits: int) -> Port:
    up = not (config & _PORT_DOWN or state & _LINK_DOWN)
    return Port(number, name.split(b"\0")[0].decode(errors="replace"), up, kilobits * 1000, mac)
