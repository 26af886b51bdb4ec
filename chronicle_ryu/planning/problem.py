"""What every algorithm solves, and where it reports what it finds.

A problem holds only what timing can change: the flows that flip, and the room that each link has
for them. Flows that are removed leave before the first flip, and flows that are added start after
the last has passed, so neither is part of it.
"""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.loads import (
    TimedLoads,
    loads_after,
    loads_before,
    staying_loads,
)
from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.traffic.tracing import trace
from chronicle_ryu.planning.verify.violations import Overload

Schedule = Mapping[Route, Mapping[str, int]]  # the time of each flip, by flow and switch


@dataclass(frozen=True, eq=False)
class TimingProblem:
    """Flows to flip so that no link has more load than room, if no packet waits."""

    routes: tuple[Route, ...]
    room: Mapping[LinkId, int]  # for every link of those routes; the first and last states fit
    # How much longer a flow counts on a link after it leaves (see Steps.guarded). A positive guard
    # leaves time for errors; a negative one lets short overlaps pass, for a buffer to absorb.
    guards: Mapping[LinkId, int] = field(default_factory=dict)
    urgent: frozenset[Route] = frozenset()  # all their flips must be at 0, and none may be earlier
    # How early or late each change in a flow's load may come, on each of its links.
    errors: Mapping[Route, Mapping[LinkId, int]] = field(default_factory=dict)
    # For the search: whether errors could send packets a way that the streams do not show.
    may_stray: Callable[[Route, Mapping[str, int]], bool] | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "TimingProblem":
        """A link that is overloaded at the start has room for that load, and no more.

        So has one that is overloaded at the end, though only an unsafe plan can come of that.
        """
        network = scenario.network
        moving = [flow for flow in scenario.flows if flow.moves]
        routes = [Route.of(flow, network) for flow in moving if flow.old and flow.new]
        staying = staying_loads(network, scenario.flows)
        at_start = loads_before(network, moving)
        at_end = loads_after(network, (route.flow for route in routes))
        used = chain.from_iterable(route.flow.old.links + route.flow.new.links for route in routes)
        room = {
            link: max(network.links[link].capacity - staying[link], at_start[link], at_end[link])
            for link in dict.fromkeys(used)
        }
        return cls(tuple(routes), room)

    def with_errors(self, scenario: Scenario) -> "TimingProblem":
        return replace(self, errors={route: _errors(scenario, route) for route in self.routes})

    def margins(self, route: Route, link: LinkId) -> tuple[int, int]:
        """How much earlier a flow counts on a link than it is due, and how much longer in all."""
        error = self.errors[route].get(link, 0) if self.errors else 0
        return error, 2 * error + self.guards.get(link, 0)

    @cached_property
    def tick(self) -> int:
        """Divides every delay and margin, so no time between ticks is worth trying."""
        legs = {leg for route in self.routes for fork in route.forks for leg in fork[1:]}
        offsets = {offset for leg in legs for _, offset in leg.hops}
        return math.gcd(*self.every_margin, *offsets, *{leg.delay for leg in legs}) or 1

    @cached_property
    def every_margin(self) -> set[int]:
        """The sizes of the margins, and of what they add after a flow is due to leave."""
        pairs = {(0, guard) for guard in self.guards.values()}
        distinct = set().union(*(errors.items() for errors in self.errors.values()))
        pairs.update((error, self.guards.get(link, 0)) for link, error in distinct)
        return {abs(m) for error, guard in pairs for m in (error, error + guard, 2 * error + guard)}

    def widened(self, route: Route, streams: Mapping[LinkId, Steps]) -> dict[LinkId, Steps]:
        """A flow's streams with their margins."""
        if not (self.errors or self.guards):
            return dict(streams)
        result = {}
        for link, stream in streams.items():
            if stream.changes:
                early, guard = self.margins(route, link)
                changes = {at - early: step for at, step in stream.guarded(guard).changes.items()}
                stream = Steps(stream.initial, changes)
            result[link] = stream
        return result

    def at_once(self) -> Schedule:
        return {route: {block.switch: 0 for block in route.blocks} for route in self.routes}

    def streams(self, route: Route, flips: Mapping[str, int]) -> dict[LinkId, Steps] | None:
        """When one flow counts on each link, margins included; None if its packets loop."""
        traced = trace(route, flips, ideal_rules=True)
        if any(traced.looped.values()):
            return None
        return self.widened(route, traced.links)

    def excess(self, schedule: Schedule) -> dict[LinkId, int] | None:
        """The overload of each overloaded link, in bit/s times ns; None if packets loop."""
        loads = TimedLoads()
        for route in self.routes:
            streams = self.streams(route, schedule[route])
            if streams is None:
                return None
            loads.add(streams, route.flow.demand)
        areas = {link: load.excess(self.room[link]) for link, load in loads.items()}
        return {link: area for link, area in areas.items() if area}

    def is_solved_by(self, schedule: Schedule) -> bool:
        return self.excess(schedule) == {}


