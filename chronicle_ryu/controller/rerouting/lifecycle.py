"""The life of a reroute, along the transitions in `store.record`.

Up to `staging`, traffic is untouched. From `scheduled` on, the switches' tables are the truth:
both `checking` and `recovering` read them, and the outcome is what they show. Each state from
`staging` on is in the journal before its work begins, so a controller that restarts picks up at
`recovering`.

A reroute with detours goes round from `staging` to `waiting` once for each stage. Its flows stay in
`routing.moving` throughout, so that nothing else touches them between two stages.
"""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from chronicle_ryu.controller.forwarding.routing import Unflipped
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting import undoing
from chronicle_ryu.controller.rerouting.detours import TIME_TO_RECONNECT, Detours
from chronicle_ryu.controller.rerouting.draining import withdraw
from chronicle_ryu.controller.rerouting.execution import TimedExecution
from chronicle_ryu.controller.rerouting.live_planning.observed import judge_landings
from chronicle_ryu.controller.rerouting.preparation import Preparation
from chronicle_ryu.controller.rerouting.recovery import Recovery
from chronicle_ryu.controller.rerouting.untimed import UntimedExecution
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Reroute, Scheme, Stage, State
from chronicle_ryu.controller.store.serialization import write_flow
from chronicle_ryu.controller.switches.channel import Fault
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.links import portable
from chronicle_ryu.model.errors import ChronicleError, InputError, Problem
from chronicle_ryu.model.flow import NO_PATH, Flow
from chronicle_ryu.model.units import format_list


