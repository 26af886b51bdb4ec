"""How much of each large flow is TCP, which slows down for a full link where a stream does not.

A flow's rule on its last switch never flips. So beside it go rules that do the same for its TCP
packets alone, and their counters are compared with its own. They stay for as long as they find TCP,
but not while the flow moves.
"""

import heapq
from dataclasses import dataclass, replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.listings import counted_rules
from chronicle_ryu.controller.forwarding.measuring.rates import FEW_FRAMES
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.switches.channel import Channel, Fault, finish
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.frames import IPV4, IPV6, TCP
from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.match import Match, make_match
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import Rule, RulesRequest

_INTERVAL = 750 * MILLISECOND  # longer than a counter may lag
_LOOK_AGAIN = 10 * SECOND  # at a flow that had no TCP
_MOST_FLOWS = 256
_SMALLEST = 1 / 500  # of the narrowest link: a flow that is worth looking into
_HARMLESS = 0.4  # of the narrowest link: if all flows together send less, none need slow down
_HASH = 0xFFFFFFFF  # the part of a cookie that names the flow


@dataclass
class _Count:
    """The counting of one flow's TCP, on its last switch."""

    flow: Flow
    channel: Channel
    own: Rule  # the flow's rule there
    counting: list[Rule]
    octets: tuple[int, int] | None = None  # TCP's and the rest's, when last read


class TcpShares:
    """Keeps `Rates.tcp_shares` up to date for the flows that a plan may need to slow down."""

    def __init__(self, switches: Switches, routing: Routing, tables: Tables) -> None:
        self._switches = switches
        self._topology = routing.topology
        self._tables = tables
        self._routing = routing
        self._shares = routing.rates.tcp_shares
        self._counts: dict[str, _Count] = {}
        self._resting: dict[str, int] = {}  # the flows that are not being counted, and until when

    def unknown(self) -> bool:
        """Whether some large flow has yet to be looked into."""
        return any(flow.name not in self._shares for flow in self._large_flows())

    async def run(self) -> None:
        switches = self._switches
        switches.tasks.start(self._follow_flows())
        while True:
            await switches.tasks.sleep_until(switches.now + _INTERVAL)
            if switches.now <= switches.commits_until:
                continue
            large = {flow.name: flow for flow in self._large_flows()}
            for name in (self._shares.keys() | self._counts.keys()) - large.keys():
                self._shares.pop(name, None)
                self._stop(name)
            self._resting = {
                name: until
                for name, until in self._resting.items()
                if name in large and until > switches.now
            }
            for name, flow in large.items():
                if name not in self._counts and name not in self._resting:
                    self._start(flow)

    def _large_flows(self) -> list[Flow]:
        flows, rates = self._routing.flows, self._routing.rates
        narrowest = self._topology.narrowest_capacity
        large = [
            flows[name]
            for name, rate in rates.mean.items()
            if rate > narrowest * _SMALLEST and flows[name].old.links
            if flows[name].demand == MEASURED or name in rates.over
        ]
        total = sum(rates.mean.values()) + sum(flow.demand for flow in flows.values())
        if total < narrowest * _HARMLESS:
            return []
        return heapq.nlargest(_MOST_FLOWS, large, key=lambda flow: rates.mean[flow.name])

    def _start(self, flow: Flow) -> None:
        last = flow.old.switches[-1]
        own = rules.path_rules(flow, flow.old, self._topology.declared.hosts)[last]
        cookie = rules.TEMPORARY | own.cookie & _HASH
        counting = [
            replace(own, match=match, priority=own.priority + 1, cookie=cookie)
            for match in _tcp_within(own.match)
        ]
        if not counting or counting[0].match == own.match:
            self._shares[flow.name] = len(counting)  # its match tells
        elif flow.name not in self._routing.moving and last in self._switches.channels:
            count = self._counts[flow.name] = _Count(
                flow, self._switches.channel(last), own, counting
            )
            self._switches.tasks.start(self._keep_counting(count))

    def _stop(self, name: str) -> None:
        self._counts.pop(name, None)
        self._routing.wanted.state(("TCP", name), ())

    async def _follow_flows(self) -> None:
        """Take the rules away at once from a flow that moves or goes."""
        routing = self._routing

        def outdated() -> list[str]:
            return [
                name
                for name, count in self._counts.items()
                if routing.flows.get(name) is not count.flow or name in routing.moving
            ]

        while True:
            await Until(outdated)
            for name in outdated():
                self._stop(name)

    async def _keep_counting(self, count: _Count) -> None:
        switches, name = self._switches, count.flow.name
        placed = ((count.channel.name, rule) for rule in count.counting)
        slots = self._routing.wanted.state(("TCP", name), placed)

        def is_wanted() -> bool:
            return self._counts.get(name) is count

        try:
            if fault := await self._tables.written(slots):
                raise fault
            pause = _INTERVAL // 8  # for what the switch had cached to reach the counters
            while is_wanted():
                await switches.tasks.sleep_until(switches.now + pause)
                pause = _INTERVAL
                if switches.now <= switches.commits_until:
                    continue
                share = await self._read_share(count)
                if share is not None and is_wanted():
                    self._shares[name] = share
                    if not share:
                        break
        except Fault:
            if is_wanted():
                self._shares[name] = 0
        if is_wanted():
            self._stop(name)
            self._resting[name] = switches.now + _LOOK_AGAIN

    async def _read_share(self, count: _Count) -> float | None:
        """TCP's share of what has arrived since the last reading; None if too little has."""
        question = RulesRequest(rules.MARK | count.own.cookie & _HASH, rules.MARK_MASK | _HASH)
        reading = count.channel.request("its counters", question)
        await finish([reading])
        found = {rules.slot(each.rule): each.octets for each in counted_rules(reading)}
        slots = [rules.slot(rule) for rule in (count.own, *count.counting)]
        if not found.keys() >= set(slots):
            raise Fault("a rule that counts TCP has gone")
        rest, *tcp = (found[slot] for slot in slots)
        if count.octets is None:
            count.octets = sum(tcp), rest
            return None
        more_tcp, more_else = sum(tcp) - count.octets[0], rest - count.octets[1]
        if min(more_tcp, more_else) >= 0 and more_tcp + more_else <= FEW_FRAMES:
            return None
        count.octets = sum(tcp), rest
        return more_tcp / (more_tcp + more_else) if min(more_tcp, more_else) >= 0 else None


def _tcp_within(match: Match) -> list[Match]:
    """The matches for those of a match's packets that are TCP."""
    stated = {field.name: field.value for field in match}
    others = [field for field in match if field.name not in ("eth_type", "ip_proto")]
    return [
        make_match(*others, eth_type=version, ip_proto=TCP)
        for version in (IPV4, IPV6)
        if stated.get("eth_type", version) == version and stated.get("ip_proto", TCP) == TCP
    ]