def makespan(schedule: Schedule) -> int:
    times = [at for flips in schedule.values() for at in flips.values()]
    return max(times, default=0) - min(times, default=0)


def from_zero(schedule: Schedule) -> Schedule:
    first = min((at for flips in schedule.values() for at in flips.values()), default=0)
    return {route: {s: at - first for s, at in flips.items()} for route, flips in schedule.items()}


def _errors(scenario: Scenario, route: Route) -> dict[LinkId, int]:
    """The error of the flips upstream of each link, and of the links on the way from them."""
    timing, links = scenario.timing, scenario.network.links
    flips = {block.switch: timing.error_at(block.switch) for block in route.blocks}
    paths = route.flow.old.links + route.flow.new.links
    if len(flips) == 1 and not any(links[link].delay_error for link in paths):
        ((switch, error),) = flips.items()
        before = route.flow.old.links[: route.flow.old.switches.index(switch)]
        return dict.fromkeys(paths, error) | dict.fromkeys(before, 0)
    anywhere = max(flips.values(), default=0) if route.crosses else 0
    errors: dict[LinkId, int] = {}
    for path in (route.flow.old, route.flow.new):
        error, past_a_flip = anywhere, False
        for link in path.links:
            errors[link] = max(errors.get(link, 0), error := max(error, flips.get(link.source, 0)))
            past_a_flip = past_a_flip or link.source in flips
            error += links[link].delay_error * past_a_flip
    return errors


class Board:
    """The best that is known about one problem. Algorithms in several threads may share it."""

    def __init__(self, deadline: float, good_enough: float = math.inf) -> None:
        self.deadline = deadline
        self.good_enough = good_enough  # from then on, any schedule that solves the problem will do
        self.best: Schedule | None = None
        self.makespan: int | None = None  # of `best`
        self.bound = 0  # proven: no schedule that solves the problem is shorter
        self.critical: tuple[Route, ...] = ()  # the flows that propagation's bound rests on
        self.refuted = False  # proven: no schedule solves it
        self.nearest: Schedule | None = None  # while there is no `best`: least overload, no loop
        self.deadlock: Overload | None = None  # where the paper's algorithm last got stuck
        self.stopped = False
        self.awaited = False  # the flips wait for the search, so it must win back its own time
        self.tolerance = (
            0.0  # a makespan will do that is above the bound by no more than this share
        )
        self._solved_at = math.inf
        self._overload: float | None = None
        self._lock = threading.Lock()

    @property
    def settled(self) -> bool:
        return self.refuted or (self.makespan is not None and self.makespan <= self.bound)

    @property
    def over(self) -> bool:
        end = self.deadline if self.best is None else min(self.deadline, self.good_enough)
        if self.awaited and self.makespan is not None:
            end = min(end, self._solved_at + (self.makespan - self.bound) / SECOND)
        near = self.makespan is not None and self.makespan <= self.bound * (1 + self.tolerance)
        return self.stopped or self.settled or near or clock.now() >= end

    def offer(self, schedule: Schedule) -> None:
        """Report a schedule that solves the problem. It must not be changed afterwards."""
        length = makespan(schedule)
        with self._lock:
            if self.awaited and self.makespan is None:
                self._solved_at = clock.now()
            if self.makespan is None or length < self.makespan:
                self.best, self.makespan = schedule, length

    def offer_overloaded(self, schedule: Schedule, overload: float) -> None:
        """Report a schedule without loops, and its total overload in bit/s times ns."""
        with self._lock:
            if self._overload is None or overload < self._overload:
                self.nearest, self._overload = schedule, overload

    def raise_bound(self, bound: int) -> None:
        with self._lock:
            self.bound = max(self.bound, bound)
