"""What every algorithm solves, and where it reports what it finds.

A problem holds only what timing can change: the flows that flip, and the room that each link has
for them. Flows that are removed leave before the first flip, and flows that are added start after
the last has passed, so neither is part of it.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Conflict, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.traffic.blocks import Route, carrying
from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.traffic.tracing import trace
from chronicle_ryu.planning.verify.verifier import Verdict
from chronicle_ryu.planning.verify.violations import Overload

Schedule = Mapping[Route, Mapping[str, int]]  # the time of each flip, by flow and switch
Judged = tuple[tuple[Update, ...], Verdict]


@dataclass(frozen=True, eq=False)
class Problem:
    routes: tuple[Route, ...]
    room: Mapping[LinkId, int]  # for every link of those routes; the first and last states fit
    # How much longer a flow counts on a link after it leaves (see Steps.guarded). A positive guard
    # leaves time for errors; a negative one lets short overlaps pass, for a buffer to absorb.
    guards: Mapping[LinkId, int] = field(default_factory=dict)
    urgent: frozenset[Route] = frozenset()  # all their flips must be at 0, and none may be earlier

    @classmethod
    def of(cls, scenario: Scenario) -> "Problem":
        """A link that is overloaded at the start has room for that load, and no more.

        So has one that is overloaded at the end, though only an unsafe plan can come of that.
        """
        network = scenario.network
        staying: dict[LinkId, int] = defaultdict(int)
        at_start: dict[LinkId, int] = defaultdict(int)
        at_end: dict[LinkId, int] = defaultdict(int)
        routes = []
        for flow in scenario.flows:
            if flow.moves and flow.old and flow.new:
                routes.append(Route.of(flow, network))
                for link in flow.new.links:
                    at_end[link] += flow.demand
            for link in carrying(flow.old, network):
                (at_start if flow.moves else staying)[link] += flow.demand
        room = {
            link: max(network.links[link].capacity - staying[link], at_start[link], at_end[link])
            for route in routes
            for link in (*route.flow.old.links, *route.flow.new.links)
        }
        return cls(tuple(routes), room)

    def at_once(self) -> Schedule:
        return {route: {block.switch: 0 for block in route.blocks} for route in self.routes}

    def streams(self, route: Route, flips: Mapping[str, int]) -> dict[LinkId, Steps] | None:
        """When one flow counts on each link, guards included; None if its packets loop."""
        traced = trace(route, flips, ideal_rules=True)
        if any(traced.looped.values()):
            return None
        return {link: s.guarded(self.guards.get(link, 0)) for link, s in traced.links.items()}

    def excess(self, schedule: Schedule) -> dict[LinkId, int] | None:
        """The overload of each overloaded link, in bit/s times ns; None if packets loop."""
        loads: dict[LinkId, Steps] = defaultdict(Steps)
        for route in self.routes:
            streams = self.streams(route, schedule[route])
            if streams is None:
                return None
            for link, stream in streams.items():
                loads[link].add(stream, scale=route.flow.demand)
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


def after_share(deadline: float, share: float) -> float:
    """The moment at which this share of the time that is left has gone."""
    now = time.monotonic()
    return now + (deadline - now) * share


class Board:
    """The best that is known about one problem. Algorithms in several threads may share it."""

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline  # on time.monotonic()
        self.best: Schedule | None = None
        self.makespan: int | None = None  # of `best`
        self.verified: Judged | None = None  # `best`, if the verifier has seen it already
        self.bound = 0  # proven: no schedule that solves the problem is shorter
        self.refuted = False  # proven: no schedule solves it
        self.conflict: Conflict | None = None  # why not
        self.nearest: Schedule | None = (
            None  # while there is no `best`: the least overload, no loop
        )
        self.deadlock: Overload | None = None  # where the paper's algorithm last got stuck
        self.stopped = False
        self._overload: float | None = None
        self._lock = threading.Lock()

    @property
    def settled(self) -> bool:
        return self.refuted or (self.makespan is not None and self.makespan <= self.bound)

    @property
    def over(self) -> bool:
        return self.stopped or self.settled or time.monotonic() >= self.deadline

    def offer(self, schedule: Schedule) -> None:
        """Report a schedule that solves the problem. It must not be changed afterwards."""
        length = makespan(schedule)
        with self._lock:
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
