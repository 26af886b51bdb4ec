"""Matches as lists of OXM fields.

Decoding gives one form to each meaning, so that a rule read back equals the rule sent: fields
are sorted, a mask of all ones becomes None, and a field whose mask is zero is left out.

A field that the model lacks is kept whole. Its name is `oxm_` and its header in hexadecimal,
and its value is its payload, with any experimenter id and mask.
"""

from collections.abc import Iterator
from functools import lru_cache
from struct import Struct

from chronicle_ryu.model.match import RULE_FIELD_TYPES, Field, Match
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.binary.elements import (
    MalformedMessage,
    encode_tlv,
    read,
    read_tlv,
    remembering,
    split,
)

_OXM_MATCH = 1
_BASIC_CLASS = 0x8000
_HAS_MASK = 0x100
_HEADER = Struct("!I")  # class (16 bits), field (7), has a mask (1), payload's length (8)
_UNKNOWN = "oxm_"
_LONGEST = 4096  # bytes: more than every field that Open vSwitch has, each with a mask
_REMEMBERED = 1 << 15  # matches: each comes back for every switch of its flow, in every reading

_CODES = {name: _BASIC_CLASS << 16 | kind.number << 9 for name, kind in RULE_FIELD_TYPES.items()}
_NAMES = {code: name for name, code in _CODES.items()}
_NARROW_BITS = {"vlan_vid": 13, "vlan_pcp": 3, "ip_dscp": 6, "ip_ecn": 2, "ipv6_flabel": 20}


@lru_cache(_REMEMBERED)
def encode_match(match: Match) -> bytes:
    return encode_tlv(_OXM_MATCH, b"".join(map(_encode_field, match)))


def read_match(data: bytes) -> tuple[Match, bytes]:
    """Return the match at the start of `data`, and what follows it."""
    kind, value, rest = read_tlv(data, errors.MATCH_BAD_LEN)
    if kind != _OXM_MATCH:
        raise MalformedMessage(errors.MATCH_BAD_TYPE, f"match type {kind} is not OXM")
    if len(value) > _LONGEST:
        raise MalformedMessage(errors.MATCH_BAD_LEN, f"a match cannot be {len(value)} bytes long")
    return _decode_match(value), rest


@remembering(_REMEMBERED)
def _decode_match(value: bytes) -> Match:
    # Basic fields first: those of other classes may have them as prerequisites.
    entries = sorted(read_entries(value), key=lambda entry: (entry[0] >> 16 != _BASIC_CLASS, entry))
    fields = [_decode_field(header, payload) for header, payload in entries]
    known = [field.name for field in fields if field.name in RULE_FIELD_TYPES]
    if len(set(known)) < len(known):
        raise MalformedMessage(errors.DUP_FIELD, "a match has the same field twice")
    return tuple(field for field in fields if field.mask != 0)


def read_entries(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each header and payload of a list of OXM fields, or of OXS counters."""
    while data:
        header, data = read(_HEADER, data, errors.MATCH_BAD_LEN)
        payload, data = split(data, header & 0xFF, errors.MATCH_BAD_LEN)
        yield header, payload


def _encode_field(field: Field) -> bytes:
    name, value, mask = field
    if name not in _CODES:
        header = int(name.removeprefix(_UNKNOWN), 16)
        return _HEADER.pack(header) + value.to_bytes(header & 0xFF, "big")
    size = RULE_FIELD_TYPES[name].size
    payload = value.to_bytes(size, "big")
    if mask is None:
        return _HEADER.pack(_CODES[name] | size) + payload
    return _HEADER.pack(_CODES[name] | _HAS_MASK | 2 * size) + payload + mask.to_bytes(size, "big")


def _decode_field(header: int, payload: bytes) -> Field:
    name = _NAMES.get(header & ~(_HAS_MASK | 0xFF))
    if name is None:
        return Field(f"{_UNKNOWN}{header:08x}", int.from_bytes(payload, "big"))
    size = RULE_FIELD_TYPES[name].size
    if len(payload) != (2 * size if header & _HAS_MASK else size):
        raise MalformedMessage(errors.MATCH_BAD_LEN, f"{name} cannot be {len(payload)} bytes long")
    value = int.from_bytes(payload[:size], "big")
    if not header & _HAS_MASK:
        return Field(name, value)
    ones = (1 << _NARROW_BITS.get(name, 8 * size)) - 1
    mask = int.from_bytes(payload[size:], "big") & ones
    return Field(name, value & mask, None if mask == ones else mask)
