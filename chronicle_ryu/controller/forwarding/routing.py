"""Where each flow is meant to be, and so which rules are wanted for it."""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

from chronicle_ryu.controller.forwarding import rules, service_rules
from chronicle_ryu.controller.forwarding.companions.fragments import FragmentRoutes
from chronicle_ryu.controller.forwarding.loads import MARGIN_PERCENT, LinkLoads
from chronicle_ryu.controller.forwarding.measuring.rates import Rates
from chronicle_ryu.controller.forwarding.measuring.totals import Totals
from chronicle_ryu.controller.forwarding.rules import Slot
from chronicle_ryu.controller.forwarding.wanted import WantedRules
from chronicle_ryu.controller.store.drains import Drains
from chronicle_ryu.controller.topology.links import resolve
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.model.conflicts import first_switch
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.network import Host, LinkId, Network
from chronicle_ryu.model.overlap import MatchIndex
from chronicle_ryu.openflow.messages import Rule

Pair = tuple[str, str]  # the MAC addresses of a learnt flow's source and destination


def pair_of(flow: Flow) -> Pair:
    assert flow.hosts and flow.hosts[0]
    return flow.hosts[0].mac or "", flow.hosts[1].mac or ""


@lru_cache(1 << 12)
def _shared(path: Path) -> Path:
    """One object for all flows on a path, so that it goes to the planner once."""
    return path


