"""Links that are too small, together, for the flows that have no way round them.

Take any links. A flow that can neither stay off them nor find a path round them must load at least
one. If such flows send more than the links hold, no choice of paths fits. That argument is the
whole proof. A maximum flow only suggests which links to take, so it can miss a cut, but cannot
make a false one.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Container, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths.graph import Graph, Wish
from chronicle_ryu.planning.paths.placement import Limits, Placement
from chronicle_ryu.planning.traffic.loads import loads_after, total_loads

_PROOF_TIME = 0.5  # seconds
_DIRECTIONS = 6  # in which a cut is looked for
_WIDENINGS = 4  # of a cut, each time with the flows that could make room on the last


class Cut(NamedTuple):
    """Some links, the flows that must load them, what those send, and what the links hold."""

    links: Sequence[LinkId]
    flows: Sequence[str]
    load: int
    room: int

    @property
    def is_too_small(self) -> bool:
        return self.load > self.room


class _Alike(NamedTuple):
    """Flows that start on one path, and have the same others open to them."""

    names: tuple[str, ...]
    demand: int  # of them all
    path: Path
    wish: Wish | None  # None if their path is stated
    must_move: bool


def graph_of(placement: Placement, links: Iterable[LinkId]) -> Graph:
    """For a proof: every link counts as one hop, whether or not its delay is known."""
    return Graph(dict.fromkeys(links, 1), min(placement.deadline, clock.now() + _PROOF_TIME))


class Cuts:
    """The cuts of a placement's network. Where the flows have been put so far plays no part.

    Unless the limits hold `everywhere`, a link that no flow joins or leaves may stay over its own.
    """

    def __init__(self, placement: Placement, limits: Limits, *, everywhere: bool) -> None:
        self._placement, self._limits, self._everywhere = placement, limits, everywhere

    def across(self, links: Sequence[LinkId], must: Container[str]) -> Cut:
        """What these links must carry, if the flows in `must` are to leave their paths."""
        return self._across(links, self._grouped(must))

    def too_small_for(self, must: Collection[str]) -> Cut | None:
        """A cut which proves that these flows cannot all leave their paths, if one is found."""
        placement = self._placement
        total = sum(placement.flows[name].demand for name in must)
        if all(self._start[link] + total <= self._limits[link] for link in self._up):
            return None
        groups, whole = self._grouped(must), graph_of(placement, self._up)
        moving = sorted((g for g in groups if g.must_move), key=lambda group: -group.demand)
        if not all(group.wish and whole.may_reach(group.wish) for group in moving):
            return None  # that some flow has no path at all is the better reason
        untried = moving
        for _ in range(_DIRECTIONS):
            if not (untried and (lead := untried[0].wish)):
                break
            along = _heading_as(lead, moving, whole)
            if cut := self._too_small_along(lead, along, groups):
                return cut
            tried = {group.names[0] for group in along}
            untried = [group for group in untried[1:] if group.names[0] not in tried]
        return None

    def way_round(self, links: Container[LinkId]) -> Graph:
        return graph_of(self._placement, (link for link in self._up if link not in links))

    @cached_property
    def _up(self) -> list[LinkId]:
        return [link for link in self._limits if link not in self._placement.dead]

    @cached_property
    def _start(self) -> Counter[LinkId]:
        return loads_after(self._placement.scenario.network, self._placement.scenario.flows)

    def _grouped(self, must: Container[str]) -> list[_Alike]:
        placement = self._placement
        alike: dict[tuple[Hashable, bool, bool], list[str]] = defaultdict(list)
        for name, flow in placement.flows.items():
            if flow.new:
                alike[placement.kind(name), name in placement.open, name in must].append(name)
        return [
            _Alike(
                tuple(names),
                sum(placement.flows[name].demand for name in names),
                placement.flows[names[0]].new,
                placement.wish(names[0]) if is_open else None,
                must_move,
            )
            for (_, is_open, must_move), names in alike.items()
        ]

    def _across(self, links: Sequence[LinkId], groups: Iterable[_Alike]) -> Cut:
        placement, cut = self._placement, set(links)
        way_round = self.way_round(cut)
        names: list[str] = []
        load, is_joined = 0, False
        for group in groups:
            crossings = len(cut.intersection(placement.carrying(group.path)))
            if group.wish and (crossings or group.must_move):
                crossings = 0 if way_round.may_reach(group.wish) else 1
            if crossings:
                names += group.names
                load += crossings * group.demand
                is_joined |= group.must_move or placement.flows[group.names[0]].moves
        if self._everywhere or (is_joined and len(links) == 1):
            return Cut(links, names, load, sum(self._limits[link] for link in links))
        return Cut(links, names, load, sum(max(self._limits[k], self._start[k]) for k in links))

    def _too_small_along(self, lead: Wish, sent: list[_Alike], groups: list[_Alike]) -> Cut | None:
        """Send these flows as one, beside those that stay. Any that are in their way join them."""
        placement, ends = self._placement, (lead.source, lead.target)
        barred = lead.barred.difference(ends)
        links = [link for link in self._up if barred.isdisjoint((link, link.source, link.target))]
        staying = [group for group in groups if not group.must_move]
        for _ in range(_WIDENINGS):
            load = total_loads((placement.carrying(g.path), g.demand) for g in staying)
            narrowest = _minimum_cut({k: max(self._limits[k] - load[k], 0) for k in links}, sent)
            if not narrowest:
                break
            if (cut := self._across(narrowest, groups)).is_too_small:
                return cut
            full, others = set(narrowest), staying
            staying = []
            for group in others:
                in_the_way = group.wish and not full.isdisjoint(placement.carrying(group.path))
                (sent if in_the_way else staying).append(group)
            if len(staying) == len(others):
                break
        return None


def _heading_as(lead: Wish, groups: Iterable[_Alike], graph: Graph) -> list[_Alike]:
    """The flows that go the lead's way. Sent as one with them, the others would cancel them out."""
    behind, ahead = (graph.distances(end, lead.barred) for end in (lead.source, lead.target))
    progress = {switch: behind.get(switch, 0) - hops for switch, hops in ahead.items()}
    for switch in lead.barred.difference((lead.source, lead.target)):
        if isinstance(switch, str):
            progress.pop(switch, None)
    progress[lead.source] = -len(ahead)  # even if no link leads back to it

    def advances(first: str, last: str) -> bool:
        return first in progress and last in progress and progress[first] < progress[last]

    return [group for group in groups if advances(group.path.switches[0], group.path.switches[-1])]


def _minimum_cut(room: Mapping[LinkId, int], groups: Iterable[_Alike]) -> list[LinkId]:
    """The links that hold these flows back, if any may deliver for any other; none if all fit."""
    # It is slow to load, and most reroutes have no need of it.
    from ortools.graph.python.max_flow import SimpleMaxFlow  # type: ignore[import-untyped]

    source, sink, total = 0, 1, 0
    nodes: dict[str, int] = defaultdict(lambda: len(nodes) + 2)
    solver = SimpleMaxFlow()
    for link, spare in room.items():
        solver.add_arc_with_capacity(nodes[link.source], nodes[link.target], spare)
    for group in groups:
        solver.add_arc_with_capacity(source, nodes[group.path.switches[0]], group.demand)
        solver.add_arc_with_capacity(nodes[group.path.switches[-1]], sink, group.demand)
        total += group.demand
    if solver.solve(source, sink) != solver.OPTIMAL or solver.optimal_flow() >= total:
        return []
    near = set(solver.get_source_side_min_cut())
    return [link for link in room if nodes[link.source] in near and nodes[link.target] not in near]
