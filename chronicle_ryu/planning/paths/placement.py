"""Where every flow would end up, the load that makes, and what a link costs a flow.

A move is easy to schedule if each link has room for everything that is on it before or after. A
link without that room is tight: the flow must wait for others to leave, and they may be waiting
for it. Worse is a shortcut onto a tight link of the flow's own old path, where new packets catch
up with old ones whatever the timing. Both have a price, in the unit of delay.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from math import inf

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import FlowGoal
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.path_checks import breaches
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.paths.graph import Barred, Ends, Graph, Price, Wish, members
from chronicle_ryu.planning.paths.rivals import Rivals
from chronicle_ryu.planning.traffic.blocks import carrying
from chronicle_ryu.planning.traffic.loads import loads_before, staying_loads

Limits = Mapping[LinkId, int]

# Prices, in mean link delays.
_HOP = 0.01  # of equal delays, prefer fewer rules
_CROWDED = 0.01  # of equal paths, an added flow takes the emptiest
_TIGHT = 4
_SHORTCUT = 40
_DISFAVOURED = 100  # of paths that must pass such places, prefer one that passes fewer
_OVER = 200
_ALIKE = 1.1  # paths whose delays are within this factor count as equal
_WIDTHS = (3, 200)  # the second is for a `via` whose nearest paths all cross themselves


class Placement:
    """A path for each flow, and the load that those paths put on each link."""

    def __init__(self, scenario: Scenario, deadline: float) -> None:
        self.scenario, self.deadline = scenario, deadline
        network, goals = scenario.network, scenario.goals
        self.flows = {flow.name: flow for flow in scenario.flows}
        self.capacity = {hop: link.capacity for hop, link in network.links.items()}
        self.delays = {
            hop: link.delay
            for hop, link in network.links.items()
            if link.up and link.delay is not None
        }
        self.dead = {hop for hop, link in network.links.items() if not link.up}
        self.graph = Graph(self.delays, deadline)
        self.unit = max(1, sum(self.delays.values()) / max(1, len(self.delays)))
        self.open = {
            flow.name
            for flow in scenario.flows
            if flow.new.is_open or not (flow.moves or flow.name in goals.pinned)
        } | goals.unrouted
        self.movable = set(self.open)
        if len(self.delays) + len(self.dead) < len(network.links):
            self.movable -= {name for name in self.open if self.unmeasured(self.flows[name])}
        self._drained = members(goals.drain, network)
        self._barred: dict[object, Barred] = {}
        self._carrying: dict[tuple[LinkId, ...], tuple[LinkId, ...]] = {}

        self.caution = 1  # multiplies the price of tight links
        self.together: Mapping[LinkId, int] = {}  # the load that may take a shortcut all at once
        self.shunned: dict[str, set[Path]] = defaultdict(set)
        self.paths: dict[str, Path] = {}  # lacks a flow while it is lifted
        self._rivals = Rivals(self.flows, self.paths, network.hosts)
        staying = staying_loads(network, scenario.flows)
        self.load = {hop: staying[hop] for hop in network.links}
        self.users: dict[LinkId, dict[str, None]] = {hop: {} for hop in network.links}
        self.touched = dict.fromkeys(network.links, 0)  # by how many flows that change
        before = loads_before(network, scenario.flows)
        self.either = {hop: before[hop] for hop in network.links}  # the load before or after
        for flow in scenario.flows:
            if flow.moves:
                self.put(flow.name, flow.new)
            else:  # the common case, which needs less than `put` does
                self.paths[flow.name] = flow.new
                for link in self.carrying(flow.new):
                    self.users[link][flow.name] = None

    def unmeasured(self, flow: Flow) -> list[LinkId]:
        return [hop for hop in flow.old.links if hop not in self.delays and hop not in self.dead]

    def put(self, name: str, path: Path) -> None:
        if name in self.paths:
            self.lift(name)
        self.paths[name] = path
        self._count(self.flows[name], path, 1)

    def lift(self, name: str) -> Path:
        path = self.paths.pop(name)
        self._count(self.flows[name], path, -1)
        return path

    def restore(self, paths: Mapping[str, Path]) -> None:
        for name, path in paths.items():
            if self.paths.get(name) is not path:
                self.put(name, path)

    def chosen(self) -> dict[str, Path]:
        return {
            name: self.paths[name]
            for name, flow in self.flows.items()
            if self.paths[name].links != flow.new.links
        }

    def wish(self, name: str, barred: Iterable[str | LinkId] = ()) -> Wish:
        network, flow = self.scenario.network, self.flows[name]
        ends = (flow.old or flow.new).switches
        own = self.scenario.goals.by_flow.get(name, FlowGoal())
        via = tuple(members([place], network) for place in own.via)
        closed = self._drained.union(members(own.avoid, network), barred, network.closed)
        closed |= network.full.difference(flow.old.switches)
        return Wish(ends[0], ends[-1], closed, via, flow.always_via)

    def ends(self, name: str, barred: Barred) -> Ends:
        """A flow's first and last switch, and these places with those that its goals bar."""
        flow, own = self.flows[name], self.scenario.goals.by_flow.get(name)
        key = barred, own.avoid if own else ()
        if key not in self._barred:
            self._barred[key] = barred | self._drained | members(key[1], self.scenario.network)
        switches = (flow.old or flow.new).switches
        return switches[0], switches[-1], self._barred[key]

    def kind(self, name: str) -> Hashable:
        """What flows have in common if, but for their demands, the same paths are open to them."""
        if name in self.shunned or self._rivals.overlaps_any(name):
            return name
        flow, own = self.flows[name], self.scenario.goals.by_flow.get(name)
        return flow.old.links, flow.new.links, flow.new.switches, flow.always_via, own

    def is_plain(self, name: str) -> bool:
        """Whether a flow may take any path that keeps off some places, whatever others do."""
        own = self.scenario.goals.by_flow.get(name)
        return (
            name in self.movable
            and bool(self.paths[name].links)
            and not (self.flows[name].always_via or (own and own.via) or name in self.shunned)
            and not (self.dead and self.dead.intersection(self.paths[name].links))
            and not self._rivals.overlaps_any(name)
        )

    def route(
        self,
        name: str,
        limits: Limits,
        grudges: Mapping[LinkId, float] | None = None,
        barred: Iterable[str | LinkId] = (),
    ) -> Path | None:
        """The best path for a lifted flow, within the limits. With `grudges` it may pass them, at
        a price that grows with the grudge against each link."""
        price, rivals = self._prices(name, limits, grudges), self._rivals.of(name)
        wishes = list(self._wishes(name, rivals, barred))
        if disfavoured := self.scenario.network.disfavoured:
            wishes[:0] = self._wishes(name, rivals, disfavoured.union(barred))
        for shunned in (self.shunned[name], ()) if name in self.shunned else ((),):
            for wish in wishes:
                paths = self._candidates(self.flows[name], wish, price, shunned)
                if path := next((p for p in paths if self._rivals.allow(name, p, rivals)), None):
                    return path
        return None

    def admits(self, name: str, path: Path, limits: Limits) -> bool:
        """Whether a lifted flow may take this very path."""
        flow = self.flows[name]
        return (
            all(self.has_room(link, flow.demand, limits) for link in path.links)
            and not any(breaches(flow, path, self.scenario))
            and not self._is_off_limits(flow, path)
            and path not in self.shunned.get(name, ())
            and self._rivals.allow(name, path, self._rivals.of(name))
        )

    def _is_off_limits(self, flow: Flow, path: Path) -> bool:
        """Only `route` may take a disfavoured place, as it alone knows that nothing else fits."""
        network = self.scenario.network
        full = network.full.difference(flow.old.switches)
        steps: tuple[str | LinkId, ...] = (*path.switches[1:-1], *path.links)
        return any(s in network.closed or s in network.disfavoured or s in full for s in steps)

    def has_room(self, link: LinkId, demand: int, limits: Limits) -> bool:
        return link in self.delays and self.load[link] + demand <= limits[link]

    def rivals(self, name: str) -> list[str]:
        """The flows whose match overlaps this one's, so that they may not share every switch."""
        return [rival.name for rival in self._rivals.of(name)]

    def _prices(self, name: str, limits: Limits, grudges: Mapping[LinkId, float] | None) -> Price:
        flow, load, either, capacity = self.flows[name], self.load, self.either, self.capacity
        demand, unit, before = flow.demand, self.unit, self._arrivals(flow.old)
        tight, shortcut = _TIGHT * self.caution * unit, _SHORTCUT * self.caution * unit
        crowded = 0 if flow.old else _CROWDED * unit
        disfavoured = self.scenario.network.disfavoured

        def price(link: LinkId, arrival: int) -> float | None:
            cost = _HOP * unit
            if disfavoured and (link in disfavoured or link.target in disfavoured):
                cost += _DISFAVOURED * self.caution * unit
            if crowded:  # each flow counts for something, even if it sends nothing yet
                cost += crowded * (load[link] + len(self.users[link])) / capacity[link]
            if load[link] + demand > limits[link]:
                if grudges is None or demand > limits[link]:
                    return None
                cost += _OVER * self.caution * unit * (1 + grudges.get(link, 0))
            if link not in before:
                if either[link] + demand > capacity[link]:
                    cost += tight
            elif arrival < before[link]:
                doubled = max(demand, self.together.get(link, 0))
                if either[link] + doubled > capacity[link]:
                    cost += shortcut
            return cost

        return price

    def _wishes(
        self, name: str, rivals: list[Flow], barred: Iterable[str | LinkId]
    ) -> Iterator[Wish]:
        """The flow's goals, with each way of staying out of conflict with its rivals."""
        barred = frozenset(barred)
        for restriction in self._rivals.restrictions(name, rivals):
            wish = self.wish(name, restriction.barred | barred)
            passed = tuple(members([each], self.scenario.network) for each in restriction.passed)
            for via in dict.fromkeys((passed + wish.via, wish.via + passed)):
                yield replace(wish, via=via)

    def _candidates(
        self, flow: Flow, wish: Wish, price: Price, shunned: Collection[Path]
    ) -> Iterator[Path]:
        """The best path. For an added flow, a less crowded one that is as good comes before it."""
        for width in _WIDTHS if wish.has_stops else _WIDTHS[:1]:
            if best := self.graph.best(wish, price, width + len(shunned), shunned):
                if not flow.old:
                    spread = self._by_hops.best(wish, price, width + len(shunned), shunned)
                    if spread and self._is_as_good(spread, best):
                        yield spread
                yield best
                return

    def _is_as_good(self, path: Path, best: Path) -> bool:
        """Measured delays differ a little even where the paths are equal."""
        links = self.scenario.network.links
        least = sum(self.delays[hop] - links[hop].delay_error for hop in path.links)
        most = sum(self.delays[hop] + links[hop].delay_error for hop in best.links)
        return len(path.links) <= len(best.links) and least <= most * _ALIKE

    @cached_property
    def _by_hops(self) -> Graph:
        return Graph(dict.fromkeys(self.delays, round(self.unit)), self.deadline)

    def tight_links(self, name: str) -> list[LinkId]:
        """Those that the flow joins, or reaches sooner than before."""
        flow = self.flows[name]
        before = self._arrivals(flow.old)
        return [
            link
            for link, arrival in self._arrivals(self.paths[name]).items()
            if arrival < before.get(link, inf)
            and self.either[link] + flow.demand * (link in before) > self.capacity[link]
        ]

    def carrying(self, path: Path) -> tuple[LinkId, ...]:
        if not self.dead:
            return path.links
        if (links := self._carrying.get(path.links)) is None:
            links = self._carrying[path.links] = tuple(carrying(path, self.scenario.network))
        return links

    def _arrivals(self, path: Path) -> dict[LinkId, int]:
        links = self.carrying(path)
        times = accumulate((self.delays[link] for link in links), initial=0)
        return dict(zip(links, times, strict=False))

    def _count(self, flow: Flow, path: Path, sign: int) -> None:
        before = self.carrying(flow.old)
        for link in self.carrying(path):
            self.load[link] += sign * flow.demand
            if link not in before:
                self.either[link] += sign * flow.demand
            if sign > 0:
                self.users[link][flow.name] = None
            else:
                del self.users[link][flow.name]
        if path.links != flow.old.links:
            for link in flow.old.links + path.links:
                self.touched[link] += sign
