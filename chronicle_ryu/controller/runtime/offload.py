"""The controller's end of its `worker` processes, on eventlet.

One is kept for urgent jobs. The others start as they are needed, so no job waits long for another.
"""

import contextlib
import logging
import os
import pickle
import sys
import time
from collections.abc import Callable
from typing import IO, Any

import eventlet
from eventlet.green import socket, subprocess
from eventlet.queue import Empty, LifoQueue

from chronicle_ryu.controller.runtime import worker
from chronicle_ryu.controller.tasks import Job
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import format_duration

log = logging.getLogger(__name__)

_MOST_WORKERS = 3  # besides the urgent one
_GRACE = 0.2  # seconds, before a busy worker is given company, or one with a needless job is ended
_TIME_TO_LOAD = 15  # seconds
_MORE_PATIENCE = 10  # times, at the second try: the job may be slow, and not hang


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
    """A process that runs one job at a time. One that has ended starts again for the next."""

    def __init__(self) -> None:
        self._process: Any = None
        self._stream: Any = None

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


class Workers:
    """Runs jobs side by side, and replaces a worker whose job hangs or is abandoned."""

    def __init__(self) -> None:
        self._all: list[Worker] = []
        self._idle = {True: LifoQueue(), False: LifoQueue()}  # by whether they are the urgent one
        self._starting = 0

    def start(self) -> None:
        for urgent in self._idle:
            self._add(urgent)

    def stop(self) -> None:
        for each in self._all:
            each.stop()

    def outcome(self, job: Job[Any]) -> Any:
        """What the job returned, or the ChronicleError that it raised."""
        for patience in (job.patience, _MORE_PATIENCE * job.patience):
            chosen = self._take(job.urgent)
            if job.abandoned:
                self._idle[job.urgent].put(chosen)
                break
            deadline = time.monotonic_ns() + patience
            running = eventlet.spawn(chosen.outcome, job.work)
            while not job.abandoned and time.monotonic_ns() < deadline:
                with eventlet.Timeout(_GRACE, False):
                    outcome = running.wait()
                    self._idle[job.urgent].put(chosen)
                    return outcome
            chosen.stop()
            running.wait()
            self._warm_up(chosen, job.urgent)
            if job.abandoned:
                break
            log.warning(
                "the planner gave no answer in %s, and is replaced", format_duration(patience)
            )
        return ChronicleError("the planner gave no answer")

    def _take(self, urgent: bool) -> Worker:
        while True:
            with contextlib.suppress(Empty):
                idle: Worker = self._idle[urgent].get(timeout=_GRACE)
                return idle
            if not (urgent or self._starting) and len(self._all) <= _MOST_WORKERS:
                self._add(urgent)

    def _add(self, urgent: bool) -> None:
        self._all.append(Worker())
        self._warm_up(self._all[-1], urgent)

    def _warm_up(self, fresh: Worker, urgent: bool) -> None:
        """It takes jobs once it has loaded its libraries."""

        def warm_up() -> None:
            watchdog = eventlet.spawn_after(_TIME_TO_LOAD, fresh.stop)
            fresh.outcome(os.getpid)
            watchdog.cancel()
            self._starting -= 1
            self._idle[urgent].put(fresh)

        self._starting += 1
        eventlet.spawn(warm_up)
