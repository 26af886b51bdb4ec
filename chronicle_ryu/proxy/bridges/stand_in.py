"""What a diverted bridge dials in place of its controller.

It listens only while the bridge's proxy has the real controller, and does nothing but stay
connected. So the bridge's `is_connected`, which Mininet waits for, stays true to the facts, and a
standalone bridge falls back to learning only when the controller really is away.
"""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator
from pathlib import Path

from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect, Framer, MalformedMessage, encode

_SET_ASYNC = 28
_GREETING = (
    m.Hello(frozenset({Dialect.OF13.version})),
    m.Other(_SET_ASYNC, bytes(24)),  # no packet-ins, and no other notices
)
# A standalone bridge wipes its tables once its controller has been away for 15 s. It counts those
# from the last request, so without requests it would do so the moment that the stand-in left.
_REQUEST_SECONDS = 1.0


@contextlib.asynccontextmanager
async def standing_in(path: Path, like: Path) -> AsyncIterator[None]:
    """Listen at `path`, with the owner and mode of `like`: Open vSwitch may not be root."""
    transports: set[asyncio.BaseTransport] = set()
    loop = asyncio.get_running_loop()
    server = await loop.create_unix_server(lambda: _StandIn(transports), str(path))
    try:
        with contextlib.suppress(OSError):
            model = like.stat()
            path.chmod(model.st_mode & 0o777)
            os.chown(path, model.st_uid, model.st_gid)
        yield
    finally:
        server.close()
        path.unlink(missing_ok=True)
        for transport in list(transports):
            transport.close()


class _StandIn(asyncio.Protocol):
    def __init__(self, transports: set[asyncio.BaseTransport]) -> None:
        self._transports = transports
        self._framer = Framer()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._transports.add(transport)
        transport.write(b"".join(encode(message, Dialect.OF13) for message in _GREETING))
        self._request()

    def connection_lost(self, error: Exception | None) -> None:
        self._transports.discard(self._transport)
        self._timer.cancel()

    def data_received(self, data: bytes) -> None:
        try:
            for message in self._framer.feed(data):
                if message[1] == m.Type.ECHO_REQUEST:
                    self._transport.write(bytes([message[0], m.Type.ECHO_REPLY]) + message[2:])
        except MalformedMessage:
            self._transport.close()

    def _request(self) -> None:
        self._transport.write(encode(m.BarrierRequest(), Dialect.OF13))
        self._timer = asyncio.get_running_loop().call_later(_REQUEST_SECONDS, self._request)
