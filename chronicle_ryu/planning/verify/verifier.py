"""Judge a plan, whoever made it.

Links are first-in, first-out queues. A plan is safe if, for every timing and delay error within the
stated bounds, no queue outgrows its buffer and no packet loops, finds no rule or skips a waypoint.
Its updates must also be just the rules that differ, and keep to each switch's pace. An update that
is at fault is left out, and of duplicates the first listed counts.

The traffic is first traced as if nothing waited and nothing erred. With no error and no overload,
that is what happens. With no error but some queue, `fluid` follows the traffic exactly. Otherwise,
or if that takes too long, `queue_bounds` and `arrival_windows` bound it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any, NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Queue, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import AssumedErrors, Pace
from chronicle_ryu.model.units import format_list, format_rate
from chronicle_ryu.planning.traffic import fluid
from chronicle_ryu.planning.traffic.blocks import Route, carrying
from chronicle_ryu.planning.traffic.loads import BYTE, TimedLoads, loads_before, staying_loads
from chronicle_ryu.planning.traffic.steps import Span, Steps
from chronicle_ryu.planning.traffic.tracing import route_of, trace
from chronicle_ryu.planning.verify import effects
from chronicle_ryu.planning.verify.arrival_windows import possible_strays
from chronicle_ryu.planning.verify.inexact_load import is_uncertain
from chronicle_ryu.planning.verify.queue_bounds import bound_queues
from chronicle_ryu.planning.verify.update_list import read_updates
from chronicle_ryu.planning.verify.violations import (
    BadUpdate,
    DeadLink,
    Overflow,
    Overload,
    Stray,
    TooFast,
    Violation,
    ViolationKind,
)
from chronicle_ryu.planning.verify.windows import is_finite

_Times = Mapping[Route, Mapping[str, int]]  # of every update of the flows that change

_EXACT_WORK = 150_000  # see fluid.simulate
_MISHAPS = {
    fluid.Mishap.NO_RULE: ViolationKind.BLACK_HOLE,
    fluid.Mishap.LOOP: ViolationKind.LOOP,
    fluid.Mishap.SKIPPED_WAYPOINT: ViolationKind.SKIPPED_WAYPOINT,
}


class Harm(NamedTuple):
    """How bad a verdict is. The least is the best."""

    strays: int  # and other faults that no buffer would mend
    overflow: int  # bytes, over all links
    queued: int


@dataclass(frozen=True, slots=True)
class Verdict:
    """Whether a plan is safe, and what it does to the traffic."""

    # In order: those of the updates, the certain ones by time, the possible ones.
    faults: tuple[Violation, ...]
    queues: tuple[Queue, ...] = ()  # one for each link at risk, the longest first
    warnings: tuple[str, ...] = ()  # what was wrong before the reroute
    longest_wait: int = 0  # the most that queues add to any packet's trip
    reordered: tuple[str, ...] = ()  # the flows whose packets may overtake one another
    settles_at: int | None = 0  # when the last queue has emptied; None if one may never
    assumed: AssumedErrors | None = None  # in the verdict on a whole plan

    @property
    def safe(self) -> bool:
        return not self.faults

    @property
    def harm(self) -> Harm:
        others = sum(not isinstance(fault, Overload | Overflow) for fault in self.faults)
        overflow = sum(max(queue.size - queue.buffer, 0) for queue in self.queues)
        for fault in self.faults if not self.queues else ():
            if isinstance(fault, Overload):
                start, end, peak = fault.span
                overflow += 1 + (peak - fault.capacity) * ((end or 0) - (start or 0)) // BYTE
        return Harm(others, overflow, sum(queue.size for queue in self.queues))

    def to_json(self) -> dict[str, Any]:
        return {
            "safe": self.safe,
            "faults": [fault.to_json() for fault in self.faults],
            "queues": [queue.to_json() for queue in self.queues],
            "warnings": list(self.warnings),
            "longest_wait_ns": self.longest_wait,
            "reordered": list(self.reordered),
        } | (self.assumed.to_json() if self.assumed else {})


class _Queueing(NamedTuple):
    sizes: dict[LinkId, int]
    strays: list[Stray]
    settles_at: int | None


def verify(scenario: Scenario, updates: Iterable[Update], routes: Iterable[Route] = ()) -> Verdict:
    """`routes` are any that the caller has already made over the same links, to save time."""
    links = scenario.network.links
    times, mistakes = _read(scenario, updates, routes)
    dead = [DeadLink(r.flow.name, k) for r in times for k in r.flow.new.links if not links[k].up]
    before = loads_before(scenario.network, scenario.flows)
    overloads, strays = _trace_all(scenario, times)

    # A link that starts overloaded may stay so for a time, but its buffer is full already.
    buffers = {k: link.buffer or 0 for k, link in links.items() if before[k] <= link.capacity}
    queueing = _Queueing({}, strays, 0)
    if is_uncertain(scenario) or any(buffers.get(overload.link) for overload in overloads):
        queueing = _follow_queues(scenario, times, strays)
        overloads = [
            o
            for o in overloads
            if o.span.end is None or (o.link in queueing.sizes and not buffers.get(o.link))
        ]
    queues = [Queue(link, size, buffers.get(link, 0)) for link, size in queueing.sizes.items()]
    queues.sort(key=lambda queue: -queue.size)
    overloaded = {overload.link for overload in overloads}
    overflows = [Overflow(q) for q in queues if q.size > q.buffer and q.link not in overloaded]
    timed: list[Overload | Stray] = [*queueing.strays, *overloads]
    timed.sort(key=_in_order)
    certain = [fault for fault in timed if not _in_order(fault)[0]]

    flips = (
        (block.switch, at[block.switch])
        for route, at in times.items()
        for block in route.blocks
        if route.flow.old and route.flow.new and block.switch in at
    )
    hurried = breaches(scenario.timing.paces, flips) if scenario.timing.paces else ()
    waits = effects.waits(scenario.network, queues)
    return Verdict(
        (*mistakes, *hurried, *dead, *certain, *overflows, *timed[len(certain) :]),
        tuple(queues),
        (*_down_before(scenario), *_overloaded_before(scenario, before)),
        effects.longest_wait(scenario, times, waits),
        effects.reordered(scenario, times, waits),
        queueing.settles_at,
    )


def wrong_before(scenario: Scenario) -> tuple[str, ...]:
    """A verdict's warnings, which hold whatever the plan."""
    before = loads_before(scenario.network, scenario.flows)
    return (*_down_before(scenario), *_overloaded_before(scenario, before))


