"""The ways that a flow's packets can go, as a tree that grows on demand.

A walk is a choice, old or new, at each of the first few blocks that a packet meets. The packets
that take it were sent in one interval: from the latest of its new flips until the earliest of its
old ones, each less its delay from the source. A link's load is the sum over the walks that enter
it, so leaving walks out only lowers it: what is proven about some walks holds for all of them.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.traffic.blocks import Leg, Route

NEVER = 1 << 100  # later than any time
FEW_BLOCKS = 4  # up to here, all of a flow's walks are worth having from the start


class Choice(NamedTuple):
    """A flip that a walk meets, `delay` after the source, and the last one met in that state."""

    switch: str
    delay: int
    earlier: "Choice | None"


def unwind(choice: Choice | None) -> Iterator[Choice]:
    while choice:
        yield choice
        choice = choice.earlier


@dataclass(slots=True, eq=False)
class Walk:
    """One way that a packet can go: a choice of old or new at each block so far."""

    route: Route
    parent: "Walk | None"
    old: Choice | None  # the flips that must not have happened yet
    new: Choice | None  # the flips that must have happened
    hops: list[tuple[LinkId, int]]  # the links since the parent, with delays from the source
    delay: int
    visited: int  # the forks passed, as a bit mask
    ahead: int | None = None  # the fork of the next block, if the packet gets to one
    loops: bool = False
    _branches: tuple["Walk", ...] = ()

    @classmethod
    def root(cls, route: Route) -> "Walk":
        """As far as the first block, which all packets go."""
        return cls(route, None, None, None, [], 0, 0)._continue(0)

    def branches(self) -> tuple["Walk", ...]:
        """The old and the new way through the next block, if there is one."""
        if self.ahead is not None and not self._branches:
            switch, old, new = self.route.forks[self.ahead]
            self._branches = (
                self._branch(old, Choice(switch, self.delay, self.old), self.new),
                self._branch(new, self.old, Choice(switch, self.delay, self.new)),
            )
        return self._branches

    def likely(self) -> list["Walk"]:
        """Every walk of a short flow. Of a long one: its two paths, and one step off either."""
        few = len(self.route.blocks) <= FEW_BLOCKS
        walks = [self]
        for walk in walks:
            if few or not (walk.old and walk.new):
                # Loops come first: what they rule out says more about the walks after them.
                walks += sorted(walk.branches(), key=lambda branch: not branch.loops)
        return walks

    def taken(self, flips: Mapping[str, int]) -> Iterator[tuple["Walk", int, int]]:
        """Each walk that packets take under `flips`, shortest first, and when they are sent."""
        queue = deque([(self, -NEVER, NEVER)])
        while queue:
            walk, start, end = first = queue.popleft()
            yield first
            if walk.ahead is not None:
                old, new = walk.branches()
                cut = flips[walk.route.forks[walk.ahead].switch] - walk.delay
                if start < cut:
                    queue.append((old, start, min(end, cut)))
                if cut < end:
                    queue.append((new, max(start, cut), end))

    def _branch(self, leg: Leg, old: Choice | None, new: Choice | None) -> "Walk":
        walk = Walk(self.route, self, old, new, [], self.delay, self.visited)
        return walk._continue(walk._follow(leg))

    def _follow(self, leg: Leg) -> int | None:
        self.hops += [(link, self.delay + offset) for link, offset in leg.hops]
        self.delay += leg.delay
        return None if leg.dead else leg.end

    def _continue(self, position: int | None) -> "Walk":
        forks = self.route.forks
        while position is not None and position < len(forks):
            if self.visited >> position & 1:
                self.loops = True
                break
            self.visited |= 1 << position
            fork = forks[position]
            if fork.old != fork.new:
                self.ahead = position
                break
            position = self._follow(fork.old)
        return self


class Scale(NamedTuple):
    """The times that are worth trying: multiples of `unit`, from 0 to `horizon`.

    Whether walks are empty or overlap depends only on comparisons `a - b >= c` between two flips,
    where c is a sum of delays and guards, and smaller in size than `reach`.

    Rounding every flip down to a multiple of `unit`, which divides each c, keeps every such
    comparison true, and does not lengthen a schedule that starts at 0. So the grid loses nothing.

    Shrinking a pause between successive flips to `reach` changes the outcome of no comparison. So
    if any schedule solves the problem, one without a longer pause does, and it ends by `horizon`.
    """

    unit: int
    reach: int
    horizon: int

    @classmethod
    def of(cls, problem: TimingProblem) -> "Scale":
        margins, unit = problem.every_margin, problem.tick
        flips = sum(len(route.blocks) for route in problem.routes)
        longest = max((route.longest for route in problem.routes), default=0)
        reach = longest + max(margins, default=0) * (2 if problem.errors else 1) + unit
        return cls(unit, reach, max(flips - 1, 0) * reach)
