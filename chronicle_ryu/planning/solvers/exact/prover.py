"""Settle limits on the makespan, one at a time, on a relaxation that grows as it must."""

from enum import Enum, auto

from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Board, Schedule, TimingProblem, from_zero
from chronicle_ryu.planning.solvers.bounds import quick_bound
from chronicle_ryu.planning.solvers.bounds.walks import FEW_BLOCKS
from chronicle_ryu.planning.solvers.exact.encoding import Encoding
from chronicle_ryu.planning.solvers.exact.relaxation import Failures, Relaxation

_PATIENCE = 3  # for propagation, which proves more per second than the solver on large problems
_ROUNDS = 3  # a limit gets the time of this many slow solves
_LARGEST = 20_000  # intervals in a model; a larger one takes much memory and proves nothing


class LimitResult(Enum):
    """What came of trying one limit on the makespan."""

    SOLVED = auto()
    IMPOSSIBLE = auto()
    OUT_OF_TIME = auto()
    STUCK = auto()  # more time would not help


class Prover:
    """Finds a schedule within a limit on the makespan, or proves that there is none."""

    def __init__(
        self, problem: TimingProblem, board: Board, seed: int = 0, workers: int = 1
    ) -> None:
        self.relaxation = Relaxation(problem, lambda: board.over)
        self._board = board
        self._seed = seed
        self._workers = workers
        self._draft: Schedule = at_once(problem)

    def settle(self, limit: int, seconds: float) -> LimitResult:
        """Offer a schedule within `limit`, or prove that there is none."""
        board, relaxation = self._board, self.relaxation
        deadline = clock.now() + _ROUNDS * seconds
        draft = _within(board.best or self._draft, limit)
        while not board.over and clock.now() < deadline:
            if board.makespan is not None and board.makespan <= limit:
                return LimitResult.SOLVED
            if relaxation.size > _LARGEST:
                return LimitResult.STUCK
            self._seed += 1
            allowed = max(min(seconds, board.deadline - clock.now()), 0)
            answer = Encoding(relaxation, limit).solve(draft, allowed, self._seed, self._workers)
            if answer.flips is None:
                if not answer.proven:
                    break
                return LimitResult.STUCK if relaxation.cautious else LimitResult.IMPOSSIBLE
            self._draft = draft = revised(draft, answer.flips)
            if (failures := self.consider(draft)) is None:
                break
            if not failures:
                return LimitResult.SOLVED
            if not relaxation.tighten(draft, failures):
                return LimitResult.STUCK
        return LimitResult.OUT_OF_TIME

    def consider(self, schedule: Schedule) -> Failures | None:
        """Check a schedule, and tell the board of it. None if the board is over."""
        failures = self.relaxation.check(schedule)
        if failures is not None and not failures.loops:
            if failures.overloads:
                area = sum(overload.area for overload in failures.overloads)
                self._board.offer_overloaded(from_zero(schedule), area)
            else:
                self._board.offer(from_zero(schedule))
        return failures


def solve(problem: TimingProblem, board: Board, seed: int, workers: int = 2) -> None:
    """Work until the board is over, or nothing more can be done.

    Each sweep starts at the bound, which is often the optimum, and climbs in growing strides. The
    next sweep gives the solver more time on the limits that this one left open.
    """
    quick_bound(problem, board, _PATIENCE)
    if board.over:
        return
    prover = Prover(problem, board, seed, workers)
    if board.best is None and any(len(route.blocks) > FEW_BLOCKS for route in problem.routes):
        prover.consider(_behind_the_last_packet(problem))
    seconds = 1.0
    while not board.over and _sweep(prover, board, seconds):
        seconds *= 3


def _sweep(prover: Prover, board: Board, seconds: float) -> bool:
    """Return whether more time might settle more."""
    unit, reach, horizon = prover.relaxation.scale
    floor = stride = 0
    hopeful = False
    while not board.over:
        floor = max(floor, board.bound)
        ceiling = horizon if board.makespan is None else board.makespan - 1
        if floor > ceiling:
            break
        limit = min(floor + stride, ceiling if board.makespan is None else (floor + ceiling) // 2)
        limit -= limit % unit
        outcome = prover.settle(limit, seconds)
        hopeful |= outcome is LimitResult.OUT_OF_TIME
        if outcome is LimitResult.IMPOSSIBLE and limit >= horizon:
            board.refuted = True
        elif outcome is LimitResult.IMPOSSIBLE:
            board.raise_bound(limit + unit)
        if outcome is not LimitResult.SOLVED:
            floor, stride = limit + unit, max(4 * stride, unit, reach // 256)
    return hopeful


def _behind_the_last_packet(problem: TimingProblem) -> Schedule:
    """Each flip as the last old packet passes: the simplest way through a long row of blocks."""
    schedule = {}
    for route in problem.routes:
        passes, position, elapsed = {}, 0, 0
        while position < len(route.forks):
            switch, old, _ = route.forks[position]
            passes[switch] = 0 if route in problem.urgent else elapsed
            position, elapsed = old.end, elapsed + old.delay
        schedule[route] = {block.switch: passes[block.switch] for block in route.blocks}
    return schedule


def at_once(problem: TimingProblem) -> Schedule:
    return {route: {block.switch: 0 for block in route.blocks} for route in problem.routes}


def revised(schedule: Schedule, changes: Schedule) -> Schedule:
    return {**schedule, **{route: {**schedule[route], **new} for route, new in changes.items()}}


def _within(schedule: Schedule, limit: int) -> Schedule:
    return {
        route: {switch: min(at, limit) for switch, at in flips.items()}
        for route, flips in from_zero(schedule).items()
    }
