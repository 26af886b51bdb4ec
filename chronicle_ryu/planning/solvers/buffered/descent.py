"""A seeded random descent on the estimated queues, which the verifier corrects.

A step shifts one flip, or all of a flow's, mostly so that a rise in some link's load meets a fall.
At the bottom, the schedule is drawn together and judged. If it is unsafe, the links that overflowed
gain weight, as do the queues upstream of them, and the descent goes on from a little way off.
"""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.problem import Schedule, TimingProblem, makespan
from chronicle_ryu.planning.solvers.buffered.landscape import Landscape, Times
from chronicle_ryu.planning.solvers.search.openings import openings
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.updates import Judged, judge
from chronicle_ryu.planning.verify.losses import losses
from chronicle_ryu.planning.verify.queue_bounds import longest_wait
from chronicle_ryu.planning.verify.violations import Stray
from chronicle_ryu.planning.verify.windows import Windows

T = TypeVar("T")

_STALL_PER_FLIP = 12  # steps without a gain, after which the descent is at its bottom
_NEGLIGIBLE = 1e-9
_WORTHWHILE = 1e-3  # a smaller gain does not count as progress
_STEPS_PER_CHECK = 32
_HEAVIER, _HEAVIER_UPSTREAM = 1.6, 1.25
_ROUNDS_PER_START = 6
_ROUNDS_FOR_LOSS = 6
_ROUNDS_WITHOUT_PROGRESS = 150  # then more time would hardly help


def search(
    scenario: Scenario,
    problem: TimingProblem,
    is_over: Callable[[], bool],
    seed: int = 0,
    start: Schedule | None = None,
) -> Judged:
    """The first safe schedule that is found; failing that, the one that overflows least."""
    descent = _Descent(Landscape(scenario, problem), scenario, problem, is_over, seed)
    descent.begin(start)
    best, seen, since_progress = None, set(), 0
    for number in range(1, 1 << 30):
        descent.descend()
        descent.draw_together()
        if (key := descent.fingerprint()) not in seen:
            seen.add(key)
            judged = judge(scenario, descent.landscape.schedule())
            if best is None or judged.verdict.harm < best.verdict.harm:
                best, since_progress = judged, 0
            descent.learn(judged)
        assert best is not None
        since_progress += 1
        stuck = since_progress > _ROUNDS_WITHOUT_PROGRESS or not problem.routes
        if best.verdict.safe or stuck or is_over():
            break
        if number % _ROUNDS_PER_START:
            descent.kick()
        else:
            descent.begin(None, scatter=True)
    assert best is not None
    return best


def least_loss(
    scenario: Scenario,
    problem: TimingProblem,
    is_over: Callable[[], bool],
    seed: int = 0,
    start: Schedule | None = None,
) -> Judged:
    """For when no schedule is safe: a short one that loses as few bytes as can be found."""
    descent = _Descent(Landscape(scenario, problem, by_loss=True), scenario, problem, is_over, seed)

    def score(judged: Judged) -> tuple[int, ...]:
        harm, lost = judged.verdict.harm, sum(losses(scenario, judged.updates).values())
        at_risk = 0 if lost else harm.overflow  # what only errors would lose
        return harm.strays, lost, at_risk, makespan(judged.schedule)

    found = [judge(scenario, start or problem.at_once())]
    if start is not None and not is_over():
        found.append(judge(scenario, problem.at_once()))
    if is_over() and not found[0].verdict.harm.strays:
        return found[0]
    descent.begin(start)
    descent.fence(max((route.longest for route in problem.routes), default=0))
    for _ in range(_ROUNDS_FOR_LOSS):
        descent.descend()
        descent.draw_together()
        judged = judge(scenario, descent.landscape.schedule())
        if judged not in found:
            found.append(judged)
        descent.learn(judged)
        if is_over() or not problem.routes:
            break
        descent.kick()
    return min(found, key=score) if len(found) > 1 else found[0]


