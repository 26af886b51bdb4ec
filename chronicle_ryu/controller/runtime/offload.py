"""The controller's end of a `worker` process, on eventlet."""

import pickle
import sys
from collections.abc import Callable
from typing import IO, Any

import eventlet
from eventlet.green import subprocess
from eventlet.semaphore import Semaphore

from chronicle_ryu.controller.runtime import worker
from chronicle_ryu.model.errors import ChronicleError


class _Pausing:
    """A pipe that lets other green threads run between the frames of a large pickle."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe
        self.readline = pipe.readline

    def read(self, size: int) -> bytes:
        eventlet.sleep(0)
        return self._pipe.read(size)

    def write(self, data: bytes) -> int:
        eventlet.sleep(0)
        return self._pipe.write(data)


class Worker:
    """A process that runs one job at a time, and starts when it is first needed."""

    def __init__(self) -> None:
        self._process: Any = None
        self._turn = Semaphore()

    def start(self) -> None:
        if self._process is None or self._process.poll() is not None:
            command, pipe = [sys.executable, "-m", worker.__name__], subprocess.PIPE
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=1 << 16)

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def outcome(self, work: Callable[[], object]) -> Any:
        """What the work returned, or the ChronicleError that it raised."""
        with self._turn:
            try:
                self.start()
                pickle.dump(work, _Pausing(self._process.stdin))
                self._process.stdin.flush()
                return pickle.load(_Pausing(self._process.stdout))
            except (EOFError, pickle.UnpicklingError, OSError):
                self.stop()
                return ChronicleError("the planner's process ended unexpectedly")
