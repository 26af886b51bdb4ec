"""Follow one flow's packets through timed updates.

A stream is a step function: how many times the flow's demand passes a point at each moment. A
steady stream enters the first switch, splits at each update's time, and is delayed by each link.
Streams that meet are added up, so a row of blocks does not double the work with each block.

To see loops, a stream carries the shared switches still open to it: those that it can reach
without revisiting one. That is all of its past that matters, so streams with the same open set
are merged. A packet is followed until it is delivered, finds no rule, or revisits a switch.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.planning.traffic.blocks import Fork, Leg, Route, carrying
from chronicle_ryu.planning.traffic.one_flip import OneFlip
from chronicle_ryu.planning.traffic.steps import Steps

Stream = TypeVar("Stream", bound="_Additive")


class _Additive(Protocol):
    def add(self: Stream, other: Stream, delay: int, /) -> None: ...


@dataclass(slots=True)
class Trace:
    """The streams that enter each link, find no rule at a switch, and return to a switch."""

    links: dict[LinkId, Steps] = field(default_factory=lambda: defaultdict(Steps))
    dropped: dict[str, Steps] = field(default_factory=lambda: defaultdict(Steps))
    looped: dict[str, Steps] = field(default_factory=lambda: defaultdict(Steps))


def route_of(flow: Flow, network: Network) -> Route:
    """The route of any flow. One that is added or removed has a single fork, at the rule that
    admits its traffic, and one leg of that leads nowhere."""
    if flow.old and flow.new:
        return Route.of(flow, network)
    path = flow.old or flow.new
    if not path.links:
        return Route(flow, (), ())
    hops, elapsed = [], 0
    for link in carrying(path, network):
        if (delay := network.links[link].delay) is None:
            raise InputError(f"the delay of link {link} is not known. Declare it in the file.")
        hops.append((link, elapsed))
        elapsed += delay
    whole = Leg(tuple(hops), elapsed, 1, dead=len(hops) < len(path.links))
    nowhere = Leg((), 0, 1, dead=True)
    legs = (whole, nowhere) if flow.old else (nowhere, whole)
    return Route(flow, (Fork(path.switches[0], *legs),), ())


def trace(route: Route, times: Mapping[str, int], *, ideal_rules: bool = False) -> Trace:
    """Trace a flow whose switches update at `times`; one that is left out never does.

    With `ideal_rules`, only flips count: each add is early enough and each delete late enough.
    """
    flip = OneFlip.of(route)
    if flip and flip.block.switch in times and (ideal_rules or flip.has_its_rules(times)):
        return Trace(defaultdict(Steps, flip.streams(times[flip.block.switch])), {}, {})
    return _trace_forks(route, times, ideal_rules)


def _trace_forks(route: Route, times: Mapping[str, int], ideal_rules: bool) -> Trace:
    result = Trace()
    flow = route.flow

    def meet_rule(switch: str, offset: int, stream: Steps, is_new: bool) -> Steps:
        at = times.get(switch)
        if at is not None and stream.changes:  # spare the usual cases a split
            if is_new and not stream.initial and min(stream.changes) >= at - offset:
                return stream
            ends = not stream.initial + sum(stream.changes.values())
            if not is_new and ends and max(stream.changes) <= at - offset:
                return stream
        before, after = stream.split(None if at is None else at - offset)
        passed, lost = (after, before) if is_new else (before, after)
        if lost:
            result.dropped[switch].add(lost, offset)
        return passed

    def cross(fork: Fork, arriving: Steps) -> Iterator[tuple[Leg, Steps]]:
        before, after = arriving.split(times.get(fork.switch))
        for leg, stream, is_new in ((fork.old, before, False), (fork.new, after, True)):
            if not stream:
                continue
            for hop, (link, offset) in enumerate(leg.hops):
                if hop and not ideal_rules:
                    stream = meet_rule(link.source, offset, stream, is_new)
                result.links[link].add(stream, offset)
            if not (ideal_rules or leg.dead or (flow.old and flow.new)):
                meet_rule((flow.old or flow.new).switches[-1], leg.delay, stream, is_new)
            yield leg, stream

    result.looped = walk(route, Steps(1), cross)
    return result


def walk(
    route: Route, source: Stream, cross: Callable[[Fork, Stream], Iterable[tuple[Leg, Stream]]]
) -> dict[str, Stream]:
    """Send any kind of stream along a route, and return what loops back to each switch.

    `cross` shares what arrives at a fork between its legs. It gives what gets to the end of each,
    timed at the leg's start.
    """
    forks, empty = route.forks, type(source)
    looped: dict[str, Stream] = defaultdict(empty)
    # Keyed by the open switches, as a bit mask, and the fork at which the stream has arrived.
    waiting = {((2 << len(forks)) - 1, 0): source} if forks else {}
    while waiting:
        # Masks only shrink, so nothing more can join the stream that has the largest.
        mask, position = key = max(waiting)
        fork = forks[position]
        mask &= ~(1 << position)
        onward = list(cross(fork, waiting.pop(key)))
        # Closing what is out of reach lets streams merge. It is slow, so it waits until they split.
        parted = len(onward) > 1 and fork.old.end != fork.new.end
        for leg, stream in onward:
            if leg.dead:
                continue
            if not mask >> leg.end & 1:
                looped[forks[leg.end].switch].add(stream, leg.delay)
            elif leg.end < len(forks):
                left = _reachable(route, leg.end, mask) if parted else mask
                waiting.setdefault((left, leg.end), empty()).add(stream, leg.delay)
    return looped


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
