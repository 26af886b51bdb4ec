"""What even a safe plan does to traffic: it may delay packets, and reorder them."""

from collections.abc import Iterable, Mapping

from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Queue
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.traffic.blocks import Leg, Route
from chronicle_ryu.planning.traffic.loads import BYTE

Waits = Mapping[LinkId, int]  # the longest at each link


def waits(network: Network, queues: Iterable[Queue]) -> Waits:
    return {
        queue.link: -(-min(queue.size, queue.buffer) * BYTE // network.links[queue.link].capacity)
        for queue in queues
        if queue.buffer and network.links[queue.link].capacity
    }


def longest_wait(scenario: Scenario, routes: Iterable[Route], waits: Waits) -> int:
    """The most that a packet can wait on its whole way."""
    if not waits:
        return 0
    staying = (sum(waits.get(k, 0) for k in f.old.links) for f in scenario.flows if not f.moves)
    moving = (
        sum(max(_wait(fork.old, waits), _wait(fork.new, waits)) for fork in route.forks)
        for route in routes
    )
    return max((*staying, *moving), default=0)


def reordered(scenario: Scenario, routes: Iterable[Route], waits: Waits) -> tuple[str, ...]:
    """The flows in which a packet on a new leg may overtake one on the old."""
    links = scenario.network.links

    def overtakes(old: Leg, new: Leg) -> bool:
        errors = sum(links[link].delay_error for link, _ in old.hops + new.hops)
        return old.end != new.end or old.delay + _wait(old, waits) + errors > new.delay

    return tuple(
        route.flow.name
        for route in routes
        if any(not block.old.dead and overtakes(block.old, block.new) for block in route.blocks)
    )


def _wait(leg: Leg, waits: Waits) -> int:
    return sum(waits.get(link, 0) for link, _ in leg.hops)
