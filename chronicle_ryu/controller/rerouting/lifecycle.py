"""The life of a reroute.

    queued -> planning -> staging -> scheduled -> draining -> checking -> done
                 |           |           |
                 |           +-----------+------> recovering -> done, cancelled or failed
                 +-> invalid, refused or cancelled

Up to `staging`, traffic is untouched. From `scheduled` on, the switches' tables are the truth:
both `checking` and `recovering` read them, and the outcome is what they show. Each state is in the
journal before its work begins, so a controller that restarts picks up at `recovering`.
"""

from dataclasses import replace
from functools import partial

from chronicle_ryu.controller.network_state import Fabric
from chronicle_ryu.controller.rerouting import jobs
from chronicle_ryu.controller.rerouting.execution import Execution
from chronicle_ryu.controller.rerouting.recovery import Recovery, drain_time
from chronicle_ryu.controller.rerouting.untimed import Stepping
from chronicle_ryu.controller.store.queue import Agenda
from chronicle_ryu.controller.store.record import Reroute, Scheme, State
from chronicle_ryu.controller.store.serialization import write_flow
from chronicle_ryu.controller.switches.channel import Fault
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.links import portable
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.units import SECOND, format_list, format_rate

_WINDOW = 600 * SECOND  # how late a reroute that was given a time may still begin
_TIME_TO_STAGE = 2 * SECOND
_TIME_TO_RECONNECT = 3 * SECOND


