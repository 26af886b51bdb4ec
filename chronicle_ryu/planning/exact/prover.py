"""Settle limits on the makespan, one at a time, on a relaxation that grows as it must."""

from enum import Enum, auto

from chronicle_ryu.planning.bounds import quick_bound
from chronicle_ryu.planning.exact.encoding import Encoding
from chronicle_ryu.planning.exact.relaxation import Relaxation
from chronicle_ryu.planning.problem import Board, Problem, Schedule, from_zero

_LARGEST = 20_000  # intervals in a model; a larger one takes much memory and proves nothing


class Outcome(Enum):
    SOLVED = auto()
    IMPOSSIBLE = auto()
    OUT_OF_TIME = auto()
    STUCK = auto()  # more time would not help


class Prover:
    def __init__(self, problem: Problem, board: Board, seed: int = 0, workers: int = 1) -> None:
        self.relaxation = Relaxation(problem, lambda: board.over)
        self._board = board
        self._seed = seed
        self._workers = workers
        self._draft: Schedule = at_once(problem)

    def settle(self, limit: int, seconds: float) -> Outcome:
        """Offer a schedule within `limit`, or prove there is none. A solve may take `seconds`."""
        board, relaxation = self._board, self.relaxation
        draft = _within(board.best or self._draft, limit)
        while not board.over:
            if board.makespan is not None and board.makespan <= limit:
                return Outcome.SOLVED
            self._seed += 1
            answer = Encoding(relaxation, limit).solve(draft, seconds, self._seed, self._workers)
            if answer.flips is None:
                if not answer.proven:
                    return Outcome.OUT_OF_TIME
                return Outcome.STUCK if relaxation.cautious else Outcome.IMPOSSIBLE
            self._draft = draft = revised(draft, answer.flips)
            failures = relaxation.check(draft)
            if failures is None:
                break
            if not failures:
                board.offer(from_zero(draft))
                return Outcome.SOLVED
            if not failures.loops:
                board.offer_overloaded(draft, sum(o.area for o in failures.overloads))
            if relaxation.size > _LARGEST or not relaxation.tighten(draft, failures):
                return Outcome.STUCK
        return Outcome.OUT_OF_TIME


def solve(problem: Problem, board: Board, seed: int, workers: int = 2) -> None:
    """Work until the board is over, or nothing more can be done."""
    if not board.bound:
        quick_bound(problem, board)
    prover = Prover(problem, board, seed, workers)
    unit, reach, horizon = prover.relaxation.scale
    seconds, floor, stride = 1.0, 0, 0
    while not board.over:
        floor = max(floor, board.bound)
        ceiling = horizon if board.makespan is None else board.makespan - 1
        if floor > ceiling:
            seconds, floor, stride = seconds * 3, 0, 0
            continue
        limit = min(floor + stride, ceiling if board.makespan is None else (floor + ceiling) // 2)
        limit -= limit % unit
        outcome = prover.settle(limit, seconds)
        if outcome is Outcome.IMPOSSIBLE and limit >= horizon:
            board.refuted = True
        elif outcome is Outcome.IMPOSSIBLE:
            board.raise_bound(limit + unit)
        elif outcome is Outcome.STUCK:
            return
        if outcome is not Outcome.SOLVED:
            floor, stride = limit + unit, max(2 * stride, unit, reach // 64)


def at_once(problem: Problem) -> Schedule:
    return {route: {block.switch: 0 for block in route.blocks} for route in problem.routes}


def revised(schedule: Schedule, changes: Schedule) -> Schedule:
    return {**schedule, **{route: {**schedule[route], **new} for route, new in changes.items()}}


def _within(schedule: Schedule, limit: int) -> Schedule:
    return {
        route: {switch: min(at, limit) for switch, at in flips.items()}
        for route, flips in from_zero(schedule).items()
    }
