"""The cheapest paths of many flows at once.

Flows with the same last switch and the same barred places are one commodity, and at any prices
their cheapest paths form one tree. All trees are found together, by Bellman-Ford on arrays. Prices
are whole numbers, so the result is exact, and the same on any machine.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from operator import mul

import numpy as np
from numpy.typing import NDArray

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths.graph import Barred, Ends

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

_UNREACHED = 2**60

_MOST_CELLS = 8_000_000  # links times commodities; past this, the smallest ones are left out
_SECONDS_PER_CELL, _SECONDS_PER_CALL = 2e-9, 1e-5


class Trees:
    """A tree for each commodity. Links go by their position in `links`, and flows in `names`."""

    def __init__(self, links: Sequence[LinkId], flows: Mapping[str, Ends]) -> None:
        self.links = links
        sizes = Counter(ends[1:] for ends in flows.values())
        kept = sizes.most_common(max(1, _MOST_CELLS // max(1, len(links))))
        commodities = {key: number for number, (key, _) in enumerate(kept)}
        self.names = [name for name, ends in flows.items() if ends[1:] in commodities]
        switches = dict.fromkeys(
            switch for ends in (*links, *flows.values()) for switch in ends[:2]
        )
        self._position = {switch: number for number, switch in enumerate(switches)}
        self.source = _array([self._position[flows[name][0]] for name in self.names])
        self.commodity = _array([commodities[flows[name][1:]] for name in self.names])
        self._root = _array([self._position[target] for target, _ in commodities])
        self._tail = _array([self._position[link.source] for link in links])
        self._head = _array([self._position[link.target] for link in links])
        self._heads: list[int] = self._head.tolist()
        self._bars = self._bars_of([barred for _, barred in commodities])
        self._ranks = _by_rank(self._tail)
        self._distance = np.zeros((len(switches), len(commodities)), np.int64)
        self._next = np.zeros_like(self._distance)  # the link to take, or -1 at the root
        self._ways: dict[int, list[int]] = {}

    def grow(self, prices: Integers) -> Integers:
        """Find the trees at these prices, which are above 0. Returns each flow's least price."""
        distance, weights = self._distance, self._bars + prices[:, None]
        distance.fill(_UNREACHED)
        distance[self._root, np.arange(len(self._root))] = 0
        ranks = [(rank, self._tail[rank], self._head[rank], weights[rank]) for rank in self._ranks]
        before = None
        while before is None or not np.array_equal(before, distance):
            before = distance.copy()
            for _, tails, heads, weight in ranks:
                distance[tails] = np.minimum(distance[tails], distance[heads] + weight)
            clock.spend(weights.size * _SECONDS_PER_CELL + len(ranks) * _SECONDS_PER_CALL)
        self._next.fill(-1)
        for rank, tails, heads, weight in ranks:
            is_best = distance[heads] + weight == distance[tails]
            self._next[tails] = np.where(is_best, rank[:, None], self._next[tails])
        self._next[distance == _UNREACHED] = -1
        self._ways.clear()
        least: Integers = distance[self.source, self.commodity]
        return least

    def path(self, flow: int) -> list[int]:
        """The links of one flow's cheapest path."""
        commodity, links = int(self.commodity[flow]), []
        if commodity not in self._ways:
            self._ways[commodity] = self._next[:, commodity].tolist()
        ways = self._ways[commodity]
        link = ways[self.source[flow]]
        while link >= 0:
            links.append(link)
            link = ways[self._heads[link]]
        return links

    def carry(self, prices: Sequence[int], demands: Sequence[int]) -> tuple[int, list[float]]:
        """With each flow that has a path on its cheapest: what all pay, and each link's load."""
        least = self.grow(_array(prices))
        least[least == _UNREACHED] = 0
        clock.spend(len(demands) * 2e-7)
        loads = self._loads(np.array(demands, np.float64))
        return sum(map(mul, demands, least.tolist())), loads.tolist()

    def _loads(self, demands: Floats) -> Floats:
        width, ways = len(self._root), self._next.ravel()
        carried = np.bincount(self.source * width + self.commodity, demands, ways.size)
        cells = np.flatnonzero(ways >= 0)
        above = np.full(ways.size, -1)
        above[cells] = self._head[ways[cells]] * width + cells % width
        # Each pass doubles the number of hops upstream from which a switch has gathered traffic.
        below = cells
        while below.size:
            carried = carried + np.bincount(above[below], carried[below], ways.size)
            above[below] = above[above[below]]
            below = below[above[below] >= 0]
            clock.spend(5 * ways.size * _SECONDS_PER_CELL + _SECONDS_PER_CALL)
        return np.bincount(ways[cells], carried[cells], len(self.links)).astype(np.float64)

    def _bars_of(self, barred: Sequence[Barred]) -> Integers:
        """By link and commodity: 0, or a price that no path can pay."""
        bars = np.zeros((len(self.links), len(barred)), np.int64)
        numbers = {link: number for number, link in enumerate(self.links)}
        for commodity, places in enumerate(barred):
            for place in places:
                if isinstance(place, LinkId):
                    if place in numbers:
                        bars[numbers[place], commodity] = _UNREACHED
                elif (switch := self._position.get(place, -1)) != self._root[commodity]:
                    bars[self._head == switch, commodity] = _UNREACHED
        return bars


def _by_rank(tails: Integers) -> list[Integers]:
    """Each switch's first link, then each one's second, and so on: no group has a switch twice."""
    ranks, seen = defaultdict(list), Counter[int]()
    for link, tail in enumerate(tails.tolist()):
        ranks[seen[tail]].append(link)
        seen[tail] += 1
    return [_array(links) for links in ranks.values()]


def _array(numbers: Sequence[int]) -> Integers:
    return np.array(numbers, np.int64)