class _Descent:
    def __init__(
        self,
        landscape: Landscape,
        scenario: Scenario,
        problem: TimingProblem,
        is_over: Callable[[], bool],
        seed: int,
    ) -> None:
        self.landscape = landscape
        self._scenario, self._is_over = scenario, is_over
        self._routes = [route for route in problem.routes if route.blocks]
        self._random = random.Random(seed)
        self._earliest, self._latest = -math.inf, math.inf
        self._stall = _STALL_PER_FLIP * sum(len(route.blocks) for route in self._routes)

    def fingerprint(self) -> tuple[int, ...]:
        times = [at for each in self.landscape.times.values() for at in each]
        first = min(times, default=0)
        return tuple(at - first for at in times)

    def begin(self, start: Schedule | None, *, scatter: bool = False) -> None:
        landscape, times = self.landscape, {}
        for route in self._routes:
            if start is not None:
                times[route] = tuple(start[route][block.switch] for block in route.blocks)
            elif scatter:
                shift = self._below(8 * landscape.unit)
                times[route] = tuple(at + shift for at in self._pick(list(openings(route))))
            else:
                times[route] = next(openings(route))
        for link, weight in landscape.weights.items():
            landscape.weights[link] = (1 + weight) / 2
        landscape.reset(times)

    def fence(self, room: int) -> None:
        """Keep flips within this much of the present ones. Moves that cost nothing drift far."""
        times = [at for each in self.landscape.times.values() for at in each]
        self._earliest, self._latest = min(times, default=0) - room, max(times, default=0) + room

    def descend(self) -> None:
        landscape, idle, steps = self.landscape, 0, 0
        troubled = self._troubled()
        while troubled and idle < min(self._stall, _STALL_PER_FLIP * 8 * len(troubled)):
            idle, steps = idle + 1, steps + 1
            if steps % _STEPS_PER_CHECK == 0 and self._is_over():
                return
            # Now and then a flow that is in no trouble, since it may be what is in the way.
            route = self._pick(troubled if self._random.random() < 0.8 else self._routes)
            move = landscape.consider(route, self._proposal(route))
            if move.gain > -_NEGLIGIBLE:
                landscape.make(move)
                if move.gain > _NEGLIGIBLE:
                    troubled = self._troubled()
                    idle = 0 if move.gain > _WORTHWHILE else idle

    def kick(self) -> None:
        for _ in range(2):
            route = self._pick(self._troubled() or self._routes)
            move = self.landscape.consider(route, self._proposal(route))
            if move.own_cost <= self.landscape.own_costs[route]:
                self.landscape.make(move)

    def draw_together(self) -> None:
        """Pull every flip as far towards the middle as it goes at no cost."""
        landscape = self.landscape
        for _ in range(4):
            every = sorted(at for times in landscape.times.values() for at in times)
            middle, moved = every[len(every) // 2] if every else 0, False
            for route in self._routes:
                if self._is_over():
                    return
                parts = [[index] for index in range(len(route.blocks))]
                for part in [[*range(len(parts))], *parts] if len(parts) > 1 else parts:
                    moved |= self._pull(route, part, middle)
            if not moved:
                return

    def learn(self, judged: Judged) -> None:
        landscape, links = self.landscape, self._scenario.network.links
        queued = {queue.link: queue for queue in judged.verdict.queues}
        overflowing = {link for link, queue in queued.items() if queue.size > queue.buffer}
        upstream = {
            earlier
            for flow in self._scenario.flows
            for path in (flow.old, flow.new)
            for index, link in enumerate(path.links)
            if link in overflowing
            for earlier in path.links[:index]
            if earlier in queued
        }
        for link in landscape.weights:
            if link in overflowing or link in upstream:
                landscape.weights[link] *= _HEAVIER if link in overflowing else _HEAVIER_UPSTREAM
        if any(isinstance(fault, Stray) for fault in judged.verdict.faults):
            landscape.waits |= {link: Windows.always(longest_wait(links[link])) for link in queued}
        landscape.reset(landscape.times)

    def _troubled(self) -> list[Route]:
        landscape = self.landscape
        if self._scenario.timing.paces and landscape.cost:
            return self._routes
        queueing = (landscape.edges[link] for link, cost in landscape.costs.items() if cost)
        straying = (route for route, cost in landscape.own_costs.items() if cost)
        return [*(r for users in queueing for r, edges in users.items() if edges), *straying]

    def _proposal(self, route: Route) -> Times:
        times, draw = self.landscape.times[route], self._random.random()
        first = self._below(len(times))
        if draw < 0.4:
            part: Sequence[int] = range(len(times))
        elif draw < 0.8:
            part = [first]
        else:
            part = range(first + 1) if draw < 0.9 else range(first, len(times))
        shifts = list(self._alignments(route, part)) if self._random.random() < 0.6 else []
        if shifts:
            shift = self._pick(shifts)
        else:
            reach = max(self.landscape.unit * 16 >> self._below(9), 2)
            shift = self._below(2 * reach) - reach
        moved = _shifted(times, part, shift)
        return moved if self._earliest <= min(moved) and max(moved) <= self._latest else times

    def _alignments(self, route: Route, part: Sequence[int]) -> Iterator[int]:
        """Shifts that make a rise meet a fall on one of the flow's links, or share a bundle."""
        landscape = self.landscape
        links = [link for link in landscape.links_of(route) if landscape.edges[link][route]]
        queueing = [link for link in links if landscape.costs[link]]
        if links:
            link = self._pick(queueing if queueing and self._random.random() < 0.8 else links)
            mine = self._pick(landscape.edges[link][route])
            for edges in landscape.edges[link].values():
                yield from (at - mine[0] for at, step in edges if step * mine[1] < 0)
        index = self._pick(part)
        if pace := self._scenario.timing.paces.get(switch := route.blocks[index].switch):
            other = self._pick(list(landscape.neighbours(switch))) - landscape.times[route][index]
            yield from (other, other - pace.gap, other + pace.gap)

    def _pull(self, route: Route, part: Sequence[int], middle: int) -> bool:
        landscape = self.landscape
        times = landscape.times[route]
        moving = [times[index] for index in part]
        whole = middle - (min(moving) + max(moving)) // 2
        if not whole:
            return False
        shifts = {whole, whole // 2} | {
            at - own
            for link in landscape.links_of(route)
            for own, rise in landscape.edges[link][route]
            for edges in landscape.edges[link].values()
            for at, step in edges
            if step * rise < 0 and 0 < (at - own) / whole < 1
        }
        ordered = sorted(shifts - {0}, key=abs, reverse=True)
        for shift in ordered[:: 1 + len(ordered) // 6]:
            move = landscape.consider(route, _shifted(times, part, shift))
            if move.gain > -_NEGLIGIBLE:
                landscape.make(move)
                return True
        return False

    # Only `random()` gives the same numbers in every version of Python.
    def _below(self, limit: int) -> int:
        return int(self._random.random() * limit)

    def _pick(self, items: Sequence[T]) -> T:
        return items[self._below(len(items))]


def _shifted(times: Times, part: Sequence[int], shift: int) -> Times:
    return tuple([at + shift if index in part else at for index, at in enumerate(times)])
