"""Send numbered packets steadily, and count those that reach the right host.

A host in a network namespace sends and receives through its kernel's UDP sockets. Any other host
is just the end of a cable, where whole frames are made and read.
"""

import asyncio
import contextlib
import functools
import itertools
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from chronicle_ryu.lab.dataplane.packets import Stream, make_payload, read_payload
from chronicle_ryu.lab.system.namespace import inside
from chronicle_ryu.model.units import MILLISECOND, SECOND

_CATCH_UP = 5 * MILLISECOND  # covers the timer's ordinary lateness
_SO_RCVBUFFORCE = 33
_stream_ids = itertools.count()  # never reused, so a straggler cannot count for a later run


@dataclass(frozen=True, slots=True)
class Count:
    """How many of one flow's packets were sent, and how many arrived."""

    sent: int
    received: int  # each packet once, however often it came
    duplicates: int
    skipped: int = field(default=0, compare=False)  # never sent, because the machine stalled

    @property
    def lost(self) -> int:
        return self.sent - self.received


def next_due(due: int, now: int, interval: int) -> int:
    """When to send the next packet. Time lost in a stall is not made up for by a burst."""
    return max(due, now - _CATCH_UP) + interval


def enlarge_buffer(receiver: socket.socket) -> None:
    """Let the kernel hold seconds of traffic while this process is not scheduled."""
    try:
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 23)
    except PermissionError:  # root of a user namespace gets only the system's limit
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 23)


class _Sender:
    def __init__(self, stream: Stream, send: Callable[[bytes], object]) -> None:
        self.stream = stream
        self.id = next(_stream_ids)
        self.arrived = bytearray()  # a flag for each packet sent
        self.duplicates = 0
        self.stalled = 0  # the time that was not made up for
        self._send = send

    async def run(self, phase: float) -> None:
        """Send until cancelled, beginning after `phase` of an interval.

        Senders start out of step, or many slow flows would make one bursty one.
        """
        await asyncio.sleep(phase * self.stream.interval / SECOND)
        due = time.monotonic_ns()
        while True:
            payload = make_payload(self.id, len(self.arrived))
            self.arrived.append(False)
            with contextlib.suppress(OSError):  # a packet that the host cannot send is lost
                self._send(payload)
            now = time.monotonic_ns()
            on_time = due + self.stream.interval
            due = next_due(due, now, self.stream.interval)
            self.stalled += due - on_time
            await asyncio.sleep((due - now) / SECOND)


class Generator:
    """Sends and counts the packets of one run of traffic.

    `namespaces` has the path of each host's network namespace, for the hosts that have one.
    """

    def __init__(
        self,
        streams: Sequence[Stream],
        namespaces: Mapping[str, str],
        send_frame: Callable[[str, bytes], None],
    ) -> None:
        self._namespaces = namespaces
        self._send_frame = send_frame
        self._sockets: dict[tuple[str, int], socket.socket] = {}
        try:
            senders = [_Sender(stream, self._connect(stream)) for stream in streams]
        except OSError:
            self._close_sockets()
            raise
        self._senders = {sender.id: sender for sender in senders}
        self._tasks = [
            asyncio.create_task(sender.run(turn / len(senders)))
            for turn, sender in enumerate(senders)
        ]

    def receive(self, host: str, payload: bytes) -> None:
        stream, number = read_payload(payload) or (-1, 0)
        sender = self._senders.get(stream)
        if sender and sender.stream.destination.name == host:
            sender.duplicates += sender.arrived[number]
            sender.arrived[number] = True

    def counts(self) -> dict[str, Count]:
        return {
            sender.stream.flow: Count(
                len(sender.arrived),
                sender.arrived.count(1),
                sender.duplicates,
                sender.stalled // sender.stream.interval,
            )
            for sender in self._senders.values()
        }

    def stop_sending(self) -> None:
        for task in self._tasks:
            task.cancel()

    def close(self) -> None:
        self.stop_sending()
        self._close_sockets()

    def _close_sockets(self) -> None:
        for udp in self._sockets.values():
            asyncio.get_running_loop().remove_reader(udp)
            udp.close()

    def _connect(self, stream: Stream) -> Callable[[bytes], object]:
        source = stream.source.name
        if source not in self._namespaces:
            return lambda payload: self._send_frame(source, stream.frame(payload))
        self._socket(stream.destination.name, stream.destination_port)
        udp = self._socket(source, stream.source_port)
        tos = [(socket.IPPROTO_IP, socket.IP_TOS, bytes([stream.tos]))]
        address = (stream.destination.ip, stream.destination_port)
        return lambda payload: udp.sendmsg([payload], tos, 0, address)

    def _socket(self, host: str, port: int) -> socket.socket:
        if (host, port) not in self._sockets:
            with inside(self._namespaces[host]):
                udp = self._sockets[host, port] = socket.socket(type=socket.SOCK_DGRAM)
            udp.setblocking(False)
            enlarge_buffer(udp)
            asyncio.get_running_loop().add_reader(udp, functools.partial(self._read, host, udp))
            udp.bind(("", port))
        return self._sockets[host, port]

    def _read(self, host: str, udp: socket.socket) -> None:
        with contextlib.suppress(BlockingIOError):
            while True:
                self.receive(host, udp.recv(2048))
