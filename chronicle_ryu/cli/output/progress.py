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
def progress(time_limit: float) -> Iterator[Callable[[Board], object] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    boards: list[Board] = []
    finished = threading.Event()
    began = time.monotonic()

    def show() -> None:
        while not finished.wait(_REFRESH):
            state = _describe(boards[-1]) if boards else "preparing"
            line = f"{time.monotonic() - began:4.1f} of {time_limit:g} s: {state}"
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
        return "there is no safe plan; finding out why"
    best = "no safe plan yet" if board.makespan is None else format_duration(board.makespan)
    return f"{best}, and none is shorter than {format_duration(board.bound)}"
