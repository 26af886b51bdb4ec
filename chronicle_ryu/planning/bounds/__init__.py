"""A lower bound on the makespan that needs no solver.

windows   rules out one limit on the makespan, by propagation
walks     the ways that packets can go, and the times that are worth trying
"""

from chronicle_ryu.planning.bounds.walks import Scale
from chronicle_ryu.planning.bounds.windows import Windows
from chronicle_ryu.planning.problem import Board, Problem

__all__ = ["quick_bound"]

_WORK = 400_000  # in all; see Windows.work
_WORK_PER_FLIP = 100  # on one limit: windows that chase each other can narrow very slowly


def quick_bound(problem: Problem, board: Board) -> None:
    """Raise the board's bound, by bisection, past every limit that propagation rules out."""
    unit, reach, horizon = Scale.of(problem)
    windows = Windows(problem, lambda: board.over)
    work = 1000 + _WORK_PER_FLIP * sum(len(route.blocks) for route in problem.routes)
    possible = board.makespan  # the least limit that was tried and not ruled out
    while not board.over and windows.work < _WORK:
        if possible is None:
            limit = min(horizon, max(reach, 2 * board.bound))
        elif board.bound < possible:
            limit = (board.bound + possible) // 2
        else:
            return
        limit -= limit % unit
        if not windows.rule_out(limit, min(work, _WORK // 4)):
            possible = limit
        elif limit >= horizon:
            board.refuted = True
        else:
            board.raise_bound(limit + unit)
