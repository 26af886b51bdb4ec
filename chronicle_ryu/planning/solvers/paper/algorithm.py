"""The paper's Algorithm 2: a timed update sequence from update blocks.

    line 1        the blocks                                    blocks.Route
    lines 2-7     relate them, adjust their times, deadlocks    adjustment.adjust
    line 8        the resource dependency graph                 dependencies.DependencyGraph
    lines 9-16    rounds of independent blocks                  _update_independent_blocks
    lines 17-20   the dependent blocks that remain              adjustment.adjust

When adjusting alone leaves nothing overloaded, that is the schedule: rounds could only add waits.
The paper gives up at the first deadlock. But a deadlock may come of an earlier choice of which
block yields, so this tries again with other choices, and its failure proves nothing.
"""

from collections.abc import Callable
from random import Random

from chronicle_ryu.planning.problem import Board, TimingProblem
from chronicle_ryu.planning.solvers.paper.adjustment import adjust
from chronicle_ryu.planning.solvers.paper.dependencies import DependencyGraph
from chronicle_ryu.planning.solvers.paper.extended import ExtendedNetwork


class _OutOfTime(Exception):
    pass


def solve(problem: TimingProblem, board: Board, seed: int, attempts: int = 40) -> None:
    def tick() -> None:
        if board.over:
            raise _OutOfTime

    random = Random(seed)
    try:
        for attempt in range(attempts):
            extended = ExtendedNetwork(problem)
            start = 0
            if attempt % 2:
                start = _update_independent_blocks(DependencyGraph(problem), extended, random, tick)
            if (deadlock := adjust(extended, start, random, tick)) is None:
                board.offer(extended.flips)
                return
            board.deadlock = deadlock
    except _OutOfTime:
        return


def _update_independent_blocks(
    graph: DependencyGraph, extended: ExtendedNetwork, random: Random, tick: Callable[[], None]
) -> int:
    """Flip, round by round, what can move on its own. Return when the last round has drained."""
    now = 0
    while True:
        blocks = graph.independent_blocks()
        random.shuffle(blocks)
        drains = []
        for block in blocks:
            tick()
            if (drain := graph.update(block, now, extended)) is not None:
                drains.append(drain)
        if not drains:
            return now
        now += max(drains)
