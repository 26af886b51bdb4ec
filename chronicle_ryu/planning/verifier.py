"""Judge a plan, whoever made it.

The updates must be just the rules that differ. Then each flow is traced through them, and the
streams on each link are added up and held against its capacity. An update that is at fault is
left out of the trace, and of duplicates the first listed counts. A switch with a pace must have
time between its bundles.

That much is exact. If updates can land off their times, or delays are known only roughly, `risk`
then bounds each link's queue, and `reach` looks for any error that would make a packet stray.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Queue, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Pace
from chronicle_ryu.model.units import format_list, format_rate
from chronicle_ryu.planning import risk
from chronicle_ryu.planning.blocks import Route, carrying, differing_rules
from chronicle_ryu.planning.faults import (
    BadUpdate,
    DeadLink,
    Overflow,
    Overload,
    Stray,
    TooFast,
    Violation,
    ViolationKind,
)
from chronicle_ryu.planning.reach import possible_strays
from chronicle_ryu.planning.steps import Steps
from chronicle_ryu.planning.tracing import route_of, trace

_Times = Mapping[Route, Mapping[str, int]]  # of every update of the flows that change
_Users = Sequence[tuple[Flow, Steps]]


@dataclass(frozen=True, slots=True)
class Verdict:
    # In order: those of the updates, the certain ones by time, the possible ones.
    faults: tuple[Violation, ...]
    queues: tuple[Queue, ...] = ()  # one for each link at risk, the longest first
    warnings: tuple[str, ...] = ()  # what was wrong before the reroute

    @property
    def safe(self) -> bool:
        return not self.faults

    def to_json(self) -> dict[str, Any]:
        return {
            "safe": self.safe,
            "faults": [fault.to_json() for fault in self.faults],
            "queues": [queue.to_json() for queue in self.queues],
            "warnings": list(self.warnings),
        }


def verify(scenario: Scenario, updates: Iterable[Update]) -> Verdict:
    network = scenario.network
    by_name, mistakes = _read_updates(scenario, updates)
    times = {route_of(flow, network): by_name[flow.name] for flow in scenario.flows if flow.moves}
    users, strays = _trace_all(scenario, times)
    touched = {link for route in times for link in (*route.flow.old.links, *route.flow.new.links)}
    dead, warnings = _dead_links(scenario)
    overloads: list[Overload] = []
    for link, streams in users.items():
        capacity = network.links[link].capacity
        load = Steps()
        for flow, stream in streams:
            load.add(stream, scale=flow.demand)
        if load.initial > capacity:
            names = format_list(flow.name for flow, stream in streams if stream.initial)
            warnings.append(
                f"link {link} is overloaded before the reroute: {format_rate(load.initial)} from "
                f"{names}, with a capacity of {format_rate(capacity)}."
            )
        if link in touched:
            overloads += _overloads(link, capacity, load, streams)

    queues: tuple[Queue, ...] = ()
    possible: list[Violation] = []
    if risk.is_uncertain(scenario):
        absorbing = risk.absorbing_links(scenario)
        overloads = [o for o in overloads if o.link not in absorbing or o.span.end is None]
        queues = risk.worst_queues(scenario, times)
        possible += _possible_faults(scenario, times, queues, overloads, strays)
    certain: list[Overload | Stray] = [*strays, *overloads]
    certain.sort(key=lambda fault: (fault.span.start is not None, fault.span.start or 0))
    flips = (
        (b.switch, at[b.switch])
        for r, at in times.items()
        for b in r.blocks
        if r.flow.old and r.flow.new and b.switch in at
    )
    hurried = breaches(scenario.timing.paces, flips) if scenario.timing.paces else ()
    return Verdict((*mistakes, *hurried, *dead, *certain, *possible), queues, tuple(warnings))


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


def _trace_all(scenario: Scenario, times: _Times) -> tuple[Mapping[LinkId, _Users], list[Stray]]:
    users: dict[LinkId, list[tuple[Flow, Steps]]] = defaultdict(list)
    strays: list[Stray] = []
    routes = {route.flow.name: route for route in times}
    steady = Steps(1)
    for flow in scenario.flows:
        if (route := routes.get(flow.name)) is None:
            for link in carrying(flow.old, scenario.network):
                users[link].append((flow, steady))
            continue
        traced = trace(route, times[route])
        for link, stream in traced.links.items():
            users[link].append((flow, stream))
        for kind, lost in (
            (ViolationKind.BLACK_HOLE, traced.dropped),
            (ViolationKind.LOOP, traced.looped),
        ):
            for switch, stream in lost.items():
                strays += (Stray(kind, flow.name, switch, span) for span in stream.above(0))
    return users, strays


def _overloads(link: LinkId, capacity: int, load: Steps, users: _Users) -> Iterator[Overload]:
    """A link that starts overloaded may stay so for a time, but never get worse."""
    spans = list(load.above(max(capacity, load.initial)))
    if capacity < load.initial + sum(load.changes.values()) <= load.initial:
        spans.append(list(load.above(capacity))[-1])
    for span in spans:
        names = tuple(flow.name for flow, stream in users if stream.meets(span))
        yield Overload(link, span, capacity, names)


def _dead_links(scenario: Scenario) -> tuple[list[DeadLink], list[str]]:
    """Faults for the new paths that take a link that is down, and warnings for the old ones."""
    down = {name for name, link in scenario.network.links.items() if not link.up}
    faults: list[DeadLink] = []
    losing = defaultdict(list)
    for flow in scenario.flows if down else ():
        faults += (DeadLink(flow.name, k) for k in flow.new.links if k in down and flow.moves)
        for link in filter(down.__contains__, flow.old.links):
            losing[link].append(flow.name)
    return faults, [
        f"link {link} is down, so the packets of {format_list(names)} are lost while they take it."
        for link, names in losing.items()
    ]


def _possible_faults(
    scenario: Scenario,
    times: _Times,
    queues: Sequence[Queue],
    overloads: Iterable[Overload],
    strays: Iterable[Stray],
) -> Iterator[Violation]:
    """What an error can cause, beyond what goes wrong without one."""
    overloaded = {overload.link for overload in overloads}
    yield from (Overflow(q) for q in queues if q.size > q.buffer and q.link not in overloaded)
    known = {(stray.kind, stray.flow, stray.switch) for stray in strays}
    waits = risk.waits(scenario.network, {q.link: min(q.size, q.buffer) for q in queues})
    for route, updates in times.items():
        for stray in possible_strays(scenario, route, updates, waits):
            if (stray.kind, stray.flow, stray.switch) not in known:
                yield stray


def _read_updates(
    scenario: Scenario, updates: Iterable[Update]
) -> tuple[dict[str, dict[str, int]], list[BadUpdate]]:
    """The time of each flow's update on each switch, and what is wrong with the list."""
    network = scenario.network
    needed = {flow.name: differing_rules(flow) if flow.moves else {} for flow in scenario.flows}
    switches = {*network.switches, *(end for link in network.links for end in link[:2])}
    times: dict[str, dict[str, int]] = {name: {} for name in needed}
    listed = set()
    mistakes = []
    for update in updates:
        flow, switch = update.flow, update.switch
        if flow not in needed:
            kind, detail = ViolationKind.UNKNOWN_FLOW, "there is no such flow"
        elif switch not in switches:
            kind, detail = ViolationKind.UNKNOWN_SWITCH, "there is no such switch"
        elif (op := needed[flow].get(switch)) is None:
            kind, detail = ViolationKind.SURPLUS, "no rule changes here, so there must be no update"
        elif (flow, switch) in listed:
            kind, detail = ViolationKind.DUPLICATE, "the rule is updated more than once"
        else:
            listed.add((flow, switch))
            if update.op is op:
                times[flow][switch] = update.at
                continue
            kind, detail = (
                ViolationKind.WRONG_OP,
                f'the op must be "{op.value}", not "{update.op.value}"',
            )
        mistakes.append(BadUpdate(kind, flow, switch, update.at, detail))
    mistakes += (
        BadUpdate(ViolationKind.MISSING, flow, switch, None, f'the "{op.value}" is missing')
        for flow, ops in needed.items()
        for switch, op in ops.items()
        if (flow, switch) not in listed
    )
    return times, mistakes
