"""Keeping the flows' companion rules in step with them: those for fragments, and for neighbours.

Both kinds follow from the routing, so neither is in the journal. Those that an earlier controller
left are spared until this one knows the flows and the links as well as that one did.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.companions import neighbours
from chronicle_ryu.controller.forwarding.companions.fragments import FragmentRoutes, route_fragments
from chronicle_ryu.controller.forwarding.companions.neighbours import (
    HostPair,
    NeighbourRoute,
    NeighbourRoutes,
)
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.forwarding.wanted import Slots, slots_of
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.ports import Role, SwitchPort
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND
from chronicle_ryu.openflow.messages import Rule

_SHORTEST_PAUSE = 100 * MILLISECOND
_PAUSE_PER_FLOW = 200 * MICROSECOND  # which caps the share of a core that this takes
_CACHES_LAG = 20 * MILLISECOND  # Open vSwitch follows a new rule a little after confirming it


class Companions:
    """Works out which rules are wanted for fragments and for neighbours."""

    def __init__(self, switches: Switches, routing: Routing, tables: Tables) -> None:
        self._tasks = switches.tasks
        self._switches = switches
        self._routing = routing
        self._topology = routing.topology
        self._tables = tables
        self._inherited = routing.wanted.inherited_companions
        self._updating = False
        self.catching_up = 0  # until none is, the flows do not count as installed
        self._changing_hands: Collection[str] = ()  # the carriers of a hand-over that is under way
        self._neighbours: NeighbourRoutes | None = None
        self._routes: dict[HostPair, NeighbourRoute] = {}
        self._neighbours_for: object = None
        self._fragments_for: object = None

    @property
    def is_current(self) -> bool:
        return not self._updating and self._neighbours_for == self._neighbours_inputs()

    def has_passed_on(self, cookie: int) -> bool:
        """Whether the rule that sent the controller a frame is sure to have delivered it too."""
        tables = self._tables
        return (
            neighbours.is_neighbour_cookie(cookie)
            and self.is_current
            and all(tables.of(name).is_at_rest for name in self._switches.channels)
            and not tables.findings.warnings()
        )

    async def run(self) -> None:
        """Follow the flows, the hosts and the links."""
        tasks, routing = self._tasks, self._routing
        while True:
            await Until(
                lambda: (
                    not self.is_current
                    or self._fragments_for != self._fragments_inputs()
                    or any(self._inherited.values())
                )
            )
            pause = _SHORTEST_PAUSE + (len(routing.flows) + len(routing.waiting)) * _PAUSE_PER_FLOW
            await tasks.sleep_until(tasks.now + pause)
            if tasks.now > self._switches.commits_until:
                await self.update()

    async def catch_up(self) -> None:
        """Follow flows that have just been placed, and have all that is new read back."""
        self.catching_up += 1
        await self.update()
        self._tables.check_soon(self._switches.channels)
        self.catching_up -= 1

    async def update(self, held: Collection[str] = ()) -> None:
        """The `held` flows are at rest, though a reroute still holds them."""
        await Until(lambda: not self._updating)
        self._updating = True
        routing, read = self._routing, len(self._inherited)
        unsure = routing.waiting or routing.moving or any(routing.unclaimed.values())
        unsure = unsure or self._lacks_a_port()
        all_known = not unsure and self._switches.channels.keys() <= self._inherited.keys()
        self.restore_hosts(all_addresses=all_known)
        if self._fragments_for != self._fragments_inputs():
            await self._update_fragments(held)
        if self._neighbours_for != self._neighbours_inputs():
            await self._update_neighbours()
        if all_known and read == len(self._inherited):
            routing.wanted.disinherit(self._inherited)
        self._updating = False

    def _lacks_a_port(self) -> bool:
        """Whether a flow takes a link to or from a switch that has yet to connect."""
        topology = self._topology
        known = {hop for hop, link in topology.found().links.items() if link.target_port}
        in_use = {hop for hop, users in self._routing.users.items() if users}
        return not all(map(topology.is_down, in_use - known))

    def may_change_carriers(self, flows: Collection[Flow]) -> bool:
        """Whether other flows may have to carry the fragments, once these are to move."""
        routing = self._routing
        return any(
            not (flow.old and flow.new) or flow.always_via or routing.with_waypoints
            for flow in flows
            if not flow.learnt
        )

    async def before_moving(self, flows: Collection[Flow]) -> None:
        """Settle which fragments these flows carry. They are held, and still on their old paths."""
        names = {flow.name for flow in flows}
        await Until(lambda: names.isdisjoint(self._changing_hands))
        if self.may_change_carriers(flows):
            await self._update_fragments(names)

    async def after_moving(self, flows: Collection[Flow]) -> None:
        """Have the companions follow these flows. After plain moves, no other is looked at."""
        is_plain = not (self.may_change_carriers(flows) or any(self._inherited.values()))
        if self._neighbours and self.is_current and is_plain:
            placed = filter(None, (self._routing.flows.get(flow.name) for flow in flows))
            pairs = {pair: None for flow in placed for pair in self._neighbours.add(flow)}
            await self._follow(pairs)
        else:
            self._neighbours_for = None
            await self.update({flow.name for flow in flows})

    def restore_hosts(self, *, all_addresses: bool) -> None:
        """A learnt host's IPv4 addresses wait until its flows have told which one it goes by."""
        hosts = self._topology.hosts
        for switch, held in self._inherited.items():
            for mac, number, address in filter(None, map(neighbours.sender, held.values())):
                port = SwitchPort(switch, number)
                is_welcome = hosts.learning or port in self._topology.roles.declared_for_hosts
                is_up = self._topology.roles.role(port, self._tasks.now) is not Role.DOWN
                if is_welcome and is_up and (all_addresses or ":" in address):
                    hosts.restore(mac, port, address, self._tasks.now)

    def _neighbours_inputs(self) -> object:
        topology = self._topology
        return self._routing.arrivals, topology.hosts.changes, topology.discovery.changes

    def _fragments_inputs(self) -> object:
        return (
            self._routing.declared_changes,
            self._topology.discovery.changes,
            len(self._inherited),
        )

    async def _update_neighbours(self) -> None:
        """Meanwhile the controller relays these frames too, so the order is of no account."""
        routing, self._neighbours_for = self._routing, self._neighbours_inputs()
        hosts, pairs = self._topology.hosts, dict.fromkeys(self._routes)
        self._neighbours = NeighbourRoutes(hosts, self._topology.found(), routing.declared())
        flows = sorted(routing.flows.values(), key=lambda flow: (not flow.learnt, flow.name))
        async for flow in self._tasks.each(flows):
            pairs.update(dict.fromkeys(self._neighbours.add(flow)))
        await self._follow(pairs)

    async def _follow(self, pairs: Iterable[HostPair]) -> None:
        async for pair in self._tasks.each(pairs, weight=lambda _: 2):
            assert self._neighbours is not None
            before, route = self._routes.get(pair), self._neighbours.route(pair)
            if before and route != before:
                self._routing.wanted.drop(self._routes.pop(pair).rules())
            if route and route != before:
                self._routes[pair] = route
                self._routing.wanted.want(route.rules())

    async def _update_fragments(self, about_to_move: Collection[str]) -> None:
        """It is put off if it would touch a carrier whose rules may be flipping."""
        await Until(lambda: not self._changing_hands)
        routing, inputs = self._routing, self._fragments_inputs()
        routes, was = self._choose_carriers(about_to_move), routing.fragments.carried
        changed = sorted(n for n in {*was, *routes.carried} if was.get(n) != routes.carried.get(n))
        if all(name in about_to_move or name not in routing.moving for name in changed):
            self._fragments_for = None if about_to_move else inputs
            self._changing_hands = changed
            await self._hand_over(routes, changed)
            self._changing_hands = ()

    async def _hand_over(self, routes: FragmentRoutes, names: Collection[str]) -> None:
        """Put the fragments on their new carriers' paths, with no gap and no loop."""
        routing, wanted, tasks = self._routing, self._routing.wanted, self._tasks
        declared = routing.declared()
        carriers = [declared[name] for name in names if name in declared]
        before = [each for flow in carriers for each in self._rules(flow, routing.fragments)]
        in_flight = max(map(self._time_in_flight, carriers), default=0)
        blocks, early = routing.fragment_drops(routes), list[tuple[str, Rule]]()
        rounds: dict[int, Slots] = defaultdict(lambda: defaultdict(set))  # by hops still to go
        for flow in carriers:
            switches, own = (flow.old or flow.new).switches, self._rules(flow, routes)
            turns = {
                on for on, rule in own if (self._held(on, rule) or rule).actions != rule.actions
            }
            if not flow.old and not any(self._held(*each) for each in own):
                continue  # the reroute that adds it lets its fragments in
            early += own if not flow.old else ()
            # Where the two paths meet and part again, a mix of them might skip a waypoint.
            if flow.name in routes.with_waypoints and turns - {switches[0]}:
                blocks += ((on, replace(rule, actions=())) for on, rule in own if on == switches[0])
            for switch, rule in own:
                rounds[switches[::-1].index(switch)][switch].add(rules.slot(rule))
        if new_blocks := [(on, rule) for on, rule in blocks if self._held(on, rule) != rule]:
            wanted.want(new_blocks)
            await self._tables.written(slots_of(new_blocks))
            await tasks.sleep_until(tasks.now + in_flight)
            wanted.drop(new_blocks)

        steps = [wanted.freeze(slots) for _, slots in sorted(rounds.items())]
        before += routing.fragment_drops(routing.fragments)
        routing.set_fragments(routes, names)
        wanted.want(early)
        stale = slots_of(e for e in before if rules.slot(e[1]) not in wanted.tables[e[0]])
        last_step = wanted.freeze(stale)
        for step in steps:
            await self._tables.thaw(step)
        if stale and carriers:
            await tasks.sleep_until(tasks.now + in_flight)
        wanted.thaw(last_step)

    def _choose_carriers(self, about_to_move: Collection[str]) -> FragmentRoutes:
        """A carrier stays one while it can, through a restart too."""
        routing = self._routing
        broken = routing.broken_flows().keys() - routing.moving.keys()
        inherited = (rule for held in self._inherited.values() for rule in held.values())
        earlier = {rule.cookie for rule in inherited if rule.actions}

        def preference(flow: Flow) -> object:
            was_carrier = bool(earlier) and not earlier.isdisjoint(
                [rules.cookie(flow), rules.cookie(flow, first=True)]
            )
            is_carrier = flow.name in routing.fragments.carried
            is_unsure = flow.name in routing.moving and flow.name not in about_to_move
            return (
                not flow.new,
                flow.name in broken,
                not was_carrier,
                not is_carrier,
                is_unsure or not flow.old or flow.name in routing.waiting,
                -flow.demand,
                flow.name,
            )

        flows = [flow for flow in routing.declared().values() if flow.old or flow.new]
        routes = route_fragments(flows, self._topology.declared.hosts, preference)
        for name in routing.waiting:  # their ports are not known yet
            routes.carried.pop(name, None)
        return routes

    def _rules(self, flow: Flow, routes: FragmentRoutes) -> list[tuple[str, Rule]]:
        path, hosts = flow.old or flow.new, self._topology.declared.hosts
        parts = routes.parts(flow)
        return [each for part in parts for each in rules.path_rules(part, path, hosts).items()]

    def _held(self, switch: str, rule: Rule) -> Rule | None:
        """What the switch has in the slot of this rule."""
        return self._tables.of(switch).held.get(rules.slot(rule))

    def _time_in_flight(self, flow: Flow) -> int:
        links = self._topology.found().links
        return 2 * sum(links[k].delay or 0 for k in flow.old.links if k in links) + _CACHES_LAG
