"""Where each flow is meant to be, and so what each switch's table is meant to hold."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from chronicle_ryu.controller.forwarding import rules, service_rules
from chronicle_ryu.controller.forwarding.companions.fragments import FragmentRoutes, Fragments
from chronicle_ryu.controller.forwarding.companions.totals import Totals
from chronicle_ryu.controller.forwarding.rates import Rates
from chronicle_ryu.controller.forwarding.rules import FragmentFlow, Slot, Table
from chronicle_ryu.controller.store.drains import Drains
from chronicle_ryu.controller.topology.links import resolve
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.model.conflicts import first_switch
from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.network import Host, LinkId, Network
from chronicle_ryu.openflow.messages import Rule

Pair = tuple[str, str]  # the MAC addresses of a learnt flow's source and destination


def pair_of(flow: Flow) -> Pair:
    assert flow.hosts and flow.hosts[0]
    return flow.hosts[0].mac or "", flow.hosts[1].mac or ""


class Unflipped(NamedTuple):
    """Moving flows that are sure to be on their old rules until a time."""

    flows: frozenset[str] = frozenset()
    until: int = 0


class Routing:
    """Each flow's path, and the rules that follow from it."""

    def __init__(
        self, topology: Topology, configured: Collection[Flow], goals: Goals, drains: Drains
    ) -> None:
        self.topology = topology
        self.goals = goals  # the configuration's, for the flows that state no path
        self.drains = drains
        self.flows: dict[str, Flow] = {}  # each on one path: `old` and `new` are equal
        self.moving: dict[str, Flow] = {}  # somewhere between `old` and `new`
        self.waiting = {f.name: f for f in configured if f.old}  # for their links to be found
        self.unrouted = {f.name: f for f in configured if not f.old}  # for a path to be chosen
        self.why_unrouted: dict[str, str] = {}
        self.unflipped = Unflipped()
        self.rates = Rates()
        self.totals: dict[str, Totals] = defaultdict(Totals)  # by switch

        # Indexes of `flows`.
        self.changes = 0
        self.pairs: dict[Pair, str] = {}  # the learnt ones
        self.declared_changes = 0  # counts changes to the others
        self.users = Counter[LinkId]()  # how many take each link
        self.reserved = Counter[LinkId]()  # their declared demands on each link
        self.starting: dict[str, dict[Slot, str]] = defaultdict(dict)  # by their first switch
        self._declared: dict[str, Flow] = {}
        self._tables: dict[str, Table] = defaultdict(dict)

        # What learning needs.
        self.learning_rules: Mapping[str, Table] = {}
        self.unclaimed: dict[str, Table] = {}  # an earlier controller's, on each switch read so far
        self.busy: frozenset[LinkId] = frozenset()  # the reroute under way counts on their room

        # What `companions` needs.
        self.fragments = FragmentRoutes()
        self.neighbour_rules: dict[str, Table] = defaultdict(dict)
        self.inherited: dict[str, Table] = {}  # an earlier controller's, on each switch read so far
        self._fragment_drops: dict[str, Table] = {}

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
        self.changes += 1
        if not flow.learnt:
            self.declared_changes += 1
        if (before := self.flows.pop(flow.name, None)) is not None:
            self._unindex(before)
        if path:
            self.flows[flow.name] = replace(flow, old=path, new=path)
            self._index(self.flows[flow.name])
            self.rates.placed(flow, self.topology.now)
        else:
            self.rates.forget(flow.name)

    def follow(self, host: Host) -> set[str]:
        """Unroute the declared flows of a learnt host that has moved. Returns their switches."""
        switches: set[str] = set()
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
                self.place(flow, NO_PATH)
                self.unrouted[flow.name] = replace(
                    flow, old=NO_PATH, new=Path.between(*ends), hosts=(source, target)
                )
                switches.update(flow.old.switches)
        return switches

    def rules_of(self, flow: Flow) -> Iterator[tuple[str, Rule]]:
        """The rule of a placed flow on each of its switches."""
        return (
            (name, self._tables[name][rules.flow_slot(flow, name)]) for name in flow.old.switches
        )

    def wants(self, switch: str, slot: Slot) -> bool:
        held = self._tables, self.neighbour_rules, self._fragment_drops
        return any(slot in tables.get(switch, ()) for tables in held)

    def fragments_of(self, flow: Flow) -> list[Flow]:
        """The flow again for each match of the fragments that it carries, to make rules from."""
        return _with_matches(flow, self.fragments.carried.get(flow.name))

    def with_fragments(self, flows: Iterable[Flow]) -> list[Flow]:
        return [each for flow in flows for each in (flow, *self.fragments_of(flow))]

    def fragment_rules(self, flows: Iterable[Flow]) -> Callable[[Rule], list[Rule]]:
        """What gives, for a rule of one of these flows, the like rules for its fragments."""
        carriers = (flow for flow in flows if flow.name in self.fragments.carried)
        return rules.alike({flow: self.fragments_of(flow) for flow in carriers})

    def set_fragments(self, routes: FragmentRoutes) -> None:
        before = self.fragments.carried
        changed = [
            self.flows[name]
            for name in {*before, *routes.carried} & self.flows.keys()
            if before.get(name) != routes.carried.get(name)
        ]
        for flow in changed:
            self._unindex(flow)
        self.fragments, self._fragment_drops = routes, {}
        for flow in changed:
            self._index(flow)
        declared = self.declared()
        for name, fragments in routes.dropped.items():
            for flow in _with_matches(declared[name], fragments):
                rule = Rule(flow.match or (), (), rules.priority(flow), rules.cookie(flow))
                self._fragment_drops.setdefault(first_switch(flow), {})[rules.slot(rule)] = rule

    def fragment_drops(self) -> dict[tuple[str, Slot], Rule]:
        drops = self._fragment_drops.items()
        return {(switch, at): rule for switch, table in drops for at, rule in table.items()}

    def _index(self, flow: Flow) -> None:
        for link in flow.old.links:
            self.users[link] += 1
            self.reserved[link] += flow.demand
        if flow.learnt:
            self.pairs[pair_of(flow)] = flow.name
        else:
            self._declared[flow.name] = flow
        for switch, rule in self._all_rules(flow):
            self._tables[switch][rules.slot(rule)] = rule
            if rules.is_first(rule):
                self.starting[switch][rules.slot(rule)] = flow.name

    def _unindex(self, flow: Flow) -> None:
        """Another flow of the same reroute may have taken this one's place in a table already."""
        for link in flow.old.links:
            self.users[link] -= 1
            self.reserved[link] -= flow.demand
        if flow.learnt:
            del self.pairs[pair_of(flow)]
        else:
            del self._declared[flow.name]
        for switch, rule in self._all_rules(flow):
            if self._tables[switch].get(at := rules.slot(rule)) == rule:
                del self._tables[switch][at]
            if rules.is_first(rule) and self.starting[switch].get(at) == flow.name:
                del self.starting[switch][at]

    def _all_rules(self, flow: Flow) -> Iterator[tuple[str, Rule]]:
        for each in (flow, *self.fragments_of(flow)):
            yield from rules.path_rules(each, flow.old, self.topology.declared.hosts).items()

    def resolve(self) -> Iterator[tuple[Flow, Path]]:
        """The flows that can now be placed, or placed better, on the links that have been found.

        A flow that lacks a link waits, its rules left as they are, until looking for it is over.
        """
        found = self.topology.found()
        successors = self.topology.discovery.successors
        unfound = {
            k for k, users in self.users.items() if users and (k.port is None or k in successors)
        }
        placed = self.flows.values() if unfound else ()
        partial = [f for f in placed if f.name not in self.moving and unfound & set(f.old.links)]
        for flow in (*self.waiting.values(), *partial):
            hops = tuple(successors.get(hop, hop) for hop in flow.old.links)
            path = resolve(replace(flow.old, links=hops), found)
            if flow.name in self.waiting:
                if not self.topology.is_settled(path):
                    continue
            elif path == flow.old:
                continue
            yield flow, path

    def broken_flows(self) -> dict[str, list[LinkId]]:
        """The flows that take a link that is down, with those links."""
        down = {hop for hop, users in self.users.items() if users and self.topology.is_down(hop)}
        flows = self.flows.values() if down else ()
        return {f.name: hops for f in flows if (hops := [h for h in f.old.links if h in down])}

    def network(self, *, fresh: bool = False) -> Network:
        """The links that were found, and the others that flows are meant to take."""
        topology = self.topology
        found = topology.found(fresh=fresh)
        hops = [hop for hop, users in self.users.items() if users]
        hops += (hop for flow in self.moving.values() for hop in flow.old.links + flow.new.links)
        missing = {hop: topology.missing_link(hop) for hop in hops if hop not in found.links}
        return replace(found, links={**found.links, **missing})

    def size(self, switch: str) -> int:
        """About how many rules the switch holds."""
        return len(self._tables[switch]) + len(self.neighbour_rules[switch])

    def service_rules(self, switch: str) -> list[Rule]:
        declared = self.topology.declared.hosts.values()
        if self.topology.hosts.learning:
            return [*service_rules.for_all_hosts(declared), service_rules.reflector(switch)]
        return [
            *service_rules.for_declared_hosts(switch, declared),
            service_rules.reflector(switch),
        ]

    def note_first_reading(self, switch: str, found: Table) -> None:
        """Keep the learnt rules that a switch had before this controller wrote to it."""
        if switch not in self.unclaimed and self.topology.hosts.learning:
            wanted = self._tables[switch]
            learnt = ((at, rule) for at, rule in found.items() if rules.is_learnt(rule))
            self.unclaimed[switch] = {at: rule for at, rule in learnt if at not in wanted}

    def table(self, switch: str, spared: set[Slot]) -> Table:
        table = {at: rule for at, rule in self._tables[switch].items() if at not in spared}
        return (
            {rules.slot(rule): rule for rule in self.service_rules(switch)}
            | self.learning_rules.get(switch, {})
            | self._fragment_drops.get(switch, {})
            | table
            | self.neighbour_rules[switch]
        )

    def moving_at(self, switch: str) -> list[Flow]:
        flows = self.moving.values()
        return [f for f in flows if switch in f.old.switches or switch in f.new.switches]

    def spared(self, moving: Collection[Flow] | None = None) -> dict[str, set[Slot]]:
        """The rules not to touch: traffic may depend on them, and we cannot yet say which.

        For one switch, it is quicker to give the flows that are `moving_at` it.
        """
        slots: dict[str, set[Slot]] = defaultdict(set)
        moving = self.moving.values() if moving is None else moving
        # A flow that waits between two stages is held in `moving`, but its place is known.
        unplaced = (flow for flow in moving if flow != self.flows.get(flow.name))
        for flow in self.with_fragments((*self.waiting.values(), *unplaced)):
            for switch in {*flow.old.switches, *flow.new.switches}:
                slots[switch].add(rules.flow_slot(flow, switch))
        for flow in self.with_fragments(moving):
            tagged = rules.tagged_slot(flow)
            for switch in flow.new.switches:
                slots[switch].add(tagged)
        for switch, held in self.unclaimed.items():
            slots[switch].update(held)
        for switch, held in self.inherited.items():
            slots[switch].update(at for at in held if not self.wants(switch, at))
        return slots


def _with_matches(flow: Flow, fragments: Fragments | None) -> list[Flow]:
    if fragments is None:
        return []
    return [
        FragmentFlow(
            *(flow.name, flow.demand, flow.old, flow.new, match, flow.destination),
            rank=fragments.rank,
            hosts=flow.hosts,
        )
        for match in fragments.matches
    ]