class Lifecycle:
    def __init__(
        self, fabric: Fabric, agenda: Agenda, recovery: Recovery, reroute: Reroute
    ) -> None:
        self._fabric = fabric
        self._recovery = recovery
        self._reroute = reroute
        self._enter = partial(agenda.enter, reroute)

    async def run(self) -> None:
        reroute = self._reroute
        try:
            execution = await self._plan()
        except InputError as error:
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
            else:
                await self._execute(execution)

    def interrupted(self) -> None:
        """The controller has restarted, and the switches have yet to connect."""
        reroute = self._reroute
        self._fabric.routing.moving.update((flow.name, flow) for flow in self._unsettled())
        self._recovery.doubt(self._unsettled(), flipped=reroute.onward)
        if not reroute.state.finished:
            stopped = f"the controller stopped while the reroute was {reroute.state.value}"
            reroute.fault = reroute.fault or stopped
            self._enter(State.RECOVERING, reroute.fault)

    async def resume(self) -> None:
        """Once the commits from before the restart have had their time."""
        fabric = self._fabric
        await fabric.tasks.sleep_until(fabric.commits_until + drain_time(fabric, self._unsettled()))
        await self.settle()

    async def settle(self) -> None:
        """Read where the unsettled flows are, bring them to one end, and say so."""
        fabric, reroute, flows = self._fabric, self._reroute, self._unsettled()
        routing, recovery = fabric.routing, self._recovery
        if not reroute.state.finished:
            # A switch that is away for a moment is no reason to turn back.
            needed = {name for flow in flows for name in (*flow.old.switches, *flow.new.switches)}
            await Until(lambda: needed <= fabric.channels.keys(), fabric.now + _TIME_TO_RECONNECT)
        notes = await recovery.settle(flows, onward=reroute.onward)
        doubtful = [flow for flow in flows if flow.name in routing.moving]
        if doubtful and not reroute.state.finished:
            # If the switch comes back soon, the first report can be the last.
            patience = fabric.now + 2 * fabric.settings.reply_timeout
            if await Until(lambda: recovery.awaited <= fabric.channels.keys(), patience):
                notes += await recovery.settle(doubtful, onward=reroute.onward)
        network = fabric.network()
        placed: dict[str, str | None] = dict.fromkeys(flow.name for flow in flows)
        async for name in fabric.tasks.each(placed.keys() & routing.flows.keys()):
            path = portable(routing.path(name), network)
            placed[name] = write_flow(replace(routing.flows[name], old=path, new=path))

        reroute.unsettled &= routing.moving.keys()
        reroute.outcome |= {
            flow.name: routing.path(flow.name) for flow in flows if flow.name not in routing.moving
        }
        broken = fabric.broken_flows()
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
        self._enter(*self._verdict(), placed)

    def _unsettled(self) -> list[Flow]:
        return [flow for flow in self._reroute.flows if flow.name in self._reroute.unsettled]

    async def _plan(self) -> Execution | Stepping:
        fabric, routing, reroute = self._fabric, self._fabric.routing, self._reroute
        self._enter(State.PLANNING)
        if routing.waiting:
            raise Fault(
                f"the switches of {format_list(routing.waiting)} have not all connected, "
                "so the network's load is not known yet"
            )
        if (late := fabric.now - self._not_before()) > _WINDOW:
            raise Fault(f"its time passed {late // (60 * SECOND):,} minutes ago")
        asked, begun = (reroute.text, reroute.name, reroute.options), fabric.now
        planned = await fabric.tasks.offload(
            partial(jobs.plan_file, *asked, fabric.scenario(), dict(routing.meters.rates))
        )
        reroute.planning_time = fabric.now - begun
        await fabric.tasks.breathe(len(planned.flows))
        reroute.flows, reroute.earlier_demands = planned.flows, planned.earlier_demands
        reroute.plan, reroute.planning = planned.plan, planned.document
        reroute.saved -= {"flows", "planning"}
        if not planned.plan.safe and planned.plan.status is not Status.UNSAFE:
            raise Fault(planned.plan.reason)
        if doubtful := [flow.name for flow in planned.flows if flow.name in routing.moving]:
            raise Fault(f"{format_list(doubtful)} cannot move until an earlier reroute has settled")
        reroute.notes += (
            f"{name} sends {format_rate(routing.meters.rates[name])}, but the plan counts on its "
            f"declared {format_rate(routing.flows[name].demand)}"
            for name in sorted(routing.meters.over)
            if name not in planned.earlier_demands
        )
        if reroute.options.at is not None and not reroute.options.dry_run:
            await Until(lambda: reroute.cancelled, self._not_before() - _TIME_TO_STAGE)
        if planned.ordering is not None:
            tagged = reroute.options.scheme is Scheme.TPP
            return Stepping(
                fabric, planned.flows, planned.ordering, self._not_before(), tagged=tagged
            )
        return Execution(fabric, planned.flows, planned.plan.updates, self._not_before())

    def _not_before(self) -> int:
        at = self._reroute.options.at
        return self._fabric.now if at is None else at - self._fabric.unix_offset

    async def _execute(self, execution: Execution | Stepping) -> None:
        fabric, reroute = self._fabric, self._reroute
        await fabric.tasks.breathe(len(reroute.flows))
        reroute.commits, reroute.untimed = execution.commits, execution.untimed
        reroute.unsettled = {flow.name for flow in reroute.flows}
        if error := self._enter(State.STAGING):
            reroute.unsettled.clear()
            self._enter(State.REFUSED, str(error))
            return
        fabric.routing.moving.update((flow.name, flow) for flow in reroute.flows)
        await fabric.tasks.breathe(len(reroute.flows))

        def note_start() -> None:
            reroute.start = execution.start and execution.start + fabric.unix_offset

        def scheduled() -> None:
            note_start()
            reroute.last_call, reroute.onward = execution.last_call, not reroute.cancelled
            self._enter(State.SCHEDULED)

        fault = await execution.run(lambda: reroute.cancelled, scheduled)
        note_start()  # a stall may have postponed it
        reroute.fault = str(fault) if fault else None
        reroute.onward = not fault or (bool(execution.delivered) and not reroute.cancelled)
        self._enter(State.RECOVERING if fault else State.DRAINING, reroute.fault)
        await self._recovery.drain(execution, reroute.flows)
        if not fault:
            self._enter(State.CHECKING)
        await self.settle()

    def _verdict(self) -> tuple[State, str | None]:
        reroute = self._reroute
        outcome, fault = reroute.outcome, reroute.fault
        if reroute.cancelled and all(outcome.get(flow.name) == flow.old for flow in reroute.flows):
            return State.CANCELLED, None
        if astray := [flow.name for flow in reroute.flows if outcome.get(flow.name) != flow.new]:
            return State.FAILED, fault or f"{format_list(astray)} could not stay on the new path"
        return State.DONE, fault and f"finished after a fault: {fault}"
