"""The processes and files of one lab, which never outlive their owner.

Every process joins one process group, led by a keeper that does nothing but read a pipe from the
owner. The kernel closes that pipe however the owner ends, SIGKILL included; the keeper then kills
the group and removes the directory. Nothing is ever looked up by name, so nothing else is touched.
"""

import contextlib
import functools
import itertools
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from chronicle_ryu.model.errors import ChronicleError

# The keeper's child leaves the group first, so as to survive the signal that it sends.
_KEEPER = """
import os, shutil, signal, sys, time
for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
sys.stdin.read()
group = os.getpid()
if os.fork() == 0:
    os.setsid()
    try:
        os.killpg(group, signal.SIGKILL)
    except ProcessLookupError:
        pass
    time.sleep(0.1)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
"""

_RAISED_PRIORITY = -15  # a nice value

Process = subprocess.Popen[bytes]


def find_program(name: str) -> str | None:
    """Look in this Python's environment, on PATH, and where only root's PATH looks."""
    places = (
        sysconfig.get_path("scripts"),
        sysconfig.get_path("scripts", sysconfig.get_preferred_scheme("user")),
        *os.get_exec_path(),
        "/usr/sbin",
        "/sbin",
    )
    return shutil.which(name, path=os.pathsep.join(places))


def program(name: str) -> str:
    path = find_program(name)
    if path is None:
        raise ChronicleError(f"The lab needs the program {name}. Install it, or put it on PATH.")
    return path


class Sandbox:
    """A temporary directory and a group of processes, which end when their owner does."""

    def __init__(self) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="chronicle-"))
        self._keeper = subprocess.Popen(
            [sys.executable, "-ISc", _KEEPER, self.directory],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=os.setpgrp,
        )
        self._running: dict[Process, str] = {}
        self._numbers = itertools.count(1)

    def unique(self, prefix: str) -> str:
        """A name for a log or an interface, which nothing else in this sandbox has."""
        return f"{prefix}{next(self._numbers)}"

    def start(
        self,
        name: str,
        argv: Sequence[str],
        env: Mapping[str, str] | None = None,
        pass_fds: Sequence[int] = (),
    ) -> Process:
        """Start a process that should run until it is stopped. Its output goes to `log(name)`."""
        with self.log_path(name).open("ab") as log:
            process = subprocess.Popen(
                argv,
                stdout=log,
                stderr=log,
                cwd=self.directory,
                pass_fds=pass_fds,
                **self._options(env),
            )
        self._running[process] = name
        return process

    def raise_priority(self) -> None:
        """Put the processes that run now ahead of the machine's other work, if this user may.

        A switch that has waited for the CPU sends its backlog in one burst, which a queue drops.
        """
        for process in self._running:
            if process.poll() is None:  # or else its number may be another's by now
                for thread in Path(f"/proc/{process.pid}/task").glob("*"):
                    with contextlib.suppress(PermissionError, ProcessLookupError):
                        os.setpriority(os.PRIO_PROCESS, int(thread.name), _RAISED_PRIORITY)

    def stop(self, process: Process) -> None:
        """End a process as a power cut would."""
        self._running.pop(process, None)
        process.kill()
        process.wait()

    def run(
        self, argv: Sequence[str], env: Mapping[str, str] | None = None, timeout: float = 30
    ) -> subprocess.CompletedProcess[str]:
        """Run a command to its end, whatever its exit status."""
        try:
            return subprocess.run(
                argv, capture_output=True, text=True, timeout=timeout, **self._options(env)
            )
        except subprocess.TimeoutExpired:
            raise ChronicleError(f"`{shlex.join(argv)}` took over {timeout:g} s.") from None

    def output(self, argv: Sequence[str], env: Mapping[str, str] | None = None) -> str:
        """Run a command that must succeed."""
        result = self.run(argv, env)
        if result.returncode:
            raise ChronicleError(f"`{shlex.join(argv)}` failed: {result.stderr.strip()}")
        return result.stdout

    def log(self, name: str) -> str:
        return self.log_path(name).read_text(errors="replace")

    def check(self) -> None:
        """Raise if a process has ended that nobody stopped."""
        for process, name in self._running.items():
            if process.poll() is not None:
                tail = "\n".join(self.log(name).splitlines()[-20:])
                raise ChronicleError(
                    f"The lab's {name} ended with status {process.returncode}:\n{tail}"
                )

    def wait_until(self, condition: Callable[[], object], what: str, timeout: float = 20) -> None:
        deadline = time.monotonic() + timeout
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                raise ChronicleError(f"The lab waited {timeout:g} s in vain for {what}.")
            time.sleep(0.02)

    def close(self) -> None:
        if self._keeper.returncode is not None:
            return
        # The keeper has not been reaped, so its number still names this group and no other.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._keeper.pid, signal.SIGKILL)
        for process in list(self._running):
            self.stop(process)
        shutil.rmtree(self.directory, ignore_errors=True)
        self._keeper.communicate()

    def log_path(self, name: str) -> Path:
        return self.directory / f"{name}.log"

    def _options(self, env: Mapping[str, str] | None) -> dict[str, Any]:
        return {
            "stdin": subprocess.DEVNULL,
            "env": {**os.environ, **(env or {})},
            "preexec_fn": functools.partial(os.setpgid, 0, self._keeper.pid),
        }
