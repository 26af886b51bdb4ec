"""Narrow the window in which each flip can lie, if all must lie between 0 and a limit.

Whatever the times within the windows, some packets are sure to take some walks. That compulsory
load leaves no room for certain other walks at certain times, which narrows their flips' windows,
which makes more load compulsory. A looping walk has no room at any time. If a window closes, no
schedule keeps to the limit.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.blocks import Route
from chronicle_ryu.planning.bounds.walks import NEVER, Walk
from chronicle_ryu.planning.problem import Problem


class _Closed(Exception):
    """A flip has no time left."""


class _Use(NamedTuple):
    walk: Walk
    demand: int
    enters: int  # after the packet is sent
    leaves: int  # the same, plus the guard


class Windows:
    def __init__(self, problem: Problem, stop: Callable[[], bool]) -> None:
        self.work = 0  # walks and uses looked at so far: a clock that is the same on any machine
        self.earliest: dict[Route, dict[str, int]] = {}
        self.latest: dict[Route, dict[str, int]] = {}
        self._problem = problem
        self._stop = stop
        self._walks: dict[Route, list[Walk]] = {}
        self._sure: dict[Walk | None, tuple[int, int]] = {}  # packets sent then surely take it
        self._narrowed: dict[Route, None] = {}
        uses = defaultdict[LinkId, list[_Use]](list)
        for route in problem.routes:
            if stop():
                break
            self._walks[route] = Walk.root(route).likely()
            self._add_uses(route, uses)
        self._uses = {
            link: found
            for link, found in uses.items()
            if sum(use.demand for use in found) > problem.room[link]
        }

    def rule_out(self, limit: int, work: int) -> bool:
        """Whether about that much `work` proves that every schedule is longer than `limit`."""
        work += self.work
        for route in self._walks:
            switches = [block.switch for block in route.blocks]
            self.earliest[route] = dict.fromkeys(switches, 0)
            self.latest[route] = dict.fromkeys(
                switches, limit * (route not in self._problem.urgent)
            )
        self._narrowed = dict.fromkeys(self._walks)
        try:
            while self._narrowed and self.work < work:
                routes, self._narrowed = self._narrowed, {}
                links: dict[LinkId, None] = {}
                for route in routes:
                    if self._stop():
                        return False
                    self._refresh(route, links)
                for link in links:
                    if link in self._uses and not self._stop():
                        self._make_room(link)
        except _Closed:
            return True
        return False

    def _add_uses(self, route: Route, uses: dict[LinkId, list[_Use]]) -> None:
        guards, demand = self._problem.guards, route.flow.demand
        guarded = set()
        for walk in self._walks[route]:
            for link, delay in () if walk.loops else walk.hops:
                guard = guards.get(link, 0) if guards else 0
                found = uses[link]
                if guard > 0 and found and found[-1].walk.route is route:
                    # One flow's walks do not collide in their guards, so these go without.
                    if link not in guarded:
                        found[-1] = found[-1]._replace(leaves=found[-1].enters)
                        guarded.add(link)
                    guard = 0
                found.append(_Use(walk, demand, delay, delay + guard))

    def _refresh(self, route: Route, links: dict[LinkId, None]) -> None:
        """Work out when each walk is sure to be taken, and note the links that it enters."""
        earliest, latest, sure = self.earliest[route], self.latest[route], self._sure
        self.work += len(self._walks[route])
        for walk in self._walks[route]:
            start, end = sure.get(walk.parent, (-NEVER, NEVER))
            if walk.new:
                start = max(start, latest[walk.new.switch] - walk.new.delay)
            if walk.old:
                end = min(end, earliest[walk.old.switch] - walk.old.delay)
            sure[walk] = start, end
            if walk.loops:
                self._start_from(walk, end)
                self._end_by(walk, start)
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
                raise _Closed
            if room < largest:
                tight.append((since, until, room))
        if tight:
            self._keep_out(uses, tight)

    def _keep_out(self, uses: list[_Use], tight: list[tuple[int, int, int]]) -> None:
        starts, ends, rooms = zip(*tight, strict=True)
        least = min(rooms)
        for walk, demand, enters, leaves in uses:
            if demand <= least:
                continue
            start, end = self._sure[walk]
            # A guard extends only a walk that is taken, so it counts only if that is sure.
            tail = leaves if start < end else min(enters, leaves)
            first, last = sorted((start + enters, end + tail))
            # The walk cannot have ended before `first`, and has surely started by `last`.
            for index in reversed(range(bisect_left(starts, first) if walk.new else 0)):
                if rooms[index] < demand:
                    self._start_from(walk, min(ends[index], first) - enters)
                    break
            for index in range(bisect_right(ends, last), len(tight) if walk.old else 0):
                if rooms[index] < demand:
                    self._end_by(walk, max(starts[index], last) - tail)
                    break

    def _start_from(self, walk: Walk, time: int) -> None:
        """One of the walk's new flips must hold back the packets sent before `time`."""
        latest = self.latest[walk.route]
        able, choice = None, walk.new
        while choice:
            if latest[choice.switch] >= time + choice.delay:
                if able:
                    return
                able = choice
            choice = choice.earlier
        if not able:
            raise _Closed
        if self.earliest[walk.route][able.switch] < time + able.delay:
            self.earliest[walk.route][able.switch] = time + able.delay
            self._narrowed[walk.route] = None

    def _end_by(self, walk: Walk, time: int) -> None:
        """One of the walk's old flips must turn away the packets sent from `time` on."""
        earliest = self.earliest[walk.route]
        able, choice = None, walk.old
        while choice:
            if earliest[choice.switch] <= time + choice.delay:
                if able:
                    return
                able = choice
            choice = choice.earlier
        if not able:
            raise _Closed
        if self.latest[walk.route][able.switch] > time + able.delay:
            self.latest[walk.route][able.switch] = time + able.delay
            self._narrowed[walk.route] = None
