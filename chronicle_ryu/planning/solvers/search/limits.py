"""Which limit on the makespan to try next.

Until a safe schedule is known the limit grows. After that it leaps to the board's bound, which is
often the optimum. Failing that it shrinks by a stride, which is cut whenever an attempt runs out
of patience.
"""

import math
from collections.abc import Callable
from contextlib import suppress

from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Board, Schedule, TimingProblem, from_zero
from chronicle_ryu.planning.solvers.search.space import Interrupted, SearchSpace
from chronicle_ryu.planning.solvers.search.walk import LocalSearch

_PATIENCE = 120  # steps without a new least overload
_STRIDE = 0.15  # at first, as a share of the makespan
_REGROW = 1.5  # of the stride, after a success
_MOST_CROSSINGS = 4  # for a plan that loses packets anyway; see SearchSpace.crossing_time
_SHORT_STRIDE = 0.005  # below this, a failure calls for more patience


def search(
    problem: TimingProblem,
    board: Board,
    seed: int,
    *,
    effort: int | None = None,
    on_failure: Callable[[], None] | None = None,
) -> None:
    """Offer ever shorter schedules until the board is over, or for `effort` steps.

    It starts from the board's best, so a second call carries on from the first. `on_failure` is
    called once, when a limit is first found too hard.
    """
    with suppress(Interrupted):
        run = _Run(problem, board, seed, lambda: board.over, effort)
        run.on_failure = on_failure
        run.find()
        run.shorten()


def least_overload(problem: TimingProblem, board: Board, seed: int) -> None:
    """Lessen the overload of `board.nearest` until the deadline, even on a refuted board."""

    def over() -> bool:
        return board.best is not None or clock.now() >= board.deadline

    with suppress(Interrupted):
        _Run(problem, board, seed, over, None).find(_MOST_CROSSINGS)


class _Run:
    def __init__(
        self,
        problem: TimingProblem,
        board: Board,
        seed: int,
        over: Callable[[], bool],
        effort: int | None,
    ) -> None:
        def check() -> None:
            if over():
                raise Interrupted

        self.on_failure: Callable[[], None] | None = None
        self._board = board
        self._effort = math.inf if effort is None else effort
        self._space = SearchSpace.of(problem, check)
        given = board.best or board.nearest
        self._walk = LocalSearch(self._space, seed, given and from_zero(given))
        self._nearest: tuple[Schedule, float] | None = None

    def find(self, crossings: int | None = None) -> None:
        """Return once a safe schedule is on the board. No limit is above that many `crossings`."""
        walk, space, board = self._walk, self._space, self._board
        most = min(space.horizon, crossings * space.crossing_time) if crossings else space.horizon
        first = limit = max(walk.limit, space.crossing_time // 2, board.bound)
        patience = _PATIENCE // 2
        while not walk.safe and board.best is None:
            walk.confine(min(self._on_tick(limit), most))
            try:
                self._attempt(patience, note=walk.limit <= _MOST_CROSSINGS * space.crossing_time)
            finally:
                if self._nearest:
                    board.offer_overloaded(*self._nearest)
            limit = limit * 3 // 2 + space.tick
            if walk.limit >= most or limit > first * patience // 4:
                limit, patience = first, patience * 2
                walk.forget()
        if walk.safe:
            board.offer(walk.schedule())

    def shorten(self) -> None:
        walk, board, tick = self._walk, self._board, self._space.tick
        saved = walk.save()
        share, patience = _STRIDE, _PATIENCE
        tried = 0  # the last bound that was aimed at
        while (makespan := board.makespan) and makespan > (bound := board.bound):
            self._space.check()
            stride = max(int(makespan * share), 1)
            limit = max(self._on_tick(makespan - stride), bound)
            leaps = tried < bound < limit
            tried = bound
            walk.confine(min(bound if leaps else limit, self._space.horizon))
            solved = self._attempt(patience // 2 if leaps else patience)
            if walk.safe:
                board.offer(walk.schedule())
                saved = walk.save()
            if solved:
                share = min(share * _REGROW, _STRIDE)
                continue
            walk.restore(saved)
            walk.forget()
            if leaps:
                continue
            if stride <= tick or share < _SHORT_STRIDE:
                patience, tried = patience * 3 // 2, 0
            share /= 3

    def _attempt(self, patience: int, *, note: bool = False) -> bool:
        """Whether a safe schedule was found within the walk's limit."""
        walk = self._walk
        least, until = math.inf, walk.steps + patience
        while not walk.solved:
            overload = walk.overload
            if note and overload and (not self._nearest or overload < self._nearest[1]):
                self._nearest = walk.schedule(), overload
            if overload < least * 0.9:
                least, until = overload, walk.steps + patience
            self._space.check()
            if walk.steps >= self._effort:
                raise Interrupted
            if walk.steps >= until:
                if call := self.on_failure:
                    self.on_failure = None
                    call()
                return False
            walk.step()
        return True

    def _on_tick(self, at: int) -> int:
        return at - at % self._space.tick
