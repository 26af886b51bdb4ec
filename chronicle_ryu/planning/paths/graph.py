"""The best simple path for one flow.

This is A* over partial paths and not Dijkstra over switches, because a path may not visit a switch
twice on its way through `via`, and because a link's price depends on when the flow reaches it. A
state is a switch and the flow's progress: how many `via` places it has passed, and which waypoints.
The estimate is the least delay from a state to the end; it is computed backwards, once for all
flows with the same end and goals.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count, product
from math import inf

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.goals import Place
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.planning import clock

Progress = tuple[int, int]  # the number of `via` places passed, and a bit for each waypoint passed
State = tuple[str, Progress]
Price = Callable[[LinkId, int], float | None]  # by link and time of arrival; None bars the link
Barred = frozenset[str | LinkId]
Ends = tuple[str, str, Barred]  # a flow's first and last switch, and what it may not pass


class OutOfTime(Exception):
    """The deadline passed during a search for paths."""


@dataclass(frozen=True, slots=True)
class Wish:
    """A path may start or end at a barred switch, but not pass through it."""

    source: str
    target: str
    barred: Barred
    via: tuple[Barred, ...]  # each is one switch, or the links of which one will do
    waypoints: tuple[str, ...] = ()  # to pass in any order

    @property
    def has_stops(self) -> bool:
        return bool(self.via or self.waypoints)

    @property
    def complete(self) -> Progress:
        return len(self.via), (1 << len(self.waypoints)) - 1

    def after(self, progress: Progress, *steps: str | LinkId) -> Progress:
        count, passed = progress
        for step in steps:
            while count < len(self.via) and step in self.via[count]:
                count += 1
            passed |= self._bit(step)
        return count, passed

    def before(self, progress: Progress, link: LinkId) -> list[Progress]:
        """Each progress that becomes this one by taking the link."""
        count, passed = progress
        options = product(range(count + 1), {passed, passed & ~self._bit(link.target)})
        return [each for each in options if self.after(each, link, link.target) == progress]

    def _bit(self, step: str | LinkId) -> int:
        return 1 << self.waypoints.index(step) if step in self.waypoints else 0


def members(places: Iterable[Place], network: Network) -> Barred:
    found: set[str | LinkId] = set()
    for place in places:
        found.update([place] if isinstance(place, str) else place.links(network))
    return frozenset(found)


class Graph:
    """The usable links and their delays, in which to search for a path."""

    def __init__(self, delays: Mapping[LinkId, int], deadline: float) -> None:
        self._deadline = deadline
        self._out: dict[str, list[tuple[LinkId, str, int]]] = defaultdict(list)
        self._in: dict[str, list[tuple[LinkId, str, int]]] = defaultdict(list)
        for link, delay in delays.items():
            self._out[link.source].append((link, link.target, delay))
            self._in[link.target].append((link, link.source, delay))
        self._estimates: dict[object, dict[State, int]] = {}

    def best(
        self, wish: Wish, price: Price, width: float, shunned: Container[Path] = ()
    ) -> Path | None:
        """The least delay plus price, extending up to `width` partial paths from each state. With
        no stops and nothing shunned, or with an infinite width, None means that there is none."""
        left = self._estimate(wish)
        order = count()
        visits: dict[State, int] = defaultdict(int)
        start = wish.source, wish.after((0, 0), wish.source)
        has_stops = wish.has_stops
        heap: list[tuple[float, int, float, int, State, tuple[str, ...], tuple[LinkId, ...]]]
        heap = [(0, 0, 0, 0, start, (wish.source,), ())] if start in left else []
        while heap:
            _, _, cost, arrival, state, switches, links = heappop(heap)
            if clock.now() > self._deadline:
                raise OutOfTime
            here, progress = state
            if here == wish.target:
                if (path := Path(switches, links)) not in shunned:
                    return path
                continue
            if visits[state] >= width:
                continue
            visits[state] += 1
            for link, there, delay in self._out[here]:
                if there in switches or link in wish.barred:
                    continue
                if there in wish.barred and there != wish.target:
                    continue
                onward = there, wish.after(progress, link, there) if has_stops else progress
                if onward not in left or visits[onward] >= width:
                    continue
                if (extra := price(link, arrival)) is not None:
                    total = cost + delay + extra
                    rank = total + left[onward], -next(order)
                    walk = (*switches, there), (*links, link)
                    heappush(heap, (*rank, total, arrival + delay, onward, *walk))
        return None

    def distances(self, target: str, barred: Barred) -> dict[str, int]:
        """The least delay to the target, from each switch that has a path to it."""
        left = self._estimate(Wish(target, target, barred, ()))
        return {switch: delay for (switch, _), delay in left.items()}

    def may_reach(self, wish: Wish) -> bool:
        """False only if no simple path meets the wish."""
        if not wish.has_stops:
            return (wish.source, wish.complete) in self._estimate(wish)
        try:
            return self.best(wish, lambda link, arrival: 0, inf) is not None
        except OutOfTime:
            return True

    def has_room(
        self, wish: Wish, demand: int, load: Mapping[LinkId, int], limits: Mapping[LinkId, int]
    ) -> bool:
        """Whether links with room join the ends, whatever the stops. Far quicker than `best`."""
        barred, reached, seen = wish.barred, [wish.source], {wish.source}
        while reached:
            for link, there, _ in self._out[reached.pop()]:
                if there not in seen and load[link] + demand <= limits[link] and link not in barred:
                    if there == wish.target:
                        return True
                    seen.add(there)
                    if there not in barred:
                        reached.append(there)
        return False

    def _estimate(self, wish: Wish) -> dict[State, int]:
        # Without stops the source plays no part, and many flows can share the work.
        has_stops = wish.has_stops
        key = wish if has_stops else (wish.target, wish.barred)
        if key in self._estimates:
            return self._estimates[key]
        left = self._estimates[key] = {}
        places = {place for each in wish.via for place in each}.union(wish.waypoints)
        heap = [(0, (wish.target, wish.complete))]
        while heap:
            distance, state = heappop(heap)
            if state in left:
                continue
            left[state] = distance
            here, progress = state
            if (here in wish.barred and here != wish.target) or (has_stops and here == wish.source):
                continue
            for link, before, delay in self._in[here]:
                if link in wish.barred or before == wish.target:
                    continue
                is_stop = here in places or link in places
                for earlier in wish.before(progress, link) if is_stop else (progress,):
                    if (before, earlier) not in left:
                        heappush(heap, (distance + delay, (before, earlier)))
        return left
