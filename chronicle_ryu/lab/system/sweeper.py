"""Ends whatever is left in a lab's namespaces, such as a server that a user started on a host.

Such a process is not the sandbox's child, and would keep its namespace alive. The sweeper holds the
namespaces open, so that their identities cannot pass to others, and waits for its pipe from the
owner to close. It then ends the processes that are in those namespaces, and no other.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Collection, Iterable, Iterator

# A hang-up first, so that a shell can restore its terminal. Then once more for late children.
_SIGNALS = (signal.SIGHUP, signal.SIGKILL, signal.SIGKILL)
_GRACE = 0.1


@contextlib.contextmanager
def swept(namespaces: Iterable[str]) -> Iterator[None]:
    """Empty these namespaces after the block, or when this process dies in it."""
    with contextlib.ExitStack() as stack:
        descriptors = [stack.enter_context(open(path)).fileno() for path in namespaces]
        sweeper = subprocess.Popen(
            [sys.executable, "-IS", __file__, *map(str, descriptors)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=descriptors,
            start_new_session=True,
        )
    try:
        yield
    finally:
        sweeper.communicate()


def _sweep(descriptors: Iterable[str]) -> None:
    namespaces = {os.readlink(f"/proc/self/fd/{descriptor}") for descriptor in descriptors}
    namespaces.discard(os.readlink("/proc/self/ns/net"))
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    sys.stdin.read()
    for number in _SIGNALS:
        if _signal_all(namespaces, number):
            time.sleep(_GRACE)


def _signal_all(namespaces: Collection[str], number: int) -> bool:
    found = False
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            if os.readlink(f"/proc/{pid}/ns/net") in namespaces:
                os.kill(int(pid), number)
                found = True
    return found


if __name__ == "__main__":
    _sweep(sys.argv[1:])
