"""Watching a running controller from outside: how long its API takes, and its memory."""

import contextlib
import multiprocessing
import re
import time
from collections.abc import Iterator
from http.client import HTTPConnection, HTTPException
from multiprocessing.connection import Connection
from pathlib import Path

from chronicle_ryu.controller.http.address import api_token, split_address

_TIMEOUT = 30  # seconds; a request that fails counts as having taken this long


@contextlib.contextmanager
def asking(api: str, route: str, pause: float) -> Iterator[list[float]]:
    """Have another process ask for a route again and again, with `pause` seconds in between.

    After the block, the list holds how long each reply took, up to its last byte.
    """
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(
        target=_ask, args=(api, route, pause, theirs), daemon=True
    )
    process.start()
    theirs.close()
    replies: list[float] = []
    try:
        yield replies
        ours.send(None)
        replies += ours.recv()
    finally:
        process.kill()
        process.join()


def peak_memory(pid: int) -> int:
    """The most bytes that a process has had resident."""
    found = re.search(r"VmHWM:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert found is not None
    return int(found[1]) * 1024


def _ask(api: str, route: str, pause: float, parent: Connection) -> None:
    headers = {"Authorization": f"Bearer {token}"} if (token := api_token()) else {}
    replies = []
    while not parent.poll(pause):
        asked, answered = time.monotonic(), False
        connection = HTTPConnection(*split_address(api), timeout=_TIMEOUT)
        with contextlib.closing(connection), contextlib.suppress(OSError, HTTPException):
            connection.request("GET", route, headers=headers)
            response = connection.getresponse()
            answered = bool(response.read()) and response.status == 200
        replies.append(time.monotonic() - asked if answered else _TIMEOUT)
    parent.send(replies)
