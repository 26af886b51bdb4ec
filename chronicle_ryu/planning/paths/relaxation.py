"""A peak utilisation that no routing can go below, from the linear relaxation.

In the relaxation a flow may be split over any paths. Give each link a price per bit. Every routing
pays at least what the cheapest paths cost, and at most its peak times the price of all capacity, so
the ratio of the two is a lower bound. It holds for any prices, and is worked out in whole numbers.

The best prices give the relaxation's own peak. They are found by column generation: a small linear
programme mixes the routings seen so far, its dual gives prices, and the cheapest paths at those
prices are the next routing.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from heapq import heappop, heappush
from operator import mul, truediv
from typing import TYPE_CHECKING

from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths.graph import Barred, Ends
from chronicle_ryu.planning.paths.mix import Mix
from chronicle_ryu.planning.paths.placement import Placement
from chronicle_ryu.planning.traffic.loads import total_loads

if TYPE_CHECKING:
    from chronicle_ryu.planning.paths.trees import Trees

_ROUNDS = 150
_CLOSE_ENOUGH = 0.999  # of a peak that a split routing reaches
_SETTLED, _FEW_ROUNDS = 0.99, 30  # so near the placement's peak, more rounds than these tell little
_DEAREST = 2**36
_BUSIEST = (
    0.9,
    0.97,
    0.8,
)  # the first prices are alike on the links above these shares of the peak
_STEADYING = (0.8, 0.0, 0.5)  # in turn, the share of the best prices so far in those that are tried
_FEW_CELLS = 10_000  # links times commodities; up to here, arrays are not worth loading NumPy for


def lower_bound(placement: Placement, network: Network, deadline: float) -> Fraction:
    """The best bound that is found by the deadline. The placement's own routing is the first in the
    mix, so a good one makes this quick. `network` says which places are closed for certain."""
    links = [link for link in placement.capacity if link not in placement.dead]
    if not any(placement.load.values()):
        return Fraction(0)
    relaxation = _Relaxation(placement, links, _unused_closed_places(placement, network))
    start = [placement.load[link] / placement.capacity[link] for link in links]
    peak, mix = max(start), Mix(len(links))
    mix.add([each / peak for each in start])
    bound, best = Fraction(0), mix.weights()
    for number in range(_ROUNDS):
        if number < len(_BUSIEST):
            weights = relaxation.alike([each >= _BUSIEST[number] * peak for each in start])
        else:
            share = _STEADYING[number % len(_STEADYING)]
            weights = [
                share * a + (1 - share) * b for a, b in zip(best, mix.weights(), strict=True)
            ]
        found, utilisation = relaxation.at(weights)
        if found > bound:
            bound, best = found, weights
        if not any(utilisation):
            break
        mix.add([each / peak for each in utilisation])
        if bound >= _CLOSE_ENOUGH * mix.peak * peak or clock.now() > deadline:
            break
        if number >= _FEW_ROUNDS and bound >= _SETTLED * peak:
            break
    return bound


def _unused_closed_places(placement: Placement, network: Network) -> Barred:
    """A flow may stay on a closed place, so only the others are barred to every flow."""
    closed = set(network.closed)
    for name in placement.open if closed else ():
        path = placement.flows[name].new
        closed.difference_update(path.switches[1:-1], path.links)
    return frozenset(closed)


class _Relaxation:
    """Open flows keep off what their goals bar, and obey no other rule. The others are fixed."""

    def __init__(self, placement: Placement, links: list[LinkId], closed: Barred) -> None:
        fixed, free = [], {}
        for name, flow in placement.flows.items():
            if name not in placement.open:
                fixed.append((placement.carrying(flow.new), flow.demand))
            elif flow.new and (  # one that may stay on a dead path need not arrive
                placement.dead.isdisjoint(flow.new.links)
                or placement.scenario.goals.avoid_down_links
            ):
                free[name] = placement.ends(name, closed)
        loads = total_loads(fixed)
        self._fixed = [loads[link] for link in links]
        self._capacity = [placement.capacity[link] for link in links]
        self._trees: _FewTrees | Trees
        if len({ends[1:] for ends in free.values()}) * len(links) <= _FEW_CELLS:
            self._trees = _FewTrees(links, free)
        else:
            from chronicle_ryu.planning.paths import trees

            self._trees = trees.Trees(links, free)
        self._demands = [placement.flows[name].demand for name in self._trees.names]

    def alike(self, priced: Sequence[bool]) -> list[float]:
        """Weights that give these links one price per bit, which is best where they form a cut."""
        sizes = list(map(mul, self._capacity, priced))
        total = sum(sizes)
        return [size / total for size in sizes]

    def at(self, weights: Sequence[float]) -> tuple[Fraction, list[float]]:
        """For these weights of the links: the bound, and the utilisations on the cheapest paths."""
        per_bit = list(map(truediv, weights, self._capacity))
        dearest = max(per_bit)
        prices = [int(each / dearest * _DEAREST) + 1 for each in per_bit]
        paid, loads = self._trees.carry(prices, self._demands)
        paid += sum(map(mul, self._fixed, prices))
        links = zip(loads, self._fixed, self._capacity, strict=True)
        utilisation = [(load + fixed) / capacity for load, fixed, capacity in links]
        return Fraction(paid, sum(map(mul, self._capacity, prices))), utilisation


class _FewTrees:
    """What `Trees.carry` does, by Dijkstra's algorithm from each commodity's last switch."""

    def __init__(self, links: Sequence[LinkId], flows: Mapping[str, Ends]) -> None:
        self.names = list(flows)
        self._links, self._ends = links, list(flows.values())
        self._into: dict[str, list[int]] = defaultdict(list)
        for number, link in enumerate(links):
            self._into[link.target].append(number)

    def carry(self, prices: Sequence[int], demands: Sequence[int]) -> tuple[int, list[float]]:
        sent: dict[tuple[str, Barred], Counter[str]] = defaultdict(Counter)
        for (source, target, barred), demand in zip(self._ends, demands, strict=True):
            sent[target, barred][source] += demand
        loads = [0] * len(self._links)
        for (target, barred), carried in sent.items():
            for switch, link in reversed(self._tree(target, barred, prices).items()):
                if switch != target:
                    loads[link] += carried[switch]
                    carried[self._links[link].target] += carried[switch]
        clock.spend(len(sent) * len(loads) * 7e-7)
        return sum(map(mul, loads, prices)), list(map(float, loads))

    def _tree(self, target: str, barred: Barred, prices: Sequence[int]) -> dict[str, int]:
        """The link that each switch takes, nearest switch first."""
        taken: dict[str, int] = {}
        heap = [(0, -1, target)]
        while heap:
            distance, way, switch = heappop(heap)
            if switch in taken:
                continue
            taken[switch] = way
            if switch == target or switch not in barred:
                for number in self._into[switch]:
                    link = self._links[number]
                    if link.source not in taken and link not in barred:
                        heappush(heap, (distance + prices[number], number, link.source))
        return taken
