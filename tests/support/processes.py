"""Programs that run in the background of a test, and waiting for what they do."""

import contextlib
import os
import re
import signal
import time
from pathlib import Path


def wait_until(condition, what="the condition", timeout=60):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.05)
    return value


class Process:
    """A program that runs in the background. `nsenter` is its parent, and ends as it does."""

    def __init__(self, nsenter, log):
        self._nsenter = nsenter
        self._log = log

    @property
    def running(self):
        return self._nsenter.poll() is None

    def log(self):
        return self._log.read_text()

    def type(self, line):
        """Give a line to a program that was spawned as `interactive`."""
        self._nsenter.stdin.write(f"{line}\n".encode())
        self._nsenter.stdin.flush()

    def wait_for(self, pattern, timeout=60):
        """Wait until the log has a match for a regular expression, and return the match."""

        def found():
            running, match = self.running, re.search(pattern, self.log())
            assert match or running, self.log()
            return match

        return wait_until(found, f"{pattern!r} in {self._log}", timeout)

    def send_signal(self, number):
        wait_until(lambda: not self.running or children(self._nsenter.pid), "a process to start")
        if self.running:
            for pid in children(self._nsenter.pid):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, number)
        if number in (signal.SIGCONT, signal.SIGKILL):
            self._nsenter.send_signal(signal.SIGCONT)  # It stops whenever its child does.

    def wait(self, timeout=30):
        return self._nsenter.wait(timeout)

    def stop(self, number=signal.SIGKILL):
        """End it, and return its exit status."""
        self.send_signal(number)
        if self._nsenter.stdin:
            self._nsenter.stdin.close()
        return self.wait()


def children(parent):
    found = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):  # It has ended meanwhile.
            if (
                int(Path("/proc", pid, "stat").read_bytes().rpartition(b")")[2].split()[1])
                == parent
            ):
                found.append(int(pid))
    return found
