"""The default algorithm: search for plans, and a solver for proofs.

The cheap things come first, and are repeatable: a bound by propagation, flipping everything at
once, the paper's algorithm for a few flips, a short search. Most reroutes end there, before
NumPy or the solver is even loaded. Otherwise the search goes on in this thread and CP-SAT in
another, until they meet or time runs out. When work is counted, the two take turns.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Board, TimingProblem
from chronicle_ryu.planning.solvers import paper
from chronicle_ryu.planning.solvers.bounds import quick_bound

_FEW_FLIPS, _MANY_FLIPS = 8, 1500
_PLAN_FIRST = 80_000  # flips; with more, even a glance at the bound could cost the plan its time
_FIRST_EFFORT, _FLIPS_PER_STEP = 600, 20  # a search of many flips is slow to set up a second time
_FIRST_TURN = 0.5  # seconds


def solve(problem: TimingProblem, board: Board, seed: int) -> None:
    _begin(problem, board, seed)
    if board.over:
        return
    if board.awaited and board.best is not None:  # a proof would not bring the flips any nearer
        from chronicle_ryu.planning.solvers.search import search

        search(problem, board, seed)
        return
    if clock.counts_work():
        _take_turns(problem, board, seed)
        return
    from chronicle_ryu.planning.solvers.search import search

    with ThreadPoolExecutor(1) as other_thread:
        proof = other_thread.submit(_prove, problem, board, seed, 1)
        try:
            search(problem, board, seed)
        finally:
            board.stopped = True
        proof.result()


def search_briefly(problem: TimingProblem, board: Board, seed: int) -> None:
    """Without the solver, which takes longer to load than a brief search has."""
    _begin(problem, board, seed)
    if not board.over and sum(len(route.blocks) for route in problem.routes) > _FEW_FLIPS:
        from chronicle_ryu.planning.solvers.search import search

        search(problem, board, seed)


def _begin(problem: TimingProblem, board: Board, seed: int) -> None:
    flips = sum(len(route.blocks) for route in problem.routes)
    if flips <= _PLAN_FIRST:
        _bound(problem, board, glance=flips > _MANY_FLIPS)
        at_once = None if board.bound or board.refuted else problem.at_once()
        if at_once is not None and problem.is_solved_by(at_once):
            board.offer(at_once)
            return
    if flips <= _FEW_FLIPS and not problem.urgent:
        paper.solve(problem, trial := Board(board.deadline), seed, attempts=1)
        if trial.best is not None and problem.is_solved_by(trial.best):  # it knows no guards
            board.offer(trial.best)
    if board.over:
        return

    from chronicle_ryu.planning.solvers.search import search

    look_closer = partial(_bound, problem, board) if flips > _MANY_FLIPS else None
    effort = max(_FIRST_EFFORT, flips // _FLIPS_PER_STEP)
    search(problem, board, seed, effort=effort, on_failure=look_closer)


def _bound(problem: TimingProblem, board: Board, *, glance: bool = False) -> None:
    """A plan matters more than a proof, so the bound gets only a share of the time."""
    bounded = Board(clock.after_share(board.deadline, 0.15))
    bounded.bound, bounded.critical = board.bound, board.critical
    quick_bound(problem, bounded, glance=glance)
    board.raise_bound(bounded.bound)
    board.refuted, board.critical = bounded.refuted, bounded.critical


def _take_turns(problem: TimingProblem, board: Board, seed: int) -> None:
    """In place of two threads, whose race would make the result depend on the machine."""
    from chronicle_ryu.planning.solvers.search import search

    deadline, turn = board.deadline, _FIRST_TURN
    while not board.over:
        for solver in (solve_exactly, search):
            board.deadline = min(clock.now() + turn, deadline)
            if not board.over:
                solver(problem, board, seed)
        board.deadline, turn, seed = deadline, 2 * turn, seed + 1


def solve_exactly(problem: TimingProblem, board: Board, seed: int) -> None:
    """The solver without the search."""
    _prove(problem, board, seed, 2)


def _prove(problem: TimingProblem, board: Board, seed: int, workers: int) -> None:
    from chronicle_ryu.planning.solvers import exact

    exact.solve(problem, board, seed, workers=workers)
