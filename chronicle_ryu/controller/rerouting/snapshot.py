"""What a plan is made on, and whether that still holds when the plan is to be sent.

Planning holds nothing, so the network may change meanwhile. Most changes leave a plan as safe as it
was: only those to its own flows, and to the links that they take, can spoil it.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial

from chronicle_ryu.controller.forwarding.routing import Routing, pair_of
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.live_planning import jobs
from chronicle_ryu.controller.rerouting.live_planning.asked import Change
from chronicle_ryu.controller.rerouting.live_planning.demands import steady_flows
from chronicle_ryu.controller.store.drains import Drain
from chronicle_ryu.controller.store.record import Options
from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import MILLISECOND, SECOND

_PATIENCE, _PATIENCE_PER_FLOW = 3 * SECOND, 2 * MILLISECOND  # with a planner, beyond its search
_NOTICEABLE = 0.01  # of a link's capacity
_WANDER = 0.05  # of its load
_SHARE_OF_TIME = 10  # a trial gets one in so many parts of the time limit


class Snapshot:
    """The network at one moment, with some flows in it, and the others as a load on each link."""

    def __init__(
        self, state: NetworkState, names: Collection[str] | None, ending: Iterable[Drain] = ()
    ) -> None:
        """With no `names`, it has every flow and no load, and so takes no flow to be moving."""
        self._state = state
        self._routing = routing = state.routing
        listed = routing.flows.keys() if names is None else _with_company(routing, names)
        self._flows = {name: routing.flows[name] for name in listed}
        self.scenario = state.scenario(self._flows.values(), ending)
        self.drained = routing.drains.on(self.scenario.network, without=ending)
        self.rates = routing.rates.snapshot(listed)
        self.staying = () if names is None else self._others()
        self._surroundings = self._surroundings_now()
        self._coming = set(routing.drains.coming)
        self._loads, self._arrivals = routing.loads.on_link.copy(), routing.loads.arrivals.copy()
        self._counted = {name: routing.loads.rate(name) for name in self.rates}

    async def plan(
        self,
        change: Change,
        options: Options,
        give_up: Callable[[], object],
        *,
        trial: bool = False,
    ) -> jobs.Planned:
        """A `trial` is short, and does not explain a refusal."""
        present = self.scenario
        search = present.settings.time_limit // (_SHARE_OF_TIME if trial else 1)
        if trial or self.staying:  # a load cannot step aside
            settings = replace(present.settings, time_limit=search, detours=False)
            present, options = replace(present, settings=settings), replace(options, detours=False)
        if change.repair:  # it cannot wait for a measurement
            network = self._state.topology.with_rough_delays(present.network)
            present = replace(present, network=network)
        urgent = change.repair is not None and not change.repair.makes_room
        work = partial(
            jobs.plan_change,
            *(change, options, present, self.rates, self.staying, self.drained),
            explain=not trial,
        )
        size = len(present.flows) + len(change.flows) + len((change.file or [b""])[0]) // 50
        patience = _PATIENCE + _PATIENCE_PER_FLOW * size + (0 if urgent else 2 * search)
        return await self._state.tasks.offload(work, give_up, patience=patience, urgent=urgent)

    def is_outdated(self, planned: jobs.Planned, own_drains: Collection[Drain] = ()) -> bool:
        """Whether the plan may no longer be safe, or no longer do what was asked."""
        return (
            self._surroundings != self._surroundings_now()
            or not self._coming.issuperset({*self._routing.drains.coming}.difference(own_drains))
            or not all(map(self._is_as_it_was, planned.flows))
            or self._has_new_rivals(planned.flows)
            or self._misses_a_flow(planned)
            or self._has_lost_a_link(planned)
            or self._has_lost_room(planned)
        )

    def is_outgrown(self, planned: jobs.Planned) -> bool:
        """Whether flows have come to send much more than the plan counted on."""
        links = self.scenario.network.links
        return self._routing.rates.any_has_leapt() or any(
            growth > _NOTICEABLE * links[hop].capacity + _WANDER * self._loads[hop]
            for hop, growth in self._tight_links(planned).items()
        )

    def _others(self) -> tuple[Flow, ...]:
        """The load of the flows that are not listed, and of the paths that flows are moving to."""
        routing, links = self._routing, self.scenario.network.links
        loads = routing.loads.without(self._flows.keys() - routing.moving.keys())
        for name in routing.moving.keys() & self._flows.keys():
            loads.subtract(dict.fromkeys(self._flows[name].old.links, routing.loads.rate(name)))
        return steady_flows((links[hop], load) for hop, load in loads.items() if hop in links)

    def _surroundings_now(self) -> object:
        state = self._state
        return state.topology.declared, state.routing.drains.lasting, state.switches.away()

    def _is_as_it_was(self, flow: Flow) -> bool:
        now, was = self._routing.flows.get(flow.name), self._flows.get(flow.name)
        if flow.name in self._routing.moving:
            return False
        if flow.learnt:
            return now is None or now.old == flow.old
        return now is was or now == was

    def _has_new_rivals(self, flows: Iterable[Flow]) -> bool:
        """Whether a flow that shares packets with these has come, or has moved."""
        routing = self._routing
        return any(
            name in routing.moving or routing.flows[name] != self._flows.get(name)
            for name in routing.matches.overlapping(flows)
        )

    def _misses_a_flow(self, planned: jobs.Planned) -> bool:
        """Whether a flow has meanwhile come to pass what is to be drained."""
        if not planned.drained:
            return False
        moved = {flow.name for flow in planned.flows}
        paths = (self._routing.path(name) for name in self._routing.using(planned.drained) - moved)
        return any(not planned.drained.isdisjoint((*p.switches[1:-1], *p.links)) for p in paths)

    def _has_lost_a_link(self, planned: jobs.Planned) -> bool:
        links, found = self.scenario.network.links, self._routing.topology.found().links
        lost = {
            hop
            for hop, link in links.items()
            if (now := found.get(hop)) and link.up and (not now.up or now.capacity < link.capacity)
        }
        moves = (flow for flow in planned.on_every_path if flow.moves)
        return bool(lost) and any(not lost.isdisjoint(flow.new.links) for flow in moves)

    def _has_lost_room(self, planned: jobs.Planned) -> bool:
        """Whether other flows have come onto a link on which the plan has no room to spare."""
        gained = self._routing.loads.arrivals - self._arrivals
        tight = self._tight_links(planned) if gained else {}
        return any(growth > 0 and hop in gained for hop, growth in tight.items())

    def _tight_links(self, planned: jobs.Planned) -> dict[LinkId, int]:
        """The plan's links that some timing could overload, each with the load that it has gained.

        Each flip splits a flow's packets between two routes, which may both be on a link at once.
        """
        loads, links = self._routing.loads, self.scenario.network.links
        plans = planned.plan.stages or (planned.plan,)
        flips = Counter(u.flow for plan in plans for u in plan.updates if u.op is Op.MODIFY)
        most, own_growth = Counter[LinkId](), Counter[LinkId]()
        for flow in planned.on_every_path:
            rate = loads.rate(flow.name)
            for hop in {*flow.old.links, *flow.new.links} if flow.moves else ():
                most[hop] += max(rate, flow.demand) << flips[flow.name]
                if hop not in flow.old.links:
                    own_growth[hop] += rate - self._counted.get(flow.name, rate)
        return {
            hop: loads.on_link[hop] - self._loads[hop] + own_growth[hop]
            for hop, load in most.items()
            if loads.on_link[hop] + load > links[hop].capacity or planned.plan.queues
        }


def _with_company(routing: Routing, names: Collection[str]) -> list[str]:
    """These flows, their twins and rivals, and all whose load is not a plain number."""
    flows, rates = routing.flows, routing.rates
    named = routing.with_twins(names)
    company = {
        *named,
        *routing.matches.overlapping(map(flows.__getitem__, named)),
        *(name for name, share in rates.tcp_shares.items() if share),
        *(name for name in rates.pending if flows[name].demand == MEASURED),
        *rates.over,
    }
    return sorted(company)


def as_it_is_now(routing: Routing, flow: Flow) -> Flow | None:
    """A learnt flow may have gone since planning began, which no plan is the worse for."""
    if not flow.learnt:
        return flow
    now = routing.flows.get(flow.name)
    if now is None or not now.learnt or (pair_of(now), now.old) != (pair_of(flow), flow.old):
        return None
    return replace(now, demand=flow.demand, new=flow.new)