class Lifecycle:
    """Takes one reroute from state to state."""

    def __init__(
        self, state: NetworkState, reroutes: RerouteQueue, recovery: Recovery, reroute: Reroute
    ) -> None:
        self._state = state
        self._reroutes = reroutes
        self._recovery = recovery
        self._reroute = reroute
        self._detours = Detours(state, reroute)
        self._enter = partial(reroutes.enter, reroute)

    async def run(self) -> None:
        state, routing = self._state, self._state.routing
        state.pairs.expecting_reroute = True
        await self._run()
        state.pairs.reroute_ended()
        routing.busy = frozenset()

    async def _run(self) -> None:
        reroute = self._reroute
        self._enter(State.PLANNING)
        try:
            if reroute.options.undrain and not reroute.options.restore:
                await self._undrain()
                return
            preparation = Preparation(self._state, reroute, self._detours, self._update_request)
            execution = await preparation.run()
        except InputError as error:
            if reroute.options.generated or reroute.options.repair:
                error = InputError(map(_without_its_file, error.problems))
            reroute.problems = error.problems
            self._enter(State.INVALID, str(error))
        except (Fault, ChronicleError) as refusal:
            self._enter(State.REFUSED, str(refusal))
        else:
            if reroute.cancelled:
                self._enter(State.CANCELLED)
            elif reroute.options.dry_run:
                self._enter(State.PLANNED)
            elif not reroute.flows:
                self._enter(State.DONE)
            elif await self._execute(execution):
                await self.settle()

    async def _undrain(self) -> None:
        """No flow moves, so there is nothing to plan, and no switch is needed."""
        state, reroute = self._state, self._reroute
        if reroute.options.at is not None and not reroute.options.dry_run:
            await Until(lambda: reroute.cancelled, reroute.options.at - state.tasks.unix_offset)
        self._update_request()
        if reroute.cancelled:
            self._enter(State.CANCELLED)
        else:
            self._enter(State.PLANNED if reroute.options.dry_run else State.DONE)

    def _update_request(self) -> None:
        """What a rollback or an undrain must do depends on where the flows are by now."""
        reroute, options = self._reroute, self._reroute.options
        if options.undrain:
            asked = undoing.undrain(self._state, options.undrain, restore=options.restore)
        elif options.undoes and (undone := self._reroutes.find(options.undoes)):
            asked = undoing.rollback(self._state, reroute.id, undone)
        else:
            return
        reroute.text, reroute.drains, reroute.notes = asked.text, asked.change, list(asked.notes)
        reroute.saved -= {"file", "drains"}

    def interrupted(self) -> None:
        """Note that the controller has restarted. The switches have yet to connect."""
        reroute = self._reroute
        self._state.routing.moving.update((flow.name, flow) for flow in self._unsettled())
        for flow in self._unsettled():
            if flow.learnt:  # the journal has it only as part of this reroute
                self._state.routing.place(flow, flow.old)
        self._recovery.take_over(self._unsettled(), flipped=reroute.onward)
        if not reroute.state.finished:
            stopped = f"the controller stopped while the reroute was {reroute.state.value}"
            reroute.fault = reroute.fault or stopped
            self._enter(State.RECOVERING, reroute.fault)

    async def resume(self) -> None:
        """Settle the reroute, once the commits from before the restart have had their time."""
        state = self._state
        drain_time = self._recovery.drain_time(self._unsettled())
        await state.tasks.sleep_until(state.switches.commits_until + drain_time)
        await self.settle()
        state.pairs.reroute_ended()
        state.routing.busy = frozenset()

    async def settle(self) -> None:
        """Bring the unsettled flows to one end, through any stages that are left, and say so."""
        reroute, detours = self._reroute, self._detours
        placed = await self._settle_flows(self._unsettled())
        while detours.is_halfway and not reroute.unsettled and not reroute.state.finished:
            self._wait(placed)
            if (execution := await detours.next_stage()) is None:
                reroute.unsettled.clear()
                for flow in reroute.flows:
                    self._state.routing.moving.pop(flow.name, None)
                placed = {}
                break
            await self._execute(execution)
            placed = await self._settle_flows(self._unsettled())
        verdict, reason = self._verdict()
        if verdict is State.CANCELLED:
            placed |= await self._serialized(self._take_back_restatements())
        self._enter(verdict, reason, placed)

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

    def _wait(self, placed: dict[str, str | None]) -> None:
        """Hold the flows where a stage has left them. After a restart, they are read again."""
        routing, reroute = self._state.routing, self._reroute
        resting = (routing.flows.get(flow.name) for flow in reroute.moving)
        routing.moving.update((flow.name, flow) for flow in resting if flow)
        reroute.onward = all(reroute.outcome[flow.name] == flow.new for flow in reroute.moving)
        reroute.unsettled = {flow.name for flow in reroute.moving}
        self._enter(State.WAITING, None, placed)

    async def _settle_flows(self, flows: list[Flow]) -> dict[str, str | None]:
        """Read where these flows are, and bring each onto one of its two paths.

        Returns them serialized for the journal.
        """
        state, reroute = self._state, self._reroute
        routing, recovery = state.routing, self._recovery
        if not reroute.state.finished:
            # A switch that is away for a moment is no reason to turn back.
            needed = {name for flow in flows for name in (*flow.old.switches, *flow.new.switches)}
            await Until(
                lambda: needed <= state.switches.channels.keys(), state.now + TIME_TO_RECONNECT
            )
        notes = await recovery.settle(reroute, flows)
        doubtful = [flow for flow in flows if flow.name in routing.moving]
        if doubtful and not reroute.state.finished:
            # If the switch comes back soon, the first report can be the last.
            deadline = state.now + 2 * state.switches.settings.reply_timeout
            if await Until(lambda: recovery.awaited <= state.switches.channels.keys(), deadline):
                notes += await recovery.settle(reroute, doubtful)
        names = {flow.name for flow in flows}
        for flow in reroute.flows if reroute.earlier_waypoints else ():
            if flow.name in names and flow.name in reroute.earlier_waypoints:
                path = routing.path(flow.name)
                routing.place(reroute.as_on(flow, path), path)
        await judge_landings(state.tasks, reroute)
        placed = await self._serialized(flows)

        reroute.unsettled &= routing.moving.keys()
        reroute.outcome |= {
            flow.name: routing.path(flow.name) for flow in flows if flow.name not in routing.moving
        }
        broken = state.routing.broken_flows()
        notes += (
            f"{flow.name} loses its packets at {format_list(broken[flow.name])}, which is down"
            for flow in flows
            if flow.name in broken
        )
        if reroute.unsettled:
            notes.append(
                f"{format_list(sorted(reroute.unsettled))} kept both old and new rules, until "
                f"{format_list(sorted(recovery.awaited))} could be read"
            )
        reroute.notes += (note for note in notes if note not in reroute.notes)
        return placed

    def _unsettled(self) -> list[Flow]:
        return [flow for flow in self._reroute.moving if flow.name in self._reroute.unsettled]

    async def _execute(self, execution: TimedExecution | UntimedExecution) -> bool:
        """Run the plan or its next stage, and let it drain. Returns False if it cannot begin."""
        state, reroute, stage = self._state, self._reroute, self._detours.stage
        flows = stage.flows if stage else reroute.flows
        cancelled_before = reroute.cancelled  # then this stage is the answer to that
        if not await self._begin(execution, flows, stage):
            return False

        def called_off() -> bool:
            return reroute.cancelled and not cancelled_before

        def note_start() -> None:
            start = execution.start and execution.start + state.tasks.unix_offset
            if stage:
                stage.start = start
            if len(reroute.stages) <= 1:
                reroute.start = start

        def note_last_call() -> None:
            note_start()
            reroute.last_call, reroute.onward = execution.last_call, not called_off()
            names = frozenset(flow.name for flow in flows)
            state.routing.unflipped = Unflipped(names, execution.last_call or 0)

        def scheduled() -> None:
            note_last_call()
            self._enter(State.SCHEDULED)

        fault = await execution.run(called_off, scheduled, note_last_call)
        state.routing.unflipped = Unflipped()
        note_start()  # a stall may have postponed it
        reason = str(fault) if fault else None
        reroute.fault = reroute.fault or reason
        if fault:  # else it leads onward, unless a cancel was accepted too late to stop the flips
            reroute.onward = bool(execution.delivered) and not called_off()
        self._enter(State.RECOVERING if fault else State.DRAINING, reason)
        await self._recovery.drain(execution, flows)
        if not fault:
            self._enter(State.CHECKING)
        if not fault and reroute.onward:
            with contextlib.suppress(Fault):  # settling deletes whatever is left
                await withdraw(state, flows, self._recovery.drain_time(flows))
        return True

    async def _begin(
        self,
        execution: TimedExecution | UntimedExecution,
        flows: Sequence[Flow],
        stage: Stage | None,
    ) -> bool:
        """Put what is about to be staged in the journal. Failing that, only a first stage stops."""
        state, reroute = self._state, self._reroute
        state.routing.moving.update((flow.name, flow) for flow in flows)
        await state.pairs.finish_writing()
        await state.tasks.give_way(len(flows))
        if stage:
            reroute.stages.append(stage)
            for commit in execution.commits:
                commit.stage = len(reroute.stages)
        if reroute.timing and reroute.options.scheme is Scheme.TIMED:
            for commit in execution.commits:
                commit.allowed = reroute.timing.error_at(commit.switch)
        # An untimed execution adds to its list as it goes.
        reroute.commits = reroute.commits + execution.commits if stage else execution.commits
        reroute.untimed = sorted({*reroute.untimed, *execution.untimed})
        reroute.unsettled, reroute.onward = {flow.name for flow in flows}, False
        reroute.outcome = {
            f.name: NO_PATH for f in reroute.flows if f.name not in reroute.unsettled
        }
        if (error := self._enter(State.STAGING)) and len(reroute.stages) <= 1:
            for flow in flows:
                del state.routing.moving[flow.name]
            reroute.unsettled.clear()
            self._enter(State.REFUSED, str(error))
            return False
        await state.tables.companions.update_fragments(about_to_move=True)
        execution.carry_fragments(state.routing)
        await state.tasks.give_way(len(flows))
        return True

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


def _without_its_file(problem: Problem) -> Problem:
    """A mistake in a file that the controller wrote, without that file's name, lines and keys."""
    return Problem(re.sub(": (old|new|avoid|always_via): ", ": ", problem.message))
