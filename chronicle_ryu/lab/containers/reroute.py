"""Run `chronicle apply` while the hosts send each flow at its demand, and count what arrives."""

import asyncio
import contextlib
import json
import socket
import time
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path

from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.lab.containers.ready import why_not_ready
from chronicle_ryu.lab.containers.sockets import borrow
from chronicle_ryu.lab.dataplane.packets import HEADERS_SIZE, Stream, stream_for
from chronicle_ryu.lab.dataplane.traffic import Count, Generator
from chronicle_ryu.lab.layout import Layout, ipv4_address
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.units import SECOND

_POLL = 0.1
_START = 60.0  # seconds for the controller to be ready
_MARGIN = 2.0  # seconds for ARP and for stalls, on top of the links' own time


def prepare(client: ApiClient, layout: Layout) -> None:
    """Wait for the controller, and put the flows back where the configuration has them."""
    deadline = time.monotonic() + _START
    while reason := why_not_ready(client):
        if time.monotonic() > deadline:
            raise ChronicleError(f"{reason} See `docker compose ps` and `docker compose logs`.")
        time.sleep(_POLL)
    paths = {flow["name"]: flow["path"] for flow in client.flows()["flows"]}
    moved = [
        {"name": flow.name, "new": flow.old.switches}
        for flow in layout.scenario.flows
        if paths.get(flow.name) != list(flow.old.switches)
    ]
    if moved:  # with no traffic, there is nothing to protect
        submitted = client.submit(json.dumps({"flows": moved}).encode(), "back", "at-once")
        back = client.wait(submitted["id"])
        if back["state"] != "done":
            raise ChronicleError(
                f"The flows could not be moved back: {back['reason']} "
                "To start afresh, run `docker compose down` and `docker compose up`."
            )


async def under_traffic(
    layout: Layout, hosts: Path, action: Callable[[], Awaitable[int]]
) -> tuple[int, dict[str, Count]]:
    """The action's result, and each flow's count. It starts once every flow is arriving."""
    # No packet on a path takes longer than all links do.
    patience = _MARGIN + sum(w.delay / SECOND + w.buffer * 8 / w.capacity for w in layout.wires)
    streams = [stream for flow in layout.scenario.flows if (stream := stream_for(flow, layout))]
    with contextlib.closing(_Traffic(hosts)) as traffic:
        traffic.start(streams)
        if not await traffic.until(lambda count: count.received > 0, patience):
            raise ChronicleError("Some flow's packets do not arrive. See `docker compose ps`.")
        result = await action()
        traffic.stop_sending()
        await traffic.until(lambda count: count.lost == 0, patience)
        return result, traffic.counts()


class _Traffic:
    """The lab's generator, with one for each stream, on sockets that the hosts lend."""

    def __init__(self, hosts: Path) -> None:
        self._hosts = hosts
        self._sockets: dict[tuple[Host, int], socket.socket] = {}
        self._generators: list[Generator] = []

    def start(self, streams: Sequence[Stream]) -> None:
        for stream in streams:
            self._generators.append(Generator([stream], {}, self._connect(stream)))

    def counts(self) -> dict[str, Count]:
        return {name: n for each in self._generators for name, n in each.counts().items()}

    async def until(self, condition: Callable[[Count], bool], patience: float) -> bool:
        deadline = time.monotonic() + patience
        while not all(map(condition, self.counts().values())):
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(_POLL)
        return True

    def stop_sending(self) -> None:
        for generator in self._generators:
            generator.stop_sending()

    def close(self) -> None:
        self.stop_sending()
        for udp in self._sockets.values():
            asyncio.get_running_loop().remove_reader(udp)
            udp.close()

    def _connect(self, stream: Stream) -> Callable[[str, bytes], None]:
        self._socket(stream.destination, stream.destination_port)
        udp = self._socket(stream.source, stream.source_port)
        tos = [(socket.IPPROTO_IP, socket.IP_TOS, bytes([stream.tos]))]
        address = (stream.destination.ip, stream.destination_port)

        def send(_: str, frame: bytes) -> None:
            udp.sendmsg([frame[HEADERS_SIZE:]], tos, 0, address)

        return send

    def _socket(self, host: Host, port: int) -> socket.socket:
        if (host, port) not in self._sockets:
            ip = str(ipv4_address(host))
            udp = self._sockets[host, port] = borrow(self._hosts / host.name, ip, port)
            asyncio.get_running_loop().add_reader(udp, self._read, host.name, udp)
        return self._sockets[host, port]

    def _read(self, host: str, udp: socket.socket) -> None:
        with contextlib.suppress(BlockingIOError):
            while payload := udp.recv(2048):
                for generator in self._generators:
                    generator.receive(host, payload)