class Routing:
    """Each flow's path, and the rules and the loads that follow from it."""

    def __init__(self, topology: Topology, drains: Drains) -> None:
        self.topology = topology
        self.goals = Goals()  # the configuration's, for the flows that state no path
        self.drains = drains
        self.wanted = WantedRules()
        self.flows: dict[str, Flow] = {}  # each on one path: `old` and `new` are equal
        self.moving: dict[str, Flow] = {}  # held by a reroute, somewhere between `old` and `new`
        self.waiting: dict[str, Flow] = {}  # for their links to be found
        self.unrouted: dict[str, Flow] = {}  # for a path to be chosen
        self.why_unrouted: dict[str, str] = {}
        self.rates = Rates(lambda name: self._count(name, placed=False))
        self.totals: dict[str, Totals] = defaultdict(Totals)  # by switch
        self.fragments = FragmentRoutes()
        self.unclaimed = self.wanted.inherited_learnt

        # Indexes of `flows`.
        self.loads = LinkLoads()
        self.users: dict[LinkId, dict[str, None]] = defaultdict(dict)  # the names on each link
        self.starting: dict[str, dict[Slot, str]] = defaultdict(dict)  # by their first switch
        self.pairs: dict[Pair, str] = {}  # the learnt ones
        self.matches = MatchIndex()  # of the others
        self.with_waypoints: set[str] = set()
        self.declared_changes = 0  # counts all changes to flows that are not learnt
        self.arrivals = 0  # counts flows that come, go, or change other than by moving
        self._declared: dict[str, Flow] = {}
        self._rules: dict[str, list[tuple[str, Rule]]] = {}

    def path(self, name: str) -> Path:
        return self.flows[name].old if name in self.flows else NO_PATH

    def has(self, name: str) -> bool:
        return any(name in each for each in (self.flows, self.moving, self.waiting, self.unrouted))

    def declared(self) -> dict[str, Flow]:
        """The flows that were not learnt, and have rules or are about to."""
        moving = {name: flow for name, flow in self.moving.items() if not flow.learnt}
        return self.waiting | self._declared | moving

    def place(self, flow: Flow, path: Path) -> None:
        """Record that the flow belongs on this path, or with NO_PATH, that it is gone."""
        self.waiting.pop(flow.name, None)
        self.unrouted.pop(flow.name, None)
        self.declared_changes += not flow.learnt
        self.arrivals += not (path and flow.name in self.flows and flow.name in self.moving)
        if (before := self.flows.pop(flow.name, None)) is not None:
            self._unindex(before)
        if path:
            path = _shared(path)
            self.flows[flow.name] = replace(flow, old=path, new=path)
            self._index(self.flows[flow.name])
            self.rates.placed(flow, self.topology.now)
        else:
            self.rates.forget(flow.name)
        self._count(flow.name)

    def expect(self, flow: Flow) -> None:
        """Take on a declared flow, to be placed once its links are found or its path is chosen."""
        before = self.flows.get(flow.name)
        if before and flow.old and resolve(flow.old, self.topology.found()) == before.old:
            self.place(flow, before.old)  # and so keeps its rate
            return
        self.place(flow, NO_PATH)
        (self.waiting if flow.old else self.unrouted)[flow.name] = flow

    def hold(self, flows: Iterable[Flow]) -> None:
        """Keep these flows for the reroute that moves them. Nothing else touches them meanwhile."""
        for flow in flows:
            self.moving[flow.name] = flow
            self._count(flow.name)

    def release(self, names: Iterable[str]) -> None:
        for name in names:
            self.moving.pop(name, None)
            self._count(name)

    def follow(self, host: Host) -> None:
        """Unroute the declared flows of a learnt host that has moved."""
        for flow in [each for each in self._declared.values() if each.hosts]:
            assert flow.hosts
            source, target = (
                host
                if end and end.learnt and (end.mac == host.mac or end.name == host.name)
                else end
                for end in flow.hosts
            )
            assert target
            ends = source.switch if source else flow.old.switches[0], target.switch
            stayed = ends == (flow.old.switches[0], flow.old.switches[-1])
            if flow.name not in self.moving and not (stayed and target.port == flow.hosts[1].port):
                hosts = source, target
                self.expect(replace(flow, old=NO_PATH, new=Path.between(*ends), hosts=hosts))

    def rules_of(self, name: str) -> list[tuple[str, Rule]]:
        """The rules of a placed flow, each with its switch."""
        return self._rules.get(name, [])

    def rules_on(self, flow: Flow, path: Path) -> list[tuple[str, Rule]]:
        """The rules that would carry a flow on a path, and the fragments that go with it."""
        hosts = self.topology.declared.hosts
        parts = flow, *self.fragments.parts(flow)
        return [each for part in parts for each in rules.path_rules(part, path, hosts).items()]

    def owners(self, switch: str) -> dict[Slot, Flow]:
        """The flow that each of a switch's slots is for."""
        return {
            rules.slot(rule): flow
            for flow in self.flows.values()
            if switch in flow.old.switches
            for on, rule in self._rules[flow.name]
            if on == switch
        }

    def fragment_drops(self, routes: FragmentRoutes) -> list[tuple[str, Rule]]:
        """Flows whose fragments look alike share one."""
        declared, drops = self.declared() if routes.dropped else {}, {}
        for name in sorted(routes.dropped.keys() & declared.keys()):
            for part in routes.dropped[name].as_parts(declared[name]):
                rule = Rule(part.match or (), (), rules.priority(part), rules.cookie(part))
                drops[first_switch(part), rules.slot(rule)] = rule
        return [(switch, rule) for (switch, _), rule in drops.items()]

    def set_fragments(self, routes: FragmentRoutes, carriers: Collection[str]) -> None:
        """`carriers` names the flows whose share of the fragments changes."""
        changed = [self.flows[name] for name in carriers if name in self.flows]
        for flow in changed:
            self._unindex(flow)
        self.fragments = routes
        self.wanted.state("fragment drops", self.fragment_drops(routes))
        for flow in changed:
            self._index(flow)

    def _index(self, flow: Flow) -> None:
        name = flow.name
        for link in flow.old.links:
            self.users[link][name] = None
        if flow.learnt:
            self.pairs[pair_of(flow)] = name
        else:
            self._declared[name] = flow
            self.matches.add(flow)
        if flow.always_via:
            self.with_waypoints.add(name)
        placed = self._rules[name] = self.rules_on(flow, flow.old)
        self.wanted.want(placed, stand_in=True)
        for switch, rule in placed:
            if rules.is_first(rule):
                self.starting[switch][rules.slot(rule)] = name

    def _unindex(self, flow: Flow) -> None:
        """Another flow of the same reroute may have taken this one's place in a table already."""
        name = flow.name
        for link in flow.old.links:
            del self.users[link][name]
        if flow.learnt:
            del self.pairs[pair_of(flow)]
        else:
            del self._declared[name]
            self.matches.remove(flow)
        self.with_waypoints.discard(name)
        self.wanted.drop(placed := self._rules.pop(name))
        for switch, rule in placed:
            if rules.is_first(rule) and self.starting[switch].get(rules.slot(rule)) == name:
                del self.starting[switch][rules.slot(rule)]

    def _count(self, name: str, *, placed: bool = True) -> None:
        resting, moving = self.flows.get(name), self.moving.get(name)
        rate = max(resting.demand if resting else 0, moving.demand if moving else 0)
        if rate == MEASURED or name in self.rates.over:
            rate = max(rate, self.rates.mean.get(name, 0) * (100 + MARGIN_PERCENT) // 100)
        links = self.path(name).links
        if moving and moving.moves:
            links = moving.old.links + moving.new.links
        self.loads.count(name, links, rate, placed=placed)

    def resolve(self) -> Iterator[tuple[Flow, Path]]:
        """The flows that can now be placed, or placed better, on the links that have been found.

        A flow that lacks a link waits, its rules left as they are, until looking for it is over.
        """
        found = self.topology.found()
        successors = self.topology.discovery.successors
        partial = self.on_links(k for k in self.users if k.port is None or k in successors)
        resting = (self.flows[name] for name in partial if name not in self.moving)
        for flow in (*self.waiting.values(), *resting):
            hops = tuple(successors.get(hop, hop) for hop in flow.old.links)
            path = resolve(replace(flow.old, links=hops), found)
            if flow.name in self.waiting:
                if not self.topology.is_settled(path):
                    continue
            elif path == flow.old:
                continue
            yield flow, path

    def on_links(self, links: Iterable[LinkId]) -> list[str]:
        """The names of the flows that take any of these links."""
        return list({name: None for link in links for name in self.users.get(link, ())})

    def using(self, places: Container[str | LinkId]) -> set[str]:
        """The names of the flows that take any of these links, or a link of these switches."""
        return {*self.on_links(k for k in self.users if any(p in places for p in (k, *k[:2])))}

    def with_twins(self, names: Iterable[str]) -> set[str]:
        """Those of these flows that are placed, and the flows that run back."""
        flows = [self.flows[name] for name in names if name in self.flows]
        back = (self.pairs.get(pair_of(f)[::-1]) if f.learnt else f.twin for f in flows)
        return {*(flow.name for flow in flows), *(n for n in back if n and n in self.flows)}

    def broken_flows(self) -> dict[str, list[LinkId]]:
        """The flows that take a link that is down, with those links."""
        down = {hop: None for hop, on in self.users.items() if on and self.topology.is_down(hop)}
        return {n: [k for k in self.flows[n].old.links if k in down] for n in self.on_links(down)}

    def network(self, *, fresh: bool = False) -> Network:
        """The links that were found, and the others that flows are meant to take."""
        topology = self.topology
        found = topology.found(fresh=fresh)
        hops = [hop for hop, users in self.users.items() if users]
        hops += (hop for flow in self.moving.values() for hop in flow.old.links + flow.new.links)
        missing = {hop: topology.missing_link(hop) for hop in hops if hop not in found.links}
        return replace(found, links={**found.links, **missing}) if missing else found

    def size(self, switch: str) -> int:
        """About how many rules the switch holds."""
        return len(self.wanted.tables[switch])

    def service_rules(self, switch: str) -> list[Rule]:
        declared = self.topology.declared.hosts.values()
        if self.topology.hosts.learning:
            return [*service_rules.for_all_hosts(declared), service_rules.reflector(switch)]
        return [
            *service_rules.for_declared_hosts(switch, declared),
            service_rules.reflector(switch),
        ]
