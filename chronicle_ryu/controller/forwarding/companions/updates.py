"""Keeping the flows' companion rules in step with them: those for fragments, and for neighbours.

Both kinds follow from the routing, so neither is in the journal. Those that an earlier controller
left are spared until this one knows the flows and the links as well as that one did.
"""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.companions import neighbours
from chronicle_ryu.controller.forwarding.companions.fragments import (
    FragmentRoutes,
    is_for_fragments,
    route_fragments,
)
from chronicle_ryu.controller.forwarding.companions.neighbours import (
    NeighbourRoute,
    NeighbourRoutes,
)
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Slot, Table
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.ports import SwitchPort
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND
from chronicle_ryu.openflow.messages import FlowMod, Rule

_SHORTEST_PAUSE = 100 * MILLISECOND
_PAUSE_PER_FLOW = 200 * MICROSECOND  # which caps the share of a core that this takes
_CACHES_LAG = 20 * MILLISECOND  # Open vSwitch follows a new rule a little after confirming it

Placed = dict[tuple[str, Slot], Rule]  # by switch and slot
Writer = Callable[[Mapping[str, Sequence[FlowMod]]], Awaitable[None]]


class Companions:
    """Works out the rules for fragments and for neighbours, and writes what has changed."""

    def __init__(self, switches: Switches, routing: Routing, write: Writer) -> None:
        self._tasks = switches.tasks
        self._switches = switches
        self._routing = routing
        self._topology = routing.topology
        self._write = write
        self._updating = self._handing_over = False
        self._routes: set[NeighbourRoute] = set()
        self._neighbours_for: object = None
        self._fragments_for: object = None

    @property
    def is_current(self) -> bool:
        return not self._updating and self._neighbours_for == self._inputs()

    async def run(self) -> None:
        """Follow learnt flows, hosts and links. A reroute calls `update` itself."""
        tasks, routing = self._tasks, self._routing
        while True:
            await Until(lambda: not self.is_current or any(routing.inherited.values()))
            pause = _SHORTEST_PAUSE + len(routing.flows) * _PAUSE_PER_FLOW
            await tasks.sleep_until(tasks.now + pause)
            if tasks.now > self._switches.commits_until:
                await self.update(beside_a_reroute=True)

    def inherit(self, switch: str, found: Table) -> None:
        """Take the first reading of a switch's table."""
        self._routing.inherited[switch] = {
            at: rule
            for at, rule in found.items()
            if neighbours.is_neighbour_cookie(rule.cookie) or is_for_fragments(rule)
        }
        self._restore_hosts(switch, all_addresses=False)

    async def update(self, *, beside_a_reroute: bool = False) -> None:
        """`beside_a_reroute`, fragments are left alone if their rules may be flipping."""
        await Until(lambda: not self._updating)
        self._updating = True
        routing = self._routing
        read = len(routing.inherited)
        unsure = routing.waiting or routing.moving or any(routing.unclaimed.values())
        unsure = unsure or self._lacks_a_port()
        all_known = not unsure and self._switches.channels.keys() <= routing.inherited.keys()
        for switch in routing.inherited if all_known else ():
            self._restore_hosts(switch, all_addresses=True)
        if not (beside_a_reroute and routing.moving):
            await self.update_fragments()
        if self._neighbours_for != self._inputs():
            await self._update_neighbours()
        if any(routing.inherited.values()):
            self._release_inherited(all_known=all_known and read == len(routing.inherited))
        self._updating = False

    def _lacks_a_port(self) -> bool:
        """Whether a flow takes a link to or from a switch that has yet to connect."""
        topology = self._topology
        known = {hop for hop, link in topology.found().links.items() if link.target_port}
        in_use = {hop for hop, users in self._routing.users.items() if users}
        return not all(map(topology.is_down, in_use - known))

    async def update_fragments(self, *, about_to_move: bool = False) -> None:
        """With `about_to_move`, the moving flows are still on their old paths."""
        await Until(lambda: not self._handing_over)
        routing = self._routing
        inputs = routing.declared_changes, self._topology.discovery.changes, len(routing.inherited)
        if routing.moving or self._fragments_for != inputs:
            self._fragments_for = None if routing.moving else inputs
            self._handing_over = True
            await self._hand_over(self._choose_carriers(about_to_move))
            self._handing_over = False

    def _inputs(self) -> object:
        topology = self._topology
        return self._routing.changes, topology.hosts.changes, topology.discovery.changes

    async def _update_neighbours(self) -> None:
        routing, self._neighbours_for = self._routing, self._inputs()
        wanted = NeighbourRoutes(self._topology.hosts, self._topology.found(), routing.declared())
        flows = sorted(routing.flows.values(), key=lambda flow: (not flow.learnt, flow.name))
        async for flow in self._tasks.each(flows):
            wanted.add(flow)
        before, self._routes = self._routes, wanted.routes()
        gone = _placed(each for route in before - self._routes for each in route.rules())
        come: Placed = {}
        async for route in self._tasks.each(self._routes - before, lambda each: len(each.hops)):
            come |= _placed(route.rules())
        for switch, at in gone:
            del routing.neighbour_rules[switch][at]
        for (switch, at), rule in come.items():
            routing.neighbour_rules[switch][at] = rule
        # Meanwhile the controller relays these frames too, so the order is of no account.
        held = self._inherited() | gone
        await self._add({at: rule for at, rule in come.items() if held.get(at) != rule})
        self._delete(gone)

    async def _hand_over(self, routes: FragmentRoutes) -> None:
        """Put the fragments on their new carriers' paths, with no gap and no loop."""
        routing, tasks = self._routing, self._tasks
        flows, was = routing.declared(), routing.fragments.carried
        changed = [
            flows[name]
            for name in {*was, *routes.carried} & flows.keys()
            if was.get(name) != routes.carried.get(name)
        ]
        before = routing.fragment_drops() | self._fragment_rules(changed)
        routing.set_fragments(routes)
        held, blocks, in_flight = self._inherited() | before, routing.fragment_drops(), 0
        rounds: dict[int, Placed] = defaultdict(dict)  # by the number of hops still to go
        for flow in changed:
            switches, own = (flow.old or flow.new).switches, self._fragment_rules([flow])
            if not flow.old and held.keys().isdisjoint(own):
                continue  # the reroute that adds it lets its fragments in
            in_flight = max(in_flight, self._time_in_flight(flow))
            # Where the two paths meet and part again, a mix of them might skip a waypoint.
            turns = {
                at[0] for at, rule in own.items() if held.get(at, rule).actions != rule.actions
            }
            may_skip = flow.name in routes.with_waypoints and turns - {switches[0]}
            for at, rule in own.items():
                before.pop(at, None)
                if may_skip and at[0] == switches[0]:
                    blocks[at] = replace(rule, actions=())
                    held.pop(at, None)
                if held.get(at) != rule:
                    rounds[switches[::-1].index(at[0])][at] = rule
        if blocks := {at: rule for at, rule in blocks.items() if held.get(at) != rule}:
            await self._add(blocks)
            await tasks.sleep_until(tasks.now + in_flight)
        for _, placed in sorted(rounds.items()):
            await self._add(placed)
        if before and changed:
            await tasks.sleep_until(tasks.now + in_flight)
        self._delete(before)

    def _choose_carriers(self, about_to_move: bool) -> FragmentRoutes:
        """A carrier stays one while it can, through a restart too."""
        routing = self._routing
        broken = routing.broken_flows().keys() - routing.moving.keys()
        earlier = {rule.cookie for rule in self._inherited().values() if rule.actions}

        def preference(flow: Flow) -> object:
            was_carrier = not earlier.isdisjoint(
                [rules.cookie(flow), rules.cookie(flow, first=True)]
            )
            is_carrier = flow.name in routing.fragments.carried
            is_unsure = not about_to_move and flow.name in routing.moving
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

    def _fragment_rules(self, flows: Iterable[Flow]) -> Placed:
        hosts = self._topology.declared.hosts
        return _placed(
            each
            for flow in flows
            for part in self._routing.fragments_of(flow)
            for each in rules.path_rules(part, flow.old or flow.new, hosts).items()
        )

    def _time_in_flight(self, flow: Flow) -> int:
        links = self._topology.found().links
        return 2 * sum(links[k].delay or 0 for k in flow.old.links if k in links) + _CACHES_LAG

    def _inherited(self) -> Placed:
        inherited = self._routing.inherited.items()
        return {(switch, at): rule for switch, held in inherited for at, rule in held.items()}

    def _restore_hosts(self, switch: str, *, all_addresses: bool) -> None:
        """A learnt host's IPv4 addresses wait until its flows have told which one it goes by."""
        hosts = self._topology.hosts
        for rule in self._routing.inherited[switch].values():
            if found := neighbours.sender(rule):
                mac, port, address = found[0], SwitchPort(switch, found[1]), found[2]
                is_welcome = hosts.learning or port in self._topology.roles.declared_for_hosts
                if is_welcome and (all_addresses or ":" in address):
                    hosts.restore(mac, port, address, self._tasks.now)

    def _release_inherited(self, *, all_known: bool) -> None:
        """Let go of the rules that are ours again. Once all is known, delete the others."""
        routing = self._routing
        unwanted = {at: rule for at, rule in self._inherited().items() if not routing.wants(*at)}
        routing.inherited = {switch: {} for switch in routing.inherited}
        if all_known:
            self._delete(unwanted)
        else:
            for (switch, at), rule in unwanted.items():
                routing.inherited[switch][at] = rule

    async def _add(self, placed: Placed) -> None:
        """A switch that has yet to be read gets its rules then."""
        changes: dict[str, list[FlowMod]] = defaultdict(list)
        for (switch, _), rule in placed.items():
            if switch in self._routing.inherited:
                changes[switch].append(rules.add(rule))
        if changes:
            await self._write(changes)

    def _delete(self, placed: Placed) -> None:
        """Those that are not wanted. No answer is awaited, as they may be on a dead switch."""
        for (switch, at), rule in placed.items():
            if switch in self._switches.channels and not self._routing.wants(switch, at):
                self._switches.channels[switch].send(rules.delete(rule))


def _placed(on_switches: Iterable[tuple[str, Rule]]) -> Placed:
    return {(switch, rules.slot(rule)): rule for switch, rule in on_switches}
