"""A flow for each pair of hosts that talk, for as long as they do.

None of this waits for a reroute. That is safe because a flow that a reroute holds is never touched,
and a new flow shares no rule with any other. A packet that runs ahead of its rules comes to the
controller, which delivers it.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from chronicle_ryu.controller.forwarding import rules, service_rules
from chronicle_ryu.controller.forwarding.routing import Pair, Routing, pair_of
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.forwarding.wanted import Freeze, Slots, slots_of
from chronicle_ryu.controller.learning.ranking import Ranking, needs_exception
from chronicle_ryu.controller.learning.shortest_paths import ShortestPaths
from chronicle_ryu.controller.learning.takeover import Takeover
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.hosts import port_of
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.controller.topology.ports import SwitchPort
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path, pair_name
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.units import MILLISECOND, SECOND, format_list
from chronicle_ryu.openflow.messages import Rule

log = logging.getLogger(__name__)

_INTERVAL = 100 * MILLISECOND
_TIME_TO_FIND_LINKS = 500 * MILLISECOND  # of a switch that has just connected
_PAIRS_PER_HOST = 16  # a port may begin this many flows for each host that it may have
_SWEEPS_PER_TIMEOUT = 4
_CACHES_LAG = 20 * MILLISECOND  # Open vSwitch follows a new rule a little after confirming it
_GATHERING_TIME = MILLISECOND  # for each batch that is already under way
_TIME_BETWEEN_DOUBTS = SECOND


@dataclass(eq=False)
class _Batch:
    """The slots of flows that are installed together, in the order in which they are written."""

    onward: Slots
    first: Freeze  # so that a flow's packets find the rest of its path ready
    replaced: Freeze


class Pairs:
    """Makes, renames, re-ranks and removes the learnt flows."""

    def __init__(
        self, switches: Switches, topology: Topology, routing: Routing, tables: Tables
    ) -> None:
        self._switches = switches
        self._tasks = switches.tasks
        self._hosts = topology.hosts
        self._roles = topology.roles
        self._routing = routing
        self._tables = tables
        self._gathering: _Batch | None = None
        self._batches: set[_Batch] = set()  # under way
        self._doubt_from: dict[str, int] = {}  # by switch
        self._paths = ShortestPaths(switches, topology, routing)
        self._takeover = Takeover(switches.tasks, topology, routing)
        self._of_host: dict[str, set[Pair]] = defaultdict(set)
        self._entry: dict[Pair, SwitchPort] = {}  # the port that each pair begins at
        self._from_port = Counter[SwitchPort]()
        self._put_off: set[Pair] = set()  # they were moving when something changed for them
        self._taken_over: dict[Pair, frozenset[str]] = {}  # where each was captured by then
        # Declared flows as they are about to be, by what is moving them.
        self._coming: dict[object, dict[str, Flow]] = {}
        self._last_ranking: Ranking | None = None
        self._exceptions: list[tuple[str, Rule]] | None = None
        self._exposed = Counter[SwitchPort]()  # hosts whose exceptions are yet to be written
        self._ranking_again = 0
        self._ranked_for = routing.declared_changes
        self._hosts.on_change = self._host_changed

    async def run(self) -> None:
        tasks, routing = self._tasks, self._routing
        for name in routing.pairs.values():  # those of a reroute that was interrupted
            self._track(routing.flows[name])
            for host in filter(None, routing.flows[name].hosts or ()):
                self._hosts.restore(host.mac or "", port_of(host), host.ip, tasks.now)
        next_sweep = tasks.now
        while True:
            if not self._hosts.learning:
                await self._stand_by()
            if taken := await self._takeover.advance():
                async for flow in tasks.each(taken):
                    self._take_over(flow)
            await self._takeover.release()
            if self._ranked_for != routing.declared_changes:
                self._ranked_for = routing.declared_changes
                await self._rank_again(list(routing.pairs))
            put_off, self._put_off = self._put_off, set()
            for pair in put_off:
                self._refresh(pair)
            self._want_service_rules()
            if tasks.now >= next_sweep:
                await self._remove_idle()
                next_sweep = tasks.now + self._switches.settings.idle_timeout // _SWEEPS_PER_TIMEOUT
            await tasks.sleep_until(tasks.now + _INTERVAL)

    async def _stand_by(self) -> None:
        """Under `connect: declared`, no rule for learning stays on the switches."""
        routing, hosts = self._routing, self._hosts
        while not hosts.learning:
            for name in [name for name in routing.pairs.values() if name not in routing.moving]:
                self._remove(routing.flows[name])
            routing.wanted.state("learning", ())
            routing.wanted.disinherit(routing.unclaimed)
            await Until(
                lambda: hosts.learning or any(routing.unclaimed.values()),
                self._tasks.now + _INTERVAL if routing.pairs else None,
            )
        self._last_ranking = self._exceptions = None

    def connect(self, source: Host, target: Host, switch: str) -> None:
        """Give the pair a flow, since a packet of theirs has met no rule on `switch`."""
        assert source.mac and target.mac
        pair, switches = (source.mac, target.mac), self._switches
        if pair in self._routing.pairs:
            self.missed(*pair, switch)
            return
        self._untrack(pair)  # a reroute may have removed its flow
        most = _PAIRS_PER_HOST * switches.settings.hosts_per_port
        if self._from_port[port_of(source)] >= most:
            return
        if switches.now < switches.last_arrival + _TIME_TO_FIND_LINKS:
            return  # a path chosen now might be a poor one
        standing = self._ranking().standing(source, target)
        if path := self._paths.choose(source.switch, target.switch, standing.avoid):
            flow = self._flow(source, target, path, standing.rank)
            self._track(flow)
            self._install(flow)

    def missed(self, source: str, target: str, switch: str) -> None:
        """A packet between these MAC addresses has met no rule on `switch`."""
        routing, now = self._routing, self._tasks.now
        name = routing.pairs.get((source, target))
        is_due = not self._batches and now >= self._doubt_from.get(switch, 0)
        if name and is_due and (doubted := slots_of(routing.rules_of(name)).get(switch)):
            self._doubt_from[switch] = now + _TIME_BETWEEN_DOUBTS
            self._tables.of(switch).ask(doubted)

    def is_exposed(self, port: SwitchPort) -> bool:
        """Whether a wider route would still take the packets for a new host on this port."""
        return self._exposed[port] > 0

    async def make_way(self, mover: object, flows: Iterable[Flow]) -> None:
        """Rank the learnt flows so that these declared ones, on either path, capture none."""
        coming = {flow.name: flow for flow in flows if not flow.learnt}
        if coming and self._hosts.learning:
            self._coming[mover] = self._coming.get(mover, {}) | coming
            sources, targets = map(Ranking(coming.values(), self._hosts).may_take, ("src", "dst"))
            of_targets = (pair for mac in sorted(targets) for pair in self._of_host.get(mac, ()))
            await self._rank_again([p for p in of_targets if p[0] in sources and p[1] in targets])
            await self._tables.written(self._want_service_rules())
        await self._finish_writing()

    def has_moved(self, mover: object) -> None:
        """End what `make_way` began."""
        if self._coming.pop(mover, None):
            self._ranked_for = -1

    def captured(self) -> list[str]:
        """The learnt flows that have no way round a declared flow that outranks them."""
        if not (self._coming or self._routing.declared()):
            return []
        flows = (self._routing.flows[name] for name in self._routing.pairs.values())
        return [
            flow.name
            for flow in flows
            if flow.rank != rules.LEARNT_RANK and flow.hosts and flow.hosts[0]
            if self._ranking().standing(flow.hosts[0], flow.hosts[1], flow.old).avoid
            & {*flow.old.switches}
        ]

    def _flow(self, source: Host, target: Host, path: Path, rank: int) -> Flow:
        assert source.mac and target.mac
        name = pair_name(source.name, target.name)
        own = self._routing.pairs.get((source.mac, target.mac))
        while name != own and self._routing.has(name):
            name += "+"
        match = make_match(
            eth_src=rules.mac_number(source.mac), eth_dst=rules.mac_number(target.mac)
        )
        return Flow(
            *(name, MEASURED, path, path, match, target.name, source.name),
            rank=rank,
            hosts=(source, target),
            learnt=True,
        )

    def _take_over(self, found: Flow) -> None:
        source, target = map(self._hosts.by_mac.get, pair_of(found))
        if source and target and pair_of(found) not in self._routing.pairs:
            flow = self._flow(source, target, found.old, found.rank)
            self._track(flow)
            self._routing.place(flow, flow.old)
            self._put_off.add(pair_of(flow))  # the declared flows may have changed meanwhile
            rank, avoid = self._ranking().standing(source, target, flow.old)
            if rank == flow.rank or not (source.ip and target.ip):  # then they seem not to have
                self._taken_over[pair_of(flow)] = avoid

    def _host_changed(self, mac: str) -> None:
        self._last_ranking = self._exceptions = None
        for pair in list(self._of_host.get(mac, ())):
            self._refresh(pair)
        if host := self._hosts.by_mac.get(mac):
            self._routing.follow(host)
            if self._hosts.learning and needs_exception(host, self._routing.declared().values()):
                self._tasks.start(self._await_exceptions(port_of(host)))

    async def _await_exceptions(self, port: SwitchPort) -> None:
        self._exposed[port] += 1
        await Until(lambda: self._exceptions is not None)
        await self._tables.written(slots_of(self._exceptions or ()))
        await self._tasks.sleep_until(self._tasks.now + _CACHES_LAG)
        self._exposed[port] -= 1

    def _refresh(self, pair: Pair) -> None:
        """Bring a flow up to date with its hosts and with the declared flows."""
        routing = self._routing
        if pair not in routing.pairs:
            self._untrack(pair)
            return
        flow = routing.flows[routing.pairs[pair]]
        if flow.name in routing.moving:
            self._put_off.add(pair)
            return
        source, target = map(self._hosts.by_mac.get, pair)
        if not (source and target and flow.hosts and flow.hosts[0]):
            self._remove(flow)
        elif (port_of(source), port_of(target)) != (port_of(flow.hosts[0]), port_of(flow.hosts[1])):
            self._remove(flow)  # its next packet gets it a new path
        else:
            rank, avoid = self._ranking().standing(source, target, flow.old)
            captured_at = avoid & {*flow.old.switches}
            if captured_at and captured_at <= self._taken_over.get(pair, frozenset()):
                rank = rank if source.ip and target.ip else flow.rank  # a restart changes nothing
            elif captured_at and not self._coming:
                other = self._paths.choose(source.switch, target.switch, avoid)
                if other and not avoid & {*other.switches}:
                    where = format_list(sorted(captured_at))
                    log.warning(
                        "%s leaves its path: a declared flow takes it on %s", flow.name, where
                    )
                    self._remove(flow)
                    return
            fresh = replace(self._flow(source, target, flow.old, rank), demand=flow.demand)
            if fresh != flow:
                self._install(fresh, instead_of=flow)

    def _install(self, flow: Flow, instead_of: Flow | None = None) -> None:
        """`instead_of` has the same path."""
        routing = self._routing
        replaced = routing.rules_of(instead_of.name) if instead_of else []
        if instead_of is not None and instead_of.name != flow.name:
            routing.place(instead_of, NO_PATH)
        routing.place(flow, flow.old)
        if (batch := self._gathering) is None:
            first, last = (routing.wanted.freeze(slots_of(())) for _ in range(2))
            batch = self._gathering = _Batch(slots_of(()), first, last)
            self._tasks.start(self._write(batch))
        for switch, rule in routing.rules_of(flow.name):
            step = batch.first.slots if rules.is_first(rule) else batch.onward
            step[switch].add(rules.slot(rule))
        for switch, rule in replaced:
            if rules.slot(rule) not in routing.wanted.tables[switch]:
                batch.replaced.slots[switch].add(rules.slot(rule))

    async def _write(self, batch: _Batch) -> None:
        self._batches.add(batch)
        await self._tasks.sleep_until(self._tasks.now + _GATHERING_TIME * len(self._batches))
        self._gathering = None
        await self._tables.written(batch.onward)
        await self._tables.thaw(batch.first)
        await self._tables.thaw(batch.replaced)
        self._batches.remove(batch)

    async def _finish_writing(self) -> None:
        batches = set(self._batches)
        await Until(lambda: batches.isdisjoint(self._batches))

    async def _rank_again(self, pairs: list[Pair]) -> None:
        self._last_ranking = self._exceptions = None
        self._ranking_again += 1
        async for pair in self._tasks.each(pairs):
            self._refresh(pair)
        await self._finish_writing()
        self._ranking_again -= 1

    def _ranking(self) -> Ranking:
        if self._last_ranking is None:
            declared = self._routing.declared()
            for coming in self._coming.values():
                declared |= coming
            self._last_ranking = Ranking(declared.values(), self._hosts)
        return self._last_ranking

    def _want_service_rules(self) -> Slots:
        """Those that show the controller new pairs, and hosts that have moved. Returns the new."""
        if self._ranking_again:
            return {}  # an exception to a wider route would be above flows that are yet to rise
        if self._exceptions is None:
            self._exceptions = list(self._ranking().exceptions())
        unclaimed, now = self._routing.unclaimed, self._tasks.now
        # A port has its rule before it comes up, or a host that moves there could go unnoticed.
        every = (SwitchPort(c.name, n) for c in self._switches.channels.values() for n in c.ports)
        watched = [*self._roles.host_ports(now), *filter(self._roles.was_never_a_link, every)]
        # While a switch has rules that are not yet understood, what looks like a host's port may
        # lead to a switch that has yet to reconnect, and carry its traffic.
        ports = (port for port in dict.fromkeys(watched) if unclaimed.get(port.switch) == {})
        on_ports = ((port.switch, service_rules.for_host_port(port.port)) for port in ports)
        return self._routing.wanted.state("learning", (*on_ports, *self._exceptions))

    async def _remove_idle(self) -> None:
        routing, timeout = self._routing, self._switches.settings.idle_timeout
        async for pair in self._tasks.each(list(routing.pairs)):
            name = routing.pairs.get(pair)
            if name is None or name in routing.moving:
                continue
            if routing.rates.idle_for(name) >= timeout:
                self._remove(routing.flows[name])
            else:
                self._hosts.keep(pair[0], self._tasks.now)

    def _remove(self, flow: Flow) -> None:
        self._untrack(pair_of(flow))
        self._routing.place(flow, NO_PATH)

    def _track(self, flow: Flow) -> None:
        assert flow.hosts and flow.hosts[0]
        pair = pair_of(flow)
        self._entry[pair] = port_of(flow.hosts[0])
        self._from_port[self._entry[pair]] += 1
        for mac in pair:
            self._of_host[mac].add(pair)

    def _untrack(self, pair: Pair) -> None:
        self._taken_over.pop(pair, None)
        if pair in self._entry:
            self._from_port[self._entry.pop(pair)] -= 1
            for mac in pair:
                self._of_host[mac].discard(pair)
                if not self._of_host[mac]:
                    del self._of_host[mac]
