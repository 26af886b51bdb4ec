"""A lower bound on the makespan that needs no solver.

buffers   a problem that every safe plan solves, however it uses the buffers
windows   rules out one limit on the makespan, by propagation
walks     the ways that packets can go, and the times that are worth trying
"""

from chronicle_ryu.planning.problem import Board, TimingProblem
from chronicle_ryu.planning.solvers.bounds.walks import Scale
from chronicle_ryu.planning.solvers.bounds.windows import FlipWindows
from chronicle_ryu.planning.traffic.blocks import Route

__all__ = ["overtakes_itself", "quick_bound"]

_WORK = 80_000  # see Windows.work
_WORK_PER_FLIP = 12
_GLANCE = 6  # for each flip


def quick_bound(
    problem: TimingProblem, board: Board, patience: int = 1, *, glance: bool = False
) -> None:
    """Raise the board's bound past every limit that propagation rules out, or refute the problem.

    The work is fixed by the problem's size and `patience`, so the result is repeatable. A `glance`
    gives each limit too little work to look at every link. Most proofs need no more.
    """
    if any(overtakes_itself(route, problem) for route in problem.routes):
        board.refuted = True
        return
    scale = Scale.of(problem)
    windows = FlipWindows(problem, lambda: board.over)
    flips = sum(len(route.blocks) for route in problem.routes)
    budget = _WORK + patience * _WORK_PER_FLIP * flips
    # Windows that chase each other narrow very slowly, so no one limit gets all the work.
    share = 1000 + (_GLANCE if glance else 100) * flips

    def rule_out(limit: int, again: bool) -> bool:
        if not windows.rule_out(limit, min(share, budget - windows.work), again=again):
            return False
        if limit >= scale.horizon:
            board.refuted = True
        else:
            board.raise_bound(limit + scale.unit)
        board.critical = windows.critical
        return True

    # Only the last full attempt fails, and those that fail cost the most.
    while not board.over and rule_out(board.bound, False):
        possible = None  # the least limit that the same links and flows do not rule out
        while not board.over and (possible is None or board.bound < possible):
            if possible is None:
                limit = min(scale.horizon, max(scale.reach, 2 * board.bound))
            else:
                limit = (board.bound + possible) // 2
            limit -= limit % scale.unit
            if not rule_out(limit, True):
                possible = limit
                if (needed := windows.needed()) > board.bound:
                    board.raise_bound(needed)
                    break


def overtakes_itself(route: Route, problem: TimingProblem) -> bool:
    """Whether a flow's only block is a shortcut that overloads a later link, at any time."""
    if len(route.blocks) != 1:
        return False
    block = route.blocks[0]
    lead = block.old.delay - block.new.delay
    if lead <= 0 or route.broken:
        return False
    return any(
        2 * route.flow.demand > problem.room[link]
        and lead + min(problem.margins(route, link)[1], 0) > 0
        for fork in route.forks[block.new.end :]
        for link, _ in fork.new.hops
    )
