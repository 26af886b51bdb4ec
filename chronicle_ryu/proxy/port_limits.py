"""The message in which a proxy tells the controller what a switch's ports can really carry.

A virtual port reports 10 Gbps however it is shaped, and OpenFlow has no field for a buffer. So this
is an experimenter message, the same in every version. Each one replaces the last.
"""

import struct
from collections.abc import Mapping
from typing import NamedTuple

from chronicle_ryu.openflow.framing import frame
from chronicle_ryu.openflow.messages import Message, Other, Type

_ID = bytes.fromhex("0002c470 00000002")  # a locally administered OUI, and a type
_ENTRY = struct.Struct("!I4xqq")  # the port, its rate and its buffer; -1 for what is not known
_MOST_ENTRIES = 2700  # in one message


class PortLimits(NamedTuple):
    """What a port's traffic control allows. None is for what it does not say."""

    rate: int | None = None  # bits per second
    buffer: int | None = None  # bytes


def write_limits(limits: Mapping[int, PortLimits], version: int) -> bytes:
    entries = [
        _ENTRY.pack(port, *(-1 if value is None else value for value in its))
        for port, its in sorted(limits.items())[:_MOST_ENTRIES]
    ]
    return frame(version, Type.EXPERIMENTER, 0, _ID + b"".join(entries))


def read_limits(message: Message) -> dict[int, PortLimits] | None:
    """The limits by port number, or None if this is some other message."""
    if not (isinstance(message, Other) and message.type == Type.EXPERIMENTER):
        return None
    entries = message.body[len(_ID) :]
    if not message.body.startswith(_ID) or len(entries) % _ENTRY.size:
        return None
    return {
        port: PortLimits(rate if rate > 0 else None, buffer if buffer >= 0 else None)
        for port, rate, buffer in _ENTRY.iter_unpack(entries)
    }
