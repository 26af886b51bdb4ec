"""Narrow the window in which each flip can lie, if all must lie between 0 and a limit.

Whatever the times within the windows, some packets are sure to take some walks. That compulsory
load leaves no room for certain other walks at certain times, which narrows their flips' windows,
which makes more load compulsory. A looping walk has no room at any time. If a window closes, no
schedule keeps to the limit.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable
from itertools import islice, pairwise

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.solvers.bounds.walks import NEVER, Choice, Walk, unwind
from chronicle_ryu.planning.traffic.blocks import Route


class _Closed(Exception):
    """A flip has no time left."""


# A walk on a link, its demand, how long after a packet is sent it enters, and that plus the guard.
_Use = tuple[Walk, int, int, int]


class FlipWindows:
    """The earliest and the latest time of each flip, under a limit on the makespan."""

    def __init__(self, problem: TimingProblem, stop: Callable[[], bool]) -> None:
        self.work = 0  # walks and uses looked at so far: a clock that is the same on any machine
        self._earliest: dict[Route, dict[str, int]] = {}
        self._latest: dict[Route, dict[str, int]] = {}
        self._problem = problem
        self._stop = stop
        self._limit = 0
        self._walks: dict[Route, list[Walk]] = {}
        self._sure: dict[Walk | None, tuple[int, int]] = {}  # packets sent then surely take it
        self._narrowed: dict[Route, None] = {}
        self._active_links: dict[LinkId, list[_Use]] = {}
        self._active_routes: dict[Route, None] = {}
        uses = defaultdict[LinkId, list[_Use]](list)
        for route in problem.routes:
            if stop():
                break
            self._walks[route] = Walk.root(route).likely()
            self._add_uses(route, uses)
        self._uses = {
            link: found
            for link, found in uses.items()
            if sum([demand for _, demand, _, _ in found]) > problem.room[link]
        }

    def rule_out(self, limit: int, work: int, *, again: bool = False) -> bool:
        """Whether about that much `work` proves that every schedule is longer than `limit`.

        With `again`, look only at what took part in the last full attempt, which is far quicker.
        """
        work += self.work
        self._limit = limit
        if not again:
            self._active_links, self._active_routes = {}, {}
        uses = self._active_links if again else self._uses
        self._sure.clear()
        self._narrowed = dict.fromkeys(self._active_routes if again else self._walks)
        for route in self._narrowed:
            switches = [block.switch for block in route.blocks]
            latest = 0 if route in self._problem.urgent else limit
            self._earliest[route] = dict.fromkeys(switches, 0)
            self._latest[route] = dict.fromkeys(switches, latest)
        try:
            while self._narrowed:
                routes, self._narrowed = self._narrowed, {}
                links: dict[LinkId, None] = {}
                for route in routes:
                    if self.work > work or self._stop():
                        return False
                    self._refresh(route, links)
                for link in filter(uses.__contains__, links):
                    if self.work > work or self._stop():
                        return False
                    self._make_room(link)
        except _Closed:
            return True
        return False

    @property
    def critical(self) -> tuple[Route, ...]:
        """The flows that took part in the last full attempt."""
        return tuple(self._active_routes)

    def needed(self) -> int:
        """After an attempt that failed: the makespan that the narrowed windows still show."""
        # A shorter schedule could slide up to the limit, unless an urgent flow pins it to 0.
        slides = not self._problem.urgent
        return max(
            (
                earliest + slides * (self._limit - self._latest[route][switch])
                for route in self._active_routes
                for switch, earliest in self._earliest[route].items()
            ),
            default=0,
        )

    def _note(self, route: Route, link: LinkId | None) -> None:
        """Remember that a link, or else a loop of `route`, narrowed a window."""
        self._active_routes[route] = None
        if link and link not in self._active_links:
            self._active_links[link] = self._uses[link]
            self._active_routes |= {walk.route: None for walk, *_ in self._uses[link]}

    def _add_uses(self, route: Route, uses: dict[LinkId, list[_Use]]) -> None:
        margins, demand = self._problem.margins, route.flow.demand
        if not (self._problem.errors or self._problem.guards):
            for walk in self._walks[route]:
                for link, delay in () if walk.loops else walk.hops:
                    uses[link].append((walk, demand, delay, delay))
            return
        guarded = set()
        for walk in self._walks[route]:
            for link, delay in () if walk.loops else walk.hops:
                early, guard = margins(route, link)
                found = uses[link]
                if guard > 0 and found and found[-1][0].route is route:
                    # One flow's walks do not collide in their guards, so these go without.
                    if link not in guarded:
                        found[-1] = (*found[-1][:3], found[-1][2])
                        guarded.add(link)
                    guard = 0
                found.append((walk, demand, delay - early, delay - early + guard))

    def _refresh(self, route: Route, links: dict[LinkId, None]) -> None:
        """Work out when each walk is sure to be taken, and note the links where that changed."""
        earliest, latest, sure = self._earliest[route], self._latest[route], self._sure
        self.work += len(self._walks[route])
        for walk in self._walks[route]:
            start, end = sure.get(walk.parent, (-NEVER, NEVER))
            if walk.new:
                start = max(start, latest[walk.new.switch] - walk.new.delay)
            if walk.old:
                end = min(end, earliest[walk.old.switch] - walk.old.delay)
            if walk.loops:
                self._start_from(walk, end)
                self._end_by(walk, start)
            elif sure.get(walk) != (start, end):
                sure[walk] = start, end
                for link, _ in walk.hops:
                    links[link] = None

    def _make_room(self, link: LinkId) -> None:
        uses, sure = self._uses[link], self._sure
        self.work += len(uses)
        changes = defaultdict[int, int](int)
        largest = 0
        for walk, demand, enters, leaves in uses:
            start, end = sure[walk]
            if start < end and start + enters < end + leaves:
                changes[start + enters] += demand
                changes[end + leaves] -= demand
            if demand > largest:
                largest = demand
        room = self._problem.room[link]
        tight = []  # the spans in which some flow would not fit, and the room left in them
        for since, until in pairwise(sorted(changes)):
            room -= changes[since]
            if room < 0:
                self._note(uses[0][0].route, link)
                raise _Closed
            if room < largest:
                tight.append((since, until, room))
        if tight:
            self._keep_out(link, tight)

    def _keep_out(self, link: LinkId, tight: list[tuple[int, int, int]]) -> None:
        starts, ends, rooms = zip(*tight, strict=True)
        least = min(rooms)
        for walk, demand, enters, leaves in self._uses[link]:
            if demand <= least:
                continue
            start, end = self._sure[walk]
            # A guard extends only a walk that is taken, so it counts only if that is sure.
            tail = leaves if start < end else min(enters, leaves)
            first, last = sorted((start + enters, end + tail))
            # The walk cannot have ended before `first`, and has surely started by `last`.
            for index in reversed(range(bisect_left(starts, first) if walk.new else 0)):
                if rooms[index] < demand:
                    self._start_from(walk, min(ends[index], first) - enters, link)
                    break
            for index in range(bisect_right(ends, last), len(tight) if walk.old else 0):
                if rooms[index] < demand:
                    self._end_by(walk, max(starts[index], last) - tail, link)
                    break

    def _start_from(self, walk: Walk, time: int, link: LinkId | None = None) -> None:
        """One of the walk's new flips must hold back the packets sent before `time`."""
        earliest, latest = self._earliest[walk.route], self._latest[walk.route]
        able = list(islice((c for c in unwind(walk.new) if latest[c.switch] >= time + c.delay), 2))
        if len(able) < 2 and not (able and earliest[able[0].switch] >= time + able[0].delay):
            self._narrow(walk.route, link, earliest, able, time)

    def _end_by(self, walk: Walk, time: int, link: LinkId | None = None) -> None:
        """One of the walk's old flips must turn away the packets sent from `time` on."""
        earliest, latest = self._earliest[walk.route], self._latest[walk.route]
        able = list(
            islice((c for c in unwind(walk.old) if earliest[c.switch] <= time + c.delay), 2)
        )
        if len(able) < 2 and not (able and latest[able[0].switch] <= time + able[0].delay):
            self._narrow(walk.route, link, latest, able, time)

    def _narrow(
        self, route: Route, link: LinkId | None, edge: dict[str, int], able: list[Choice], time: int
    ) -> None:
        self._note(route, link)
        if not able:
            raise _Closed
        edge[able[0].switch] = time + able[0].delay
        self._narrowed[route] = None
