"""Follow a plan's traffic through first-in, first-out queues, from one event to the next.

Every update lands on time, and every delay is as stated. Rates then change only at single moments,
so the result is exact but for rounding, which is far below a byte.

A queue needs no list of what is in it. What enters at one moment leaves after the queue of that
moment has been sent, mixed in the same proportions, at the link's full rate. So each change at a
link's entrance is one change at its far end.
"""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.traffic.loads import BYTE, loads_before
from chronicle_ryu.planning.traffic.steps import Span

_ROUNDING = 1e-9  # a difference in rate below this share of a link's capacity is none
_INSTANT = 1e-3  # in ns
_CRUMB = 1e-4 * BYTE


class TooLong(Exception):
    """The traffic could not be followed with the work allowed, or lacks a link's delay."""


class Mishap(Enum):
    """What can happen to a packet at a switch, other than being sent on or delivered."""

    NO_RULE = "no rule"
    LOOP = "loop"
    SKIPPED_WAYPOINT = "skipped waypoint"


class Sink(NamedTuple):
    """Where one flow's packets come to harm. For a skipped waypoint, that is the switch."""

    mishap: Mishap
    flow: str
    switch: str


@dataclass
class Outcome:
    """What happened to the traffic."""

    queues: dict[LinkId, int] = field(default_factory=dict)  # the buffer that each link needed
    lost: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # bytes, by flow
    mishaps: dict[Sink, list[Span]] = field(default_factory=lambda: defaultdict(list))
    settles_at: int | None = 0  # when the last queue is empty; None if one never is


def simulate(
    scenario: Scenario, times: Mapping[str, Mapping[str, int]], work: int, tick: int = 0
) -> Outcome:
    """`times` has each moving flow's updates, by switch. An update that is left out never lands.

    `work` limits how many rates are computed. With a `tick`, the changes that come out of a queue
    are put off to a multiple of it, which bounds their number and makes the result an estimate.
    """
    return _Simulation(scenario, times, work, tick).run()


class _Sender:
    """A moving flow, or all the flows that stay on one path."""

    def __init__(self, flows: list[Flow], times: Mapping[str, int]) -> None:
        self.flows, self.flow, self.times = flows, flows[0], times
        self.demand = sum(flow.demand for flow in flows)
        self.old, self.new = _next_links(self.flow.old), _next_links(self.flow.new)
        self.first = (self.flow.old or self.flow.new).switches[0]
        self.shared = self.old.keys() & self.new.keys() if self.flow.moves else set()


_Stream = tuple[_Sender, frozenset[str]]  # with the switches of both its paths that it has passed
_Rates = dict[_Stream, float]
_Inlet = LinkId | str  # a link into a switch, or the switch's own hosts


class _Queue:
    """One link's queue. Sizes are in bit/s times ns."""

    def __init__(self, capacity: int, buffer: int, delay: int | None) -> None:
        self.capacity, self.buffer, self.delay = capacity, buffer * BYTE, delay
        self.inputs: dict[_Inlet, _Rates] = {}
        self.rates: _Rates = {}
        self.sending: _Rates = {}
        self.surplus = self.size = self.since = self.arrives_at = 0.0
        self.unbounded = self.needed = 0.0  # its size, and the peak of that, were there no limit
        self.empties_at: float | None = None


