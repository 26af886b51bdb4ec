"""Sharing one connection's transaction ids between the proxy and the controller.

The proxy keeps one block of ids for itself, and each id in use has a listener for its answers.
The controller's messages keep their ids, except the few that fall in that block: those travel
under an alias.
"""

from collections import deque
from collections.abc import Callable

from chronicle_ryu.openflow.framing import HEADER
from chronicle_ryu.openflow.messages import Type

Listener = Callable[[bytes], None]

_OWN = range(0xC4000000, 0xC5000000)
_MAX_ALIASES = 65_536  # success is often silent, so an alias can only be retired by age
_QUOTE = HEADER.size + 4  # where an error's copy of its request starts


def xid_of(data: bytes) -> int:
    return int.from_bytes(data[4:8], "big")


def with_xid(data: bytes, xid: int) -> bytes:
    return data[:4] + xid.to_bytes(4, "big") + data[8:]


def is_error(data: bytes) -> bool:
    return data[1] == Type.ERROR


class Xids:
    """The transaction ids that the proxy has in use on a connection, each with its listener."""

    def __init__(self) -> None:
        self._listeners: dict[int, Listener] = {}
        self._aliases: deque[int] = deque()
        self._last = _OWN[-1]

    def take(self, listener: Listener) -> int:
        while True:
            self._last = self._last + 1 if self._last + 1 in _OWN else _OWN[0]
            if self._last not in self._listeners:
                self._listeners[self._last] = listener
                return self._last

    def release(self, xid: int) -> None:
        self._listeners.pop(xid, None)

    def deliver(self, data: bytes) -> bool:
        """Hand a message from the switch to its listener; False if it is the controller's."""
        xid = xid_of(data)
        if listener := self._listeners.get(xid):
            listener(data)
        return xid in _OWN

    def disguise(self, request: bytes, listener: Listener) -> bytes:
        """Return a controller's request as it must travel. An alias's answers go to `listener`."""
        xid = xid_of(request)
        if xid not in _OWN:
            return request

        def restore(data: bytes) -> None:
            if is_error(data) and xid_of(data[_QUOTE:]) == alias:
                data = data[:_QUOTE] + with_xid(data[_QUOTE:], xid)
            listener(with_xid(data, xid))

        alias = self.take(restore)
        self._aliases.append(alias)
        if len(self._aliases) > _MAX_ALIASES:
            self.release(self._aliases.popleft())
        return with_xid(request, alias)
