"""The controller's end of a `worker` process, on eventlet."""

import sys
from collections.abc import Callable
from typing import Any

from eventlet.green import subprocess
from eventlet.semaphore import Semaphore

from chronicle_ryu.controller import worker
from chronicle_ryu.model.errors import ChronicleError


class Worker:
    """It does one thing at a time, in a process that starts when it is first needed."""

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
                worker.write_object(self._process.stdin, work)
                return worker.read_object(self._process.stdout)
            except (EOFError, OSError):
                self.stop()
                return ChronicleError("the planner's process ended unexpectedly")
