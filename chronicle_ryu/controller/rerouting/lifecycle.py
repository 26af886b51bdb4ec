"""The life of a reroute, along the transitions in `store.record`: its plan, its move, its end."""

import contextlib
from collections.abc import Iterator
from functools import partial

from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.changes import follow_up
from chronicle_ryu.controller.rerouting.live_planning.jobs import Planned
from chronicle_ryu.controller.rerouting.move import FlowMove
from chronicle_ryu.controller.rerouting.preparation import Preparation
from chronicle_ryu.controller.rerouting.snapshot import Snapshot
from chronicle_ryu.controller.rerouting.turns import Turns
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Reroute, State
from chronicle_ryu.controller.store.requests import Undrain
from chronicle_ryu.controller.switches.channel import Fault
from chronicle_ryu.model.errors import ChronicleError, InputError


class Lifecycle:
    """Takes one reroute from state to state."""

    def __init__(
        self, state: NetworkState, reroutes: RerouteQueue, turns: Turns, reroute: Reroute
    ) -> None:
        self._state = state
        self._reroutes = reroutes
        self._turns = turns
        self._reroute = reroute
        self._preparation = Preparation(state, reroutes, turns, reroute)
        self._move = FlowMove(state, reroutes, turns, reroute)
        self._enter = partial(reroutes.enter, reroute)

    async def run(self) -> None:
        """The whole life of a request."""
        reroute = self._reroute
        while reroute.state is State.QUEUED:
            await self._preparation.wait_for_turn()
            if reroute.state is State.QUEUED:
                self._enter(State.PLANNING)
                with self._refusing():
                    await self._plan_and_move()
        await self.finish()

    async def repair(self, snapshot: Snapshot, planned: Planned) -> None:
        """A repair has its plan already. Its flows are held before this first waits."""
        self._enter(State.PLANNING)
        names = [flow.name for flow in planned.flows]
        self._turns.claim(self._reroute, None if planned.needs_the_network else names)
        self._preparation.record(snapshot, planned)
        with self._refusing():
            if not planned.can_run:
                raise Fault(planned.plan.reason or "")
            await self._move.run(planned, self._preparation.not_before)

    async def resume(self) -> None:
        """The rest of the life of a reroute that an earlier controller began."""
        had_finished = self._reroute.state.finished
        await self._move.resume()
        await self.finish(settled_late=had_finished)

    async def finish(self, *, settled_late: bool = False) -> None:
        """It is no longer in anyone's way, but flows that it left in doubt are followed up."""
        state, reroute = self._state, self._reroute
        state.pairs.has_moved(reroute)
        self._turns.claim(reroute, None)
        settled_late |= bool(reroute.unsettled)
        await self._move.settle_late()
        follow_up(state, self._reroutes, reroute, settled_late=settled_late)

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except (Fault, ChronicleError) as error:
            if self._reroute.cancelled:
                self._enter(State.CANCELLED)
            elif isinstance(error, InputError):
                self._reroute.problems = error.problems
                self._enter(State.INVALID, str(error))
            else:
                self._enter(State.REFUSED, str(error))

    async def _plan_and_move(self) -> None:
        reroute, preparation, planned = self._reroute, self._preparation, None
        if isinstance(reroute.request, Undrain) and not reroute.request.restore:
            if not reroute.options.dry_run:  # no flow moves, so no plan and no switch is needed
                await preparation.wait_until(0)
                await self._turns.wait(reroute)
            preparation.change()
        else:
            planned = await preparation.run()
        if reroute.cancelled:
            self._enter(State.CANCELLED)
        elif planned:
            await self._move.run(planned, self._preparation.not_before)
        else:
            self._enter(State.PLANNED if reroute.options.dry_run else State.DONE)
