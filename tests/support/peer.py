"""The far end of an OpenFlow connection, played by a test on loopback."""

import asyncio
import contextlib
import socket
import threading

from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect, decode, encode


class Peer:
    """Holds a free port, and refuses connections to it until the first `accept`."""

    def __init__(self):
        self._listener = socket.socket()
        self._listener.bind(("127.0.0.1", 0))
        self._listener.settimeout(20)
        self._socket = None
        self.dialect = Dialect.OF15
        self.port = self._listener.getsockname()[1]
        self.address = f"tcp:127.0.0.1:{self.port}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.hang_up()
        self._listener.close()

    def accept(self, *versions):
        """Offer these versions, or else 1.5, and return those that the other end offers."""
        self.hang_up()
        self._listener.listen()
        self._socket, _ = self._listener.accept()
        self._socket.settimeout(20)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._file = self._socket.makefile("rb")
        ours = frozenset(versions or {6})
        theirs = self.ask(m.Hello(ours)).versions
        self.dialect = Dialect.OF13_ONF if ours & theirs == {4} else Dialect.OF15
        return theirs

    def hang_up(self):
        if self._socket:
            self._file.close()
            self._socket.close()

    def send(self, *messages):
        parts = (
            each if isinstance(each, bytes) else encode(each, self.dialect) for each in messages
        )
        self._socket.sendall(b"".join(parts))

    def read(self):
        """The next message, or None if the other end has hung up."""
        with contextlib.suppress(ConnectionResetError):
            if head := self._file.read(8):
                body = self._file.read(int.from_bytes(head[2:4], "big") - 8)
                return decode(head + body, self.dialect)
        return None

    def ask(self, *messages):
        self.send(*messages)
        return self.read()


@contextlib.contextmanager
def in_background(coroutine):
    """Run it on a thread, and yield its loop. It must last until it is cancelled."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(coroutine)
    thread = threading.Thread(target=lambda: loop.run_until_complete(asyncio.wait([task])))
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()
    assert task.cancelled(), task.exception()
