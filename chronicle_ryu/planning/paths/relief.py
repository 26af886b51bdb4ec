"""Moving flows off the links that are over their limits.

A link is relieved by moving flows onto paths with room. Where no flow has such a path, one is
pushed onto another full link, which is relieved in its turn; a grudge against links that keep
overflowing stops this from going round in circles.
"""

import random
from collections import Counter
from collections.abc import Container, Hashable
from math import inf

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.paths.placement import Limits, Placement

# Pushing ends once this many pushes, and this much work, have not lowered the overload.
_PUSHES_IN_VAIN, _WORK_IN_VAIN = 12, 30_000
_SEARCH = 10  # the work of a search for a path; a look at a flow is 1


class Relief:
    """The moves that bring a placement within limits, and those that undo the needless ones."""

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._random = random.Random(0)
        self._work = 0

    def over(self, limits: Limits, everywhere: bool) -> list[LinkId]:
        """Unless utilisation is the goal, a link that no changing flow touches is left alone."""
        placement = self._placement
        return [
            link
            for link, load in placement.load.items()
            if load > limits[link] and (everywhere or placement.touched[link])
        ]

    def relieve(self, limits: Limits, pushes: int, *, everywhere: bool) -> bool:
        """Whether every link was brought within its limit."""
        placement, grudges = self._placement, Counter[LinkId]()
        lowest, last_push, last_work = inf, 0, inf
        while over := self.over(limits, everywhere):
            stuck = [link for link in over if not self.unload(link, limits)]
            if not stuck:
                continue
            if (overload := sum(placement.load[link] - limits[link] for link in stuck)) < lowest:
                lowest, last_push = overload, pushes - _PUSHES_IN_VAIN
                last_work = self._work + _WORK_IN_VAIN
            link = self._random.choice(stuck)
            names = [name for name in placement.users[link] if name in placement.movable]
            if not (pushes and names) or (pushes <= last_push and self._work > last_work):
                return not self.over(limits, everywhere)
            pushes -= 1
            grudges[link] += 1
            name = self._random.choice(names)
            here = placement.lift(name)
            placement.put(name, placement.route(name, limits, grudges) or here)
        return True

    def unload(self, link: LinkId, limits: Limits, keep: str | None = None) -> bool:
        """Move flows off the link onto paths with room, until it is within its limit."""
        placement, flows = self._placement, self._placement.flows
        names = [
            name for name in placement.users[link] if name in placement.movable and name != keep
        ]
        largest = max((flows[name].demand for name in names), default=0)

        def preference(name: str) -> tuple[bool, int, int]:
            # Moving a flow again is free. Otherwise, the smallest that is enough, or the largest.
            flow = flows[name]
            return (
                placement.paths[name].links == flow.old.links,
                -min(flow.demand, enough),
                flow.demand,
            )

        enough = -1
        while (excess := placement.load[link] - limits[link]) > 0:
            if min(excess, largest) != enough:  # else the order is as it was
                enough = min(excess, largest)
                names.sort(key=preference, reverse=True)
            if not self._move_one(names, limits):
                return False
        return True

    def _move_one(self, names: list[str], limits: Limits) -> bool:
        """Take flows from the end of the list, until one of them has moved to a path with room."""
        placement = self._placement
        too_large: dict[Hashable, int] = {}  # the least demand that found none, among like flows
        while names:
            name, path = names.pop(), None
            here, demand = placement.lift(name), placement.flows[name].demand
            self._work += 1
            if demand < too_large.get(alike := (placement.kind(name), here.links), inf):
                self._work += _SEARCH
                too_large[alike] = demand
                if placement.graph.has_room(placement.wish(name), demand, placement.load, limits):
                    path = placement.route(name, limits)
            placement.put(name, path or here)
            if path:
                return True
        return False

    def put_back(self, must: Container[str], limits: Limits, *, everywhere: bool) -> None:
        """Return each flow that need not have moved to where it was, if it fits there."""
        placement = self._placement
        returned = True
        while returned:  # one flow's return can make room for another's
            returned = False
            for name, path in placement.chosen().items():
                if name not in must and not (everywhere and self._is_shut_out(name, limits)):
                    placement.put(name, start := placement.flows[name].new)
                    if any(
                        placement.load[link] > limits[link]
                        and (everywhere or placement.touched[link])
                        for link in start.links
                    ):
                        placement.put(name, path)
                    else:
                        returned = True

    def _is_shut_out(self, name: str, limits: Limits) -> bool:
        """Whether a link that the flow has left lacks room for it. Quicker than to try."""
        placement = self._placement
        flow, here = placement.flows[name], placement.paths[name].links
        return any(
            placement.load[link] + flow.demand > limits[link] and link not in here
            for link in placement.carrying(flow.new)
        )
