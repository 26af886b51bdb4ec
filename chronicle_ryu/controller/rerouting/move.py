"""The flows that one reroute holds, from its first new rule until each is on one whole path.

Up to `staging`, traffic is untouched. From `scheduled` on, the switches' tables are the truth:
both `checking` and `recovering` read them, and the outcome is what they show. Each state from
`staging` on is in the journal before its work begins, so a controller that restarts picks up at
`recovering`.

A reroute with detours goes round from `staging` to `waiting` once for each stage. Its flows stay in
`routing.moving` throughout, so that nothing else touches them between two stages.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from chronicle_ryu.controller.forwarding.moving import MovingRules
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.detours import TIME_TO_RECONNECT, Detours
from chronicle_ryu.controller.rerouting.draining import time_to_drain, withdraw
from chronicle_ryu.controller.rerouting.execution import TimedExecution
from chronicle_ryu.controller.rerouting.live_planning.jobs import Planned
from chronicle_ryu.controller.rerouting.live_planning.observed import judge_landings
from chronicle_ryu.controller.rerouting.recovery import Recovery
from chronicle_ryu.controller.rerouting.snapshot import as_it_is_now
from chronicle_ryu.controller.rerouting.turns import Turns
from chronicle_ryu.controller.rerouting.untimed import UntimedExecution
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Reroute, Scheme, Stage, State
from chronicle_ryu.controller.store.requests import Repair
from chronicle_ryu.controller.store.serialization import write_flow
from chronicle_ryu.controller.switches.channel import Fault
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.links import portable
from chronicle_ryu.model.flow import NO_PATH, Flow
from chronicle_ryu.model.units import MILLISECOND, format_list

_TIME_TO_SPARE = 200 * MILLISECOND  # a reroute with more before its last call lets a repair by
_GIVING_WAY = "it lets a repair go first"
_TIME_BETWEEN_LOOKS = 100 * MILLISECOND


class FlowMove:
    """Carries out one reroute's plan, and settles its flows."""

    def __init__(
        self, state: NetworkState, reroutes: RerouteQueue, turns: Turns, reroute: Reroute
    ) -> None:
        self._state = state
        self._reroutes = reroutes
        self._turns = turns
        self._reroute = reroute
        self._moving = MovingRules(state.tables)
        self._recovery = Recovery(state, self._moving, reroute)
        self._detours = Detours(state, self._moving, reroute)
        self._enter = partial(reroutes.enter, reroute)
        self._not_before = 0

    async def run(self, planned: Planned, not_before: int) -> None:
        """Raises Fault, before anything is sent, if the switches cannot run the plan."""
        reroute, routing = self._reroute, self._state.routing
        self._not_before = not_before
        reroute.flows = tuple(filter(None, (as_it_is_now(routing, f) for f in planned.flows)))
        execution = self._execution(planned)
        if reroute.options.dry_run or not reroute.flows:
            self._enter(State.PLANNED if reroute.options.dry_run else State.DONE)
        else:
            await self._execute(execution)
            await self._settle()

    async def resume(self) -> None:
        """End what an earlier controller began, once its commits have had their time."""
        state, reroute, flows = self._state, self._reroute, self._unsettled()
        state.routing.hold(flows)
        for flow in flows:
            if flow.learnt:  # the journal has it only as part of this reroute
                state.routing.place(flow, flow.old)
        self._recovery.take_over(flows, flipped=reroute.onward)
        if not reroute.state.finished:
            stopped = f"the controller stopped while the reroute was {reroute.state.value}"
            reroute.fault = reroute.fault or stopped
            self._enter(State.RECOVERING, reroute.fault)
        commits_until = state.switches.commits_until
        links = {hop for flow in flows for hop in flow.old.links + flow.new.links}

        def is_urgent() -> bool:
            return not state.routing.waiting and any(map(state.topology.is_down, links))

        while self._reroutes.paused or not (self._turns.knows_the_network() or is_urgent()):
            await state.tasks.sleep_until(state.now + _TIME_BETWEEN_LOOKS)
        await state.tasks.sleep_until(commits_until + time_to_drain(state, flows))
        await self._settle()

    async def settle_late(self) -> None:
        """Settle the flows that are in doubt when their switches are back, and then let go."""
        while self._reroute.unsettled:
            await self._recovery.wait_for_news()
            await self._settle()
        self._moving.close()

    def _execution(self, planned: Planned) -> TimedExecution | UntimedExecution:
        state, flows, not_before = self._state, self._reroute.flows, self._not_before
        if planned.plan.stages:
            return self._detours.first_stage(planned.plan.stages, not_before)
        if planned.ordering is None:
            names = {flow.name for flow in flows}
            updates = (update for update in planned.plan.updates if update.flow in names)
            return TimedExecution(state, self._moving, flows, updates, not_before)
        if len(flows) < len(planned.flows):
            raise Fault("a learnt flow changed while the reroute was planned. Try again")
        tagged = self._reroute.options.scheme is Scheme.TPP
        return UntimedExecution(
            state, self._moving, flows, planned.ordering, not_before, tagged=tagged
        )

    async def _settle(self) -> None:
        """Bring the unsettled flows to one end, through any stages that are left, and say so."""
        reroute, detours = self._reroute, self._detours
        placed = await self._settle_flows(self._unsettled())
        while detours.is_halfway and not reroute.unsettled and not reroute.state.finished:
            self._wait(placed)
            if (execution := await detours.next_stage()) is None:
                reroute.unsettled.clear()
                self._state.routing.release(flow.name for flow in reroute.flows)
                placed = {}
                break
            await self._execute(execution)
            placed = await self._settle_flows(self._unsettled())
        verdict, reason = self._verdict()
        is_queued_again = reroute.fault == _GIVING_WAY and verdict is not State.CANCELLED
        if verdict is State.CANCELLED or is_queued_again:
            placed |= await self._serialized(self._take_back_restatements())
        if is_queued_again and not reroute.unsettled:
            self._state.pairs.has_moved(reroute)
            self._detours = Detours(self._state, self._moving, reroute)
            reroute.forget_attempt()
            verdict, reason = State.QUEUED, None
        self._enter(verdict, reason, placed)

    async def _execute(self, execution: TimedExecution | UntimedExecution) -> None:
        """Run the plan or its next stage, and let it drain."""
        state, reroute, stage = self._state, self._reroute, self._detours.stage
        flows = stage.flows if stage else reroute.flows
        cancelled_before = reroute.cancelled  # then this stage is the answer to that
        breaks, not_before = self._turns.breaks, self._not_before
        may_give_way = not (reroute.stages or isinstance(reroute.request, Repair))
        await self._begin(execution, flows, stage)

        def called_off() -> bool:
            return reroute.cancelled and not cancelled_before

        def objection() -> Fault | None:
            if called_off():
                return Fault("it was cancelled")
            has_time = state.now + _TIME_TO_SPARE < (execution.last_call or not_before)
            if self._turns.breaks != breaks and may_give_way and has_time:
                return None if execution.disturbed else Fault(_GIVING_WAY)
            return None

        def note_start() -> None:
            start = execution.start and execution.start + state.tasks.unix_offset
            if stage:
                stage.start = start
            if len(reroute.stages) <= 1:
                reroute.start = start

        def note_last_call() -> None:
            note_start()
            reroute.last_call, reroute.onward = execution.last_call, not called_off()

        def scheduled() -> None:
            note_last_call()
            self._enter(State.SCHEDULED)

        fault = await execution.run(objection, scheduled, note_last_call)
        note_start()  # a stall may have postponed it
        reason = str(fault) if fault else None
        if reason == _GIVING_WAY and execution.flipped:
            reason = "a commit could not be taken back, to let a repair go first"
        reroute.fault = reroute.fault or reason
        if fault:  # else it leads onward, unless a cancel was accepted too late to stop the flips
            reroute.onward = bool(execution.delivered) and not called_off()
        self._enter(State.RECOVERING if fault else State.DRAINING, reason)
        drained_at = await self._recovery.note(execution, flows)
        if not (fault or stage):
            await self._see_to_broken_flows(until=drained_at - _TIME_TO_SPARE)
        await state.tasks.sleep_until(drained_at)
        if not fault:
            self._enter(State.CHECKING)
        if not fault and reroute.onward:
            with contextlib.suppress(Fault):  # settling deletes whatever is left
                await withdraw(state, self._moving, flows)

    async def _see_to_broken_flows(self, until: int) -> None:
        """A flow whose new path fails while the old one drains is settled at once.

        If a link has failed, it is left there for a repair.
        """
        state, discovery, reroute = self._state, self._state.topology.discovery, self._reroute
        while state.now < until:
            seen, may_move = discovery.changes, state.switches.settings.repair
            flows = (flow for flow in self._unsettled() if may_move or flow.learnt)
            if cut := [flow for flow in flows if any(map(state.topology.is_down, flow.new.links))]:
                self._reroutes.save(reroute, await self._settle_flows(cut, as_found=True))
            if wiped := list(filter(self._recovery.lacks_a_rule, self._unsettled())):
                self._reroutes.save(reroute, await self._settle_flows(wiped))
            look_again = min(until, state.now + _TIME_BETWEEN_LOOKS)
            await Until(lambda seen=seen: discovery.changes != seen, look_again)  # type: ignore[misc]

    async def _begin(
        self,
        execution: TimedExecution | UntimedExecution,
        flows: Sequence[Flow],
        stage: Stage | None,
    ) -> None:
        """Hold the flows, and put what is about to be staged in the journal."""
        state, reroute = self._state, self._reroute
        state.routing.hold(flows)
        if stage:
            reroute.stages.append(stage)
            for commit in execution.commits:
                commit.stage = len(reroute.stages)
        if reroute.timing and reroute.options.scheme is Scheme.TIMED and not execution.at_once:
            for commit in execution.commits:
                commit.allowed = reroute.timing.error_at(commit.switch)
        # An untimed execution adds to its list as it goes.
        reroute.commits = reroute.commits + execution.commits if stage else execution.commits
        reroute.untimed = sorted({*reroute.untimed, *execution.untimed})
        reroute.unsettled, reroute.onward = {flow.name for flow in flows}, False
        reroute.outcome = {
            f.name: NO_PATH for f in reroute.flows if f.name not in reroute.unsettled
        }
        self._enter(State.STAGING)
        await state.companions.before_moving(flows)

    async def _settle_flows(
        self, flows: list[Flow], *, as_found: bool = False
    ) -> dict[str, str | None]:
        """Read where these flows are, and bring each onto one of its two paths.

        Returns them serialized for the journal.
        """
        state, reroute, recovery = self._state, self._reroute, self._recovery
        if not reroute.state.finished:
            # A switch that is away for a moment is no reason to turn back.
            paths = {flow.new if reroute.onward else flow.old for flow in flows}
            needed = {switch for path in paths for switch in path.switches}
            links = {hop for path in paths for hop in path.links}
            await Until(
                lambda: (
                    needed <= state.switches.channels.keys()
                    or any(map(state.topology.is_down, links))
                ),
                state.now + TIME_TO_RECONNECT,
            )
        notes = await recovery.settle(flows, as_found=as_found or reroute.fault == _GIVING_WAY)
        # If a switch that is awaited comes back soon, the first report can be the last.
        deadline = state.now + 2 * state.switches.settings.reply_timeout
        while not reroute.state.finished:
            in_doubt = recovery.in_doubt
            if not (doubtful := [flow for flow in flows if flow.name in in_doubt]):
                break
            if len(doubtful) < len(flows) and not reroute.stages:  # the others may need a repair
                settled = [flow for flow in flows if flow.name not in in_doubt]
                self._reroutes.save(reroute, await self._let_go(settled, notes))
                flows = doubtful
            if not await recovery.wait_for_news(deadline):
                break
            notes += await recovery.settle(doubtful)
        return await self._let_go(flows, notes)

    async def _let_go(self, flows: list[Flow], notes: list[str]) -> dict[str, str | None]:
        """Record where these flows have been placed, and release those that are not in doubt."""
        state, reroute = self._state, self._reroute
        routing, recovery = state.routing, self._recovery
        names = {flow.name for flow in flows}
        for flow in reroute.flows if reroute.earlier_waypoints else ():
            if flow.name in names and flow.name in reroute.earlier_waypoints:
                path = routing.path(flow.name)
                routing.place(reroute.as_on(flow, path), path)
        await judge_landings(state.tasks, reroute)
        placed = await self._serialized(flows)

        routing.release(names - recovery.in_doubt)
        reroute.unsettled -= names - recovery.in_doubt
        reroute.outcome |= {
            flow.name: routing.path(flow.name) for flow in flows if flow.name not in routing.moving
        }
        broken = state.routing.broken_flows()
        notes += (
            f"{flow.name} loses its packets at {format_list(broken[flow.name])}, which is down"
            for flow in flows
            if flow.name in broken
        )
        if reroute.unsettled & names:
            notes.append(
                f"{format_list(sorted(reroute.unsettled))} kept both old and new rules, until "
                f"{format_list(sorted(recovery.awaited))} could be read"
            )
        reroute.notes += (note for note in notes if note not in reroute.notes)
        return placed

    def _wait(self, placed: dict[str, str | None]) -> None:
        """Hold the flows where a stage has left them. After a restart, they are read again."""
        routing, reroute = self._state.routing, self._reroute
        resting = (routing.flows.get(flow.name) for flow in reroute.moving)
        routing.hold(filter(None, resting))
        reroute.onward = all(reroute.outcome[flow.name] == flow.new for flow in reroute.moving)
        reroute.unsettled = {flow.name for flow in reroute.moving}
        self._enter(State.WAITING, None, placed)

    def _take_back_restatements(self) -> list[Flow]:
        """Give flows the demands and waypoints that they had before. Returns those flows."""
        routing, reroute = self._state.routing, self._reroute
        restated = {*reroute.earlier_demands, *reroute.earlier_waypoints} & routing.flows.keys()
        flows = [routing.flows[name] for name in sorted(restated)]
        for flow in flows:
            demand = reroute.earlier_demands.get(flow.name, flow.demand)
            waypoints = reroute.earlier_waypoints.get(flow.name, flow.always_via)
            routing.place(replace(flow, demand=demand, always_via=waypoints), flow.old)
        return flows

    async def _serialized(self, flows: list[Flow]) -> dict[str, str | None]:
        """These flows as they are placed now, for the journal. None is for one that is gone."""
        routing = self._state.routing
        network = routing.network()
        placed: dict[str, str | None] = dict.fromkeys(f.name for f in flows if not f.learnt)
        async for name in self._state.tasks.each(placed.keys() & routing.flows.keys()):
            path = portable(routing.path(name), network)
            placed[name] = write_flow(replace(routing.flows[name], old=path, new=path))
        return placed

    def _unsettled(self) -> list[Flow]:
        return [flow for flow in self._reroute.moving if flow.name in self._reroute.unsettled]

    def _verdict(self) -> tuple[State, str | None]:
        reroute = self._reroute
        outcome, fault = reroute.outcome, reroute.fault
        if reroute.cancelled and all(outcome.get(flow.name) == flow.old for flow in reroute.flows):
            return State.CANCELLED, None
        if astray := [flow.name for flow in reroute.flows if outcome.get(flow.name) != flow.new]:
            reason = fault or f"{format_list(astray)} could not stay on the new path"
            if reroute.parked:
                reason += (
                    f". That leaves {format_list(reroute.parked)} on a temporary path, until "
                    f"`chronicle rollback {reroute.id}` or another reroute"
                )
            return State.FAILED, reason
        if reroute.broken:
            return State.FAILED, f"{reroute.broken}. Every flow is on its new path"
        return State.DONE, fault and f"finished after a fault: {fault}"
