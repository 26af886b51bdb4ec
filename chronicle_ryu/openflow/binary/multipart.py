"""Multipart requests and replies: ports, rules and bundle features."""

from collections.abc import Callable, Iterable, Iterator
from struct import Struct
from typing import TypeVar

from chronicle_ryu.openflow.binary import bundles
from chronicle_ryu.openflow.binary.elements import ANY, read
from chronicle_ryu.openflow.binary.oxm import encode_match, read_match
from chronicle_ryu.openflow.dialect import Dialect
from chronicle_ryu.openflow.framing import MAX_BODY
from chronicle_ryu.openflow.messages import (
    ALL_TABLES,
    BundleFeaturesReply,
    BundleFeaturesRequest,
    PortsReply,
    PortsRequest,
    RuleCount,
    RuleCountRequest,
    RulesReply,
    RulesRequest,
)

Request = PortsRequest | RulesRequest | BundleFeaturesRequest
Reply = PortsReply | RulesReply | BundleFeaturesReply
_Entry = TypeVar("_Entry")

_HEAD = Struct("!HH4x")  # type, flags
_MORE = 1
_FLOW_DESC, _PORT_DESC = 1, 13
_RULES_REQUEST = Struct("!B3xII4xQQ")  # table, out port, out group, cookie, cookie mask
_AGGREGATE = 2
_COUNT_13 = Struct("!16xI4x")
_EVERY_RULE = _RULES_REQUEST.pack(ALL_TABLES, ANY, ANY, 0, 0) + encode_match(())
COUNT_REQUEST = _HEAD.pack(_AGGREGATE, 0) + _EVERY_RULE


def encode_count(message: RuleCount) -> bytes:
    return _HEAD.pack(_AGGREGATE, 0) + _COUNT_13.pack(message.rules)


def encode_request(message: Request, dialect: Dialect) -> bytes:
    if isinstance(message, PortsRequest):
        return _HEAD.pack(_PORT_DESC, 0) + dialect.layouts.encode_ports_request()
    if isinstance(message, RulesRequest):
        body = _RULES_REQUEST.pack(ALL_TABLES, ANY, ANY, message.cookie, message.cookie_mask)
        return _HEAD.pack(_FLOW_DESC, 0) + body + encode_match(message.match)
    return _HEAD.pack(dialect.bundle_features, 0) + bundles.encode_features_request(message)


def decode_request(body: bytes, xid: int, dialect: Dialect) -> Request | RuleCountRequest | None:
    if body == COUNT_REQUEST and dialect is not Dialect.OF15:
        return RuleCountRequest(xid=xid)
    kind, _, body = read(_HEAD, body)
    if kind == _PORT_DESC:
        return dialect.layouts.decode_ports_request(body, xid)
    if kind == _FLOW_DESC:
        table, port, group, cookie, cookie_mask, rest = read(_RULES_REQUEST, body)
        match, _ = read_match(rest)
        if (table, port, group) == (ALL_TABLES, ANY, ANY):
            return RulesRequest(cookie, cookie_mask, match, xid=xid)
    if kind == dialect.bundle_features:
        return bundles.decode_features_request(body, xid)
    return None


def encode_reply(message: Reply, dialect: Dialect) -> list[bytes]:
    """Return the body of each part that the reply needs."""
    if isinstance(message, PortsReply):
        return _parts(_PORT_DESC, map(dialect.layouts.encode_port, message.ports), message.more)
    if isinstance(message, RulesReply):
        entries = map(dialect.layouts.encode_counted_rule, message.rules)
        return _parts(_FLOW_DESC, entries, message.more)
    return [_HEAD.pack(dialect.bundle_features, 0) + bundles.encode_features_reply(message)]


def decode_reply(body: bytes, xid: int, dialect: Dialect) -> Reply | RuleCount | None:
    kind, flags, body = read(_HEAD, body)
    more = bool(flags & _MORE)
    if kind == _AGGREGATE and dialect is not Dialect.OF15:
        return RuleCount(read(_COUNT_13, body)[0], xid=xid)
    if kind == _PORT_DESC:
        return PortsReply(tuple(_entries(dialect.layouts.read_port, body)), more, xid=xid)
    if kind == _FLOW_DESC:
        return RulesReply(tuple(_entries(dialect.layouts.read_counted_rule, body)), more, xid=xid)
    if kind == dialect.bundle_features:
        return bundles.decode_features_reply(body, xid)
    return None


def _parts(kind: int, entries: Iterable[bytes], more: bool) -> list[bytes]:
    parts = []
    part = bytearray()
    for entry in entries:
        if _HEAD.size + len(part) + len(entry) > MAX_BODY:
            parts.append(_HEAD.pack(kind, _MORE) + part)
            part.clear()
        part += entry
    return [*parts, _HEAD.pack(kind, _MORE if more else 0) + part]


def _entries(read_one: Callable[[bytes], tuple[_Entry, bytes]], data: bytes) -> Iterator[_Entry]:
    while data:
        entry, data = read_one(data)
        yield entry
