"""The default algorithm: search for plans, and a solver for proofs.

The cheap things come first, and are repeatable: flipping everything at once, a bound by
propagation, the paper's algorithm for a few flips, a short search. Most reroutes end there, before
NumPy or the solver is even loaded. Otherwise the search goes on in this thread and CP-SAT in
another, until they meet or time runs out.
"""

from concurrent.futures import ThreadPoolExecutor

from chronicle_ryu.planning.problem import Board, Problem, after_share
from chronicle_ryu.planning.solvers import paper
from chronicle_ryu.planning.solvers.bounds import quick_bound

_FEW_FLIPS = 8
_FIRST_EFFORT = 600


def solve(problem: Problem, board: Board, seed: int) -> None:
    if problem.is_solved_by(at_once := problem.at_once()):
        board.offer(at_once)
        return
    # A plan matters more than a proof, so at first the bound gets only a share of the time.
    quick_bound(problem, bounded := Board(after_share(board.deadline, 0.15)))
    board.raise_bound(bounded.bound)
    board.refuted = bounded.refuted
    if sum(len(route.blocks) for route in problem.routes) <= _FEW_FLIPS and not problem.urgent:
        paper.solve(problem, trial := Board(board.deadline), seed, attempts=1)
        if trial.best is not None and problem.is_solved_by(trial.best):  # it knows no guards
            board.offer(trial.best)
    if board.over:
        return

    from chronicle_ryu.planning.solvers.search import search

    search(problem, board, seed, effort=_FIRST_EFFORT)
    if board.over:
        return
    with ThreadPoolExecutor(1) as other_thread:
        proof = other_thread.submit(_prove, problem, board, seed, 1)
        try:
            search(problem, board, seed)
        finally:
            board.stopped = True
        proof.result()


def solve_exactly(problem: Problem, board: Board, seed: int) -> None:
    """The solver without the search."""
    _prove(problem, board, seed, 2)


def _prove(problem: Problem, board: Board, seed: int, workers: int) -> None:
    from chronicle_ryu.planning.solvers import exact

    exact.solve(problem, board, seed, workers=workers)
