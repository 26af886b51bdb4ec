"""Choosing each next stage of a reroute with detours.

Each stage runs as a reroute of one stage does, and ends with every flow on a whole path. Then the
queues are given time to empty, and the stages that are left are verified on the network as it is.
If they are no longer safe, or a fault has left the flows elsewhere, the rest is planned afresh. If
that fails, the flows turn back. Each way is tried twice before any flow is left on a detour.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from chronicle_ryu.controller.forwarding.moving import MovingRules
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.draining import drain_margin
from chronicle_ryu.controller.rerouting.execution import TimedExecution
from chronicle_ryu.controller.rerouting.live_planning import jobs
from chronicle_ryu.controller.rerouting.live_planning.asked import Change
from chronicle_ryu.controller.rerouting.recovery import rates_for
from chronicle_ryu.controller.rerouting.snapshot import as_it_is_now
from chronicle_ryu.controller.store.record import Reroute, Stage
from chronicle_ryu.controller.store.requests import ApplyFile
from chronicle_ryu.controller.switches.channel import Fault
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND, format_list

TIME_TO_RECONNECT = 3 * SECOND
_PAUSES = (0, 0, 2 * SECOND, 2 * SECOND)  # before each try: one way, the other, and both again


class Detours:
    """The stages that one reroute has yet to run, and which way they lead."""

    def __init__(self, state: NetworkState, moving: MovingRules, reroute: Reroute) -> None:
        self._moving = moving
        self._state = state
        self._reroute = reroute
        self.stage: Stage | None = None  # the one whose execution was last given out
        self._plans: Sequence[Plan] = ()  # of that stage and those after it; lost in a restart
        self._last_execution: TimedExecution | None = None
        self._cancelled = reroute.cancelled
        self._back = reroute.cancelled or (bool(reroute.stages) and reroute.stages[-1].back)
        self._setbacks = 0

    def first_stage(self, plans: Sequence[Plan], not_before: int) -> TimedExecution:
        return self._execution(self._reroute.flows, plans, not_before)

    @property
    def is_halfway(self) -> bool:
        """Whether stages have left the flows neither all at the start nor all at the end."""
        flows, outcome = self._reroute.flows, self._reroute.outcome
        return bool(self._reroute.stages) and not (
            self._reroute.arrived or all(outcome.get(flow.name) == flow.old for flow in flows)
        )

    async def next_stage(self) -> TimedExecution | None:
        """None if no safe plan leads on or back. The reroute's notes then say why."""
        state, reroute = self._state, self._reroute
        await self._let_queues_empty()
        ahead = self._plans[1:]
        if any(state.routing.path(flow.name) != flow.new for flow in reroute.moving):
            ahead = ()
            if self._plans:  # else a restart has cut the stage short, which the network did not
                self._turn()
        while self._setbacks < len(_PAUSES) or reroute.cancelled != self._cancelled:
            if reroute.cancelled != self._cancelled:
                self._cancelled, self._back, self._setbacks, ahead = True, True, 0, ()
            await self._let_switches_return()
            try:
                arrivals = state.routing.loads.arrivals.copy()
                plans = await self._verify(ahead) or await self._plan(len(ahead))
                ahead, now = plans, state.routing.loads.arrivals
                taken = {hop for path in plans[0].chosen.values() for hop in path.links}
                was_overtaken = any(now[hop] != arrivals[hop] for hop in taken)  # by a repair
                if reroute.cancelled == self._cancelled and not was_overtaken:
                    return self._execution(self._rest(), plans, state.now)
            except (Fault, ChronicleError) as fault:
                why = f"going {'back' if self._back else 'onward'} failed: {str(fault).rstrip('.')}"
                reroute.fault = reroute.fault or why
                reroute.notes += [why] * (why not in reroute.notes)
                ahead = ()
                self._turn()
        return None

    def _turn(self) -> None:
        self._back, self._setbacks = not self._back, self._setbacks + 1

    async def _let_queues_empty(self) -> None:
        """After a fault or a restart, the flips may have come late, so the wait counts from now."""
        state, execution = self._state, self._last_execution
        start = execution.start if execution and not self._reroute.fault else None
        settled = (start or state.now) + self._reroute.stages[-1].settles_at
        await state.tasks.sleep_until(settled + drain_margin(state.switches))

    async def _let_switches_return(self) -> None:
        state = self._state
        await state.tasks.sleep_until(state.now + _PAUSES[self._setbacks])
        needed = {name for f in self._rest() for name in (*f.old.switches, *f.new.switches)}
        await Until(lambda: needed <= state.switches.channels.keys(), state.now + TIME_TO_RECONNECT)
        # One may have come back empty, and the next stage counts on its rules.
        await state.tables.written(
            {name: set() for name in needed & state.switches.channels.keys()}
        )

    def _rest(self) -> list[Flow]:
        """The reroute's flows, from where they are to the end that they are heading for."""
        reroute, routing = self._reroute, self._state.routing
        return [
            replace(reroute.as_on(f, f.old if self._back else f.new), old=routing.path(f.name))
            for f in reroute.flows
        ]

    def _scenario(self, flows: Sequence[Flow]) -> Scenario:
        """The network as it is, with these flows in place of their namesakes."""
        present = self._state.scenario(self._state.routing.flows.values())
        every = {flow.name: flow for flow in (*present.flows, *flows)}
        for flow in flows:
            if lost := [hop for hop in flow.new.links if hop not in present.network.links]:
                raise Fault(f"the link {lost[0]} has not been found")
        return replace(present, flows=tuple(f for f in every.values() if f.old or f.new))

    async def _verify(self, plans: Sequence[Plan]) -> Sequence[Plan]:
        if not plans:
            return ()
        state, rest = self._state, self._scenario(self._rest())
        paths = (path for plan in plans for path in plan.chosen.values())
        if any(hop not in rest.network.links for path in paths for hop in path.links):
            return ()
        self._reroute.timing = rest.timing
        rates = await rates_for(state, self._reroute, rest)
        return await state.tasks.offload(partial(jobs.still_safe, rest, plans, rates))

    async def _plan(self, expected: int) -> Sequence[Plan]:
        """The stages from here on. `expected` is how many were left of a plan that is outdated."""
        state, routing, reroute = self._state, self._state.routing, self._reroute
        rest, begun = self._scenario(self._rest()), state.now
        reroute.timing = rest.timing
        rates = await rates_for(state, reroute, rest)
        job = partial(jobs.plan_rest, rest, rates)
        if not self._back:
            first = self._scenario([reroute.as_on(flow, flow.old) for flow in reroute.flows])
            job = partial(jobs.plan_onward, self._as_asked(), first, rest, rates)
        planned = await state.tasks.offload(
            job, patience=60 * SECOND + 2 * rest.settings.time_limit
        )
        reroute.planning_time = (reroute.planning_time or 0) + state.now - begun
        if not planned.plan.safe:
            raise Fault(planned.plan.reason or "")
        paths = {flow.name: flow.new for flow in planned.flows}
        plans = planned.plan.stages or (replace(planned.plan, chosen=paths),)
        if 0 < expected < len(plans):
            self._setbacks += 1  # or the end might recede for ever

        await state.pairs.make_way(reroute, planned.on_every_path)
        own = {flow.name for flow in reroute.flows}
        others = [flow for flow in planned.flows if flow.name not in own]  # they must step aside
        if doubtful := [flow.name for flow in others if flow.name in routing.moving]:
            raise Fault(f"{format_list(doubtful)} cannot move until an earlier reroute has settled")
        if any(as_it_is_now(routing, flow) != flow for flow in others):
            raise Fault("a learnt flow changed while the next stage was planned")
        reroute.flows += tuple(others)
        reroute.outcome |= {flow.name: flow.old for flow in others}
        routing.hold(replace(flow, new=flow.old) for flow in others)
        reroute.plan, reroute.replanned = planned.plan, planned.flows
        reroute.planning = planned.document
        reroute.saved -= {"flows", "planning", "replanned"}
        return plans

    def _as_asked(self) -> Change:
        """The request, as far as it has goals."""
        reroute = self._reroute
        if isinstance(reroute.request, ApplyFile):
            return Change(file=(reroute.request.text, reroute.name))
        return Change(goals=Goals(drain=tuple(drain.place for drain in reroute.drains.begun)))

    def _execution(
        self, flows: Sequence[Flow], plans: Sequence[Plan], not_before: int
    ) -> TimedExecution:
        state, plan = self._state, plans[0]
        moved = (replace(flow, new=plan.chosen.get(flow.name, flow.old)) for flow in flows)
        flows = tuple(flow for flow in moved if flow.old or flow.new)
        names = {flow.name for flow in flows}
        updates = (update for update in plan.updates if update.flow in names)
        execution = TimedExecution(state, self._moving, flows, updates, not_before)
        self.stage = Stage(flows, self._back, len(plans) - 1, plan.settles_at or 0)
        self._plans, self._last_execution = plans, execution
        return execution
