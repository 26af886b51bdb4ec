"""The frames that find links and time them.

A probe names the port that it left and when, and is signed with a key that never leaves this
process. Its ethertype is IEEE's local experimental one, and its address an ordinary multicast:
Linux bridges swallow LLDP's.
"""

import hmac
import struct
from typing import NamedTuple

ETHERTYPE = 0x88B5

_HEADER = bytes.fromhex("03c4700b1e00 02c4700b1e00") + ETHERTYPE.to_bytes(2, "big")
_BODY = struct.Struct("!QIq")
_SIGNED = len(_HEADER) + _BODY.size
_SIGNATURE_SIZE = 32


class Probe(NamedTuple):
    """What a probe says: the port that it left, and when."""

    dpid: int
    port: int
    sent_at: int


def write_probe(probe: Probe, key: bytes) -> bytes:
    signed = _HEADER + _BODY.pack(*probe)
    return signed + hmac.digest(key, signed, "sha256")


def read_probe(frame: bytes, key: bytes) -> Probe | None:
    """The probe in a frame, or None unless we signed it."""
    signed, signature = frame[:_SIGNED], frame[_SIGNED : _SIGNED + _SIGNATURE_SIZE]
    if not signed.startswith(_HEADER):
        return None
    if not hmac.compare_digest(signature, hmac.digest(key, signed, "sha256")):
        return None
    return Probe(*_BODY.unpack_from(signed, len(_HEADER)))
