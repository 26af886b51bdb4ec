"""Keeping clients that send or read slowly from holding the API's connections."""

import contextlib
import io
import socket
import time
from collections.abc import Callable
from typing import Any

from eventlet.semaphore import Semaphore

MOST_CLIENTS = 128
_MOST_UPLOADS = 16  # of large bodies, which are held in memory; others wait
_LARGE_BODY = 1_000_000
_PATIENCE = 10.0  # seconds
_SLOWEST = 32_000  # bytes a second: each byte earns back this much patience


class Clients:
    """The API's open connections. When the last place is taken, the slowest client loses its."""

    def __init__(self) -> None:
        self.uploads = Semaphore(_MOST_UPLOADS)
        self.streams: set[ClientStream] = set()

    def admit(self, connection: socket.socket) -> "ClientStream":
        waiting = [stream for stream in self.streams if stream.waiting_since is not None]
        if waiting and len(self.streams) + 1 >= MOST_CLIENTS:
            max(waiting, key=ClientStream.time_waited).drop()
        stream = ClientStream(connection, self)
        self.streams.add(stream)
        return stream


class ClientStream(io.RawIOBase):
    """One client's connection, which times out once the client has fallen too far behind."""

    def __init__(self, connection: socket.socket, clients: Clients) -> None:
        self.waiting_since: float | None = None
        self._connection = connection
        self._clients = clients
        self._patience = _PATIENCE
        self._waited = 0.0
        self._received = 0
        self._uploading = self._dropped = False

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._received > _LARGE_BODY and not self._uploading:
            self._uploading = self._clients.uploads.acquire()
        size = self._transfer(self._connection.recv_into, buffer)
        self._received += size
        return size

    def write(self, data: Any) -> int:
        if self._dropped:
            return len(data)
        return self._transfer(self._connection.send, data)

    def time_waited(self) -> float:
        """How long the server has waited for this client, in all."""
        return self._waited + (time.monotonic() - self.waiting_since if self.waiting_since else 0)

    def drop(self) -> None:
        self._dropped, self.waiting_since = True, None
        self._clients.streams.discard(self)
        with contextlib.suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)

    def release(self) -> None:
        """Give up its place, once its request is over."""
        self._clients.streams.discard(self)
        if self._uploading:
            self._uploading = False
            self._clients.uploads.release()

    def _transfer(self, move: Callable[[Any], int], buffer: Any) -> int:
        began = self.waiting_since = time.monotonic()
        try:
            self._connection.settimeout(max(self._patience, 0.001))
            size = move(buffer)
        except TimeoutError:
            self.drop()
            raise
        finally:
            self.waiting_since = None
        waited = time.monotonic() - began
        self._waited += waited
        self._patience = min(self._patience - waited + size / _SLOWEST, _PATIENCE)
        if self._dropped:  # what it has sent must not pass for a whole request
            raise TimeoutError("timed out")
        return size
