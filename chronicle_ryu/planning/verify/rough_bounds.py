"""Bounds on the queues that take no account of time, for when there are too many to follow.

Each link is taken to hold its longest queue at every moment, and each flow to bring all that it may
be late by to its next link at once. That is looser than `queue_bounds`, and far quicker.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.traffic.blocks import Route, carrying
from chronicle_ryu.planning.traffic.loads import BYTE, loads_before, total_loads
from chronicle_ryu.planning.verify.backlog import rounded_up


class _Crossing(NamedTuple):
    """A flow's use of one link, and the links on which its packets may have waited before."""

    link: LinkId
    rate: int  # at which its lateness turns into a burst
    earlier: tuple[LinkId, ...]


def rough_queues(
    scenario: Scenario,
    routes: Iterable[Route],
    own: Mapping[LinkId, int],
    longest_waits: Mapping[LinkId, int],
) -> tuple[dict[LinkId, int], dict[LinkId, int]]:
    """Each link's queue in bytes, and its wait, from its `own` queue were nothing late."""
    network = scenario.network
    before = loads_before(network, scenario.flows)
    capacity = {name: max(link.capacity, before[name], 1) for name, link in network.links.items()}
    # How much burst each unit of waiting on one link brings to each later one.
    bursts: dict[LinkId, Counter[LinkId]] = defaultdict(Counter)
    for link, rate, earlier in _crossings(scenario, routes):
        for upstream in earlier:
            if longest_waits.get(upstream):
                bursts[upstream][link] += rate
    fed_slowly = _fed_slowly(scenario, capacity)

    queues = Counter({link: size * BYTE for link, size in own.items()})
    waits: dict[LinkId, int] = {}
    grown = dict.fromkeys(queues)
    while grown:
        link, _ = grown.popitem()
        wait = min(rounded_up(-(-queues[link] // capacity[link])), longest_waits.get(link, 0))
        if more := wait - waits.get(link, 0):
            waits[link] = wait
            for later, rate in bursts[link].items():
                if later not in fed_slowly:
                    queues[later] += rate * more
                    grown[later] = None
    return {link: -(-size // BYTE) for link, size in queues.items() if size}, waits


def _crossings(scenario: Scenario, routes: Iterable[Route]) -> Iterator[_Crossing]:
    for flow in scenario.flows:
        links = () if flow.moves else tuple(carrying(flow.old, scenario.network))
        yield from (_Crossing(link, flow.demand, links[:hop]) for hop, link in enumerate(links))
    for route in routes:
        legs = [[link for link, _ in fork.old.hops + fork.new.hops] for fork in route.forks]
        blocks = {block.switch for block in route.blocks}
        earlier: dict[LinkId, None] = {}
        flips_passed = 0
        if route.crosses:  # then packets may meet its links in almost any order
            earlier, flips_passed = dict.fromkeys(k for each in legs for k in each), len(blocks)
        for fork, own in zip(route.forks, legs, strict=True):
            # Each flip may double the copies of the flow, and lets late packets onto its new leg.
            flips_passed += fork.switch in blocks and not route.crosses
            rate = route.flow.demand * ((1 + flips_passed) << flips_passed)
            for leg in dict.fromkeys((fork.old, fork.new)):
                hops = [link for link, _ in leg.hops]
                for hop, link in enumerate(hops):
                    passed = dict.fromkeys((*earlier, *hops[:hop]))
                    yield _Crossing(link, rate, tuple(k for k in passed if k != link))
            earlier.update(dict.fromkeys(own))


def _fed_slowly(scenario: Scenario, capacity: Mapping[LinkId, int]) -> set[LinkId]:
    """The links whose traffic comes over links, or from hosts, that together cannot outrun them."""
    from_hosts = total_loads(
        ({*flow.old.links[:1], *flow.new.links[:1]}, flow.demand) for flow in scenario.flows
    )
    inlets: dict[LinkId, set[LinkId]] = defaultdict(set)
    for flow in scenario.flows:
        into = defaultdict(list)
        for link in dict.fromkeys(flow.old.links + flow.new.links):
            into[link.target].append(link)
        for link in flow.old.links + flow.new.links:
            inlets[link].update(into[link.source])
    return {
        link
        for link, earlier in inlets.items()
        if from_hosts[link] + sum(capacity[each] for each in earlier) <= capacity[link]
    }
