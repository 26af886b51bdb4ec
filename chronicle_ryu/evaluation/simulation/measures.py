"""Judge any scheme by the times at which its flips landed, with the verifier's own tracing.

Every scheme adds its rules before the first flip and deletes the old ones after the drain, so only
flips count. A link is congested while more enters it than its capacity, as in the paper. What that
costs is worked out by a fluid queue at each link, whose delay and loss are not passed downstream.
`Judge.dropped` does pass them on, with the verifier's queues.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from chronicle_ryu.evaluation.simulation.switches import Landings
from chronicle_ryu.model.flow import NO_PATH, Flow
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.baselines import Flip
from chronicle_ryu.planning.traffic.blocks import Fork, Route, differing_rules
from chronicle_ryu.planning.traffic.envelope import backlog
from chronicle_ryu.planning.traffic.loads import BYTE
from chronicle_ryu.planning.traffic.steps import Span, Steps
from chronicle_ryu.planning.traffic.tracing import route_of, trace
from chronicle_ryu.planning.verify.losses import losses

BUFFER_TIME = MILLISECOND  # each link can queue what it sends in this time: 125 KB per Gbps
# Where each step of utilisation over time starts. They widen, as some schemes take seconds.
MOMENTS = (0, *(round(MILLISECOND * 10 ** (step / 25)) for step in range(101)))


def with_buffers(scenario: Scenario) -> Scenario:
    links = scenario.network.links.values()
    buffered = (replace(link, buffer=link.capacity * BUFFER_TIME // BYTE) for link in links)
    return replace(scenario, network=Network.of(buffered))


def tagged_route(flow: Flow, network: Network) -> Route:
    """A flow's route under version tags, where its paths share nothing but their first switch."""
    [old] = route_of(replace(flow, new=NO_PATH), network).forks
    [new] = route_of(replace(flow, old=NO_PATH), network).forks
    forks = (Fork(old.switch, old.old, new.new),)
    return Route(flow, forks, forks)


