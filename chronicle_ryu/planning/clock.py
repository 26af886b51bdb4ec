"""The one clock by which all of planning keeps its deadlines.

As a rule it is `time.monotonic`. Within `counting_work` it stands still but for the work that is
done, so every deadline falls at the same step on any machine. Each look at the clock is a little
work, and whatever is slow between two looks says so with `spend`.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

UNIT_OF_WORK = 0.001  # the seconds that it stands for

_LOOK = 0.00002
_counted: ContextVar[float | None] = ContextVar("counted", default=None)


def now() -> float:
    if (counted := _counted.get()) is None:
        return time.monotonic()
    _counted.set(counted + _LOOK)
    return counted


def spend(seconds: float) -> None:
    """Count work that takes about this long. The figure must not come from a real clock."""
    if (counted := _counted.get()) is not None:
        _counted.set(counted + seconds)


def counts_work() -> bool:
    return _counted.get() is not None


@contextmanager
def counting_work() -> Iterator[None]:
    token = _counted.set(0.0)
    try:
        yield
    finally:
        _counted.reset(token)


def after_share(deadline: float, share: float) -> float:
    """The moment at which this share of the time that is left has gone."""
    start = now()
    return start + (deadline - start) * share
