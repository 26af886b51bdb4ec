"""Lowering the peak utilisation of thousands of flows, in bulk.

A link is hot if its utilisation is within a margin of the peak, and its price is how far within.
Each round finds the cheapest paths of all flows at once, and offers them to the flows that would
gain most. A flow takes its offer if that lowers the sum of the squared excesses of the hot links.
When the peak stops falling, the margin is halved.

Only moves that need not wait are made, and only by flows with no rule but places to keep off. The
others count as load, and are left to the search that moves one flow at a time.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from chronicle_ryu.model.flow import Path
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths.placement import Placement
from chronicle_ryu.planning.paths.trees import Floats, Integers, Trees

_MARGINS = (0.16, 0.08, 0.04, 0.02, 0.01)
_PATIENCE = 8  # rounds, in which the peak must fall
_PROGRESS = 0.03  # by this share of the margin
_SAMPLE = 12_000  # about so many flows are looked at in a round
_DECLINED = 150  # offers, after which a round's prices are out of date
_MEAN_DELAY, _PEAK = 100, 2**20  # prices of a link
_LEAST_GAIN = _PEAK // 100
_MOVED_ALREADY = 4  # multiplies the gain of a flow whose move adds none to the count


class Spreading:
    """A routing of its own, which starts as the placement's. Links and flows go by number."""

    def __init__(self, placement: Placement) -> None:
        self._placement, network = placement, placement.scenario.network
        links = self._links = [link for link in placement.capacity if link not in placement.dead]
        self._number = {link: number for number, link in enumerate(links)}
        unmeasured = (link for link in links if link not in placement.delays)
        barred = network.disfavoured.union(network.closed, network.full, unmeasured)
        plain = filter(placement.is_plain, placement.flows)
        self._trees = Trees(links, {name: placement.ends(name, barred) for name in plain})
        names = self._trees.names
        self._capacity = [placement.capacity[link] for link in links]
        self._delays = [placement.delays.get(link, 0) for link in links]
        self._load = [placement.load[link] for link in links]
        self._either = [placement.either[link] for link in links]
        self._demands = [placement.flows[name].demand for name in names]
        self._paths = [self._numbered(placement.paths[name]) for name in names]
        lengths = np.array([len(path) for path in self._paths], np.int64)
        self._hops = np.full((len(names), lengths.max(initial=0)), len(links))  # padded paths
        taken = np.arange(self._hops.shape[1]) < lengths[:, None]
        self._hops[taken] = np.fromiter(chain.from_iterable(self._paths), np.int64)
        self._moved = np.array(
            [placement.paths[n].links != placement.flows[n].new.links for n in names]
        )
        self._changes: dict[int, list[int]] = {}
        self._kept: dict[int, list[int]] = {}
        clock.spend(self._hops.size * 2e-7)

    def peaks(self, deadline: float) -> Iterator[tuple[float, int]]:
        """Each new lowest peak, with how many more flows have moved than at the start."""
        if not self._paths:
            return
        capacity, rates = np.array(self._capacity, float), np.array(self._demands, float)
        delays = (np.array(self._delays) * (_MEAN_DELAY / self._placement.unit)).astype(
            np.int64
        ) + 1
        stride, turn = -(-len(rates) // _SAMPLE), 0
        lowest, moved = float((self._load / capacity).max()), int(self._moved.sum())
        for margin in _MARGINS:
            mark, idle = lowest, 0
            while lowest and idle < _PATIENCE and clock.now() < deadline:
                hot, turn = lowest * (1 - margin), turn + 1
                excess = np.maximum(self._load / capacity - hot, 0) / (lowest * margin)
                prices = delays + (excess * _PEAK).astype(np.int64)
                self._offer(np.arange(turn % stride, len(rates), stride), prices, rates, hot)
                if (peak := float((self._load / capacity).max())) < lowest:
                    lowest = peak
                    yield peak, int(self._moved.sum()) - moved
                fell = lowest < mark * (1 - margin * _PROGRESS)
                mark, idle = (lowest, 0) if fell else (mark, idle + 1)

    def keep(self) -> None:
        """Remember the routing as it is now."""
        self._kept.update(self._changes)
        self._changes.clear()

    def kept(self) -> dict[str, Path]:
        """The paths that had changed by the last `keep`."""
        paths = {}
        for flow, numbers in self._kept.items():
            links = tuple(self._links[number] for number in numbers)
            switches = (links[0].source, *(link.target for link in links))
            paths[self._trees.names[flow]] = Path(switches, links)
        return paths

    def _offer(self, flows: Integers, prices: Integers, rates: Floats, hot: float) -> None:
        # A link that has no room for one more flow would be in every offer that is declined.
        room = np.array(self._capacity, float) - np.array(self._either, float)
        is_full = (room < np.median(rates[flows])) & (prices < _LEAST_GAIN)
        prices = np.where(is_full, _PEAK // 4, prices)
        gains = (
            np.append(prices, 0)[self._hops[flows]].sum(axis=1) - self._trees.grow(prices)[flows]
        )
        flows, gains = flows[gains > _LEAST_GAIN], gains[gains > _LEAST_GAIN]
        worth = gains * rates[flows] * np.where(self._moved[flows], _MOVED_ALREADY, 1)
        clock.spend(_SAMPLE * 2e-7)
        declined = 0
        for flow in flows[np.argsort(-worth, kind="stable")].tolist():
            clock.spend(3e-5)
            declined += not self._try(flow, self._trees.path(flow), hot)
            if declined > _DECLINED:
                return

    def _try(self, flow: int, path: list[int], hot: float) -> bool:
        here, demand, load = self._paths[flow], self._demands[flow], self._load
        steps = [(link, -demand) for link in here if link not in path]
        steps += [(link, demand) for link in path if link not in here]
        change = 0.0
        for link, step in steps:
            before = load[link] - hot * self._capacity[link]
            if before > -demand:
                before, after = max(before, 0), max(before + step, 0)
                change += (after * after - before * before) / self._capacity[link]
        if change >= 0:
            return False
        old = self._numbered(self._placement.flows[self._trees.names[flow]].old)
        if self._must_wait(path, old, here, demand):
            return False
        for link, step in steps:
            load[link] += step
            if link not in old:
                self._either[link] += step
        if (more := len(path) - self._hops.shape[1]) > 0:
            self._hops = np.pad(self._hops, ((0, 0), (0, more)), constant_values=len(load))
        self._hops[flow] = path + [len(load)] * (self._hops.shape[1] - len(path))
        self._paths[flow] = self._changes[flow] = path
        self._moved[flow] = True
        return True

    def _must_wait(self, path: list[int], old: list[int], here: list[int], demand: int) -> bool:
        """Whether the flow would join a tight link, or reach one sooner than it did."""
        arrival = 0
        for link in path:
            if self._either[link] + demand > self._capacity[link]:
                if link not in old:
                    if link not in here:
                        return True
                elif arrival < sum(self._delays[each] for each in old[: old.index(link)]):
                    return True
            arrival += self._delays[link]
        return False

    def _numbered(self, path: Path) -> list[int]:
        return list(map(self._number.__getitem__, self._placement.carrying(path)))
