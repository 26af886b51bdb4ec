"""Numbered packets, sent steadily on some of a diamond's flows, and when they arrive where."""

import asyncio
import contextlib
import functools
import itertools
import threading
import time
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from chronicle_ryu.evaluation.changes.diamond import DESTINATION, FIRST_PORT, SOURCE, Diamond
from chronicle_ryu.lab.dataplane.packets import HEADERS_SIZE, Stream, make_payload, read_frame
from chronicle_ryu.lab.dataplane.tap import Tap
from chronicle_ryu.lab.dataplane.timers import punctual_loop
from chronicle_ryu.lab.dataplane.traffic import next_due
from chronicle_ryu.model.units import SECOND

_PAYLOAD = 32  # bytes; small, so that a busy switch's socket holds many


class Arrival(NamedTuple):
    """A packet's number in its flow, and the kernel's monotonic time of its arrival."""

    number: int
    at: int


Arrivals = dict[tuple[str, int], list[Arrival]]  # by interface and flow


@contextlib.contextmanager
def probing(
    network: Diamond, flows: Collection[int], interval: int, interfaces: Collection[str]
) -> Iterator[Arrivals]:
    """Send a packet on each flow every `interval`. The arrivals grow while the block runs."""
    arrivals: Arrivals = {(interface, flow): [] for interface in interfaces for flow in flows}
    stop = threading.Event()

    def record(interface: str, frame: bytes, at: int) -> None:
        if (label := read_frame(frame)) and label[0] in flows:
            arrivals[interface, label[0]].append(Arrival(label[1], at))

    async def send() -> None:
        for interface in interfaces:
            Tap(network.namespace.path, interface, functools.partial(record, interface))
        source = Tap(network.namespace.path, SOURCE.name, lambda frame, at: None)
        stream = Stream("", SOURCE, DESTINATION, FIRST_PORT, FIRST_PORT, 0, interval)
        headers = {
            flow: replace(stream, destination_port=FIRST_PORT + flow).frame(bytes(_PAYLOAD))
            for flow in flows
        }
        due = time.monotonic_ns()
        for number in itertools.count():
            if stop.is_set():
                return
            for flow in flows:  # all at once, so that the switch wakes once for them
                source.send(headers[flow][:HEADERS_SIZE] + make_payload(flow, number)[:_PAYLOAD])
            due = next_due(due, time.monotonic_ns(), interval)
            await asyncio.sleep((due - time.monotonic_ns()) / SECOND)

    with contextlib.closing(punctual_loop()) as loop, ThreadPoolExecutor() as pool:
        sending = pool.submit(loop.run_until_complete, send())
        try:
            yield arrivals
        finally:
            stop.set()
            sending.result()


def first_after(network: Diamond, arrivals: list[Arrival], moment: int) -> int:
    """When the first packet after a moment arrived. It waits for one."""
    network.sandbox.wait_until(
        lambda: arrivals and arrivals[-1].at > moment, "a packet on a flow's path"
    )
    return next(arrival.at for arrival in arrivals if arrival.at > moment)
