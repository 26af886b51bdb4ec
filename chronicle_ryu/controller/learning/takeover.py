"""Taking over the learnt flows that an earlier controller left on the switches.

They are not in the journal: their rules say all that there is to know. The first rule has the
source's port, the last the destination's, and the cookies have their IPv4 addresses. A pair's rules
are left alone for as long as they may deliver, since traffic may depend on them. Once they are seen
not to, they are released, and the pair is learnt afresh.
"""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import replace
from enum import Enum, auto

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.routing import Pair, Routing
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.controller.topology.discovery import UNKNOWN_PORT
from chronicle_ryu.controller.topology.hosts import port_of
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.controller.topology.ports import Role, SwitchPort
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.openflow.messages import Output, Rule


class _End(Enum):
    """Where a pair's rules take its packets."""

    HOST = auto()
    UNREAD_SWITCH = auto()  # it forwards, but its rules are not known
    UNKNOWN = auto()  # a port that is still being searched
    NOWHERE = auto()


class Takeover:
    """Turns `routing.unclaimed` into flows, as the switches connect and their links are found."""

    def __init__(self, tasks: Tasks, topology: Topology, routing: Routing) -> None:
        self._tasks = tasks
        self._topology = topology
        self._routing = routing
        self._tried: object = None
        self._dead: set[Pair] = set()

    async def advance(self) -> list[Flow]:
        """Returns the flows that have become whole, still without their names."""
        unclaimed, topology = self._routing.unclaimed, self._topology
        changes = topology.discovery.changes, topology.hosts.changes, topology.roles.changes
        progress = len(unclaimed), changes, topology.discovery.search.is_under_way
        if progress == self._tried or not any(unclaimed.values()):
            return []
        self._tried, read = progress, set(unclaimed)
        by_pair: dict[Pair, dict[str, Rule]] = defaultdict(dict)
        every = [(switch, rule) for switch, held in unclaimed.items() for rule in held.values()]
        async for switch, rule in self._tasks.each(every):
            held = by_pair[rules.learnt_pair(rule)]
            if switch not in held or rule.priority > held[switch].priority:
                held[switch] = rule
        entrances, flows = self._entrances(read), []
        async for pair, held in self._tasks.each(by_pair.items()):
            if pair not in self._routing.pairs and (
                flow := self._claim(pair, held, read, entrances)
            ):
                flows.append(flow)
        return flows

    async def release(self) -> None:
        """Let go of the rules whose pairs have a flow again, or that lead nowhere."""
        routing, dead, self._dead = self._routing, self._dead, set()
        for switch, held in list(routing.unclaimed.items()):
            async for slot, rule in self._tasks.each(list(held.items())):
                pair = rules.learnt_pair(rule)
                if pair in routing.pairs or pair in dead:
                    del held[slot]
                    routing.wanted.changed[switch].add(slot)

    def _entrances(self, read: set[str]) -> set[str]:
        """The switches that packets may reach from one whose rules are not known."""
        topology = self._topology
        links = (link.id[:2] for link in topology.discovery.links.values() if link.up)
        ports = (port for switch in read for port in topology.unexplained_ports(switch))
        return {
            *(switch for ends in links if not read.issuperset(ends) for switch in ends),
            *(port.switch for port in ports if not topology.leads_nowhere(port)),
        }

    def _claim(
        self, pair: Pair, held: Mapping[str, Rule], read: set[str], entrances: set[str]
    ) -> Flow | None:
        """The pair's flow, if it is whole. Notes a pair whose rules cannot deliver."""
        first = next((switch for switch, rule in held.items() if rules.is_first(rule)), None)
        end, path = self._trace(first, held, read) if first else (_End.UNREAD_SWITCH, NO_PATH)
        if end is _End.HOST and (flow := self._flow(pair, held, path)):
            return flow
        may_deliver = end is _End.UNKNOWN
        if end is _End.UNREAD_SWITCH:
            ends = {self._trace(switch, held, read)[0] for switch in entrances & held.keys()}
            if any(map(rules.is_last, held.values())):
                ends.discard(_End.UNREAD_SWITCH)  # they must come out of it again
            may_deliver = bool(ends - {_End.NOWHERE})
        if not may_deliver:
            self._dead.add(pair)
        elif first:  # its source may never reach the controller, and others must find it
            address = rules.learnt_address(held[first])
            self._topology.hosts.restore(pair[0], _entry(first, held), address, self._tasks.now)
        return None

    def _trace(
        self, switch: str, held: Mapping[str, Rule], read: Container[str]
    ) -> tuple[_End, Path]:
        """Follow a pair's rules from a switch. The path is given only if it ends at the host."""
        switches: list[str] = [switch]
        hops: list[LinkId] = []
        source, target = rules.learnt_pair(held[switch])
        if rules.is_first(held[switch]) and not self._may_be_at(source, _entry(switch, held)):
            return _End.NOWHERE, NO_PATH
        while port := _exit(switches[-1], held):
            if rules.is_last(held[port.switch]):
                if self._may_be_at(target, port):
                    return _End.HOST, Path(tuple(switches), tuple(hops))
                break
            link = self._topology.discovery.links.get(port)
            if self._topology.leads_nowhere(port) or (link and link.target.switch in switches):
                break
            if link and link.target.switch not in read:
                return _End.UNREAD_SWITCH, NO_PATH
            if link is None or link.target.port == UNKNOWN_PORT:
                return _End.UNKNOWN, NO_PATH
            switches.append(link.target.switch)
            hops.append(link.id)
        return _End.NOWHERE, NO_PATH

    def _may_be_at(self, mac: str, port: SwitchPort) -> bool:
        host = self._topology.hosts.by_mac.get(mac)
        is_for_hosts = self._topology.roles.role(port, self._tasks.now) in (
            Role.HOSTS,
            Role.UNKNOWN,
        )
        return is_for_hosts and (host is None or port_of(host) == port)

    def _flow(self, pair: Pair, held: Mapping[str, Rule], path: Path) -> Flow | None:
        """None if one of its hosts is refused."""
        start, end = path.switches[0], path.switches[-1]
        first, exit_port = held[start], _exit(end, held)
        assert exit_port
        ends = (
            (pair[0], _entry(start, held), rules.learnt_address(first)),
            (pair[1], exit_port, rules.learnt_address(held[end]) if path.links else None),
        )
        source, target = (self._topology.hosts.restore(*each, self._tasks.now) for each in ends)
        if source is None or target is None:
            return None
        match = tuple(field for field in first.match if field.name != "in_port")
        flow = Flow("", MEASURED, path, path, match, learnt=True)
        return replace(flow, rank=rules.rank_of(first), hosts=(source, target))


def _entry(switch: str, held: Mapping[str, Rule]) -> SwitchPort:
    ports = (field.value for field in held[switch].match if field.name == "in_port")
    return SwitchPort(switch, next(ports, 0))


def _exit(switch: str, held: Mapping[str, Rule]) -> SwitchPort | None:
    actions = held[switch].actions if switch in held else ()
    output = actions[-1] if actions else None
    return SwitchPort(switch, output.port) if isinstance(output, Output) else None
