"""Where each flow is meant to be, and so what each switch's table is meant to hold."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.rates import Rates
from chronicle_ryu.controller.forwarding.rules import Slot, Table
from chronicle_ryu.controller.topology.links import missing_link, resolve
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.openflow.messages import Rule


class Routing:
    """Each flow's path, and the rules that follow from it."""

    def __init__(self, topology: Topology, configured: Iterable[Flow]) -> None:
        self.flows: dict[str, Flow] = {}  # each on one path: `old` and `new` are equal
        self.waiting = {flow.name: flow for flow in configured}  # for their links to be found
        self.moving: dict[str, Flow] = {}  # somewhere between `old` and `new`
        self.users = Counter[LinkId]()  # how many of `flows` take each link
        self.starting: dict[str, dict[Slot, str]] = defaultdict(dict)  # by their first switch
        self.rates = Rates()
        self._topology = topology
        self._tables: dict[str, Table] = defaultdict(dict)

    def path(self, name: str) -> Path:
        return self.flows[name].old if name in self.flows else NO_PATH

    def place(self, flow: Flow, path: Path) -> None:
        """Record that the flow belongs on this path, or with NO_PATH, that it is gone."""
        self.waiting.pop(flow.name, None)
        if (before := self.flows.pop(flow.name, None)) is not None:
            self.users.subtract(before.old.links)
            starting = self.starting[before.old.switches[0]]
            if starting.get(rules.flow_slot(before)) == before.name:
                del starting[rules.flow_slot(before)]
            for switch in before.old.switches:
                # Another flow of the same reroute may have taken this one's place.
                held = self._tables[switch].get(rules.flow_slot(before))
                if held and held.cookie == rules.cookie(
                    before, first=switch == before.old.switches[0]
                ):
                    del self._tables[switch][rules.slot(held)]
        if path:
            self.users.update(path.links)
            self.starting[path.switches[0]][rules.flow_slot(flow)] = flow.name
            self.flows[flow.name] = replace(flow, old=path, new=path)
            self.rates.judge(flow)
        else:
            self.rates.forget(flow.name)
        for switch, rule in rules.path_rules(flow, path, self._topology.hosts).items():
            self._tables[switch][rules.slot(rule)] = rule

    def resolve(self) -> Iterator[tuple[Flow, Path]]:
        """The flows that can now be placed, or placed better, on the links that have been found.

        A flow that lacks a link waits, its rules left as they are, until the link is overdue.
        """
        found, is_overdue = self._topology.found(), self._topology.is_overdue
        unfound = {hop for hop, users in self.users.items() if users and hop.port is None}
        placed = self.flows.values() if unfound else ()
        partial = [f for f in placed if f.name not in self.moving and unfound & set(f.old.links)]
        for flow in (*self.waiting.values(), *partial):
            path = resolve(flow.old, found)
            if flow.name in self.waiting:
                whole = all(hop in found.links for hop in path.links)
                if not whole and not is_overdue(path.switches):
                    continue
            elif path == flow.old:
                continue
            yield flow, path

    def broken_flows(self) -> dict[str, list[LinkId]]:
        """The flows that take a link that is down, with those links."""
        found = self._topology.found().links

        def is_down(hop: LinkId) -> bool:
            return not found[hop].up if hop in found else self._topology.is_overdue(hop[:2])

        down = {hop for hop, users in self.users.items() if users and is_down(hop)}
        flows = self.flows.values() if down else ()
        return {f.name: hops for f in flows if (hops := [h for h in f.old.links if h in down])}

    def network(self, *, fresh: bool = False) -> Network:
        """The links that were found, and the others that flows are meant to take."""
        topology = self._topology
        found = topology.found(fresh=fresh)
        hops = [hop for hop, users in self.users.items() if users]
        hops += (hop for flow in self.moving.values() for hop in flow.old.links + flow.new.links)
        missing = {
            hop: missing_link(hop, topology.declared, down=topology.is_overdue(hop[:2]))
            for hop in hops
            if hop not in found.links
        }
        return replace(found, links={**found.links, **missing})

    def size(self, switch: str) -> int:
        """About how many rules the switch holds."""
        return len(self._tables[switch])

    def service_rules(self, switch: str) -> list[Rule]:
        return rules.service_rules(switch, self._topology.hosts.values())

    def table(self, switch: str, spared: set[Slot]) -> Table:
        table = {at: rule for at, rule in self._tables[switch].items() if at not in spared}
        return {rules.slot(rule): rule for rule in self.service_rules(switch)} | table

    def spared(self) -> dict[str, set[Slot]]:
        """The rules not to touch: traffic may depend on them, and we cannot yet say which."""
        slots: dict[str, set[Slot]] = defaultdict(set)
        for flow in (*self.waiting.values(), *self.moving.values()):
            for switch in {*flow.old.switches, *flow.new.switches}:
                slots[switch].add(rules.flow_slot(flow))
        for flow in self.moving.values():
            for switch in flow.new.switches:
                slots[switch].add(rules.tagged_slot(flow))
        return slots
