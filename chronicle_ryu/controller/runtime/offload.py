"""The controller's end of a `worker` process, on eventlet."""

import contextlib
import os
import pickle
import sys
from collections.abc import Callable
from typing import IO, Any

import eventlet
from eventlet.green import socket, subprocess
from eventlet.semaphore import Semaphore

from chronicle_ryu.controller.runtime import worker
from chronicle_ryu.model.errors import ChronicleError


class _Pausing:
    """A stream that lets other green threads run between the frames of a large pickle."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.readline = stream.readline

    def read(self, size: int) -> bytes:
        eventlet.sleep(0)
        return self._stream.read(size)

    def write(self, data: bytes) -> int:
        eventlet.sleep(0)
        return self._stream.write(data)


class Worker:
    """A process that runs one job at a time, and starts when it is first needed."""

    def __init__(self) -> None:
        self._process: Any = None
        self._stream: Any = None
        self._turn = Semaphore()

    def start(self) -> None:
        if self._process is None or self._process.poll() is not None:
            self._close_stream()
            # Not pipes: eventlet retries for ever a write to one whose reader has died.
            ours, theirs = socket.socketpair()
            with ours, theirs:
                os.set_blocking(theirs.fileno(), True)
                command = [sys.executable, "-m", worker.__name__]
                self._process = subprocess.Popen(command, stdin=theirs, stdout=theirs)
                self._stream = ours.makefile("rwb", 1 << 16)

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def outcome(self, work: Callable[[], object]) -> Any:
        """What the work returned, or the ChronicleError that it raised."""
        with self._turn:
            try:
                self.start()
                pickle.dump(work, _Pausing(self._stream))
                self._stream.flush()
                return pickle.load(_Pausing(self._stream))
            except (EOFError, pickle.UnpicklingError, OSError):
                self.stop()
                return ChronicleError("the planner's process ended unexpectedly")

    def _close_stream(self) -> None:
        if self._stream is not None:
            with contextlib.suppress(OSError):  # it may hold a part of a job
                self._stream.close()
