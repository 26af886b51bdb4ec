"""The part of a problem that the search looks at, and the integers that it does so in.

Only a link that some timing could overload is kept. Each has a stretch of `span` integers, so a
link and a moment make one *key*, and one sorted array can hold a step function for every link.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.loads import total_loads

Array = NDArray[Any]

BATCH = 512  # the most shapes that one sweep may hold
_LONGEST_CHAIN = 1024  # of flows that each wait for the one before to drain


class Interrupted(Exception):
    """The search must end, and is in the middle of something long."""


@dataclass(frozen=True)
class SearchSpace:
    """The links that can overload, and the range of times in which flips are tried."""

    problem: TimingProblem
    links: dict[LinkId, int]  # those that can overload, numbered
    rooms: list[int]
    tick: int  # divides every delay and guard, so no time between ticks is worth trying
    crossing_time: int  # the longest that any path takes
    horizon: int  # no flip is later
    lead: int  # added to a time in a key, which a negative guard could otherwise take below 0
    span: int
    integer: type  # int64, or Python's own where that could overflow
    check: Callable[[], None]  # raises Interrupted when the search must end

    @classmethod
    def of(cls, problem: TimingProblem, check: Callable[[], None]) -> "SearchSpace":
        guard = max(problem.every_margin, default=0)
        drains = []
        crossing_time = traffic = 0
        for route in problem.routes:
            check()
            longest = route.longest + guard
            crossing_time = max(crossing_time, longest)
            drains.append(longest * len(route.blocks))
            traffic += route.flow.demand * 8 * len(route.forks) ** 2
        most = total_loads(each for route in problem.routes for each in _most_load(route))
        kept = [link for link, load in most.items() if load > problem.room[link]]
        horizon = min(sum(drains), _LONGEST_CHAIN * max(drains, default=0))
        span = 2 * (horizon + crossing_time + guard + 1)
        lanes = len(kept) + BATCH * max((_hops(route) for route in problem.routes), default=0)
        largest = max(span * lanes, traffic + max((problem.room[k] for k in kept), default=0))
        return cls(
            problem,
            {link: number for number, link in enumerate(kept)},
            [problem.room[link] for link in kept],
            problem.tick,
            crossing_time,
            horizon,
            guard + 1,
            span,
            np.int64 if largest < 2**62 else object,
            check,
        )

    def array(self, values: Any) -> Array:
        return np.array(values, dtype=self.integer)


def ranges(starts: Array, counts: Array) -> Array:
    """Several runs of consecutive indices, end to end."""
    ends = counts.cumsum()
    indices: Array = (starts - ends + counts).repeat(counts)
    indices += np.arange(len(indices))
    return indices


def _hops(route: Route) -> int:
    return len(route.flow.old.links) + len(route.flow.new.links)


def _most_load(route: Route) -> Iterator[tuple[list[LinkId], int]]:
    """Some of a flow's links, and the most that it can put on each: each block may double it."""
    crosses = route.crosses
    load = route.flow.demand << (len(route.blocks) if crosses else 0)
    links: list[LinkId] = []
    for _, old, new in route.forks:
        links += [link for link, _ in (old.hops if old.hops == new.hops else old.hops + new.hops)]
        if not crosses and old.delay != new.delay:
            yield links, load
            links, load = [], 2 * load
    yield links, load
