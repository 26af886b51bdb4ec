"""The paths on which a flow might wait. Each has room, and meets the flow's goals and waypoints."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.detours.trials import Paths, Trials
from chronicle_ryu.planning.paths.placement import Placement

_SINGLE_LINKS = 4  # of those contested, how many a flow tries to keep off one at a time
_LINKS_TO_PASS = 150
_IN_BETWEEN = 24
_OTHERS = 6
_WIDTH = 8

T = TypeVar("T")


class TemporaryPaths:
    """Suggests temporary paths, the likeliest first. `goals` are those of the reroute."""

    def __init__(self, trials: Trials, goals: Goals) -> None:
        self._trials, self._goals = trials, goals
        self._varied: dict[str, list[Path]] = {}

    def aside(self, at: Paths, name: str, contested: Collection[LinkId]) -> Iterator[Path]:
        """Paths that keep off all the contested links, or failing that off one."""
        if placement := self._placement(at, name):
            yield from dict.fromkeys(self._keeping_off(placement, at, name, contested))

    def onward(self, at: Paths, name: str, contested: Collection[LinkId]) -> Iterator[Path]:
        """For a flow that cannot reach its new path: paths aside, then paths part of the way."""
        if not (placement := self._placement(at, name)):
            return
        here, end = at[name], self._trials.end[name]
        seen = {here, end}
        for suggest in (self._keeping_off, self._part_way):
            for path in suggest(placement, at, name, contested):
                if path not in seen:
                    seen.add(path)
                    yield path

    def in_the_way(self, at: Paths, name: str, contested: Collection[LinkId]) -> list[LinkId]:
        """The links that are too full for the flow to step aside."""
        if not (placement := self._placement(at, name)):
            return []
        demand, limits = placement.flows[name].demand, placement.capacity
        path = placement.route(name, limits, {}, barred=contested)
        return (
            [hop for hop in path.links if not placement.has_room(hop, demand, limits)]
            if path
            else []
        )

    def delay(self, path: Path) -> int:
        links = self._trials.scenario.network.links
        return sum(links[hop].delay or 0 for hop in path.links)

    def _keeping_off(
        self, placement: Placement, at: Paths, name: str, contested: Collection[LinkId]
    ) -> Iterator[Path]:
        own = [hop for hop in at[name].links if hop in contested]
        for barred in (contested, own, *([hop] for hop in own[:_SINGLE_LINKS])):
            path = placement.route(name, placement.capacity, barred=barred) if barred else None
            if path and path != at[name]:
                yield path

    def _part_way(
        self, placement: Placement, at: Paths, name: str, contested: Collection[LinkId]
    ) -> Iterator[Path]:
        """A shortcut that is too long for a buffer can be taken as several shorter ones. Paths
        that cross can be joined by one that crosses neither."""
        here, end = at[name], self._trials.end[name]
        kept = placement.flows[name].always_via
        shared = [s for s in here.switches[1:-1] if s in end.switches and s not in kept]
        if shared and (
            path := placement.route(name, placement.capacity, barred=[*shared, *contested])
        ):
            yield path
        links = placement.scenario.network.links
        buffered = any(links[hop].buffer for hop in end.links if hop in contested)
        in_order = shared == [switch for switch in end.switches if switch in shared]
        if in_order and not kept and not buffered:
            return
        if name not in self._varied:
            self._varied[name] = sorted(
                dict.fromkeys(_by_each_link(placement, name)), key=self.delay
            )
        paths = [p for p in self._varied[name] if placement.admits(name, p, placement.capacity)]
        in_between = [p for p in paths if self.delay(end) < self.delay(p) < self.delay(here)]
        yield from _spread(in_between, _IN_BETWEEN)
        yield from [p for p in paths if p not in (here, end, *in_between)][:_OTHERS]

    def _placement(self, at: Paths, name: str) -> Placement | None:
        """The network with this flow lifted, or None if its move could not be timed.

        Each other flow is put down as coming from its new path. That makes the links which it will
        need dear, and keeps a flow with an overlapping match off both its paths.
        """
        trials = self._trials
        flows = tuple(
            replace(flow, old=at[name] if flow.name == name else flow.new, new=at[flow.name])
            for flow in trials.scenario.flows
            if flow.new or at[flow.name]
        )
        placement = Placement(
            replace(trials.scenario, flows=flows, goals=self._goals), trials.deadline
        )
        placement.lift(name)
        return None if placement.unmeasured(placement.flows[name]) else placement


def _by_each_link(placement: Placement, name: str) -> Iterator[Path]:
    """The shortest path over each of many links, whatever their loads."""
    wish = placement.wish(name)
    for link in _spread(list(placement.delays), _LINKS_TO_PASS):
        for place in range(len(wish.via) + 1):
            via = (*wish.via[:place], frozenset([link]), *wish.via[place:])
            if path := placement.graph.best(
                replace(wish, via=via), lambda link, arrival: 0, _WIDTH
            ):
                yield path


def _spread(items: Sequence[T], most: int) -> Sequence[T]:
    return items if len(items) <= most else [items[n * len(items) // most] for n in range(most)]
