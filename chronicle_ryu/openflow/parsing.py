"""The framework's parser, made safe for bytes from a peer.

By itself it logs a traceback and the whole message for each one that it cannot parse, and loops for
ever, allocating, on an element whose length is 0.
"""

import sys
import time
from typing import Any

from chronicle_ryu.openflow.framing import HEADER
from chronicle_ryu.openflow.messages import Type

# Calls and returns are counted, and not the clock, so that a busy machine condemns no good message.
# The densest good ones, lists of table features, take 4 steps for each byte.
_STEPS, _STEPS_PER_BYTE = 1000, 10
# Of the processor's time, for loops that copy the message at each step. It bounds their memory too.
_MOST_SECONDS = 0.4
_FOR_THE_FRAMEWORK = {
    Type.ERROR,
    Type.ECHO_REQUEST,
    Type.ECHO_REPLY,
    Type.FEATURES_REPLY,
    Type.PORT_STATUS,
}
_FINITE = {Type.PACKET_IN, Type.ECHO_REQUEST, Type.ECHO_REPLY, Type.BARRIER_REPLY}


class _Endless(BaseException):
    """Not an Exception, which the parser might catch."""


def parse(parsers: Any, datapath: Any, data: bytearray) -> Any:
    """The framework's form of one message, or None if it has none. `parsers` are by version."""
    version, kind, length, xid = HEADER.unpack_from(data)
    steps = _STEPS + _STEPS_PER_BYTE * length
    deadline = time.thread_time() + _MOST_SECONDS

    def count(*_: object) -> None:
        nonlocal steps
        steps -= 1
        if steps < 0 or (steps % 256 == 0 and time.thread_time() > deadline):
            raise _Endless

    profiler = sys.getprofile()
    counting = kind not in _FINITE and (profiler is None or callable(profiler))  # cProfile's is not
    try:
        try:
            if counting:
                sys.setprofile(count)
            message = parsers[version](datapath, version, kind, length, xid, data)
        finally:
            if counting:
                sys.setprofile(profiler)
    except (Exception, _Endless):
        return None
    if kind == Type.ERROR:
        _mend_error(message)
    return message


def is_wanted(datapath: Any, data: bytearray) -> bool:
    """Whether the framework, or any application, listens for messages of this type."""
    kind, part = data[1], int.from_bytes(data[HEADER.size : HEADER.size + 2], "big")
    if kind in _FOR_THE_FRAMEWORK or (
        kind == Type.MULTIPART_REPLY and part == datapath.ofproto.OFPMP_PORT_DESC
    ):
        return True
    names = (event.__name__.removeprefix("Event") for event in datapath.ofp_brick.observers)
    classes = (getattr(datapath.ofproto_parser, name, None) for name in names)
    return any(getattr(each, "cls_msg_type", None) == kind for each in classes)


def _mend_error(error: Any) -> None:
    """The framework's handler fails on text that is not ASCII, and warns of each short quote."""
    data = bytes(error.data or b"")
    if error.type == error.datapath.ofproto.OFPET_HELLO_FAILED:
        error.data = data.decode("ascii", "replace").encode("ascii", "replace")
    elif len(data) < HEADER.size:
        error.data = data.ljust(HEADER.size, b"\0")
