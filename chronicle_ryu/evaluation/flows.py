"""Flows whose old and new paths are the shortest under two sets of random link weights."""

import random
from collections.abc import Callable, Iterable

import numpy as np

from chronicle_ryu.evaluation.topologies import MBPS, MatrixEntry, Topology, switches_of
from chronicle_ryu.model.flow import Flow, Path

_HEAVIEST = 1000
_UNREACHED = 2**30 - 1  # twice this still fits 32 bits


def _data_mining(rng: random.Random) -> int:
    [fifth] = rng.choices(range(5), (81.25, 2.15, 7.95, 4.15, 4.5))
    return 100 + 140 * fifth + rng.randint(0, 140)


# The paper's Table III gives the shares of five classes of volume, and does not say how a volume
# becomes a rate. Here each class is a fifth of the range of rates, which are in Mbps.
VOLUMES: dict[str, Callable[[random.Random], int]] = {
    "uniform": lambda rng: rng.randint(100, 800),
    "data-mining": _data_mining,
}


def random_flows(
    topology: Topology, count: int, rng: random.Random, volumes: str = "uniform"
) -> list[Flow]:
    """Flows of 100 to 800 Mbps between random switches, all of which move."""
    switches = switches_of(topology)
    for _ in range(100):
        old, new = _Routing(topology, rng), _Routing(topology, rng)
        if old.next_hop != new.next_hop:
            break
    else:
        raise ValueError("no flow can move in a topology that offers no choice of path")
    flows: list[Flow] = []
    while len(flows) < count:
        ends = rng.sample(switches, 2)
        rate = VOLUMES[volumes](rng) * MBPS
        flow = Flow(f"f{len(flows) + 1}", rate, old.path(*ends), new.path(*ends))
        if flow.moves:
            flows.append(flow)
    return flows


def routed_flows(
    topology: Topology, demands: Iterable[MatrixEntry], rng: random.Random
) -> list[Flow]:
    """One flow for each demand. Those whose two paths agree stay."""
    old, new = _Routing(topology, rng), _Routing(topology, rng)
    return [
        Flow(f"f{number}", rate, old.path(source, target), new.path(source, target))
        for number, (source, target, rate) in enumerate(demands, 1)
    ]


class _Routing:
    """All shortest paths of a connected topology, under random weights that are equal each way.

    Floyd-Warshall on arrays is several times quicker than a Dijkstra in Python from each switch.
    """

    def __init__(self, topology: Topology, rng: random.Random) -> None:
        self._switches = switches_of(topology)
        self._index = {switch: position for position, switch in enumerate(self._switches)}
        size = len(self._switches)
        weight = np.full((size, size), _UNREACHED, dtype=np.int32)
        for link in topology:
            a, b = self._index[link.source], self._index[link.target]
            known = weight[b, a] != _UNREACHED
            weight[a, b] = weight[b, a] if known else rng.randint(1, _HEAVIEST)
        distance = weight.copy()
        np.fill_diagonal(distance, 0)
        for via in range(size):
            np.minimum(distance, distance[:, via, None] + distance[via], out=distance)
        if distance.max() == _UNREACHED:
            raise ValueError("the topology is not connected")
        self.next_hop: list[list[int]] = []
        for here, row in enumerate(weight):
            near = np.flatnonzero(row != _UNREACHED)
            hops = near[(row[near, None] + distance[near]).argmin(axis=0)]
            hops[here] = here  # so that two tables differ only if some path does
            self.next_hop.append(hops.tolist())

    def path(self, source: str, target: str) -> Path:
        walk, end = [self._index[source]], self._index[target]
        while walk[-1] != end:
            walk.append(self.next_hop[walk[-1]][end])
        return Path.through(self._switches[position] for position in walk)
