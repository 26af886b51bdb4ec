"""NOP, node ordering: flips go in rounds, and no order within a round can make a loop.

Only loops that a packet can reach count, which takes far fewer rounds than ruling out all. A flow
whose paths do not cross needs one. Each flow goes at its own pace: its next round starts when its
last is confirmed and has drained, for a packet still under way could otherwise be sent back.
Capacity plays no part.
"""

import heapq
from collections.abc import Iterable, Set

from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.baselines.base import Flip, Ordering, slack
from chronicle_ryu.planning.traffic.blocks import Fork, Leg, Route


class NodeOrdering(Ordering):
    """Releases each flow's flips in rounds that cannot make a loop."""

    def __init__(self, scenario: Scenario) -> None:
        network = scenario.network
        routes = [Route.of(f, network) for f in scenario.flows if f.moves and f.old and f.new]
        super().__init__(Flip(r.flow.name, block.switch) for r in routes for block in r.blocks)
        self._rounds: dict[str, list[tuple[set[str], int]]] = {}  # each with its drain
        for route in routes:
            flipped: set[str] = set()
            steps = self._rounds[route.flow.name] = []
            for switches in rounds(route):
                steps.append(
                    (switches, _drain(route, flipped, switches) + slack(route.flow, network))
                )
                flipped |= switches
        self._new = list(self._rounds)
        self._draining: list[tuple[int, str]] = []

    def ready(self, now: int) -> list[Flip]:
        flows, self._new = self._new, []
        while self._draining and self._draining[0][0] <= now:
            flows.append(heapq.heappop(self._draining)[1])
        return [Flip(flow, switch) for flow in flows for switch in sorted(self._rounds[flow][0][0])]

    def confirmed(self, flip: Flip, now: int) -> None:
        super().confirmed(flip, now)
        left = self._rounds[flip.flow]
        switches, drain = left[0]
        switches.remove(flip.switch)
        if not switches:
            del left[0]
            if left:
                heapq.heappush(self._draining, (now + drain, flip.flow))

    @property
    def wake_at(self) -> int | None:
        return self._draining[0][0] if self._draining else None


def rounds(route: Route) -> list[set[str]]:
    """The switches of each round: the best of three greedy orders."""
    if not route.crosses:
        return [{block.switch for block in route.blocks}]
    place = {switch: position for position, switch in enumerate(route.flow.old.switches)}
    ends = [*(fork.switch for fork in route.forks), route.flow.old.switches[-1]]
    by_jump = sorted(route.blocks, key=lambda b: place[b.switch] - place[ends[b.new.end]])
    orders = (by_jump, route.blocks, route.blocks[::-1])
    return min((_greedy(route, order) for order in orders), key=len)


def open_legs(fork: Fork, flipped: Set[str], flipping: Set[str]) -> tuple[Leg, ...]:
    """The legs that a packet may take."""
    if fork.switch in flipping:
        return fork.old, fork.new
    return (fork.new if fork.switch in flipped else fork.old,)


def downstream_first(route: Route, flipped: Set[str], flipping: Set[str]) -> list[int] | None:
    """The forks that packets can reach, each after those it leads to; None if they can loop."""
    left: dict[int, None] = {}
    entered = set()
    stack = [(0, False)]
    while stack:
        position, leaving = stack.pop()
        if leaving:
            left[position] = None
        elif position < len(route.forks) and position not in left:
            if position in entered:
                return None
            entered.add(position)
            legs = open_legs(route.forks[position], flipped, flipping)
            stack += (position, True), *((leg.end, False) for leg in legs if not leg.dead)
    return list(left)


def _greedy(route: Route, order: Iterable[Fork]) -> list[set[str]]:
    """It ends, because the new path's last switch that has not flipped always can."""
    waiting = [block.switch for block in order]
    flipped: set[str] = set()
    found = []
    while waiting:
        flipping: set[str] = set()
        for switch in waiting:
            if downstream_first(route, flipped, flipping | {switch}) is not None:
                flipping.add(switch)
        found.append(flipping)
        flipped |= flipping
        waiting = [switch for switch in waiting if switch not in flipping]
    return found


def _drain(route: Route, flipped: Set[str], flipping: Set[str]) -> int:
    """How long after a round a packet that met one of its old rules can be under way."""
    longest: dict[int, int] = {}
    drain = 0
    for position in downstream_first(route, flipped, flipping) or ():
        fork = route.forks[position]
        ways = [
            leg.delay + (0 if leg.dead else longest.get(leg.end, 0))
            for leg in open_legs(fork, flipped, flipping)
        ]
        longest[position] = max(ways)
        if fork.switch in flipping:
            drain = max(drain, ways[0])
    return drain
