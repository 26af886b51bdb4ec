"""Time blocks that depend on each other: lines 2-7 and 17-18 of the paper's Algorithm 2.

All the blocks start together. Where the time-extended network then overflows, some block's
packets arrive on a link before another's have left: the paper's relation `leaving -> arriving`.
The paper moves the leaving block into the past and then shifts everything to the present;
postponing the arriving block comes to the same, and leaves no copies of a block to merge.

A cycle of relations is no deadlock in itself: a swap settles as soon as its offsets agree. It is
one when postponing a flow keeps coming back round to postpone that flow again.

The paper does not say which block yields when several share a link. Here it is the one whose
postponement leaves the least overflow, where a link weighs more each time that it overflows.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from random import Random

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.solvers.paper.extended import ExtendedNetwork, Flips
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.tracing import trace
from chronicle_ryu.planning.verify.violations import Overload

_POSTPONEMENTS = 25  # for each of a flow's blocks, before it counts as deadlocked
_BREADTH = 6  # how many flows, and how many blocks of each, are considered for one overload


def adjust(
    extended: ExtendedNetwork, start: int, random: Random, tick: Callable[[], None]
) -> Overload | None:
    """Give each block that has no time one from `start` on. Return the deadlock, if any."""
    extended.schedule(
        {
            route: _without_loops(route, flips, start, tick)
            for route, flips in extended.flips.items()
            if len(flips) < len(route.blocks)
        }
    )
    postponed: Counter[Route] = Counter()
    overflows: Counter[LinkId] = Counter()
    while extended.overloads:
        link = min(extended.overloads, key=lambda link: extended.overloads[link].start or 0)
        overflows[link] += 1
        options = []
        for route, flips in _postponements(extended, link, random):
            tick()
            added = extended.added_excess(route, flips)
            if added is not None and added.get(link) is not None:
                cost = sum(excess * (1 + overflows[other]) for other, excess in added.items())
                options.append(((cost, max(flips.values()), random.random()), route, flips))
        if not options:
            return extended.describe(link)
        _, route, flips = min(options, key=lambda option: option[0])
        postponed[route] += 1
        if postponed[route] > _POSTPONEMENTS * len(route.blocks):
            return extended.describe(link)
        extended.schedule({route: flips})
    return None


def _without_loops(route: Route, fixed: Flips, start: int, tick: Callable[[], None]) -> Flips:
    """Flip a flow's remaining blocks at `start`, or as much later as keeps it from looping."""
    flips = {block.switch: fixed.get(block.switch, start) for block in route.blocks}
    if not route.crosses or not trace(route, flips, ideal_rules=True).looped:
        return flips
    # From the destination backwards, a flip leads onto finished path, so any loop is transient.
    flips = {}
    for block in reversed(route.blocks):
        flips[block.switch] = start
        while looped := trace(route, flips, ideal_rules=True).looped:
            tick()
            flips[block.switch] += max(max(s.changes) - min(s.changes) for s in looped.values())
    return flips


def _postponements(
    extended: ExtendedNetwork, link: LinkId, random: Random
) -> Iterator[tuple[Route, Flips]]:
    """Ways to make a flow arrive on an overloaded link just as another leaves it."""
    start = extended.overloads[link].start or 0
    streams = extended.streams[link]
    departures = sorted(
        {
            time
            for stream in streams.values()
            for time, change in stream.changes.items()
            if change < 0 and time > start
        }
    )
    if not departures:
        return
    targets = {departures[0], random.choice(departures), extended.overloads[link].end or start}
    arrivals = [
        (route, max(rises))
        for route, stream in streams.items()
        if (rises := [t for t, change in stream.changes.items() if change > 0 and t <= start])
        and stream.value(start)
    ]
    for route, arrival in random.sample(arrivals, min(len(arrivals), _BREADTH)):
        flips = extended.flips[route]
        for group in _groups(route, random):
            for target in sorted(targets):
                yield route, {**flips, **{name: flips[name] + target - arrival for name in group}}


def _groups(route: Route, random: Random) -> list[tuple[str, ...]]:
    """Flips to postpone together: one, one with all before it or all after it, or all."""
    switches = tuple(block.switch for block in route.blocks)
    groups = [switches]
    for index in random.sample(range(len(switches)), min(len(switches), _BREADTH)):
        groups += switches[index : index + 1], switches[: index + 1], switches[index:]
    return list(dict.fromkeys(groups))
