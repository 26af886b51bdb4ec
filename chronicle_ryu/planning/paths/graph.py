"""The best simple path for one flow.

This is A* over partial paths and not Dijkstra over switches, because a path may not visit a switch
twice on its way through `via`, and because a link's price depends on when the flow reaches it. A
state is a switch and the number of `via` places passed. The estimate is the least delay from a
state to the end; it is computed backwards, once for all flows with the same end and goals.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.goals import Place
from chronicle_ryu.model.network import LinkId, Network

State = tuple[str, int]
Price = Callable[[LinkId, int], float | None]  # by link and time of arrival; None bars the link
Barred = frozenset[str | LinkId]


class OutOfTime(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Wish:
    """A path may start or end at a barred switch, but not pass through it."""

    source: str
    target: str
    barred: Barred
    via: tuple[Barred, ...]  # each is one switch, or the links of which one will do

    def stage_after(self, stage: int, *steps: str | LinkId) -> int:
        for step in steps:
            while stage < len(self.via) and step in self.via[stage]:
                stage += 1
        return stage


def members(places: Iterable[Place], network: Network) -> Barred:
    found: set[str | LinkId] = set()
    for place in places:
        found.update([place] if isinstance(place, str) else place.links(network))
    return frozenset(found)


class Graph:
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
        no `via` and nothing shunned, or with an infinite width, None means that there is none."""
        left = self._estimate(wish)
        order = count()
        visits: dict[State, int] = defaultdict(int)
        start = wish.source, wish.stage_after(0, wish.source)
        heap: list[tuple[float, int, float, int, State, tuple[str, ...], tuple[LinkId, ...]]]
        heap = [(0, 0, 0, 0, start, (wish.source,), ())] if start in left else []
        while heap:
            _, _, cost, arrival, state, switches, links = heappop(heap)
            if time.monotonic() > self._deadline:
                raise OutOfTime
            here, stage = state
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
                onward = there, wish.stage_after(stage, link, there) if wish.via else 0
                if onward not in left or visits[onward] >= width:
                    continue
                if (extra := price(link, arrival)) is not None:
                    total = cost + delay + extra
                    rank = total + left[onward], -next(order)
                    walk = (*switches, there), (*links, link)
                    heappush(heap, (*rank, total, arrival + delay, onward, *walk))
        return None

    def _estimate(self, wish: Wish) -> dict[State, int]:
        # Without `via` the source plays no part, and many flows can share the work.
        key = wish if wish.via else (wish.target, wish.barred)
        if key in self._estimates:
            return self._estimates[key]
        left = self._estimates[key] = {}
        places = {place for each in wish.via for place in each}
        heap = [(0, (wish.target, len(wish.via)))]
        while heap:
            distance, state = heappop(heap)
            if state in left:
                continue
            left[state] = distance
            here, stage = state
            if (here in wish.barred and here != wish.target) or (wish.via and here == wish.source):
                continue
            for link, before, delay in self._in[here]:
                if link in wish.barred or before == wish.target:
                    continue
                stages: Iterable[int] = (stage,)
                if here in places or link in places:
                    stages = (
                        s for s in range(stage + 1) if wish.stage_after(s, link, here) == stage
                    )
                for earlier in stages:
                    if (before, earlier) not in left:
                        heappush(heap, (distance + delay, (before, earlier)))
        return left