class Judge:
    """Measures the congestion, loss and loops that follow from the times at which flips landed.

    Every flow of the scenario must have both its paths. `tagged` says that they carry version tags.
    """

    def __init__(self, scenario: Scenario, *, tagged: bool) -> None:
        self._scenario, self._tagged = scenario, tagged
        make = tagged_route if tagged else Route.of
        self._routes = [make(flow, scenario.network) for flow in scenario.flows if flow.moves]

    def measure(self, landings: Landings, *, curve: bool = False) -> dict[str, Any]:
        first = min(landings.values(), default=0)
        users, looping = self._trace(landings, first)
        congested: set[str] = set()
        losing: set[str] = set()
        overloaded = Steps()  # how many links are overloaded, over time
        excess = lost = queue = 0
        peaks = []
        loads = []
        for name, streams in users.items():
            link = self._scenario.network.links[name]
            load = Steps()
            for flow, stream in streams:
                load.add(stream, scale=flow.demand)
            loads.append((load, link.capacity))
            peaks.append(max(span.peak for span in load.above(0)) / link.capacity)
            if spans := list(load.above(link.capacity)):
                congested.update(_present(streams, spans))
                for span in spans:
                    assert span.start is not None and span.end is not None, "steady states fit"
                    overloaded.add(Steps(0, {span.start: 1, span.end: -1}))
                excess += load.excess(link.capacity)
                queue = max(queue, backlog(load, link.capacity) // link.capacity)
                spilt, full = overflow(load, link.capacity, (link.buffer or 0) * BYTE)
                lost += spilt
                losing.update(_present(streams, full))
        measured = {
            "makespan_ns": max(landings.values(), default=0) - first,
            "congested_flows": len(congested),
            # The time during which at least one link is overloaded.
            "congestion_ns": overloaded.excess(0) - overloaded.excess(1),
            "peak_utilisation": max(peaks, default=0),
            "overload_bytes": excess // BYTE,
            "longest_queue_ns": queue,
            "losing_flows": len(losing),
            "lost_bytes": lost // BYTE,
            "looping_flows": looping,
            **self._rules(),
            # How many links peak at each percentage, rounded up so that no overload is hidden.
            "link_peaks": sorted(Counter(math.ceil(round(100 * p, 9)) for p in peaks).items()),
        }
        return measured | ({"utilisation": _highest(loads)} if curve else {})

    def dropped(self, landings: Landings) -> int:
        """The bytes that full queues drop, with each queue followed downstream."""
        start = min(landings.values(), default=0)
        flows, updates = [], []
        for flow in self._scenario.flows:
            versions = [flow]
            if self._tagged and flow.moves:  # to the switches, one flow ends and another begins
                tagged = replace(flow, name=f"{flow.name} tagged", old=NO_PATH)
                versions = [replace(flow, new=NO_PATH), tagged]
            flows += versions
            for version in versions:
                for switch, op in differing_rules(version).items():
                    flip = landings.get(Flip(flow.name, switch))
                    if flip is not None or op is Op.ADD:  # the old rules can stay
                        at = start if flip is None else flip
                        updates.append(Update(version.name, switch, op, at - start))
        return sum(losses(replace(self._scenario, flows=tuple(flows)), updates).values())

    def _trace(
        self, landings: Landings, first: int
    ) -> tuple[dict[LinkId, list[tuple[Flow, Steps]]], int]:
        users = defaultdict(list)
        looping = 0
        for flow in self._scenario.flows:
            if not flow.moves:
                for link in flow.old.links:
                    users[link].append((flow, Steps(1)))
        for route in self._routes:
            flow = route.flow
            times = {b.switch: landings[Flip(flow.name, b.switch)] - first for b in route.blocks}
            traced = trace(route, times, ideal_rules=True)
            looping += any(traced.looped.values())
            for link, stream in traced.links.items():
                users[link].append((flow, stream))
        return users, looping

    def _rules(self) -> dict[str, int]:
        """Count the rules that change, and the tables at their fullest: before the first flip."""
        tables: Counter[str] = Counter()
        changed = 0
        for flow in self._scenario.flows:
            tables.update(flow.old.switches)
            if flow.moves and self._tagged:
                tables.update(flow.new.switches[1:])
                changed += len(flow.old.switches) + len(flow.new.switches) - 1
            elif flow.moves:
                rules = differing_rules(flow)
                tables.update(switch for switch, op in rules.items() if op is Op.ADD)
                changed += len(rules)
        return {
            "changed_rules": changed,
            "peak_rules": tables.total(),
            "fullest_table": max(tables.values(), default=0),
        }


def overflow(load: Steps, rate: int, buffer: int) -> tuple[int, list[Span]]:
    """What a queue of `buffer` loses, both in bit/s times ns, and when it is losing."""
    lost = queue = 0
    spans = []
    surplus, since = load.initial - rate, None
    for time, change in sorted(load.changes.items()):
        if since is not None:
            queue = max(0, queue + surplus * (time - since))
            if (spilt := queue - buffer) > 0:
                full_since = (time * surplus - spilt) // surplus
                spans.append(Span(full_since, time, rate + surplus))
                lost, queue = lost + spilt, buffer
        surplus, since = surplus + change, time
    return lost, spans


def _present(streams: Iterable[tuple[Flow, Steps]], spans: Sequence[Span]) -> Iterator[str]:
    return (flow.name for flow, stream in streams if any(map(stream.meets, spans)))


def _highest(loads: Iterable[tuple[Steps, int]]) -> list[float]:
    """The highest utilisation of any link within each step from the first flip."""
    highest = [0.0] * len(MOMENTS)
    for load, capacity in loads:
        level, since = load.initial, 0.0
        for time, change in [*sorted(load.changes.items()), (math.inf, 0)]:
            for step in range(bisect_right(MOMENTS, since) - 1, bisect_left(MOMENTS, time)):
                highest[step] = max(highest[step], level / capacity)
            level, since = level + change, time
    return [round(value, 3) for value in highest]
