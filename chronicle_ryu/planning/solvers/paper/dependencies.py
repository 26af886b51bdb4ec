"""The resource dependency graph: the paper's Algorithms 1, 3 and 4.

A block has an edge from each link of its old leg, and an edge to each link of its new leg, so
the legs themselves serve as the edges. Each link has its residual capacity.
"""

from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.solvers.paper.extended import ExtendedNetwork
from chronicle_ryu.planning.traffic.blocks import Fork, Route
from chronicle_ryu.planning.traffic.loads import total_loads

Block = tuple[Route, Fork]


class DependencyGraph:
    """The blocks that have yet to flip, and each link's residual capacity."""

    def __init__(self, problem: TimingProblem) -> None:
        """Algorithm 1. Residuals accumulate over all flows; the room is net of those that stay."""
        before = total_loads((r.flow.old.links, r.flow.demand) for r in problem.routes)
        self._residual = {link: room - before[link] for link, room in problem.room.items()}
        self._blocks: dict[Block, None] = {}
        for route in problem.routes:
            # Where paths cross, a flip affects the other blocks too, so none is independent.
            if not route.crosses:
                self._blocks.update(((route, fork), None) for fork in route.blocks)

    def independent_blocks(self) -> list[Block]:
        """Algorithm 3: the blocks for which every link of the new leg has room."""
        return [block for block in self._blocks if self._fits(block)]

    def update(self, block: Block, at: int, extended: ExtendedNetwork) -> int | None:
        """Algorithm 4, for one block. Return how long its packets take to drain, or None.

        Residuals cannot show new packets catching up with old ones further on, so the
        time-extended network has the last word.
        """
        route, fork = block
        if not self._fits(block):
            return None
        flips = extended.flips[route]
        extended.schedule({route: {**flips, fork.switch: at}})
        if extended.overloads:
            extended.schedule({route: flips})
            return None
        del self._blocks[block]
        legs = ((fork.old, -route.flow.demand), (fork.new, route.flow.demand))
        for link, more in total_loads(((k for k, _ in leg.hops), n) for leg, n in legs).items():
            self._residual[link] -= more
        onward = route.forks[fork.new.end - 1 :]
        return sum(max(later.old.delay, later.new.delay) for later in onward)

    def _fits(self, block: Block) -> bool:
        route, fork = block
        return all(self._residual[link] >= route.flow.demand for link, _ in fork.new.hops)
