"""The frames that find links and time them.

A probe names the port that it left and when, and is signed with a key that never leaves this
process. Its ethertype is IEEE's local experimental one, and its address an ordinary multicast:
Linux bridges swallow LLDP's. Other applications in the controller are never shown one.

A probe may be padded, to try a link's MTU. Or it may have a switch's own address, and that switch
sends it straight back, which it can do without a controller. Or it may end in a form, for the two
switches to stamp with the times at which it left and arrived.
"""

import hmac
import struct
import zlib
from typing import NamedTuple

from chronicle_ryu.controller.topology import mtu
from chronicle_ryu.proxy import stamps

ETHERTYPE = 0x88B5

_HEADER = bytes.fromhex("03c4700b1e00 02c4700b1e00") + ETHERTYPE.to_bytes(2, "big")
_BODY = struct.Struct("!QIq")
_ADDRESS_SIZE = 6
_SIGNED = len(_HEADER) + _BODY.size
_SIGNATURE_SIZE = 32


class Probe(NamedTuple):
    """What a probe says: the port that it left, and when."""

    dpid: int
    port: int
    sent_at: int
    size: int | None = None  # of its payload, if it was padded
    reflected: bool = False


def reflector(switch: str) -> bytes:
    """The MAC address of the probes that this switch sends back."""
    return b"\x06\xc4" + zlib.crc32(switch.encode()).to_bytes(4, "big")


def write_probe(probe: Probe, key: bytes, reflect_at: str | None = None) -> bytes:
    header = _HEADER if reflect_at is None else reflector(reflect_at) + _HEADER[_ADDRESS_SIZE:]
    signed = header + _BODY.pack(probe.dpid, probe.port, probe.sent_at)
    frame = signed + hmac.digest(key, signed, "sha256")
    return frame.ljust(len(_HEADER) + (probe.size or 0), b"\0")


def with_form(frame: bytes, key: bytes) -> bytes:
    """A probe's frame, made ready to be stamped."""
    return frame + stamps.probe_form(_stamp_key(frame, key))


def read_crossing(frame: bytes, key: bytes) -> int | None:
    """The time between a probe's stamps, or None if it has none or they were tampered with."""
    return stamps.read_crossing(frame, _stamp_key(frame, key))


def _stamp_key(frame: bytes, key: bytes) -> bytes:
    return hmac.digest(key, b"stamp" + frame[:_SIGNED], "sha256")[: stamps.KEY_SIZE]


def is_probe(frame: bytes) -> bool:
    """Whether a frame has a probe's source and type. It may be an earlier controller's."""
    return frame.startswith(_HEADER[_ADDRESS_SIZE:], _ADDRESS_SIZE)


def read_probe(frame: bytes, key: bytes) -> Probe | None:
    """The probe in a frame, or None unless we signed it."""
    signed, signature = frame[:_SIGNED], frame[_SIGNED : _SIGNED + _SIGNATURE_SIZE]
    if not is_probe(frame):
        return None
    if not hmac.compare_digest(signature, hmac.digest(key, signed, "sha256")):
        return None
    dpid, port, sent_at = _BODY.unpack_from(signed, len(_HEADER))
    payload = len(frame) - len(_HEADER)
    size = payload if payload >= mtu.SMALLEST else None
    return Probe(dpid, port, sent_at, size, reflected=not signed.startswith(_HEADER))
