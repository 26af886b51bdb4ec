"""The part of a problem that the solver is told about. It grows wherever a schedule fails."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.problem import Schedule, TimingProblem
from chronicle_ryu.planning.solvers.bounds.walks import NEVER, Scale, Walk
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.loads import TimedLoads
from chronicle_ryu.planning.traffic.steps import Steps

Uses = dict[Walk, int]  # walks that enter a link, each with its delay from the source to there

# Learnt from one flow at a time. Shortcuts in a row can double the walks in use at each block.
_MOST_WALKS = 10_000


class Excess(NamedTuple):
    """By how much, and when, a draft schedule overloads one link."""

    link: LinkId
    peak: int  # above the room
    at: int  # when the peak starts
    area: int


@dataclass(slots=True)
class Failures:
    """The loops and overloads of a draft schedule, which the relaxation must learn of."""

    loops: list[Route] = field(default_factory=list)
    overloads: list[Excess] = field(default_factory=list)  # the worst first

    def __bool__(self) -> bool:
        return bool(self.loops or self.overloads)


class Relaxation:
    """Every schedule that solves the problem solves this too, so long as `cautious` is empty."""

    def __init__(self, problem: TimingProblem, stop: Callable[[], bool]) -> None:
        self.problem = problem
        self.scale = Scale.of(problem)
        self.stop = stop
        self.links: dict[LinkId, Uses] = {}
        self.loops: dict[Walk, None] = {}
        self.clashes: list[tuple[LinkId, Uses]] = []  # walks that do not all fit at once
        self.cautious: set[LinkId] = set()  # where a negative guard is rounded towards safety
        self._roots: dict[Route, Walk] = {}
        self._users = defaultdict[LinkId, list[Route]](list)
        self._streams: dict[Route, tuple[Mapping[str, int], dict[LinkId, Steps] | None]] = {}
        self._loads = TimedLoads()
        for route in problem.routes:
            if stop():
                break
            for link in dict.fromkeys(route.flow.old.links + route.flow.new.links):
                self._users[link].append(route)

    @property
    def size(self) -> int:
        return sum(map(len, self.links.values())) + len(self.loops)

    def check(self, schedule: Schedule) -> Failures | None:
        """Judge a schedule against the whole problem; None if told to stop."""
        failures = Failures()
        for route, flips in schedule.items():
            if self.stop():
                return None
            if self._move(route, flips) is None:
                failures.loops.append(route)
        for link, load in self._loads.items():
            if self.stop():
                return None
            room = self.problem.room[link]
            if (peak := max((span.peak for span in load.above(room)), default=None)) is not None:
                at = next(load.above(peak - 1)).start or 0
                failures.overloads.append(Excess(link, peak - room, at, load.excess(room)))
        failures.overloads.sort(key=lambda o: -o.area / len(self._users[o.link]))
        return failures

    def tighten(self, schedule: Schedule, failures: Failures) -> bool:
        """Learn from the schedule last checked. False if there was nothing to learn."""
        before = self.size, len(self.clashes), len(self.cautious)
        for route in failures.loops:
            self.loops |= {walk: None for walk in self._walks(route, schedule) if walk.loops}
        fresh = max(3, len(self.links) // 2)  # few links often suffice for a proof
        entering: dict[Route, dict[LinkId, Uses]] = {}
        for overload in failures.overloads:
            link = overload.link
            if link not in self.links and (fresh := fresh - 1) < 0:
                continue
            uses = self.links.setdefault(link, {})
            known = len(uses)
            for route in self._users[link]:
                if self.stop():
                    return False
                if route not in entering:
                    entering[route] = self._entering(route, schedule)
                uses |= entering[route].get(link, {})
            if len(uses) == known:
                self._correct_rounding(overload, schedule)
        return before != (self.size, len(self.clashes), len(self.cautious))

    def _correct_rounding(self, overload: Excess, schedule: Schedule) -> None:
        """The solver knew every walk, so it was misled by rounded demands or a negative guard."""
        link, at = overload.link, overload.at
        uses = self.links[link]
        if self.problem.guards.get(link, 0) < 0 and link not in self.cautious:
            self.cautious.add(link)
            return
        clash = {
            walk: uses[walk]
            for route in self._users[link]
            for early, guard in [self.problem.margins(route, link)]
            for walk, start, end in self._taken(route, schedule[route])
            if walk in uses and start <= at + early - uses[walk] < end + guard
        }
        load = sum(walk.route.flow.demand for walk in clash)
        if load > self.problem.room[link] and (link, clash) not in self.clashes:
            self.clashes.append((link, clash))

    def _root(self, route: Route) -> Walk:
        if route not in self._roots:
            self._roots[route] = Walk.root(route)
        return self._roots[route]

    def _walks(self, route: Route, schedule: Schedule) -> list[Walk]:
        taken = self._taken(route, schedule[route])
        return self._root(route).likely() + [walk for walk, _, _ in taken]

    def _taken(self, route: Route, flips: Mapping[str, int]) -> list[tuple[Walk, int, int]]:
        return list(islice(self._root(route).taken(flips), _MOST_WALKS))

    def _entering(self, route: Route, schedule: Schedule) -> dict[LinkId, Uses]:
        links = defaultdict[LinkId, Uses](dict)
        for walk in self._walks(route, schedule):
            for link, delay in () if walk.loops else walk.hops:
                links[link][walk] = delay
        return links

    def _move(self, route: Route, flips: Mapping[str, int]) -> dict[LinkId, Steps] | None:
        """Bring the loads up to date with one flow's flips."""
        previous, old = self._streams.get(route, (None, None))
        if flips == previous:
            return old
        new = self._streams_of(route, flips)
        for streams, sign in ((old, -1), (new, 1)):
            self._loads.add(streams or {}, sign * route.flow.demand)
        self._streams[route] = flips, new
        return new

    def _streams_of(self, route: Route, flips: Mapping[str, int]) -> dict[LinkId, Steps] | None:
        """Problem.streams, which is slow on a long tangled path. Its few walks are not."""
        if not route.crosses or len(taken := self._taken(route, flips)) == _MOST_WALKS:
            return self.problem.streams(route, flips)
        streams = defaultdict[LinkId, Steps](Steps)
        for walk, start, end in taken:
            if walk.loops:
                return None
            edges = {at: step for at, step in ((start, 1), (end, -1)) if abs(at) != NEVER}
            for link, delay in walk.hops:
                streams[link].add(Steps(int(start == -NEVER), edges), delay)
        return self.problem.widened(route, streams)
