"""The rate and the buffer of each interface of this machine, from the kernel's traffic control.

The controller and the proxy both run this as a process, since a reading takes about a millisecond
for each interface, and would hold up a flip. It prints a line at once, and another after each
change, until its input ends. It needs no privileges.
"""

import contextlib
import json
import select
import signal
import socket
import sys
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from chronicle_ryu.model.units import SECOND
from chronicle_ryu.proxy.port_limits import PortLimits

COMMAND = sys.executable, "-m", "chronicle_ryu.proxy.shaping"

# By an interface's name and MAC address, which tell it from its namesake on another machine.
Shaping = Mapping[tuple[str, bytes], PortLimits]
_Record = Any  # a netlink message, as pyroute2 decodes it

_PACKET_SIZE = 1000  # bytes, for a queue whose limit is in packets
# A switch in userspace sends on a socket, which takes about this much, however long the queue is.
_SOCKET_BUFFER = 90 * _PACKET_SIZE
_ROOT = 0xFFFFFFFF
_TICK = 64  # nanoseconds
_GATHERING_TIME = 0.02  # seconds; one command may make many changes


def parse_shaping(line: bytes) -> Shaping:
    """What one line of the process's output says."""
    rows = json.loads(line)
    return {(name, bytes.fromhex(mac)): PortLimits(*limits) for name, mac, *limits in rows}


def limits_of(qdiscs: Sequence[_Record], classes: Sequence[_Record], txqueuelen: int) -> PortLimits:
    """The lowest rate along the way that an interface's packets take, and the queue at its end."""
    rates: list[int] = []  # in bytes a second
    buffer, delay = None, 0
    way = [qdisc for qdisc in qdiscs if qdisc["parent"] == _ROOT]
    while len(way) == 1:
        [qdisc] = way
        handle, options = qdisc["handle"], qdisc.get("options")
        way = [each for each in qdiscs if handle and each["parent"] >> 16 == handle >> 16]
        buffer = None
        match qdisc.get("kind"):
            case "htb" | "hfsc":
                rate, leaf = _default_class(qdisc, classes)
                rates.append(rate)
                way = [each for each in way if each["parent"] == leaf]
                buffer = txqueuelen * _PACKET_SIZE  # of the queue that a class has by default
            case "tbf":
                rates.append(options.get("TCA_TBF_PARMS")["rate"])
                buffer = options.get("TCA_TBF_PARMS")["limit"]
            case "netem":
                rates.append(options.get(("TCA_NETEM_RATE", "rate"), 0))
                buffer = options["limit"] * _PACKET_SIZE
                delay = options["delay"] * _TICK
                rates.append(delay and buffer * SECOND // delay)  # what it delays fills its queue
            case "cake":
                rates.append(options.get("TCA_CAKE_BASE_RATE64"))
            case "pfifo":
                buffer = options["limit"] * _PACKET_SIZE
            case "bfifo":  # which pyroute2 leaves in hexadecimal
                buffer = int.from_bytes(bytes.fromhex(options.replace(":", "")), sys.byteorder)
    if not (rate := min(filter(None, rates), default=0)):
        return PortLimits()
    return PortLimits(8 * rate, buffer and max(buffer - rate * delay // SECOND, 0))


def _default_class(qdisc: _Record, classes: Sequence[_Record]) -> tuple[int, int | None]:
    """The rate and the handle of the class that unsorted packets take; else of the slowest."""
    own = {
        each["handle"]: each
        for each in classes
        if each["handle"] >> 16 == qdisc["handle"] >> 16
        if each["handle"] & 0xFFFF  # hfsc lists its root as a class
    }

    def most(each: _Record) -> int:
        """The most that a class can send, or 0 if nothing limits it."""
        parent, options = own.get(each["parent"]), each.get("options")
        if each.get("kind") == "hfsc":
            ceilings = options.get(("TCA_HFSC_USC", "m2"), 0), most(parent) if parent else 0
            return min(filter(None, ceilings), default=0)
        # An htb class exceeds its rate only with what it borrows from its parent.
        rate = options.get("TCA_HTB_RATE64") or options.get("TCA_HTB_PARMS")["rate"]
        ceiling = options.get("TCA_HTB_CEIL64") or options.get("TCA_HTB_PARMS")["ceil"]
        return int(min(ceiling, max(rate, most(parent) if parent else 0)))

    options = qdisc.get("options")
    default = qdisc["handle"] | options.get("TCA_HTB_INIT", options)["defcls"]
    leaves = own.keys() - {each["parent"] for each in own.values()}
    taken = [default] if default in leaves else leaves
    return min(((most(own[leaf]), leaf) for leaf in taken), default=(0, None))


def _read(kernel: Any) -> list[tuple[object, ...]]:
    """The name, MAC address, rate and buffer of each interface that has a rate."""
    qdiscs = defaultdict(list)
    for qdisc in kernel.get_qdiscs():
        qdiscs[qdisc["index"]].append(qdisc)
    shaped = {
        index
        for index, its in qdiscs.items()
        if any(each.get("kind") not in ("noqueue", "noop") for each in its)
    }
    rows: list[tuple[object, ...]] = []
    for link in kernel.get_links() if shaped else ():
        if (index := link["index"]) not in shaped:
            continue
        has_classes = any(each.get("kind") in ("htb", "hfsc") for each in qdiscs[index])
        classes = list(kernel.get_classes(index)) if has_classes else []
        rate, buffer = limits_of(qdiscs[index], classes, link.get("txqlen"))
        if buffer and not link.get("master"):  # the kernel's datapath would be its master
            buffer = min(buffer, _SOCKET_BUFFER)
        if rate:
            rows.append(
                (link.get("ifname"), link.get("address", "").replace(":", ""), rate, buffer)
            )
    return rows


def main() -> None:
    from pyroute2 import IPRoute
    from pyroute2.netlink.rtnl import RTMGRP_LINK, RTMGRP_TC

    for number in (signal.SIGINT, signal.SIGHUP):  # they are the parent's to handle
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    notices = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    notices.bind((0, RTMGRP_LINK | RTMGRP_TC))
    notices.setblocking(False)
    with IPRoute(groups=0) as kernel:
        while True:
            print(json.dumps(_read(kernel)), flush=True)
            if sys.stdin in select.select([sys.stdin, notices], [], [])[0]:
                return
            time.sleep(_GATHERING_TIME)
            with contextlib.suppress(OSError):  # there are no more, or some were dropped
                while notices.recv(1):
                    pass


if __name__ == "__main__":
    main()
