"""The bodies of the messages that are neither bundles nor multipart."""

from struct import Struct

from chronicle_ryu.model.match import make_match
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.binary.actions import decode_instructions, encode_instructions
from chronicle_ryu.openflow.binary.elements import (
    ANY,
    NO_BUFFER,
    SEND_FLOW_REMOVED,
    MalformedMessage,
    encode_tlv,
    read,
    read_tlvs,
    split,
)
from chronicle_ryu.openflow.binary.oxm import encode_match, read_match
from chronicle_ryu.openflow.dialect import EXPERIMENTER_ERROR, ONF, Dialect
from chronicle_ryu.openflow.framing import MAX_BODY
from chronicle_ryu.openflow.messages import (
    Command,
    Error,
    ErrorCode,
    FeaturesReply,
    FlowMod,
    Hello,
    PacketIn,
    PortStatus,
    Rule,
)

_VERSION_BITMAP = 1
_WORD = Struct("!I")
_ERROR = Struct("!HH")
_BUNDLE_FAILED = errors.BUNDLE_UNKNOWN.type
_ONF_BUNDLE_CODES = range(2300, 2300 + errors.BUNDLE_SCHED_PAST.code + 1)  # in 1.5's order
_FEATURES = Struct("!Q4xBB2xI4x")  # dpid, tables, auxiliary id, capabilities
_FLOW_STATS, _BUNDLES = 1 << 0, 1 << 9
_PORT_STATUS = Struct("!B7x")
_PORT_DELETED, _PORT_MODIFIED = 1, 2
_PACKET_IN = Struct("!IHBxQ")  # buffer, the frame's length, reason, cookie
_BY_ACTION = 1
# Cookie, its mask, table, command, both timeouts, priority, buffer, out port, out group, flags.
_FLOW_MOD = Struct("!QQBBIHIIIH2x")


def encode_hello(message: Hello) -> bytes:
    words = [0] * (max(message.versions) // 32 + 1)
    for version in message.versions:
        words[version // 32] |= 1 << version % 32
    return encode_tlv(_VERSION_BITMAP, b"".join(map(_WORD.pack, words)))


def decode_hello(body: bytes, xid: int, version: int) -> Hello:
    bitmap = dict(read_tlvs(body, errors.BAD_LEN)).get(_VERSION_BITMAP)
    if bitmap is None:
        # Without a bitmap the lower of the two sides' versions wins, so all of these are on offer.
        return Hello(frozenset(range(1, version + 1)), xid=xid)
    if len(bitmap) % _WORD.size:
        raise MalformedMessage(errors.BAD_LEN, "the bitmap of versions ends within a word")
    words = enumerate(_WORD.iter_unpack(bitmap[:32]))  # a version is one byte
    versions = (
        32 * index + bit for index, (word,) in words for bit in range(32) if word >> bit & 1
    )
    return Hello(frozenset(versions), xid=xid)


def encode_error(message: Error, dialect: Dialect) -> bytes:
    kind, code = message.code
    if kind != _BUNDLE_FAILED:
        head = _ERROR.pack(kind, code)
    elif dialect.bundle_failed == EXPERIMENTER_ERROR:
        head = _ERROR.pack(EXPERIMENTER_ERROR, _ONF_BUNDLE_CODES.start + code) + ONF
    else:
        head = _ERROR.pack(dialect.bundle_failed, code)
    # The data quotes a request, which may itself be as long as a message can be.
    return (head + message.data)[:MAX_BODY]


def decode_error(body: bytes, xid: int, dialect: Dialect) -> Error:
    kind, code, data = read(_ERROR, body)
    if kind == dialect.bundle_failed != EXPERIMENTER_ERROR:
        kind = _BUNDLE_FAILED
    elif kind == dialect.bundle_failed and code in _ONF_BUNDLE_CODES and data.startswith(ONF):
        kind, code, data = _BUNDLE_FAILED, _ONF_BUNDLE_CODES.index(code), data[len(ONF) :]
    return Error(ErrorCode(kind, code), data, xid=xid)


def encode_features(message: FeaturesReply) -> bytes:
    return _FEATURES.pack(message.dpid, 1, message.auxiliary, _FLOW_STATS | _BUNDLES)


def decode_features(body: bytes, xid: int) -> FeaturesReply:
    dpid, _, auxiliary, *_ = read(_FEATURES, body)
    return FeaturesReply(dpid, auxiliary, xid=xid)


def encode_port_status(message: PortStatus, dialect: Dialect) -> bytes:
    reason = _PORT_DELETED if message.deleted else _PORT_MODIFIED
    return _PORT_STATUS.pack(reason) + dialect.layouts.encode_port(message.port)


def decode_port_status(body: bytes, xid: int, dialect: Dialect) -> PortStatus:
    reason, rest = read(_PORT_STATUS, body)
    port, _ = dialect.layouts.read_port(rest)
    return PortStatus(port, reason == _PORT_DELETED, xid=xid)


def encode_packet_in(message: PacketIn) -> bytes:
    head = _PACKET_IN.pack(NO_BUFFER, len(message.frame), _BY_ACTION, message.cookie)
    return head + encode_match(make_match(in_port=message.port)) + bytes(2) + message.frame


def decode_packet_in(body: bytes, xid: int) -> PacketIn:
    *_, cookie, rest = read(_PACKET_IN, body)
    match, rest = read_match(rest)
    _, frame = split(rest, 2)
    for field in match:
        if field.name == "in_port":
            return PacketIn(field.value, frame, cookie, xid=xid)
    raise MalformedMessage(errors.BAD_PORT, "a packet-in does not say which port it came from")


def encode_flow_mod(message: FlowMod) -> bytes:
    rule = message.rule
    selection = rule.cookie, message.cookie_mask, rule.table, message.command
    flags = SEND_FLOW_REMOVED * message.notify
    head = _FLOW_MOD.pack(*selection, 0, rule.priority, NO_BUFFER, ANY, ANY, flags)
    return head + encode_match(rule.match) + encode_instructions(rule.actions)


def decode_flow_mod(body: bytes, xid: int) -> FlowMod | None:
    cookie, cookie_mask, table, command, timeouts, priority, buffer, port, group, flags, rest = (
        read(_FLOW_MOD, body)
    )
    if command > Command.DELETE_STRICT:
        raise MalformedMessage(errors.BAD_COMMAND, f"there is no flow-mod command {command}")
    match, instructions = read_match(rest)
    rule = Rule(match, decode_instructions(instructions), priority, cookie, table)
    if command >= Command.DELETE:
        says_more = (port, group) != (ANY, ANY)
    else:
        says_more = timeouts or flags & ~SEND_FLOW_REMOVED or buffer != NO_BUFFER
    notify = bool(flags & SEND_FLOW_REMOVED)
    return None if says_more else FlowMod(Command(command), rule, cookie_mask, notify, xid=xid)
