"""What a flow puts on the links, given the times between its flips.

Starting all of a flow's flips later only delays its streams, and cannot make a loop. So a flow is
traced once for each *shape*, and from then on is a few *edges*: moments at which one more or one
fewer copy of it enters a link. A flow with one block has one shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from chronicle_ryu.planning.solvers.search.openings import Times, backwards, openings
from chronicle_ryu.planning.solvers.search.space import Array, SearchSpace
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.steps import Steps

_REMEMBERED_LINKS = 1000  # for each flow, over all its shapes


@dataclass(frozen=True, slots=True, eq=False)
class Shape:
    """The times between one flow's flips, and the load that they put on each link."""

    times: Times  # the earliest is 0
    length: int
    streams: dict[int, Steps]  # by the link's number
    # A row for each edge: its link's first key, its time, its link's lane (the place in the flow's
    # own list), the demand if it rises or minus that if it falls, and the load on its higher side.
    edges: Array
    levels: Array  # a row for each step of the flow's own load: lane * span + time, and the load


class Mover:
    """A flow, the shape that it has now, and when that starts."""

    __slots__ = ("_may_stray", "_reach", "_shapes", "_space", "links", "route", "shape", "start")
    shape: Shape

    def __init__(self, space: SearchSpace, route: Route) -> None:
        self._space = space
        self._shapes: dict[Times, Shape | None] = {}
        self._reach: dict[int, tuple[int, int]] | None = None
        self.route = route
        used = map(space.links.get, route.flow.old.links + route.flow.new.links)
        self.links = [link for link in dict.fromkeys(used) if link is not None]
        self.start = 0
        self._may_stray = space.problem.may_stray if len(route.blocks) > 1 else None
        if self._may_stray and self._may_stray(route, self.flips(self._guarded_opening())):
            self._may_stray = None  # no shape is known to pass, so it is left to the verifier

    @property
    def times(self) -> list[int]:
        return [self.start + at for at in self.shape.times]

    def flips(self, times: Sequence[int]) -> dict[str, int]:
        return {block.switch: at for block, at in zip(self.route.blocks, times, strict=True)}

    def shaped(self, times: Sequence[int]) -> Shape | None:
        """None if packets would loop."""
        first = min(times, default=0)
        key = tuple(at - first for at in times)
        if key not in self._shapes:
            if len(self._shapes) * (len(self.links) + 1) > _REMEMBERED_LINKS:
                self._shapes.clear()
            self._shapes[key] = self._trace(key)
        return self._shapes[key]

    def opening(self) -> Shape:
        """The opening that overloads least by itself, and then the shortest."""
        if len(self.route.blocks) == 1 and (only := self.shaped((0,))):
            return only
        shapes = []
        guarded = [self._guarded_opening()] if self._may_stray else []
        for times in (*openings(self.route), *guarded):
            if shape := self.shaped(times):
                if not self._excess(shape):
                    return shape
                shapes.append(shape)
        return min(shapes, key=lambda shape: (self._excess(shape), shape.length))

    def could_leave(self, link: int, at: int, limit: int) -> bool:
        """Whether the flow is on a link at some moment, and other flips might keep it off."""
        stream = self.shape.streams[link]
        if not stream.value(at - self.start):
            return False
        if len(self.shape.times) == 1:
            return any(at - limit < edge <= at for edge in stream.changes)
        if self.route.crosses:
            return True
        if self._reach is None:
            self._reach = _reach(self._space, self.route)
        soonest, latest = self._reach.get(link, (at + 1, 0))
        return soonest <= at < latest + limit

    def _guarded_opening(self) -> Times:
        errors = self._space.problem.errors.get(self.route, {})
        return backwards(self.route, 2 * max(errors.values(), default=0))

    def _excess(self, shape: Shape) -> int:
        demand, rooms = self.route.flow.demand, self._space.rooms
        return sum(s.excess(rooms[link] // (demand or 1)) for link, s in shape.streams.items())

    def _trace(self, times: Times) -> Shape | None:
        space, demand = self._space, self.route.flow.demand
        space.check()
        traced = space.problem.streams(self.route, self.flips(times))
        if traced is None or (self._may_stray and self._may_stray(self.route, self.flips(times))):
            return None
        numbers, span, lead = space.links, space.span, space.lead
        streams = {numbers[link]: s for link, s in traced.items() if link in numbers}
        edges: list[int] = []
        levels: list[int] = []
        for lane, link in enumerate(self.links):
            if (stream := streams.get(link)) is None:
                stream = streams[link] = Steps()
            level, base = stream.initial, lane * span
            levels += base - space.horizon, level * demand
            for at, change in sorted(stream.changes.items()):
                at += lead
                step = 1 if change > 0 else -1
                lowest = level + 1 if change > 0 else level + change + 1
                for copies in range(lowest, lowest + change * step):
                    edges += link * span, at, lane, step * demand, copies * demand
                level += change
                levels += base + at, level * demand
        return Shape(
            times,
            max(times, default=0),
            streams,
            space.array(edges).reshape(-1, 5),
            space.array(levels).reshape(-1, 2),
        )


def _reach(space: SearchSpace, route: Route) -> dict[int, tuple[int, int]]:
    """The least and most time from a flip to its effect on each link, if paths do not cross."""
    reach = {}
    soonest = latest = 0
    for fork in route.forks[route.forks.index(route.blocks[0]) :]:
        if fork.old != fork.new:
            soonest = 0
        for link, offset in fork.old.hops + fork.new.hops:
            if link in space.links:
                early, longer = space.problem.margins(route, link)
                guard = max(early, abs(longer - early))
                reach[space.links[link]] = soonest + offset - guard, latest + offset + guard
        soonest += min(fork.old.delay, fork.new.delay)
        latest += max(fork.old.delay, fork.new.delay)
    return reach
