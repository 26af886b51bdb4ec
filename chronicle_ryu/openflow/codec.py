"""Messages to bytes and back, for both ends of an OpenFlow connection.

Ryu has a codec, but only for the controller's end, and the proxy and the built-in switch need
the switch's. It also serialises only about 9,000 bundle adds a second, on the event loop that
must keep answering probes. So the controller sends these bytes through Ryu's connection, and
decodes the bytes that arrive on it.

This module picks the message's type and writes the header. The modules of `binary` do the rest,
and `dialect` holds all that depends on the version.

A request that asks for more than its class can say (a rule with a timeout, a delete by output
port, the rules of one table) decodes as `Other`. It can then be passed on intact or refused, but
never mistaken for a simpler request. The parts' decoders return None for these.
"""

from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.binary import bodies, bundles, multipart
from chronicle_ryu.openflow.binary.elements import MalformedMessage, read
from chronicle_ryu.openflow.dialect import Dialect
from chronicle_ryu.openflow.framing import HEADER, Framer, frame

__all__ = ["Dialect", "Framer", "MalformedMessage", "decode", "encode", "encode_all"]


def encode(message: m.Message, dialect: Dialect = Dialect.OF15) -> bytes:
    """Return one message's bytes. A reply that may pass 64 KiB needs `encode_all`."""
    kind, body = _encode_body(message, dialect)
    if isinstance(message, m.Hello):
        return frame(max(message.versions), kind, message.xid, body)
    return dialect.frame(kind, message.xid, body)


def encode_all(message: m.Message, dialect: Dialect = Dialect.OF15) -> list[bytes]:
    """Like `encode`, but split a long reply into as many parts as it needs."""
    if not isinstance(message, multipart.Reply):
        return [encode(message, dialect)]
    parts = multipart.encode_reply(message, dialect)
    return [frame(dialect.version, m.Type.MULTIPART_REPLY, message.xid, part) for part in parts]


def decode(data: bytes, dialect: Dialect = Dialect.OF15) -> m.Message:
    """Read one whole message. Whatever the bytes, the only exception is MalformedMessage."""
    version, kind, length, xid, body = read(HEADER, bytes(data))  # Ryu's buffers are bytearrays
    if length != len(data):
        raise MalformedMessage(errors.BAD_LEN, f"a message of {len(data)} bytes claims {length}")
    # A hello, and the error that refuses one, come before a version is agreed.
    if kind == m.Type.HELLO:
        return bodies.decode_hello(body, xid, version)
    if version != dialect.version and kind != m.Type.ERROR:
        raise MalformedMessage(errors.BAD_VERSION, f"version {version} is not {dialect.version}")
    return _decode_body(*dialect.unwrap(kind, body), xid, dialect) or m.Other(kind, body, xid=xid)


def _encode_body(message: m.Message, dialect: Dialect) -> tuple[int, bytes]:
    match message:  # the most frequent first
        case m.FlowMod():
            return m.Type.FLOW_MOD, bodies.encode_flow_mod(message)
        case m.BundleAdd():
            return dialect.bundle_add, bundles.encode_add(message, encode(message.message, dialect))
        case m.BundleControl():
            return dialect.bundle_control, bundles.encode_control(message)
        case m.PacketIn():
            return m.Type.PACKET_IN, bodies.encode_packet_in(message)
        case m.PacketOut():
            return m.Type.PACKET_OUT, dialect.layouts.encode_packet_out(message)
        case m.EchoRequest():
            return m.Type.ECHO_REQUEST, message.data
        case m.EchoReply():
            return m.Type.ECHO_REPLY, message.data
        case m.BarrierRequest():
            return m.Type.BARRIER_REQUEST, b""
        case m.BarrierReply():
            return m.Type.BARRIER_REPLY, b""
        case m.Hello():
            return m.Type.HELLO, bodies.encode_hello(message)
        case m.Error():
            return m.Type.ERROR, bodies.encode_error(message, dialect)
        case m.FeaturesRequest():
            return m.Type.FEATURES_REQUEST, b""
        case m.FeaturesReply():
            return m.Type.FEATURES_REPLY, bodies.encode_features(message)
        case m.PortStatus():
            return m.Type.PORT_STATUS, bodies.encode_port_status(message, dialect)
        case m.RuleRemoved():
            return m.Type.FLOW_REMOVED, dialect.layouts.encode_removed(message.rule)
        case m.RuleCountRequest():
            return m.Type.MULTIPART_REQUEST, multipart.COUNT_REQUEST
        case m.RuleCount():
            return m.Type.MULTIPART_REPLY, multipart.encode_count(message)
        case m.PortsRequest() | m.RulesRequest() | m.BundleFeaturesRequest():
            return m.Type.MULTIPART_REQUEST, multipart.encode_request(message, dialect)
        case m.PortsReply() | m.RulesReply() | m.BundleFeaturesReply():
            body, *others = multipart.encode_reply(message, dialect)
            if others:
                raise ValueError("the reply does not fit in one message: use encode_all")
            return m.Type.MULTIPART_REPLY, body
        case m.Other():
            return message.type, message.body
    raise TypeError(f"{type(message).__name__} has no form on the wire")


def _decode_body(kind: int, body: bytes, xid: int, dialect: Dialect) -> m.Message | None:
    match kind:
        case m.Type.FLOW_MOD:
            return bodies.decode_flow_mod(body, xid)
        case dialect.bundle_add:
            bundle, flags, member_kind, member = bundles.read_add(body)
            member_kind, _ = dialect.unwrap(member_kind, member[HEADER.size :])
            if member_kind == dialect.bundle_add:  # nesting could exhaust the stack
                raise MalformedMessage(errors.BUNDLE_MSG_UNSUP, "bundles do not nest")
            return m.BundleAdd(bundle, decode(member, dialect), flags, xid=xid)
        case dialect.bundle_control:
            return bundles.decode_control(body, xid)
        case m.Type.PACKET_IN:
            return bodies.decode_packet_in(body, xid)
        case m.Type.PACKET_OUT:
            return dialect.layouts.decode_packet_out(body, xid)
        case m.Type.ECHO_REQUEST:
            return m.EchoRequest(body, xid=xid)
        case m.Type.ECHO_REPLY:
            return m.EchoReply(body, xid=xid)
        case m.Type.BARRIER_REQUEST:
            return m.BarrierRequest(xid=xid)
        case m.Type.BARRIER_REPLY:
            return m.BarrierReply(xid=xid)
        case m.Type.ERROR:
            return bodies.decode_error(body, xid, dialect)
        case m.Type.FEATURES_REQUEST:
            return m.FeaturesRequest(xid=xid)
        case m.Type.FEATURES_REPLY:
            return bodies.decode_features(body, xid)
        case m.Type.PORT_STATUS:
            return bodies.decode_port_status(body, xid, dialect)
        case m.Type.FLOW_REMOVED:
            return m.RuleRemoved(dialect.layouts.decode_removed(body), xid=xid)
        case m.Type.MULTIPART_REQUEST:
            return multipart.decode_request(body, xid, dialect)
        case m.Type.MULTIPART_REPLY:
            return multipart.decode_reply(body, xid, dialect)
    return None