class _Simulation:
    def __init__(
        self, scenario: Scenario, times: Mapping[str, Mapping[str, int]], work: int, tick: int
    ) -> None:
        self._links, self._work, self._tick = scenario.network.links, work, tick
        self._before = loads_before(scenario.network, scenario.flows)
        self._outcome = Outcome()
        self._queues: dict[LinkId, _Queue] = {}
        self._arriving: dict[str, dict[_Inlet, _Rates]] = defaultdict(dict)
        self._outlets: dict[_Inlet, dict[LinkId | Sink, _Rates]] = defaultdict(dict)
        self._harmed: dict[Sink, tuple[float, set[_Inlet]]] = {}  # since when, and from where
        self._changed: dict[LinkId, None] = {}
        # A link and its new rates at the far end; a link whose queue empties; a switch's update.
        self._events: list[tuple[float, int, LinkId | str, _Rates | None]] = []
        self._order = itertools.count()

        staying: dict[Path, list[Flow]] = defaultdict(list)
        senders = []
        for flow in scenario.flows:
            if flow.moves:
                senders.append(_Sender([flow], times[flow.name]))
            else:
                staying[flow.old].append(flow)
        for sender in (*senders, *(_Sender(flows, {}) for flows in staying.values())):
            from_hosts = self._arriving[sender.first].setdefault(sender.first, {})
            from_hosts[sender, frozenset()] = sender.demand
        for at, switch in sorted({(t, s) for each in senders for s, t in each.times.items()}):
            self._schedule(at, switch, None)

    def run(self) -> Outcome:
        self._fill()
        events = self._events
        while events:
            now = events[0][0]
            while events and events[0][0] == now:
                _, _, place, rates = heapq.heappop(events)
                if isinstance(place, str):
                    for inlet in self._arriving[place]:
                        self._forward(place, inlet, now)
                elif rates is not None:
                    self._arriving[place.target][place] = rates
                    self._forward(place.target, place, now)
                elif self._queues[place].empties_at == now:
                    self._changed[place] = None
            changed, self._changed = self._changed, {}
            for link in changed:
                self._transmit(link, now)
        return self._finish()

    def _fill(self) -> None:
        """Bring the traffic to where it is before any update."""
        for switch in list(self._arriving):
            self._forward(switch, switch, -math.inf)
        while self._changed:
            changed, self._changed = self._changed, {}
            for link in changed:
                queue = self._queues[link]
                queue.rates = queue.sending = _merged(queue.inputs)
                self._arriving[link.target][link] = queue.sending
                self._forward(link.target, link, -math.inf)
        for queue in self._queues.values():
            queue.since = queue.arrives_at = self._events[0][0] if self._events else 0

    def _forward(self, switch: str, inlet: _Inlet, now: float) -> None:
        """Share what comes in by one inlet among the switch's links, by its rules of the moment."""
        outlets: dict[LinkId | Sink, _Rates] = {}
        for stream, rate in self._arriving[switch][inlet].items():
            sender, passed = stream
            outlet = self._outlet(sender, passed, switch, now)
            if outlet is not None:
                if switch in sender.shared:
                    stream = sender, passed | {switch}
                rates = outlets.setdefault(outlet, {})
                rates[stream] = rates.get(stream, 0) + rate
        self._work -= len(self._arriving[switch][inlet]) + 1 if now > -math.inf else 0
        before, self._outlets[inlet] = self._outlets[inlet], outlets
        for outlet in before | outlets:
            if isinstance(outlet, Sink):
                self._harm(outlet, inlet, outlet in outlets, now)
            elif before.get(outlet) != outlets.get(outlet):
                self._queue(outlet, now).inputs[inlet] = outlets.get(outlet, {})
                self._changed[outlet] = None

    def _outlet(
        self, sender: _Sender, passed: frozenset[str], switch: str, now: float
    ) -> LinkId | Sink | None:
        """None for packets that are delivered, not let in, or sent to a link that is down."""
        flow = sender.flow
        if switch in passed:
            return Sink(Mishap.LOOP, flow.name, switch)
        rules = sender.new if now >= sender.times.get(switch, math.inf) else sender.old
        if switch not in rules:
            cut_off = (link := sender.old.get(switch)) is not None and not self._links[link].up
            harmless = cut_off or switch == sender.first
            return None if harmless else Sink(Mishap.NO_RULE, flow.name, switch)
        if (link := rules[switch]) is not None:
            return link if self._links[link].up else None
        for waypoint in flow.always_via:
            if waypoint in sender.shared and waypoint != switch and waypoint not in passed:
                return Sink(Mishap.SKIPPED_WAYPOINT, flow.name, waypoint)
        return None

    def _queue(self, name: LinkId, now: float) -> _Queue:
        if name not in self._queues:
            link, before = self._links[name], self._before[name]
            # A link that starts overloaded may stay so, but its buffer is full already.
            buffer = (link.buffer or 0) if before <= link.capacity else 0
            queue = self._queues[name] = _Queue(max(link.capacity, before), buffer, link.delay)
            queue.since = queue.arrives_at = now
        return self._queues[name]

    def _transmit(self, link: LinkId, now: float) -> None:
        queue = self._queues[link]
        self._advance(queue, now)
        queue.rates = _merged(queue.inputs)
        total = math.fsum(queue.rates.values())
        surplus = total - queue.capacity
        queue.surplus = surplus if abs(surplus) > _ROUNDING * queue.capacity else 0.0
        queue.empties_at = None
        if queue.size and queue.surplus < 0:
            queue.empties_at = self._on_tick(now - queue.size / queue.surplus)
            self._schedule(queue.empties_at, link, None)

        sending = queue.rates
        if total and queue.surplus and (queue.size or queue.surplus > 0):
            share = queue.capacity / total
            sending = {stream: rate * share for stream, rate in sending.items()}
        self._work -= len(sending) + 1
        if self._work < 0 or queue.delay is None:
            raise TooLong
        if not _alike(sending, queue.sending, _ROUNDING * queue.capacity):
            leaves = self._on_tick(now + queue.size / queue.capacity) if queue.size else now
            queue.sending, queue.arrives_at = sending, max(leaves + queue.delay, queue.arrives_at)
            self._schedule(queue.arrives_at, link, sending)

    def _advance(self, queue: _Queue, now: float) -> None:
        growth = queue.surplus * (now - queue.since)
        queue.since = now
        queue.unbounded = max(queue.unbounded + growth, 0.0)
        queue.needed = max(queue.needed, queue.unbounded)
        size = queue.size + growth
        if size - queue.buffer > _CRUMB:
            dropped = (size - queue.buffer) / BYTE / (queue.surplus + queue.capacity)
            for (sender, _), rate in queue.rates.items():
                for flow in sender.flows:
                    self._outcome.lost[flow.name] += dropped * rate * flow.demand / sender.demand
        if queue.size and (size < _CRUMB or now == queue.empties_at):
            self._outcome.settles_at = math.ceil(now)
        drained = now == queue.empties_at or (growth < 0 and size < _CRUMB)
        queue.size = 0.0 if drained else min(size, queue.buffer)

    def _harm(self, sink: Sink, inlet: _Inlet, going_on: bool, now: float) -> None:
        since, inlets = self._harmed.setdefault(sink, (now, set()))
        (inlets.add if going_on else inlets.discard)(inlet)
        if not inlets:
            del self._harmed[sink]
            if now - since > _INSTANT:
                self._outcome.mishaps[sink].append(Span(_moment(since), math.ceil(now), 1))

    def _finish(self) -> Outcome:
        outcome = self._outcome
        for sink, (since, _) in self._harmed.items():
            outcome.mishaps[sink].append(Span(_moment(since), None, 1))
        for link, queue in self._queues.items():
            if queue.needed > _CRUMB:
                outcome.queues[link] = math.ceil((queue.needed - _CRUMB) / BYTE)
            if queue.size > _CRUMB or queue.surplus > 0:
                outcome.settles_at = None
        return outcome

    def _schedule(self, at: float, place: LinkId | str, rates: _Rates | None) -> None:
        heapq.heappush(self._events, (at, next(self._order), place, rates))

    def _on_tick(self, time: float) -> float:
        return math.ceil(time / self._tick) * self._tick if self._tick else time


def _next_links(path: Path) -> dict[str, LinkId | None]:
    return dict(itertools.zip_longest(path.switches, path.links))


def _merged(inputs: Mapping[_Inlet, _Rates]) -> _Rates:
    merged: _Rates = {}
    for rates in inputs.values():
        for stream, rate in rates.items():
            merged[stream] = merged.get(stream, 0) + rate
    return merged


def _alike(one: _Rates, other: _Rates, tolerance: float) -> bool:
    return one.keys() == other.keys() and all(abs(one[s] - other[s]) <= tolerance for s in one)


def _moment(time: float) -> int | None:
    return None if time == -math.inf else math.floor(time)
