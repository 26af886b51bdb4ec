"""The header that starts every message, and cutting a stream into messages by it."""

from struct import Struct

from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.binary.elements import MalformedMessage

HEADER = Struct("!BBHI")  # version, type, length, xid
MAX_BODY = 0xFFFF - HEADER.size


def frame(version: int, kind: int, xid: int, body: bytes) -> bytes:
    if len(body) > MAX_BODY:
        raise ValueError(f"a body of {len(body)} bytes does not fit in one OpenFlow message")
    return HEADER.pack(version, kind, HEADER.size + len(body), xid) + body


class Framer:
    """Collects a connection's bytes and hands back whole messages."""

    def __init__(self) -> None:
        self._pending = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        """Return the messages that `data` completes.

        After a MalformedMessage nobody can tell where the next message starts: hang up.
        """
        self._pending += data
        messages = []
        while len(self._pending) >= HEADER.size:
            _, _, length, _ = HEADER.unpack_from(self._pending)
            if length < HEADER.size:
                raise MalformedMessage(errors.BAD_LEN, f"a message cannot be {length} bytes long")
            if length > len(self._pending):
                break
            messages.append(bytes(self._pending[:length]))
            del self._pending[:length]
        return messages
