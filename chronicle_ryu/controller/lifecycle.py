"""The life of a reroute.

    queued -> planning -> staging -> scheduled -> draining -> checking -> done
                 |           |           |
                 |           +-----------+------> recovering -> done, or failed
                 +-> invalid, or refused

Up to `staging`, traffic is untouched. From `scheduled` on, the switches' tables are the truth:
both `checking` and `recovering` read them, and the outcome is what they show.
"""

import logging
from collections.abc import Callable
from functools import partial

from chronicle_ryu.controller import jobs
from chronicle_ryu.controller.channel import Fault
from chronicle_ryu.controller.execution import Execution
from chronicle_ryu.controller.fabric import Fabric
from chronicle_ryu.controller.recovery import Recovery
from chronicle_ryu.controller.reroute import Reroute, State
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.units import format_list

log = logging.getLogger(__name__)


class Lifecycle:
    def __init__(
        self, fabric: Fabric, recovery: Recovery, reroute: Reroute, unix_time: Callable[[int], int]
    ) -> None:
        self._fabric = fabric
        self._recovery = recovery
        self._reroute = reroute
        self._unix_time = unix_time

    async def run(self) -> None:
        try:
            execution = await self._plan()
        except InputError as error:
            self._reroute.problems = error.problems
            self._enter(State.INVALID, str(error))
        except (Fault, ChronicleError) as refusal:
            self._enter(State.REFUSED, str(refusal))
        else:
            await self._execute(execution)

    async def _plan(self) -> Execution:
        fabric, reroute = self._fabric, self._reroute
        self._enter(State.PLANNING)
        if fabric.routing.waiting:
            raise Fault(
                f"the switches of {format_list(fabric.routing.waiting)} have not all connected, "
                "so the network's load is not known yet"
            )
        present = fabric.scenario()
        planned = await fabric.tasks.offload(
            partial(jobs.plan_file, reroute.text, reroute.name, reroute.options, present)
        )
        reroute.flows, reroute.plan = planned.flows, planned.plan
        hops = {hop: None for flow in planned.flows for hop in (*flow.old.links, *flow.new.links)}
        reroute.links = tuple(present.network.links[hop] for hop in hops)
        if not planned.plan.safe and planned.plan.status is not Status.UNSAFE:
            raise Fault(planned.plan.reason)
        if doubtful := [flow.name for flow in planned.flows if flow.name in fabric.routing.moving]:
            raise Fault(f"{format_list(doubtful)} cannot move until an earlier reroute has settled")
        return Execution(fabric, planned.flows, planned.plan.updates)

    async def _execute(self, execution: Execution) -> None:
        routing, reroute = self._fabric.routing, self._reroute
        reroute.commits, reroute.untimed = execution.commits, execution.untimed
        routing.moving.update((flow.name, flow) for flow in reroute.flows)
        self._enter(State.STAGING)
        fault = await execution.stage()
        if execution.start is not None:
            reroute.start = self._unix_time(execution.start)
            self._enter(State.SCHEDULED)
            fault = await execution.flip()
            reroute.start = self._unix_time(execution.start)  # a stall may have postponed it

        if fault:
            self._enter(State.RECOVERING, str(fault))
        else:
            self._enter(State.DRAINING)
        await self._recovery.drain(execution, reroute.flows)
        if not fault:
            self._enter(State.CHECKING)
        onward = not fault or bool(execution.flipped)
        reroute.notes += await self._recovery.settle(reroute.flows, onward=onward)

        reroute.outcome = {flow.name: routing.path(flow.name) for flow in reroute.flows}
        astray = [
            flow.name
            for flow in reroute.flows
            if reroute.outcome[flow.name] != flow.new or flow.name in routing.moving
        ]
        if astray:
            self._enter(State.FAILED, str(fault or f"{format_list(astray)} did not move"))
        else:
            self._enter(State.DONE, f"finished after a fault: {fault}" if fault else None)

    def _enter(self, state: State, reason: str | None = None) -> None:
        self._reroute.state, self._reroute.reason = state, reason
        level = logging.WARNING if reason else logging.INFO
        log.log(
            level,
            "reroute %d: %s%s",
            self._reroute.id,
            state.value,
            f": {reason}" if reason else "",
        )
