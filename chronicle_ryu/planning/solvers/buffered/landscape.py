"""An estimate of how far a schedule is from safe, quick enough to ask thousands of times a second.

Each flow's load is widened by its errors, and each link's queue is computed as if no packet had
waited before. What queues do downstream is left to the verifier, whose verdicts come back here as
weights on the links, and as waits that a flow's flips must allow for.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Schedule, TimingProblem
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.envelope import widened
from chronicle_ryu.planning.traffic.loads import BYTE, loads_before
from chronicle_ryu.planning.traffic.tracing import trace
from chronicle_ryu.planning.verify.arrival_windows import possible_strays
from chronicle_ryu.planning.verify.queue_bounds import crowded_links
from chronicle_ryu.planning.verify.verifier import breaches
from chronicle_ryu.planning.verify.windows import Windows

Times = tuple[int, ...]  # of one flow's flips, in the order of its blocks
Edges = list[tuple[int, int]]  # when a flow's load on a link changes, and by how much

_STRAY = 1000.0  # the cost of a loop or a skipped waypoint; a full buffer costs 2
_TOO_FAST = 10.0
_OVERFLOW = 8.0  # the cost of each further buffer's worth
_NO_BUFFER = 0.02  # a link without one is scored as if it could hold this share of a mean delay
_SHAPES_REMEMBERED = 20_000
_MOVE = 0.0001  # seconds, as work is counted


class Move(NamedTuple):
    """New times for one flow, and what they would change."""

    route: Route
    times: Times
    gain: float  # how much the cost would fall
    edges: dict[LinkId, Edges]
    costs: dict[LinkId, float]
    own_cost: float


class Landscape:
    """A schedule, and the cost of its queues. With `by_loss`, only what overflows counts."""

    def __init__(
        self, scenario: Scenario, problem: TimingProblem, *, by_loss: bool = False
    ) -> None:
        self._scenario, self._by_loss = scenario, by_loss
        links = scenario.network.links
        crowded = crowded_links(scenario, problem.routes)
        delays = [links[link].delay or 0 for link in problem.room]
        self.unit = max(sum(delays) // max(len(delays), 1), 1)  # of time
        self.times: dict[Route, Times] = {}
        self.weights = dict.fromkeys(crowded, 1.0)
        self.waits: dict[LinkId, Windows] = {}
        self.costs = dict.fromkeys(crowded, 0.0)
        self.own_costs: dict[Route, float] = {}
        self.edges: dict[LinkId, dict[Route, Edges]] = {link: {} for link in crowded}
        self._buffers = {link: (links[link].buffer or 0) * BYTE for link in crowded}
        self._scales = {
            k: self._buffers[k] or links[k].capacity * self.unit * _NO_BUFFER or 1 for k in crowded
        }
        self._loss_scale = max((links[k].capacity for k in crowded), default=1) * self.unit or 1
        before = loads_before(scenario.network, (route.flow for route in problem.routes))
        self._surplus = {link: before[link] - problem.room[link] for link in crowded}
        self._errors = problem.with_errors(scenario).errors
        self._shapes: dict[tuple[Route, Times], tuple[dict[LinkId, Edges], float]] = {}
        self._at_switch: dict[str, list[tuple[Route, int]]] = defaultdict(list)
        for route in problem.routes:
            for index, block in enumerate(route.blocks):
                self._at_switch[block.switch].append((route, index))

    @property
    def cost(self) -> float:
        total = self._pace_cost(list(self._scenario.timing.paces))
        for cost in (*self.costs.values(), *self.own_costs.values()):
            total += cost
        return total

    def schedule(self) -> Schedule:
        return {route: _by_switch(route, times) for route, times in self.times.items()}

    def reset(self, times: Mapping[Route, Times]) -> None:
        """Start from these times, or score them afresh after a change of the weights or waits."""
        self.times, self._shapes = dict(times), {}
        for each in self.edges.values():
            each.clear()
        for route, at in self.times.items():
            edges, self.own_costs[route] = self._shifted(route, at)
            for link, changes in edges.items():
                self.edges[link][route] = changes
        for link, users in self.edges.items():
            self.costs[link] = self._cost(link, [edge for each in users.values() for edge in each])

    def consider(self, route: Route, times: Times) -> Move:
        clock.spend(_MOVE)
        edges, own_cost = self._shifted(route, times)
        gain, costs = self.own_costs[route] - own_cost, {}
        for link, changes in edges.items():
            users = self.edges[link]
            if changes != users[route]:
                others = [edge for r, each in users.items() if r is not route for edge in each]
                costs[link] = self._cost(link, others + changes)
                gain += self.costs[link] - costs[link]
        if paced := [b.switch for b in route.blocks if b.switch in self._scenario.timing.paces]:
            before, gain = self.times[route], gain + self._pace_cost(paced)
            self.times[route] = times
            gain -= self._pace_cost(paced)
            self.times[route] = before
        return Move(route, times, gain, edges, costs, own_cost)

    def make(self, move: Move) -> None:
        self.times[move.route], self.own_costs[move.route] = move.times, move.own_cost
        self.costs.update(move.costs)
        for link, changes in move.edges.items():
            self.edges[link][move.route] = changes

    def links_of(self, route: Route) -> list[LinkId]:
        return [link for link in self._errors[route] if link in self.edges]

    def neighbours(self, switch: str) -> Iterator[int]:
        """The times at which this switch flips something."""
        return (self.times[route][index] for route, index in self._at_switch[switch])

    def _shifted(self, route: Route, times: Times) -> tuple[dict[LinkId, Edges], float]:
        first = times[0]
        key = route, tuple([at - first for at in times])
        if key not in self._shapes:
            if len(self._shapes) > _SHAPES_REMEMBERED:
                self._shapes.clear()
            self._shapes[key] = self._shape(*key)
        edges, own_cost = self._shapes[key]
        return {k: [(at + first, step) for at, step in each] for k, each in edges.items()}, own_cost

    def _shape(self, route: Route, times: Times) -> tuple[dict[LinkId, Edges], float]:
        flips, demand = _by_switch(route, times), route.flow.demand
        streams = trace(route, flips, ideal_rules=True).links
        edges = {
            link: [(at, n * demand) for at, n in widened(streams[link], off, off).changes.items()]
            for link, off in self._errors[route].items()
            if link in self.edges
        }
        own_cost = 0.0
        if route.crosses:
            for stray in possible_strays(self._scenario, route, flips, self.waits):
                start, end, _ = stray.span
                own_cost += _STRAY * (1 + ((end or 0) - (start or 0)) / self.unit)
        return edges, own_cost

    def _cost(self, link: LinkId, edges: Edges) -> float:
        edges.sort()
        buffer = self._buffers[link] if self._by_loss else None
        surplus, since = self._surplus[link], edges[0][0] if edges else 0
        queue = longest = lost = 0
        for at, step in edges:
            if queue or surplus > 0:
                queue = max(queue + surplus * (at - since), 0)
                if buffer is not None and queue > buffer:
                    lost, queue = lost + queue - buffer, buffer
                longest = max(longest, queue)
            surplus, since = surplus + step, at
        if buffer is not None:
            return (lost + longest / 100) / self._loss_scale
        fill = longest / self._scales[link]
        return self.weights[link] * (fill + fill * fill if fill < 1 else 2 + _OVERFLOW * (fill - 1))

    def _pace_cost(self, switches: Sequence[str]) -> float:
        flips = ((switch, at) for switch in switches for at in self.neighbours(switch))
        return _TOO_FAST * sum(1 for _ in breaches(self._scenario.timing.paces, flips))


def _by_switch(route: Route, times: Times) -> dict[str, int]:
    return {block.switch: at for block, at in zip(route.blocks, times, strict=True)}
