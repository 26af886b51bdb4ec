"""A link's load: steady, or as time goes on.

Searches and bounds that change one flow at a time keep running totals of their own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import takewhile

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning.traffic.steps import Steps

BYTE = 8 * SECOND  # in the unit of a load times a time: bit/s times ns


def total_loads(demands: Iterable[tuple[Iterable[LinkId], int]]) -> Counter[LinkId]:
    """The load on each link, if each of these demands is on all of its links."""
    loads: dict[LinkId, int] = defaultdict(int)  # quicker to add to than a Counter
    for links, demand in demands:
        for link in links:
            loads[link] += demand
    return Counter(loads)


def steady_loads(network: Network, demands: Iterable[tuple[Path, int]]) -> Counter[LinkId]:
    """The load on each link while each of these demands keeps to its path."""
    by_path: dict[tuple[LinkId, ...], int] = defaultdict(int)  # many flows share a path
    for path, demand in demands:
        by_path[path.links] += demand
    down = {name for name, link in network.links.items() if not link.up}
    return total_loads(
        (links if down.isdisjoint(links) else takewhile(lambda k: k not in down, links), demand)
        for links, demand in by_path.items()
    )


def loads_before(network: Network, flows: Iterable[Flow]) -> Counter[LinkId]:
    return steady_loads(network, ((flow.old, flow.demand) for flow in flows))


def loads_after(network: Network, flows: Iterable[Flow]) -> Counter[LinkId]:
    return steady_loads(network, ((flow.new, flow.demand) for flow in flows))


def staying_loads(network: Network, flows: Iterable[Flow]) -> Counter[LinkId]:
    """The load of the flows that do not move."""
    return loads_before(network, (flow for flow in flows if not flow.moves))


class TimedLoads(defaultdict[LinkId, Steps]):
    """The load on each link as time goes on, if no packet waits in a queue."""

    def __init__(self, steady: Mapping[LinkId, int] = {}) -> None:
        super().__init__(Steps, {link: Steps(load) for link, load in steady.items()})

    def add(self, streams: Mapping[LinkId, Steps], demand: int) -> None:
        """Count one flow's streams. A negative demand takes them off again."""
        for link, stream in streams.items():
            self[link].add(stream, scale=demand)
