"""Just enough of a scheduler to write state machines as straight-line code.

A task is a coroutine that can wait for one thing only: a condition, up to a deadline. Nothing
here sleeps or reads a clock. `Tasks.run` is given the time, and resumes whatever can go on.
"""

import heapq
import itertools
from collections.abc import AsyncIterator, Callable, Coroutine, Generator, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import SECOND

T = TypeVar("T")

_ITEMS_PER_TURN = 200
_MOST_TURNS_GIVEN = 5


@dataclass(frozen=True, slots=True)
class Until:
    """Await this for True once the condition holds, or False once the deadline has passed."""

    condition: Callable[[], object]
    deadline: int | None = None

    def __await__(self) -> Generator["Until", None, bool]:
        if not self.condition():
            yield self
        return bool(self.condition())


def _never() -> bool:
    return False


@dataclass(eq=False)
class Job(Generic[T]):
    """Work too heavy for the event loop. Whoever runs it sets `outcome`."""

    work: Callable[[], T]  # must survive pickling
    patience: int  # after this long, the process that does it is taken to hang
    urgent: bool  # it must not wait behind other jobs
    outcome: T | Exception | None = None
    abandoned: bool = False  # nobody waits for it any more


class Tasks:
    """The controller's clock, and the coroutines that wait on it."""

    def __init__(self, now: int, unix_offset: int = 0) -> None:
        self.now = now
        self.unix_offset = unix_offset  # only for the times that people read and write
        self.clock_id: bytes | None = None  # of the machine's clock that `now` is read from
        self._waiting: dict[Coroutine[Until, None, Any], Until] = {}
        self._sleeping: list[tuple[int, int, Coroutine[Until, None, Any]]] = []  # a heap
        self._order = itertools.count()
        self._jobs: list[Job[Any]] = []

    @property
    def unix_time(self) -> int:
        return self.now + self.unix_offset

    def start(self, task: Coroutine[Any, Any, object]) -> None:
        self._resume(task)

    def run(self, now: int) -> None:
        self.now = now
        while self._sleeping and self._sleeping[0][0] <= now:
            self._resume(heapq.heappop(self._sleeping)[2])
        while ready := [task for task, wait in self._waiting.items() if self._is_over(wait)]:
            for task in ready:
                # An earlier task of this round may have undone what this one waits for.
                if self._is_over(self._waiting[task]):
                    self._resume(task)

    @property
    def next_deadline(self) -> int | None:
        deadlines = [wait.deadline for wait in self._waiting.values()]
        deadlines += (time for time, _, _ in self._sleeping[:1])
        return min((deadline for deadline in deadlines if deadline is not None), default=None)

    async def sleep_until(self, time: int) -> None:
        if time > self.now:
            await Until(_never, time)

    async def give_way(self, items: int = 0) -> None:
        """Let the controller answer its switches and its API, in the middle of a long job.

        A request takes a few turns of the event loop, so work on many items is worth a few.
        """
        for _ in range(min(1 + items // _ITEMS_PER_TURN, _MOST_TURNS_GIVEN)):
            await self.sleep_until(self.now + 1)

    async def each(
        self, items: Iterable[T], weight: Callable[[T], int] = lambda item: 1
    ) -> AsyncIterator[T]:
        """The items, giving way after every few hundred, or fewer if they are heavy."""
        done = 0
        for item in items:
            if done >= _ITEMS_PER_TURN:
                done = 0
                await self.give_way()
            yield item
            done += weight(item)

    async def offload(
        self,
        work: Callable[[], T],
        give_up: Callable[[], object] = _never,
        *,
        patience: int = 60 * SECOND,
        urgent: bool = False,
    ) -> T:
        """Raises ChronicleError if the work does, or is given up."""
        job = Job(work, patience, urgent)
        self._jobs.append(job)
        await Until(lambda: job.outcome is not None or give_up())
        if job.outcome is None:
            job.abandoned = True
            raise ChronicleError("planning was called off")
        if isinstance(job.outcome, Exception):
            raise job.outcome
        return job.outcome

    def take_jobs(self) -> list[Job[Any]]:
        jobs, self._jobs = self._jobs, []
        return jobs

    def _is_over(self, wait: Until) -> bool:
        return (wait.deadline is not None and wait.deadline <= self.now) or bool(wait.condition())

    def _resume(self, task: Coroutine[Until, None, Any]) -> None:
        self._waiting.pop(task, None)
        try:
            wait = task.send(None)
        except StopIteration:
            return
        if wait.condition is _never and wait.deadline is not None:
            heapq.heappush(self._sleeping, (wait.deadline, next(self._order), task))
        else:
            self._waiting[task] = wait
