"""From a queued reroute to an execution that is ready to run. Nothing here touches its flows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from chronicle_ryu.controller.forwarding.counters import read_afresh, wait_for_rates
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.detours import Detours, as_it_is_now, on_every_path
from chronicle_ryu.controller.rerouting.draining import drain_margin, drain_time
from chronicle_ryu.controller.rerouting.execution import TimedExecution
from chronicle_ryu.controller.rerouting.live_planning import jobs
from chronicle_ryu.controller.rerouting.live_planning.demands import Measurements
from chronicle_ryu.controller.rerouting.undoing import drains_of
from chronicle_ryu.controller.rerouting.untimed import UntimedExecution
from chronicle_ryu.controller.store.record import Reroute, Scheme
from chronicle_ryu.controller.switches.channel import Fault
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.units import MILLISECOND, SECOND, format_list

_WINDOW = 600 * SECOND  # how late a reroute that was given a time may still begin
_TIME_TO_STAGE = _TIME_FOR_A_RATE = 2 * SECOND
_TIME_TO_MEASURE = 6 * SECOND
_TIME_TO_SETTLE = 10 * SECOND
_POLL_INTERVAL = 100 * MILLISECOND
_PLANNING_ATTEMPTS = 3
_GROWTH = 1.2  # more than a steady flow's rate wanders
_NOTICEABLE = 0.01  # of the narrowest link


class Preparation:
    """Plans one reroute, and sees that the plan still fits the network when it is to begin."""

    def __init__(
        self,
        state: NetworkState,
        reroute: Reroute,
        detours: Detours,
        update_request: Callable[[], None],
    ) -> None:
        """`update_request` rewrites the file of a reroute that depends on where flows are."""
        self._update_request = update_request
        self._state = state
        self._detours = detours
        self._reroute = reroute
        self._rates: Measurements = {}  # those of the latest plan

    async def run(self) -> TimedExecution | UntimedExecution:
        """Raises Fault or ChronicleError if the reroute must be refused."""
        state, reroute = self._state, self._reroute
        if state.routing.waiting:
            raise Fault(
                f"the switches of {format_list(state.routing.waiting)} have not all connected, "
                "so the network's load is not known yet"
            )
        if (late := state.now - self._not_before()) > _WINDOW:
            raise Fault(f"its time passed {late // (60 * SECOND):,} minutes ago")
        for _ in range(_PLANNING_ATTEMPTS):
            await self._measure()
            counters = self._read_counters()  # they come in while the plan is made
            planned = await self._plan_patiently()
            await counters
            if not reroute.options.dry_run:
                await self._reserve(planned)
            is_outdated = self._misses_a_learnt_flow(planned) or self._is_outgrown()
            if reroute.cancelled or not is_outdated:
                break
        if not reroute.options.dry_run:
            await self._wait_until(_TIME_TO_STAGE)
            await state.pairs.make_way(on_every_path(planned))
            current = (as_it_is_now(state.routing, flow) for flow in planned.flows)
            reroute.flows = tuple(filter(None, current))
        return self._execution(planned)

    async def _reserve(self, planned: jobs.Planned) -> None:
        """Keep new pairs off what the plan needs, until it is nearly time to run it."""
        routing, reroute = self._state.routing, self._reroute
        routing.drains.coming = reroute.drains.begun
        routing.busy = frozenset(k for f in on_every_path(planned) for k in f.new.links)
        if reroute.options.at is not None:
            await self._wait_until(_TIME_FOR_A_RATE + _TIME_TO_STAGE)
            await self._read_counters()

    def _read_counters(self) -> Until:
        state = self._state
        names = () if self._reroute.options.repair else state.switches.channels
        return read_afresh(state.switches, state.routing, names)

    async def _measure(self) -> None:
        """Wait for the flows' rates, the first reading of `tc`, and an MTU that is in doubt."""
        state, discovery = self._state, self._state.topology.discovery
        if self._reroute.options.repair:
            return  # packets are being lost, so it goes by what is known
        deadline = state.now + _TIME_TO_MEASURE
        await wait_for_rates(state.switches, state.routing, lambda: self._reroute.cancelled)
        await self._wait_while(
            lambda: discovery.doubts_an_mtu or discovery.shaping is None, deadline
        )

    async def _plan_patiently(self) -> jobs.Planned:
        """A refusal waits for better measurements, if it may come only of the first, rough ones."""
        state, discovery = self._state, self._state.topology.discovery

        def is_rough() -> bool:
            return discovery.has_rough_delays or state.tcp_shares.unknown()

        was_rough = is_rough()
        try:
            return await self._plan()
        except Fault:
            if self._reroute.options.repair or not was_rough:
                raise
        await self._wait_while(is_rough, state.now + _TIME_TO_SETTLE)
        await self._measure()
        return await self._plan()

    async def _wait_until(self, lead: int) -> None:
        """Wait until this long before the reroute's time, if it has one."""
        if (early := self._not_before() - lead) > self._state.now:
            await Until(lambda: self._reroute.cancelled, early)

    async def _wait_while(self, condition: Callable[[], bool], deadline: int) -> None:
        state = self._state
        while condition() and state.now < deadline and not self._reroute.cancelled:
            await state.tasks.sleep_until(state.now + _POLL_INTERVAL)

    async def _plan(self) -> jobs.Planned:
        state, routing, reroute = self._state, self._state.routing, self._reroute
        self._note_uncounted()
        self._update_request()
        present = state.scenario(ending=reroute.drains.ended)
        if reroute.options.repair:  # nobody asked for it, so it keeps to what was configured
            present = replace(present, goals=routing.goals)
        drained = routing.drains.on(present.network, without=reroute.drains.ended)
        asked, begun = (reroute.text, reroute.name, reroute.options), state.now
        self._rates = routing.rates.snapshot()
        planned = await state.tasks.offload(
            partial(jobs.plan_file, *asked, present, self._rates, drained)
        )
        reroute.planning_time = (reroute.planning_time or 0) + state.now - begun
        await state.tasks.give_way(len(planned.flows))
        reroute.flows, reroute.earlier_demands = planned.flows, planned.earlier_demands
        reroute.earlier_waypoints = planned.earlier_waypoints
        reroute.plan, reroute.planning = planned.plan, planned.document
        reroute.timing = present.timing
        if planned.places:
            begins = drains_of(reroute, planned.places, planned.plan.chosen, present.network)
            reroute.drains = replace(reroute.drains, begun=begins)
        reroute.saved -= {"flows", "planning", "drains"}
        if not planned.plan.safe and planned.plan.status is not Status.UNSAFE:
            raise Fault(planned.plan.reason or "")
        if doubtful := [flow.name for flow in planned.flows if flow.name in routing.moving]:
            raise Fault(f"{format_list(doubtful)} cannot move until an earlier reroute has settled")
        return planned

    def _misses_a_learnt_flow(self, planned: jobs.Planned) -> bool:
        """Whether a pair that began to talk during planning passes what is to be drained."""
        routing, known = self._state.routing, {flow.name for flow in planned.flows}
        names = routing.pairs.values() if planned.drained else ()
        paths = (routing.path(name) for name in names if name not in known)
        return any(not planned.drained.isdisjoint((*p.switches[1:-1], *p.links)) for p in paths)

    def _is_outgrown(self) -> bool:
        """Whether some flow has come to send much more than it did when the plan was made."""
        routing, rates = self._state.routing, self._state.routing.rates
        least = self._state.topology.narrowest_capacity * _NOTICEABLE

        def has_grown(flow: Flow) -> bool:
            counted = self._rates[flow.name].rate if flow.name in self._rates else 0
            goes_by_its_rate = flow.demand == MEASURED or flow.name in rates.over
            return goes_by_its_rate and rates.mean.get(flow.name, 0) > least + _GROWTH * counted

        return not self._reroute.options.repair and any(
            rates.has_leapt(flow) or has_grown(flow)
            for flow in routing.flows.values()
            if flow.old.links
        )

    def _note_uncounted(self) -> None:
        routing, notes = self._state.routing, self._reroute.notes
        names = sorted(n for n in routing.rates.uncounted if routing.flows[n].demand == MEASURED)
        note = (
            f"the rate of {format_list(names)} cannot be measured, as the first switch keeps no "
            "byte counter. A plan keeps room only for a demand that is stated"
        )
        if names and note not in notes:
            notes.append(note)

    def _execution(self, planned: jobs.Planned) -> TimedExecution | UntimedExecution:
        state, flows = self._state, self._reroute.flows
        if planned.plan.stages:
            return self._detours.first_stage(planned.plan.stages, self._not_before())
        if planned.ordering is None:
            names = {flow.name for flow in flows}
            updates = (update for update in planned.plan.updates if update.flow in names)
            return TimedExecution(
                state.switches, state.topology, flows, updates, self._not_before()
            )
        if len(flows) < len(planned.flows):
            raise Fault("a learnt flow changed while the reroute was planned. Try again")
        margin = drain_margin(state.switches)
        return UntimedExecution(
            state.switches,
            state.topology.declared.hosts,
            flows,
            planned.ordering,
            self._not_before(),
            tagged=self._reroute.options.scheme is Scheme.TPP,
            drain_time=partial(drain_time, state.routing.network(fresh=True), margin),
        )

    def _not_before(self) -> int:
        at = self._reroute.options.at
        return self._state.now if at is None else at - self._state.tasks.unix_offset
