"""An OpenFlow connection that we dial, and dial again whenever it ends."""

import asyncio
import ipaddress
import logging
import os
import re
import socket
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NoReturn, TypeVar

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.codec import Dialect, Framer, MalformedMessage, decode, encode
from chronicle_ryu.openflow.dialect import name_versions
from chronicle_ryu.openflow.messages import Error, Hello, Type
from chronicle_ryu.proxy.tls import Credentials, Session

Address = str | tuple[str, int]  # a Unix socket's path, or a host and a port
_Result = TypeVar("_Result")

_log = logging.getLogger(__name__)

DIALECTS = {dialect.version: dialect for dialect in (Dialect.OF13_ONF, Dialect.OF15)}
_ONLY_15 = frozenset({Dialect.OF15.version})

_READ_SIZE = 16_384  # so that one read's messages do not hold the loop for long
_SHED_ABOVE = 1 << 20  # unsent bytes at which packet-ins are dropped
_HANG_UP_ABOVE = 32 << 20
_GREETING_SECONDS = 10
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 0.5
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}
_LONGEST_PATH = 107
_MOST_REASONS = 100


def parse_address(text: str, role: str, *, may_be_secure: bool = False) -> Address:
    if path := re.fullmatch(r"unix:([^\0]+)", text):
        if len(os.fsencode(path[1])) > _LONGEST_PATH:
            raise InputError(
                f"The path of the {role}'s socket is over {_LONGEST_PATH} bytes long. "
                "Use a relative path or a symbolic link."
            )
        return path[1]
    host = r"((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)|\[([0-9a-fA-F:.]+(?:%[\w-]{1,15})?)\]"
    schemes = ["tcp", "ssl"] if may_be_secure else ["tcp"]
    found = re.fullmatch(rf"(?:{'|'.join(schemes)}):(?:{host}):([0-9]{{1,5}})", text, re.ASCII)
    if found is None or not 0 < int(found[3]) <= 0xFFFF or _is_mistyped(found[1], found[2]):
        forms = ", ".join(f"{scheme}:HOST:PORT" for scheme in schemes)
        raise InputError(
            f'"{text}" is not an address for the {role}. '
            f"Write {forms} or unix:PATH, as in tcp:127.0.0.1:6653."
        )
    return found[1] or found[2], int(found[3])


class Connection:
    """One OpenFlow connection, plain or over TLS, that sends and receives whole messages."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._session: Session | None = None
        self._framer = Framer()
        self._received: deque[bytes] = deque()
        self.dialect = Dialect.OF15  # as the hellos agreed
        self.offered = _ONLY_15  # the versions that the peer has, of those in DIALECTS

    def send(self, data: bytes) -> None:
        """Never waits. A peer that falls behind loses packet-ins, and in the end the connection."""
        transport = self._writer.transport
        if transport.is_closing():
            return
        backlog = transport.get_write_buffer_size()
        if backlog > _HANG_UP_ABOVE:
            _log.warning("Hanging up on a peer that has stopped reading.")
            self.close()
        elif backlog <= _SHED_ABOVE or data[1] != Type.PACKET_IN:
            (self._session or transport).write(data)

    async def receive(self) -> bytes:
        while not self._received:
            await asyncio.sleep(0)  # a read of buffered bytes gives nothing else a turn
            data = await (self._session or self._reader).read(_READ_SIZE)
            if not data:
                raise ConnectionError("the connection was closed")
            self._received.extend(self._framer.feed(data))
        return self._received.popleft()

    async def drain(self) -> None:
        """Wait while the peer is behind with its reading."""
        await self._writer.drain()

    def close(self) -> None:
        self._writer.transport.abort()

    async def secure(self, credentials: Credentials) -> None:
        self._session = Session(self._reader, self._writer, credentials)
        await self._session.shake_hands()

    async def greet(self, versions: frozenset[int]) -> None:
        """Agree on the highest of these versions that the peer has too."""
        self.send(encode(Hello(versions)))
        hello = decode(await self.receive())
        if not (isinstance(hello, Hello) and (common := versions & hello.versions)):
            names = name_versions(versions)
            self.send(encode(Error(errors.INCOMPATIBLE, f"{names} only".encode(), xid=hello.xid)))
            raise ConnectionError(f"it does not offer {names}")
        self.dialect = DIALECTS[max(common)]
        self.offered = hello.versions.intersection(DIALECTS)


async def keep_dialling(
    address: Address,
    role: str,
    serve: Callable[[Connection], Awaitable[None]],
    credentials: Credentials | None = None,
    versions: Callable[[], frozenset[int]] = lambda: _ONLY_15,
) -> NoReturn:
    """Run `serve` on one greeted connection after another, until cancelled.

    `versions` gives the wire versions that the next hello is to offer.
    """
    pause = _FIRST_PAUSE
    told: set[str] = set()  # the reasons that have been logged since the last connection
    while True:
        connection = None
        try:
            connection = await _in_time(_dial(address))
            if credentials:
                await _in_time(connection.secure(credentials), "it stalled in the TLS handshake")
            await _in_time(connection.greet(versions()))
            _log.info("Connected to the %s%s.", role, " over TLS" if credentials else "")
            pause, told = _FIRST_PAUSE, set()
            await serve(connection)
        except (OSError, MalformedMessage) as error:
            reason = str(error)
            if reason not in told and len(told) < _MOST_REASONS:
                _log.info("No connection to the %s: %s. Dialling again.", role, reason)
                told.add(reason)
        finally:
            if connection:
                connection.close()
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def _is_mistyped(name: str | None, ipv6: str) -> bool:
    """Whether a host is meant as an IP address and is none. Dialling again would never help."""
    try:
        if name is None:
            ipaddress.IPv6Address(ipv6)
        elif re.fullmatch(r"[0-9.]+", name):
            ipaddress.IPv4Address(name)
    except ValueError:
        return True
    return False


async def _in_time(step: Awaitable[_Result], failure: str = "it does not answer") -> _Result:
    # Before Python 3.12, wait_for swallows a cancellation that comes just as the step ends.
    task = asyncio.ensure_future(step)
    try:
        await asyncio.wait([task], timeout=_GREETING_SECONDS)
    finally:
        unfinished = task.cancel()
    if unfinished:
        raise ConnectionError(failure)
    return task.result()


async def _dial(address: Address) -> Connection:
    if isinstance(address, str):
        return Connection(*await asyncio.open_unix_connection(address))
    reader, writer = await asyncio.open_connection(*address)  # asyncio sets TCP_NODELAY
    if writer.get_extra_info("sockname") == writer.get_extra_info("peername"):
        # Dial a free local port for long enough, and the kernel picks it as the source too.
        writer.transport.abort()
        raise ConnectionError("nothing is listening")
    # A peer whose machine lost power never says that it has gone.
    tcp = writer.get_extra_info("socket")
    tcp.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            tcp.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return Connection(reader, writer)
