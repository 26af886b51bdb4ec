"""Judge a plan exactly, whoever made it.

The updates must be just the rules that differ. Then each flow is traced through them, and the
streams on each link are added up and held against its capacity. An update that is at fault is
left out of the trace, and of duplicates the first listed counts.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.blocks import Route, differing_rules
from chronicle_ryu.planning.faults import BadUpdate, Fault, Kind, Overload, Stray
from chronicle_ryu.planning.steps import Steps
from chronicle_ryu.planning.tracing import trace


@dataclass(frozen=True, slots=True)
class Verdict:
    faults: tuple[Fault, ...]  # those of the updates first, then the others in order of time

    @property
    def safe(self) -> bool:
        return not self.faults

    def to_json(self) -> dict[str, Any]:
        return {"safe": self.safe, "faults": [fault.to_json() for fault in self.faults]}


def verify(scenario: Scenario, updates: Iterable[Update]) -> Verdict:
    routes = [Route.of(flow, scenario.network) for flow in scenario.flows]
    times, mistakes = _read_updates(scenario.network, routes, updates)
    faults: list[Overload | Stray] = []
    streams: dict[LinkId, list[tuple[Flow, Steps]]] = defaultdict(list)
    for route in routes:
        flow = route.flow
        traced = trace(route, times[flow.name])
        for link, stream in traced.links.items():
            streams[link].append((flow, stream))
        for kind, strays in ((Kind.BLACK_HOLE, traced.dropped), (Kind.LOOP, traced.looped)):
            for switch, stream in strays.items():
                faults += (Stray(kind, flow.name, switch, span) for span in stream.above(0))
    for link, users in streams.items():
        faults += _overloads(link, scenario.network.links[link].capacity, users)
    faults.sort(key=lambda fault: (fault.span.start is not None, fault.span.start or 0))
    return Verdict((*mistakes, *faults))


def _overloads(
    link: LinkId, capacity: int, users: Sequence[tuple[Flow, Steps]]
) -> Iterator[Overload]:
    load = Steps()
    for flow, stream in users:
        load.add(stream, scale=flow.demand)
    for span in load.above(capacity):
        names = tuple(flow.name for flow, stream in users if stream.meets(span))
        yield Overload(link, span, capacity, names)


def _read_updates(
    network: Network, routes: Iterable[Route], updates: Iterable[Update]
) -> tuple[dict[str, dict[str, int]], list[BadUpdate]]:
    """The time of each flow's update on each switch, and what is wrong with the list."""
    needed = {route.flow.name: differing_rules(route.flow) for route in routes}
    switches = {*network.switches, *(end for link in network.links for end in link[:2])}
    times: dict[str, dict[str, int]] = {name: {} for name in needed}
    listed = set()
    mistakes = []
    for update in updates:
        flow, switch = update.flow, update.switch
        if flow not in needed:
            kind, detail = Kind.UNKNOWN_FLOW, "there is no such flow"
        elif switch not in switches:
            kind, detail = Kind.UNKNOWN_SWITCH, "there is no such switch"
        elif (op := needed[flow].get(switch)) is None:
            kind, detail = Kind.SURPLUS, "no rule changes here, so there must be no update"
        elif (flow, switch) in listed:
            kind, detail = Kind.DUPLICATE, "the rule is updated more than once"
        else:
            listed.add((flow, switch))
            if update.op is op:
                times[flow][switch] = update.at
                continue
            kind, detail = Kind.WRONG_OP, f'the op must be "{op.value}", not "{update.op.value}"'
        mistakes.append(BadUpdate(kind, flow, switch, update.at, detail))
    mistakes += (
        BadUpdate(Kind.MISSING, flow, switch, None, f'the "{op.value}" is missing')
        for flow, ops in needed.items()
        for switch, op in ops.items()
        if (flow, switch) not in listed
    )
    return times, mistakes
