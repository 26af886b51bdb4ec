"""What every part of the codec shares: checked reads, padding and type-length-value lists."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from struct import Struct
from typing import Any, TypeVar

from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.messages import ErrorCode

ANY = 0xFFFFFFFF  # no particular port or group
SEND_FLOW_REMOVED = 1  # among a rule's flags
NO_BUFFER = 0xFFFFFFFF  # the frame is in the message, not kept by the switch
TLV = Struct("!HH")  # a type, and a length that counts these four bytes
_LONGEST_REMEMBERED = 160  # bytes

T = TypeVar("T")


class MalformedMessage(Exception):
    """The peer sent bytes that are not OpenFlow. `code` is the error to answer with."""

    def __init__(self, code: ErrorCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def split(data: bytes, size: int, code: ErrorCode = errors.BAD_LEN) -> tuple[bytes, bytes]:
    """Return the first `size` bytes, and the rest."""
    if not 0 <= size <= len(data):
        raise MalformedMessage(code, f"a length of {size} does not fit the {len(data)} bytes left")
    return data[:size], data[size:]


def read(layout: Struct, data: bytes, code: ErrorCode = errors.BAD_LEN) -> tuple[Any, ...]:
    """Return the values at the start of `data`, and then the bytes that follow them."""
    head, rest = split(data, layout.size, code)
    return (*layout.unpack(head), rest)


def remembering(most: int) -> Callable[[Callable[[bytes], T]], Callable[[bytes], T]]:
    """Cache a decoder's results, but only for short inputs: a peer chooses what is decoded."""

    def decorate(decoder: Callable[[bytes], T]) -> Callable[[bytes], T]:
        cached = lru_cache(most)(decoder)
        return lambda data: cached(data) if len(data) <= _LONGEST_REMEMBERED else decoder(data)

    return decorate


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def encode_tlv(kind: int, value: bytes) -> bytes:
    return padded(TLV.pack(kind, TLV.size + len(value)) + value)


def read_tlv(data: bytes, code: ErrorCode) -> tuple[int, bytes, bytes]:
    """Return the first element's type and value, and what follows its padding."""
    kind, length, rest = read(TLV, data, code)
    value, rest = split(rest, length - TLV.size, code)
    return kind, value, rest[-length % 8 :]


def read_tlvs(data: bytes, code: ErrorCode) -> Iterator[tuple[int, bytes]]:
    while data:
        kind, value, data = read_tlv(data, code)
        yield kind, value


def find_property(data: bytes, kind: int, layout: Struct) -> tuple[Any, ...] | None:
    """Return the values of one property in a list, or None if the list lacks it."""
    value = dict(read_tlvs(data, errors.PROPERTY_BAD_LEN)).get(kind)
    return None if value is None else read(layout, value, errors.PROPERTY_BAD_LEN)[:-1]
