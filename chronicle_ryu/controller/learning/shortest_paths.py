"""A path for a pair of hosts that has just begun to talk, chosen in microseconds."""

import heapq
from collections import defaultdict

from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.topology import mtu
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import Link, LinkId

_HOP = 1_000
_AVOIDED = 1_000_000  # taken only if there is no other way

NextHops = dict[str, list[Link]]


class ShortestPaths:
    """Spreads flows over the paths with the fewest hops."""

    def __init__(self, switches: Switches, topology: Topology, routing: Routing) -> None:
        self._switches = switches
        self._topology = topology
        self._routing = routing
        self._next_hops: dict[tuple[str, frozenset[str]], NextHops] = {}
        self._valid_for: object = None

    def choose(self, first: str, last: str, avoid: frozenset[str] = frozenset()) -> Path | None:
        """At each switch, take the link with the least load, and the fewest flows."""
        switches, routing = self._switches, self._routing
        avoid |= switches.full() | switches.unreliable()
        conditions = (
            *(self._topology.discovery.changes, switches.arrivals, len(switches.channels)),
            *(routing.drains.lasting, routing.drains.coming),
        )
        if conditions != self._valid_for:
            self._valid_for, self._next_hops = conditions, {}
        if (last, avoid) not in self._next_hops:
            self._next_hops[last, avoid] = self._towards(last, avoid)
        next_hops = self._next_hops[last, avoid]
        if first not in next_hops:
            return None
        visited: list[str] = [first]
        links: list[LinkId] = []
        while visited[-1] != last:
            link = min(next_hops[visited[-1]], key=self._load)
            visited.append(link.target)
            links.append(link.id)
        return Path(tuple(visited), tuple(links))

    def _load(self, link: Link) -> tuple[int, int]:
        quarters = 4 * self._routing.loads.on_link[link.id] // max(link.capacity, 1)
        return quarters, len(self._routing.users[link.id])

    def _towards(self, last: str, avoid: frozenset[str]) -> NextHops:
        """For each switch that can reach `last`, the links that begin a cheapest path there."""
        drained = self._routing.drains.on(self._topology.found())
        held = {place for place, drain in drained.items() if drain.hold} - {last}
        channels, avoided = self._switches.channels, drained.keys() | avoid
        incoming: dict[str, list[Link]] = defaultdict(list)
        for link in self._topology.found().links.values():
            if link.up and link.source in channels and link.target in channels:
                incoming[link.target].append(link)
        next_hops: NextHops = {last: []}
        costs, queue = {last: 0}, [(0, last)]
        while queue:
            cost, switch = heapq.heappop(queue)
            if cost > costs[switch]:
                continue
            for link in incoming[switch]:
                if switch in held or link.id in held:
                    continue
                total = cost + _HOP
                if (
                    link.id in avoided
                    or (link.mtu or mtu.USUAL) < mtu.USUAL
                    or (switch in avoided and switch != last)
                ):
                    total += _AVOIDED
                if total < costs.get(link.source, total + 1):
                    costs[link.source], next_hops[link.source] = total, [link]
                    heapq.heappush(queue, (total, link.source))
                elif total == costs[link.source]:
                    next_hops[link.source].append(link)
        return next_hops
