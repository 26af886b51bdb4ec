"""A packet socket on one interface, which hands over frames with the kernel's time of arrival."""

import asyncio
import contextlib
import socket
import struct
import time
from collections.abc import Callable

from chronicle_ryu.lab.dataplane.traffic import enlarge_buffer
from chronicle_ryu.lab.system.namespace import inside
from chronicle_ryu.model.units import SECOND

_ETH_P_ALL = 3
_SO_TIMESTAMPNS = 35
_SOL_PACKET, _PACKET_AUXDATA = 263, 8
_TIMESPEC = struct.Struct("@ll")
_AUXDATA = struct.Struct("@I12xHH")  # status, and the VLAN tag that the kernel took off the frame
_HAD_TAG = 0x10
_NOTES_SIZE = socket.CMSG_SPACE(_TIMESPEC.size) + socket.CMSG_SPACE(_AUXDATA.size)
_BATCH = 64  # frames read at a time, so that a flood cannot starve the timers


class Tap:
    """A packet socket on one interface, which sends frames and hands over those that arrive."""

    def __init__(
        self, namespace: str | None, interface: str, receive: Callable[[bytes, int], None]
    ) -> None:
        """With no `namespace`, the interface is in this process's own."""
        self._receive = receive
        with inside(namespace) if namespace else contextlib.nullcontext():
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        enlarge_buffer(self._socket)
        self._socket.bind((interface, _ETH_P_ALL))
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def send(self, frame: bytes) -> None:
        with contextlib.suppress(OSError):  # the interface is down, and the frame is lost
            self._socket.send(frame)

    def _read(self) -> None:
        to_monotonic = time.monotonic_ns() - time.time_ns()
        with contextlib.suppress(OSError):  # nothing is left, or the interface went down
            for _ in range(_BATCH):
                frame, notes, _, _ = self._socket.recvmsg(65536, _NOTES_SIZE)
                by_level = {level: data for level, _, data in notes}
                seconds, nanoseconds = _TIMESPEC.unpack(by_level[socket.SOL_SOCKET])
                status, tag, kind = _AUXDATA.unpack(by_level[_SOL_PACKET])
                if status & _HAD_TAG:
                    frame = frame[:12] + struct.pack("!HH", kind, tag) + frame[12:]
                self._receive(frame, seconds * SECOND + nanoseconds + to_monotonic)
