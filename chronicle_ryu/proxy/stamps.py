"""Writing the time into the controller's probes and echoes, at the switch's end of the channel.

The controller asks by ending a message with a *form*, and every other message passes unchanged.
A form is stamped once on its way into the switch, and once on its way back to the controller:

- An echo's form comes back from the same switch. It shows that this switch stamps, how long the
  switch itself takes to answer, and which clock the stamps are from.
- A probe's form comes back from the far end of a link. It crosses a cable, so it is given a key of
  its own, and the first stamp replaces that key with a seal that only the controller can check.

Stamps are from the machine's monotonic clock, so those of one machine can be compared exactly,
whatever its switches take the time of day to be.
"""

import functools
import hashlib
import hmac
import os
import struct
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from chronicle_ryu.openflow.messages import Type
from chronicle_ryu.proxy.clock import Clock

KEY_SIZE = 16

_ECHO_MARK, _PROBE_MARK = b"\xc4\x70clock1", b"\xc4\x70stamp1"
_ECHO = struct.Struct("!8s8sqqq")  # the mark, and then as in EchoStamps
_PROBE = struct.Struct("!8s16sq")  # the mark, the key or the sealed first stamp, the second stamp
_TIME = struct.Struct("!q")
_NO_CLOCK = bytes(8)

ECHO_FORM = _ECHO.pack(_ECHO_MARK, _NO_CLOCK, 0, 0, 0)


class EchoStamps(NamedTuple):
    """What an echo's form says when it is back."""

    clock_id: bytes
    wall_lead: int  # how far the clock that times commits is ahead of the stamps
    entered: int  # the switch
    returned: int


class Stamper:
    """Stamps the forms that pass between one switch and its controller."""

    def __init__(
        self,
        clock: Clock,
        monotonic: Callable[[], int] = time.monotonic_ns,
        clock_id: bytes | None = None,
    ) -> None:
        self._clock = clock
        self._monotonic = monotonic
        self._clock_id = clock_id or monotonic_clock_id()

    def to_switch(self, data: bytes) -> bytes:
        if data[1] == Type.PACKET_OUT and (form := _form(data, _PROBE, _PROBE_MARK)):
            sealed = _seal(self._monotonic(), _PROBE.unpack(form)[1])
            return data[: -len(form)] + _PROBE.pack(_PROBE_MARK, sealed, 0)
        if data[1] == Type.ECHO_REQUEST and (form := _form(data, _ECHO, _ECHO_MARK)):
            stamps = EchoStamps(self._clock_id, self._clock.lead(), self._monotonic(), 0)
            return data[: -len(form)] + _ECHO.pack(_ECHO_MARK, *stamps)
        return data

    def to_controller(self, data: bytes) -> bytes:
        is_probe = data[1] == Type.PACKET_IN and _form(data, _PROBE, _PROBE_MARK)
        if is_probe or (data[1] == Type.ECHO_REPLY and _form(data, _ECHO, _ECHO_MARK)):
            return data[: -_TIME.size] + _TIME.pack(self._monotonic())
        return data


def read_echo(data: bytes) -> EchoStamps | None:
    """The stamps in an echo reply's data, or None from a switch that does not stamp."""
    form = _form(data, _ECHO, _ECHO_MARK)
    return EchoStamps(*_ECHO.unpack(form)[1:]) if form and form != ECHO_FORM else None


def probe_form(key: bytes) -> bytes:
    """Only for a switch that stamps: any other would send the key down the cable."""
    return _PROBE.pack(_PROBE_MARK, key, 0)


def read_crossing(frame: bytes, key: bytes) -> int | None:
    """A probe's second stamp less its first, or None unless the first is sealed with this key."""
    if not (form := _form(frame, _PROBE, _PROBE_MARK)):
        return None
    _, sealed, arrived = _PROBE.unpack(form)
    [left] = _TIME.unpack_from(sealed)
    return arrived - left if hmac.compare_digest(sealed, _seal(left, key)) else None


@functools.cache
def monotonic_clock_id() -> bytes:
    """The same in all processes that share a monotonic clock: one boot, and one time namespace."""
    try:
        facts = Path("/proc/sys/kernel/random/boot_id").read_bytes()
        offsets = Path("/proc/self/timens_offsets")
        facts += offsets.read_bytes() if offsets.exists() else b""
    except OSError:
        return os.urandom(len(_NO_CLOCK))
    return hashlib.sha256(facts).digest()[: len(_NO_CLOCK)]


def _form(data: bytes, layout: struct.Struct, mark: bytes) -> bytes | None:
    tail = data[-layout.size :]
    return tail if len(tail) == layout.size and tail.startswith(mark) else None


def _seal(stamp: int, key: bytes) -> bytes:
    written = _TIME.pack(stamp)
    return (written + hmac.digest(key, written, "sha256"))[:KEY_SIZE]