def _read(
    scenario: Scenario, updates: Iterable[Update], routes: Iterable[Route]
) -> tuple[_Times, list[BadUpdate]]:
    by_name, mistakes = read_updates(scenario, updates)
    known = {id(route.flow): route for route in routes}
    return {
        known.get(id(flow)) or route_of(flow, scenario.network): by_name[flow.name]
        for flow in scenario.flows
        if flow.moves
    }, mistakes


def breaches(paces: Mapping[str, Pace], flips: Iterable[tuple[str, int]]) -> Iterator[TooFast]:
    """Where flips, each a switch and a time, follow one another faster than the switch's pace."""
    bundles = defaultdict(set)
    for switch, at in flips:
        if switch in paces:
            bundles[switch].add(at)
    for switch, distinct in bundles.items():
        pace, times = paces[switch], sorted(distinct)
        for last in range(pace.pending, len(times)):
            if times[last] - times[first := last - pace.pending] < pace.gap:
                yield TooFast(switch, tuple(times[first : last + 1]), pace)


def _trace_all(scenario: Scenario, times: _Times) -> tuple[list[Overload], list[Stray]]:
    """What would go wrong with no queue and no error."""
    loads = TimedLoads(staying_loads(scenario.network, scenario.flows))
    strays: list[Stray] = []
    for route, updates in times.items():
        flow, traced = route.flow, trace(route, updates)
        loads.add(traced.links, flow.demand)
        for kind, lost in (
            (ViolationKind.BLACK_HOLE, traced.dropped),
            (ViolationKind.LOOP, traced.looped),
        ):
            for switch, stream in lost.items():
                strays += (Stray(kind, flow.name, switch, span) for span in stream.above(0))
        strays += _skipped_waypoints(scenario, route, updates)

    links = scenario.network.links
    spans = {k: over for k, load in loads.items() if (over := _overloads(load, links[k].capacity))}
    if not spans:
        return [], strays
    touched = {link for route in times for link in (*route.flow.old.links, *route.flow.new.links)}
    users = _users(scenario, times, spans.keys() & touched)
    return [
        Overload(
            link, span, links[link].capacity, tuple(n for n, s in users[link] if s.meets(span))
        )
        for link in spans
        if link in touched
        for span in spans[link]
    ], strays


