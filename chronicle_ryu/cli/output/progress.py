"""A line on the terminal that shows how the search is going."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

import click

from chronicle_ryu.model.units import format_duration
from chronicle_ryu.planning.problem import Board

_REFRESH = 0.25  # seconds; a search that is quicker shows nothing
_CLEAR_LINE = "\r\033[K"


@contextlib.contextmanager
def progress(time_limit: float | None) -> Iterator[Callable[[Board], object] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    boards: list[Board] = []
    finished = threading.Event()
    began = time.monotonic()
    limit = "" if time_limit is None else f" of {time_limit:g}"

    def show() -> None:
        while not finished.wait(_REFRESH):
            state = _describe(boards[-1]) if boards else "preparing"
            line = f"{time.monotonic() - began:4.1f}{limit} s: {state}"
            click.echo(_CLEAR_LINE + line, err=True, nl=False)
        click.echo(_CLEAR_LINE, err=True, nl=False)

    thread = threading.Thread(target=show)
    thread.start()
    try:
        yield boards.append
    finally:
        finished.set()
        thread.join()


def _describe(board: Board) -> str:
    if board.refuted:
        return "one way is ruled out; looking for another, or for the reason"
    best = "no safe plan yet" if board.makespan is None else format_duration(board.makespan)
    return f"{best}, and none is shorter than {format_duration(board.bound)}"
