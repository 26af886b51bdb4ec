"""The proxy's end of TLS, as a layer over a plain stream.

asyncio's own layer shakes hands on the event loop, where it would delay a commit that is due, and
its account of unsent bytes and of closing differs between the supported versions of Python.
"""

import asyncio
import contextlib
import ssl
from dataclasses import dataclass

from chronicle_ryu.openflow.tls import File, explain, load_files

_READ_SIZE = 16_384  # the most that one TLS record holds


@dataclass(frozen=True)
class Credentials:
    """What the proxy needs to dial over TLS: its key and certificates, and whom to expect."""

    context: ssl.SSLContext
    name: str | None  # that the peer's certificate must bear


def load_credentials(key: str, certificate: str, ca: str, name: str | None = None) -> Credentials:
    """Load the proxy's key and certificates.

    Without a `name`, whoever the CA has signed is accepted, as in Open vSwitch.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = name is not None
    files = File("--private-key", key), File("--certificate", certificate), File("--ca-cert", ca)
    load_files(context, *files)
    try:
        context.wrap_bio(ssl.MemoryBIO(), ssl.MemoryBIO(), server_hostname=name)
    except ValueError:
        File("--controller-name", repr(name)).refuse("that is no host name or IP address")
    return Credentials(context, name)


class Session:
    """One TLS session over a stream, which reads and writes plain bytes.

    Every failure is a ConnectionError that says why.
    """

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, credentials: Credentials
    ) -> None:
        self._reader = reader
        self._writer = writer
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = credentials.context.wrap_bio(
            self._incoming, self._outgoing, server_hostname=credentials.name
        )

    async def shake_hands(self) -> None:
        try:
            while not await asyncio.to_thread(self._step):
                self._flush()
                if not await self._fill():
                    raise ConnectionError
        except OSError as error:
            self._flush()  # the alert that tells the peer why
            raise ConnectionError(f"TLS failed: {explain(error)}") from error
        self._flush()

    async def read(self, size: int) -> bytes:
        while True:
            try:
                return self._tls.read(size)
            except ssl.SSLWantReadError:
                self._flush()
            except ssl.SSLError as error:
                raise ConnectionError(f"TLS failed: {explain(error)}") from error
            if not await self._fill():
                return b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(ssl.SSLError):  # only a broken session, which `read` reports
            self._tls.write(data)
        self._flush()

    def _step(self) -> bool:
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            return False
        return True

    async def _fill(self) -> bool:
        return self._incoming.write(await self._reader.read(_READ_SIZE)) > 0

    def _flush(self) -> None:
        if self._outgoing.pending and not self._writer.is_closing():
            self._writer.write(self._outgoing.read())
