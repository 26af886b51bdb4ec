"""Taking over the learnt flows that an earlier controller left on the switches.

They are not in the journal: their rules say all that there is to know. The first rule has the
source's port, the last the destination's, and the cookies have their IPv4 addresses. Until a rule
has been followed to both ends it is left alone, since traffic may depend on it.
"""

from dataclasses import replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.controller.topology.ports import SwitchPort
from chronicle_ryu.model.flow import MEASURED, Flow, Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.openflow.messages import Output, Rule


class Takeover:
    """Turns `routing.unclaimed` into flows, as the switches connect and their links are found."""

    def __init__(self, tasks: Tasks, topology: Topology, routing: Routing, tables: Tables) -> None:
        self._tasks = tasks
        self._topology = topology
        self._routing = routing
        self._tables = tables
        self._tried: object = None

    async def advance(self) -> list[Flow]:
        """Returns the flows that have become whole, still without their names."""
        unclaimed, topology = self._routing.unclaimed, self._topology
        overdue = self._tasks.now >= topology.gives_up_at
        progress = len(unclaimed), topology.discovery.changes, overdue
        if progress == self._tried or not any(unclaimed.values()):
            return []
        self._tried = progress
        firsts = [
            (s, r) for s, held in unclaimed.items() for r in held.values() if rules.is_first(r)
        ]
        return [f async for each in self._tasks.each(firsts) if (f := self._follow(*each))]

    async def release(self) -> None:
        """Let go of the rules whose pairs have a flow again, or that will never be whole."""
        routing = self._routing
        overdue = self._tasks.now >= self._topology.gives_up_at
        for switch, held in list(routing.unclaimed.items()):
            if not held:
                continue
            async for slot, rule in self._tasks.each(list(held.items())):
                if overdue or rules.learnt_pair(rule) in routing.pairs:
                    del held[slot]
            if not held:
                self._tables.check_soon([switch])

    def _follow(self, switch: str, first: Rule) -> Flow | None:
        source_mac, target_mac = rules.learnt_pair(first)
        in_port = next((field.value for field in first.match if field.name == "in_port"), None)
        match = tuple(field for field in first.match if field.name != "in_port")
        if in_port is None or (source_mac, target_mac) in self._routing.pairs:
            return None
        flow = Flow("", MEASURED, Path((), ()), Path((), ()), match, learnt=True)
        flow = replace(flow, rank=rules.rank_of(first))
        switches: list[str] = [switch]
        hops: list[LinkId] = []
        rule: Rule | None = first
        while rule and rule.actions and isinstance(output := rule.actions[-1], Output):
            exit_port = SwitchPort(switches[-1], output.port)
            if rules.is_last(rule):
                break
            link = self._topology.discovery.links.get(exit_port)
            if link is None or link.target.switch in switches:
                return None
            switches.append(link.target.switch)
            hops.append(link.id)
            held = self._routing.unclaimed.get(link.target.switch, {})
            rule = held.get((0, rules.priority(flow), match))
        else:
            return None

        ends = (
            (source_mac, SwitchPort(switch, in_port), rules.learnt_address(first)),
            (target_mac, exit_port, rules.learnt_address(rule) if hops else None),
        )
        source, target = (self._topology.hosts.restore(*end, self._tasks.now) for end in ends)
        if source is None or target is None:
            return None
        path = Path(tuple(switches), tuple(hops))
        return replace(flow, old=path, new=path, hosts=(source, target))