def _users(
    scenario: Scenario, times: _Times, links: Set[LinkId]
) -> dict[LinkId, list[tuple[str, Steps]]]:
    """The flows that enter each of these links, and when."""
    routes = {route.flow.name: route for route in times}
    users = defaultdict(list)
    for flow in scenario.flows:
        if links.isdisjoint(flow.old.links + flow.new.links):
            continue
        if route := routes.get(flow.name):
            streams = trace(route, times[route]).links
        else:
            streams = dict.fromkeys(carrying(flow.old, scenario.network), Steps(1))
        for link, stream in streams.items():
            if link in links:
                users[link].append((flow.name, stream))
    return users


def _skipped_waypoints(scenario: Scenario, route: Route, times: Mapping[str, int]) -> list[Stray]:
    flow, kind = route.flow, ViolationKind.SKIPPED_WAYPOINT
    if not flow.always_via or not flow.new:
        return []
    missed = (switch for switch in flow.always_via if switch not in flow.new.switches)
    return [
        *(Stray(kind, flow.name, switch, Span(0, None, 1)) for switch in missed),
        *(stray for stray in possible_strays(scenario, route, times, {}) if stray.kind is kind),
    ]


def _overloads(load: Steps, capacity: int) -> list[Span]:
    """A link that starts overloaded may stay so for a time, but never get worse."""
    spans = list(load.above(max(capacity, load.initial)))
    if capacity < load.initial + sum(load.changes.values()) <= load.initial:
        spans.append(list(load.above(capacity))[-1])
    return spans


def _overloaded_before(scenario: Scenario, loads: Mapping[LinkId, int]) -> Iterator[str]:
    network = scenario.network
    for link, load in loads.items():
        if load > (capacity := network.links[link].capacity):
            names = format_list(f.name for f in scenario.flows if link in carrying(f.old, network))
            yield (
                f"link {link} is overloaded before the reroute: {format_rate(load)} from "
                f"{names}, with a capacity of {format_rate(capacity)}."
            )


def _down_before(scenario: Scenario) -> Iterator[str]:
    down = {name for name, link in scenario.network.links.items() if not link.up}
    losing = defaultdict(list)
    for flow in scenario.flows if down else ():
        for link in filter(down.__contains__, flow.old.links):
            losing[link].append(flow.name)
    for link, names in losing.items():
        yield (
            f"link {link} is down, so the packets of {format_list(names)} are lost while they "
            "take it."
        )


def _follow_queues(scenario: Scenario, times: _Times, strays: list[Stray]) -> _Queueing:
    """`strays` are those that there would be with no queue and no error."""
    if not is_uncertain(scenario):
        try:
            outcome = fluid.simulate(scenario, _by_name(times), _EXACT_WORK)
        except fluid.TooLong:
            pass
        else:
            found = [
                Stray(_MISHAPS[sink.mishap], sink.flow, sink.switch, span)
                for sink, spans in outcome.mishaps.items()
                for span in spans
            ]
            found += (stray for stray in strays if _is_off_the_path(stray))
            return _Queueing(outcome.queues, found, outcome.settles_at)
    sizes, waits = bound_queues(scenario, times)
    known = {(stray.kind, stray.flow, stray.switch) for stray in strays}
    possible = [
        stray
        for route, updates in times.items()
        for stray in possible_strays(scenario, route, updates, waits)
        if (stray.kind, stray.flow, stray.switch) not in known
    ]
    last = max((windows.each[-1][1] for windows in waits.values()), default=0)
    return _Queueing(sizes, strays + possible, last if is_finite(last) else None)


def _is_off_the_path(stray: Stray) -> bool:
    return stray.kind is ViolationKind.SKIPPED_WAYPOINT and stray.span.end is None


def _by_name(times: _Times) -> dict[str, Mapping[str, int]]:
    return {route.flow.name: updates for route, updates in times.items()}


def _in_order(fault: Overload | Stray) -> tuple[bool, bool, int]:
    possible = isinstance(fault, Stray) and not fault.certain
    return possible, fault.span.start is not None, fault.span.start or 0
