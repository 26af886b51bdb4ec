"""New paths for as many broken flows as fit, smallest first.

Like flows share one search: each takes the path of the one before until that is full, and once one
finds no path, the larger ones do not look.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from operator import attrgetter

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.path_checks import breaches
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.twins import path_back, twin_of
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths import refusals
from chronicle_ryu.planning.paths.cuts import Cuts
from chronicle_ryu.planning.paths.graph import Graph, Wish, members
from chronicle_ryu.planning.paths.placement import Limits, Placement
from chronicle_ryu.planning.paths.relief import Relief
from chronicle_ryu.planning.paths.twins import mirror, mirror_twins
from chronicle_ryu.planning.traffic.loads import loads_before

NOT_CONNECTED = "is not connected"  # in Network.closed: a switch whose rules cannot be changed

_PUSHES = 32  # to make room for one flow; half as many after each failure
_MOST_SHUNNED = 3  # paths of one flow, before it is left where it is


class _Writable(Placement):
    """A placement that changes no rule on a switch that is not connected.

    If nothing else fits, a flow may still pass such a switch, by the link that it takes now.
    """

    def __init__(self, scenario: Scenario) -> None:
        network = scenario.network
        self.away = {place for place, why in network.closed.items() if why == NOT_CONNECTED}
        if self.away:
            network = replace(network, disfavoured=network.disfavoured | self.away)
        super().__init__(replace(scenario, network=network), inf)

    def wish(self, name: str, barred: Iterable[str | LinkId] = ()) -> Wish:
        wish, old = super().wish(name, barred := frozenset(barred)), self.flows[name].old
        if not (stuck := self.away.intersection(old.switches[:-1])):
            return wish
        goals = self.scenario.goals
        avoid = goals.by_flow[name].avoid if name in goals.by_flow else ()
        passable = stuck - barred - members((*goals.drain, *avoid), self.scenario.network)
        turns = {link for link in self.capacity if link.source in stuck and link not in old.links}
        return replace(wish, barred=wish.barred - passable | turns)

    def admits(self, name: str, path: Path, limits: Limits) -> bool:
        old = self.flows[name].old.links
        is_writable = all(link in old for link in path.links if link.source in self.away)
        return is_writable and super().admits(name, path, limits)

    def search(
        self, name: str, limits: Limits, overloading_all_but: Iterable[LinkId] | None = None
    ) -> Path | None:
        """A path for a flow that is not lifted, and never one that it shuns."""
        here = self.lift(name)
        if overloading_all_but is None:
            path = self.route(name, limits)
        else:
            path = self.route(name, limits, {}, barred=overloading_all_but)
        self.put(name, here)
        return None if path in self.shunned.get(name, ()) else path


class _Room:
    """Moves flows aside for broken ones, which come smallest first, and learns where it cannot."""

    def __init__(self, placement: _Writable, repaired: set[str]) -> None:
        self._placement, self._repaired, self._limits = placement, repaired, placement.capacity
        self._relief = Relief(placement)
        self._cuts = Cuts(placement, self._limits, everywhere=False)
        self._ways_round: list[Graph] = []  # of the cuts that are proven full
        self._given_up: set[LinkId] = set()  # the links on which no room could be made
        self._pushes = _PUSHES

    def make_for(self, name: str) -> bool:
        """Whether the flow now has a new path. If not, nothing has moved."""
        placement, limits = self._placement, self._limits
        wish = placement.wish(name)
        if not all(graph.may_reach(wish) for graph in self._ways_round):
            return False
        path = placement.search(name, limits) or placement.search(name, limits, self._given_up)
        if path is None:
            return False
        before = dict(placement.paths)
        placement.put(name, path)
        if self._relief.relieve(limits, 0, everywhere=False) or self._push_for(name):
            self._repaired.add(name)
            return True
        placement.restore(before)
        return False

    def _push_for(self, name: str) -> bool:
        """Push flows from one full link to another, unless a cut shows that to be in vain."""
        over = self._relief.over(self._limits, everywhere=False)
        if self._pushes:
            if cut := self._cuts.too_small_for(self._repaired | {name}):
                self._ways_round.append(self._cuts.way_round(cut.links))
                return False
            if self._relief.relieve(self._limits, self._pushes, everywhere=False):
                return True
        self._pushes //= 2
        self._given_up.update(over)
        return False


@dataclass
class _Searches:
    """What has been found out so far, in one pass, for one kind of flow."""

    path: Path | None = None  # that the last of them took
    is_stuck: bool = False
    ways_back: dict[Path, Path | None] = field(default_factory=dict)  # by the twin's path
    unmirrored: set[tuple[Path, Path]] = field(default_factory=set)  # its path, and the twin's


class RepairPaths:
    """Where a repair puts the flows. Healthy ones move only if it is to `make_room`."""

    def __init__(self, scenario: Scenario, broken: Collection[str]) -> None:
        goals = replace(scenario.goals, avoid_down_links=True)
        placement = self._placement = _Writable(replace(scenario, goals=goals))
        flows = [
            flow
            for flow in map(placement.flows.__getitem__, broken)
            if not placement.dead.isdisjoint(flow.old.links)
            or any(breaches(flow, flow.old, scenario))  # a flow cannot avoid its own ends
        ]
        self._broken = [flow.name for flow in sorted(flows, key=attrgetter("demand", "name"))]
        placement.together = loads_before(scenario.network, flows)
        self.moves: dict[str, Path] = {}

    @property
    def left(self) -> list[str]:
        """The broken flows that have no new path, smallest first."""
        return [name for name in self._broken if name not in self.moves]

    def place_in_free_room(self) -> None:
        """Start afresh, and use no room that a flow has yet to leave. Then no flip need wait."""
        self.go_back_to({})
        self._place(dict(self._placement.capacity), keep_vacated=True)

    def go_back_to(self, moves: Mapping[str, Path]) -> None:
        """Undo all moves but these earlier ones."""
        flows = self._placement.flows
        self._placement.restore({name: moves.get(name, flows[name].old) for name in self.moves})
        self.moves = dict(moves)

    def place_in_vacated_room(self) -> bool:
        """Whether more flows fit, on links that the others leave."""
        at_first, before = len(self.moves), -1
        while before < len(self.moves) < len(self._broken):
            before = len(self.moves)
            self._place(dict(self._placement.capacity), keep_vacated=False)
        return len(self.moves) > at_first

    def make_room(self, deadline: float) -> None:
        """Place more flows by moving others aside. No search begins after the deadline."""
        placement = self._placement
        broken, limits = set(self._broken), placement.capacity
        for name, flow in placement.flows.items():
            if name not in broken and not placement.dead.isdisjoint(flow.old.links):
                placement.open.discard(name)
                placement.movable.discard(name)
        room = _Room(placement, set(self.moves))
        stuck: set[Hashable] = set()
        for name in self.left:
            if clock.now() > deadline:
                break
            kind = placement.kind(name)
            if kind not in stuck and name in placement.movable and not room.make_for(name):
                stuck.add(kind)
        Relief(placement).put_back(broken, limits, everywhere=False)
        mirror_twins(placement, limits, move_others=not placement.shunned)
        self.moves = placement.chosen()

    def healthy(self, names: Iterable[str]) -> set[str]:
        return set(names).difference(self._broken)

    def shun(self, names: Iterable[str]) -> None:
        """From now on, keep these flows off their new paths, for which no safe timing was found."""
        placement = self._placement
        for name in names:
            shunned = placement.shunned[name]
            if self.moves[name] in shunned or len(shunned) + 1 == _MOST_SHUNNED:
                placement.movable.discard(name)
            shunned.add(self.moves[name])

    def why_left(self, name: str) -> str:
        placement = self._placement
        flow = placement.flows[name]
        if name in placement.shunned:
            paths = ", or ".join(sorted(map(str, placement.shunned[name])))
            return (
                f'flow "{name}" needs a path, but no safe timing was found for a move to {paths}.'
            )
        if name not in placement.movable:
            return refusals.no_path(placement, name, placement.capacity).reason
        first, last = flow.old.switches[0], flow.old.switches[-1]
        may_reach, if_writable = placement.graph.may_reach, Placement.wish(placement, name)
        if (
            first in placement.away
            and may_reach(if_writable)
            and not may_reach(placement.wish(name))
        ):
            return (
                f'flow "{name}" needs a path, but each from {first} to {last} changes its rule on '
                f"{first}, which {NOT_CONNECTED}."
            )
        return refusals.no_first_path(placement, name)

    def _place(self, limits: dict[LinkId, int], *, keep_vacated: bool) -> None:
        placement = self._placement
        load, either, capacity = placement.load, placement.either, placement.capacity
        kinds: dict[Hashable, _Searches] = {}
        for name in self.left:
            flow, kind = placement.flows[name], placement.kind(name)
            known = kinds.get(kind) or kinds.setdefault(kind, _Searches())
            if known.is_stuck or name not in placement.movable:
                continue
            twin = self._moved_twin(flow) if flow.twin else None
            back = self._way_back(flow, twin, known, limits) if twin else None
            path = back or known.path
            if not (path and self._has_room(flow, path, limits)):
                path = known.path = placement.search(name, limits)
            if path is None:
                known.is_stuck = True
                continue
            placement.put(name, path)
            self.moves[name] = path
            if twin and not back:
                self._mirror(flow, twin, known, limits)
                if of_twin := kinds.get(placement.kind(twin.name)):
                    of_twin.path = self.moves[twin.name]
            for link in flow.old.links if keep_vacated else ():
                limits[link] = capacity[link] - either[link] + load[link]

    def _has_room(self, flow: Flow, path: Path, limits: Limits) -> bool:
        """For a flow that is still on its old path."""
        load, own = self._placement.load, self._placement.carrying(flow.old)
        return all(load[link] + flow.demand <= limits[link] or link in own for link in path.links)

    def _moved_twin(self, flow: Flow) -> Flow | None:
        twin, goals = twin_of(flow, self._placement.flows), self._placement.scenario.goals
        if twin and twin.name in self.moves and goals.one_way.isdisjoint((flow.name, twin.name)):
            return twin
        return None

    def _way_back(self, flow: Flow, twin: Flow, known: _Searches, limits: Limits) -> Path | None:
        """The twin's new path backwards, if the flow may take that and it has room."""
        placement, there = self._placement, self.moves[twin.name]
        if there not in known.ways_back:
            path, here = path_back(there, placement.scenario.network), placement.lift(flow.name)
            known.ways_back[there] = path if placement.admits(flow.name, path, limits) else None
            placement.put(flow.name, here)
        back = known.ways_back[there]
        return back if back and self._has_room(flow, back, limits) else None

    def _mirror(self, flow: Flow, twin: Flow, known: _Searches, limits: Limits) -> None:
        """Look for a path that suits both, unless like twins have found none."""
        paths = self._placement.paths
        if (apart := (paths[flow.name], paths[twin.name])) not in known.unmirrored:
            mirror(self._placement, flow, twin, limits)
            if (paths[flow.name], paths[twin.name]) == apart:
                known.unmirrored.add(apart)
            self.moves |= {each.name: paths[each.name] for each in (flow, twin)}
