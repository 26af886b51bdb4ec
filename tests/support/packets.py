"""Packets through first-in, first-out, drop-tail queues. This shares no code with the verifier.

Each flow sends packets of one size at a steady rate. A packet meets the rule that its switch has
when it arrives.

Even a link that is not overloaded gets several packets at once, which the verifier's fluid does
not. So each link lets a burst of BURST packets through, as a token bucket does, and only what is
beyond that counts as its queue.
"""

import heapq
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from itertools import count
from random import Random

from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Op
from tests.support.simulation import OUT, rules_of

BURST = 10
_BYTE = 8e9  # in bit/s times ns


@dataclass
class Replay:
    """What happened to the packets. Sizes are in bytes."""

    queues: Counter = field(default_factory=Counter)  # by link: the buffer that would lose nothing
    dropped: Counter = field(default_factory=Counter)  # packets, by flow
    dropped_at: Counter = field(default_factory=Counter)  # the same, by link
    strays: Counter = field(default_factory=Counter)  # packets, by (kind, flow, switch)
    overtaken: Counter = field(default_factory=Counter)  # by flow: the most that passed one packet
    longest_wait: float = 0


def with_drawn_errors(scenario, updates, random):
    """One draw of every error, mostly at its extremes. A bundle's flips land together."""

    def draw(error):
        return random.choice((-error, error, -error, error, random.randint(-error, error)))

    shifts = {}
    landed = []
    for update in updates:
        shared = update.op is Op.MODIFY and update.switch not in scenario.timing.unbundled
        bundle = (update.switch, update.at) if shared else update
        shift = shifts.setdefault(bundle, draw(scenario.timing.error_at(update.switch)))
        landed.append(replace(update, at=update.at + shift))
    links = [
        replace(k, delay=k.delay + draw(k.delay_error)) for k in scenario.network.links.values()
    ]
    return replace(scenario, network=Network.of(links)), landed


def replay(scenario, updates, packet):
    """Send packets of `packet` bytes from before the first update until the queues are steady.

    The loads before and after the reroute must fit the links.
    """
    return _Run(scenario, updates, packet).run()


class _Port:
    def __init__(self, link, packet):
        self.name, self.delay = link.id, link.delay
        self.rate = link.capacity / _BYTE / packet  # packets a nanosecond
        self.room = (link.buffer or 0) / packet + BURST
        self.since = -math.inf
        self.held = self.offered = self.peak = self.noted = 0  # `offered` is never dropped from


class _Run:
    def __init__(self, scenario, updates, packet):
        self.flows, self.packet, self.result = scenario.flows, packet, Replay()
        self.ports = {name: _Port(link, packet) for name, link in scenario.network.links.items()}
        self.rules = [(rules_of(flow.old), rules_of(flow.new)) for flow in self.flows]
        self.times = {(update.flow, update.switch): update.at for update in updates}
        self.trip = 1 + max(
            sum(self.ports[link].delay for link in {*flow.old.links, *flow.new.links})
            for flow in self.flows
        )
        firsts = {flow.name: (flow.old or flow.new).switches[0] for flow in self.flows}
        changes = [u.at for u in updates if u.op is Op.MODIFY or u.switch == firsts[u.flow]] or [0]
        self.start = min([*changes, *(u.at for u in updates if u.op is Op.DELETE)]) - self.trip
        self.busy_until = max(changes) + self.trip
        self.events, self.order = [], count()
        self.random = Random(0)
        self.newest = defaultdict(int)

    def run(self):
        for index in range(len(self.flows)):
            self._send(index, 0)
        while self.events:
            now, _, index, number, switch, visited, waited = heapq.heappop(self.events)
            if not visited and now < self.busy_until:
                self._send(index, number + 1)
            self._arrive(now, index, number, switch, visited, waited)
        for name, port in self.ports.items():
            if port.peak > BURST:
                self.result.queues[name] = (port.peak - BURST) * self.packet
        return self.result

    def _send(self, index, number):
        flow = self.flows[index]
        # In strict step with each other, one flow's packets would always be the ones dropped.
        phase = self.random.random()
        at = self.start + (number + phase) * self.packet * _BYTE / flow.demand
        first = (flow.old or flow.new).switches[0]
        heapq.heappush(self.events, (at, next(self.order), index, number, first, (), 0))

    def _arrive(self, now, index, number, switch, visited, waited):
        flow, result = self.flows[index], self.result
        link = self.rules[index][now >= self.times.get((flow.name, switch), math.inf)].get(switch)
        if switch in visited:
            result.strays["loop", flow.name, switch] += 1
        elif link is None:
            if visited:  # a first switch without a rule admits nothing
                result.strays["black-hole", flow.name, switch] += 1
        elif link is OUT:
            for waypoint in set(flow.always_via) - {*visited, switch}:
                result.strays["skipped-waypoint", flow.name, waypoint] += 1
            result.longest_wait = max(result.longest_wait, waited)
            if self.newest[index] - number > result.overtaken[flow.name]:
                result.overtaken[flow.name] = self.newest[index] - number
            self.newest[index] = max(self.newest[index], number)
        elif (wait := self._enqueue(port := self.ports[link], now)) is None:
            result.dropped[flow.name] += 1
            result.dropped_at[link] += 1
        else:
            onward = index, number, link.target, (*visited, switch), waited + wait
            heapq.heappush(self.events, (now + wait + port.delay, next(self.order), *onward))

    def _enqueue(self, port, now):
        """How long the packet waits; None if there is no room for it."""
        sent, port.since = (now - port.since) * port.rate, now
        port.offered = max(port.offered - sent, 0) + 1
        port.peak = max(port.peak, port.offered)
        port.held = max(port.held - sent, 0)
        full = port.held + 1 > port.room
        port.held += not full
        wait = max(port.held - BURST, 0) / port.rate
        if abs(port.offered - port.noted) > BURST:
            port.noted = port.offered
            self.busy_until = max(self.busy_until, now + wait + self.trip)
        return None if full else wait
