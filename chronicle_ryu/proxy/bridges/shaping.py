"""Each interface's rate and buffer, read from the kernel's traffic control over netlink.

This understands the chains that Mininet's `TCLink` builds: htb or hfsc with one class, or tbf, and
then perhaps netem or a FIFO. Of anything else it says nothing. `tc` itself rounds its figures, and
has no JSON for classes. The layouts are those of linux/rtnetlink.h and linux/pkt_sched.h.
"""

import contextlib
import os
import socket
import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from chronicle_ryu.model.units import SECOND
from chronicle_ryu.proxy.port_limits import PortLimits

PACKET_SIZE = 1000  # bytes, for a queue whose limit is in packets

_HEADER = struct.Struct("=IHH8x")  # length, type, flags
_TC = struct.Struct("=4xiII4x")  # interface, handle, parent
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_ERROR, _DONE, _GET_QDISCS, _GET_CLASSES = 2, 3, 38, 42
_DUMP_REQUEST = 0x301
_KIND, _OPTIONS, _WITH_DEFAULT_QUEUES = 1, 2, 10
_ROOT = 0xFFFFFFFF
_NETEM_SIZE = 24  # of the structure that precedes its attributes
_TICK = 64  # nanoseconds


class Node(NamedTuple):
    """A queueing discipline, or one of its classes."""

    kind: str
    handle: int
    parent: int
    options: bytes


def read_shaping() -> dict[str, PortLimits]:
    """The limits of every interface that has a rate, by its name. This blocks."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.settimeout(5)
        qdiscs = defaultdict(list)
        for index, node in _dump(kernel, _GET_QDISCS):
            qdiscs[index].append(node)
        found = {}
        for index, its in qdiscs.items():
            has_classes = any(node.kind in ("htb", "hfsc") for node in its)
            classes = [n for _, n in _dump(kernel, _GET_CLASSES, index)] if has_classes else []
            if (limits := limits_of(its, classes)).rate:
                with contextlib.suppress(OSError):  # It has gone meanwhile.
                    found[socket.if_indextoname(index)] = limits
        return found


def limits_of(qdiscs: list[Node], classes: list[Node]) -> PortLimits:
    """The lowest rate along one interface's chain, and the buffer at its end."""
    rates, buffer, delay = [], None, 0
    chain = [node for node in qdiscs if node.parent == _ROOT]
    while len(chain) == 1:
        [node] = chain
        rates.append(_rate(node, classes))
        buffer = _buffer(node)
        if node.kind == "netem":
            exact = _attributes(node.options[_NETEM_SIZE:]).get(10)
            delay += _number(exact, size=8) if exact else _number(node.options) * _TICK
        chain = [each for each in qdiscs if node.handle and each.parent >> 16 == node.handle >> 16]
    if not (rate := min(filter(None, rates), default=None)):
        return PortLimits()
    if buffer is not None:  # netem's limit counts the packets that it is delaying too
        buffer = max(buffer - rate * delay // SECOND, 0)
    return PortLimits(8 * rate, buffer)


def _rate(qdisc: Node, classes: list[Node]) -> int:
    """Bytes a second, or 0. A rate beyond 32 bits has an attribute of its own."""
    if qdisc.kind == "tbf":
        options = _attributes(qdisc.options)
        return _number(options.get(4), size=8) or _number(options.get(1), at=8)
    if qdisc.kind == "netem":
        options = _attributes(qdisc.options[_NETEM_SIZE:])
        return _number(options.get(8), size=8) or _number(options.get(6))
    # hfsc lists its root as a class.
    own = [c for c in classes if c.handle >> 16 == qdisc.handle >> 16 and c.handle & 0xFFFF]
    options = _attributes(own[0].options) if len(own) == 1 else {}
    if qdisc.kind == "htb":  # its ceiling
        return _number(options.get(7), size=8) or _number(options.get(1), at=20)
    return _number(options.get(3), at=8) if qdisc.kind == "hfsc" else 0  # its upper limit


def _buffer(qdisc: Node) -> int | None:
    match qdisc.kind:
        case "bfifo":
            return _number(qdisc.options)
        case "pfifo":
            return _number(qdisc.options) * PACKET_SIZE
        case "netem":
            return _number(qdisc.options, at=4) * PACKET_SIZE
        case "tbf":
            return _number(_attributes(qdisc.options).get(1), at=24)
    return None


def _dump(kernel: socket.socket, request: int, index: int = 0) -> Iterator[tuple[int, Node]]:
    body = _TC.pack(index, 0, 0) + _ATTRIBUTE.pack(_ATTRIBUTE.size, _WITH_DEFAULT_QUEUES)
    kernel.send(_HEADER.pack(_HEADER.size + len(body), request, _DUMP_REQUEST) + body)
    while True:
        data, at = kernel.recv(1 << 16), 0
        while at < len(data):
            length, kind, _ = _HEADER.unpack_from(data, at)
            body = data[at + _HEADER.size : at + length]
            at += length + -length % 4
            if kind == _DONE:
                return
            if kind == _ERROR:
                code = -struct.unpack_from("=i", body)[0]
                raise OSError(code, os.strerror(code))
            interface, handle, parent = _TC.unpack_from(body)
            found = _attributes(body[_TC.size :])
            name = found[_KIND].rstrip(b"\0").decode()
            yield interface, Node(name, handle, parent, found.get(_OPTIONS, b""))


def _attributes(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, at)
        found[kind & 0x3FFF] = data[at + _ATTRIBUTE.size : at + length]
        at += max(length + -length % 4, _ATTRIBUTE.size)
    return found


def _number(data: bytes | None, at: int = 0, size: int = 4) -> int:
    """An unsigned number in a structure, or 0 if the structure is missing."""
    if data is None or len(data) < at + size:
        return 0
    return int(struct.unpack_from("=Q" if size == 8 else "=I", data, at)[0])
