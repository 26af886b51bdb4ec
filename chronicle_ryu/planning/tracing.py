"""Follow one flow's packets through timed updates.

A stream is a step function: how many times the flow's demand passes a point at each moment. A
steady stream enters the first switch, splits at each update's time, and is delayed by each link.
Streams that meet are added up, so a row of blocks does not double the work with each block.

To see loops, a stream carries the shared switches still open to it: those that it can reach
without revisiting one. That is all of its past that matters, so streams with the same open set
are merged. A packet is followed until it is delivered, finds no rule, or revisits a switch.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.blocks import Leg, Route
from chronicle_ryu.planning.steps import Steps


@dataclass(slots=True)
class Trace:
    """The streams that enter each link, find no rule at a switch, and return to a switch."""

    links: dict[LinkId, Steps] = field(default_factory=lambda: defaultdict(Steps))
    dropped: dict[str, Steps] = field(default_factory=lambda: defaultdict(Steps))
    looped: dict[str, Steps] = field(default_factory=lambda: defaultdict(Steps))


def trace(route: Route, times: Mapping[str, int], *, ideal_rules: bool = False) -> Trace:
    """Trace a flow whose switches update at `times`; one that is left out never does.

    With `ideal_rules`, only flips count: each add is early enough and each delete late enough.
    """
    result = Trace()
    forks = route.forks
    # Keyed by the open switches, as a bit mask, and the fork at which the stream has arrived.
    waiting = {((2 << len(forks)) - 1, 0): Steps(1)} if forks else {}
    while waiting:
        # Masks only shrink, so nothing more can join the stream that has the largest.
        mask, position = key = max(waiting)
        fork = forks[position]
        mask &= ~(1 << position)
        before, after = waiting.pop(key).split(times.get(fork.switch))
        for leg, stream, is_new in ((fork.old, before, False), (fork.new, after, True)):
            if not stream:
                continue
            stream = _travel(leg, stream, is_new, None if ideal_rules else times, result)
            if leg.dead:
                continue
            if not mask >> leg.end & 1:
                result.looped[forks[leg.end].switch].add(stream, leg.delay)
            elif leg.end < len(forks):
                left = mask if fork.old.end == fork.new.end else _reachable(route, leg.end, mask)
                waiting.setdefault((left, leg.end), Steps()).add(stream, leg.delay)
    return result


def _travel(
    leg: Leg, stream: Steps, is_new: bool, times: Mapping[str, int] | None, result: Trace
) -> Steps:
    """Record a stream along a leg. Return the part that gets through, timed at the leg's start."""
    for hop, (link, offset) in enumerate(leg.hops):
        if hop and times is not None:
            at = times.get(link.source)
            before, after = stream.split(None if at is None else at - offset)
            stream, lost = (after, before) if is_new else (before, after)
            if lost:
                result.dropped[link.source].add(lost, offset)
        result.links[link].add(stream, offset)
    return stream


def _reachable(route: Route, start: int, mask: int) -> int:
    reached = 0
    stack = [start]
    while stack:
        position = stack.pop()
        if (mask & ~reached) >> position & 1:
            reached |= 1 << position
            if position < len(route.forks):
                stack += route.forks[position].old.end, route.forks[position].new.end
    return reached
