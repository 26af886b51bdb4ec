"""Gives each reroute a task of its own, and places the declared flows as their links are found."""

import logging

from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.first_paths import route_new_flows
from chronicle_ryu.controller.rerouting.lifecycle import Lifecycle
from chronicle_ryu.controller.rerouting.repairs import Repairs
from chronicle_ryu.controller.rerouting.turns import Turns
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND, SECOND

log = logging.getLogger(__name__)

_MOST_DISCOVERY = 5 * SECOND
_POLL_INTERVAL = 50 * MILLISECOND


class Dispatcher:
    """Starts the tasks that change flows' paths."""

    def __init__(self, state: NetworkState, reroutes: RerouteQueue, horizon: int) -> None:
        """`horizon` is how far ahead an earlier controller last sent commits."""
        self._state = state
        self._reroutes = reroutes
        self._turns = Turns(state, reroutes)
        self.repairs = Repairs(state, reroutes, self._turns)
        for reroute in [each for each in reroutes.open.values() if each.state is not State.QUEUED]:
            state.switches.commits_until = state.now + horizon
            state.tasks.start(Lifecycle(state, reroutes, self._turns, reroute).resume())
        for task in (self._start_reroutes, self._place_flows, self._route_flows, self.repairs.run):
            state.tasks.start(task())

    async def _start_reroutes(self) -> None:
        state, reroutes, started = self._state, self._reroutes, 0
        while True:
            fresh = [reroute for reroute in reroutes.queued if reroute.id > started]
            started = reroutes.last_id
            for reroute in fresh:
                state.tasks.start(Lifecycle(state, reroutes, self._turns, reroute).run())
            if not await Until(lambda n=started: reroutes.last_id != n, state.now + SECOND):  # type: ignore[misc]
                reroutes.catch_up()

    async def _place_flows(self) -> None:
        state, routing, wanted = self._state, self._state.routing, self._state.routing.wanted
        seen: object = None

        def news() -> object:
            inherited = len(wanted.inherited_others)
            return state.topology.discovery.changes, state.switches.arrivals, inherited

        while True:
            await Until(lambda: seen != news())  # noqa: B023
            await self._let_discovery_finish()
            seen, arrivals = news(), routing.arrivals
            async for flow, path in state.tasks.each(routing.resolve()):
                ports = (hop.port for hop in flow.old.links)
                if flow.name in routing.flows and None not in ports:
                    log.info("flow %s follows a link to its new port", flow.name)
                    state.tables.findings.mends["link"] += 1
                routing.place(flow, path)
                state.tables.check_soon(path.switches)
            if routing.arrivals != arrivals:
                state.tasks.start(state.companions.catch_up())
            if not routing.waiting:
                wanted.disinherit(wanted.inherited_others)

    async def _route_flows(self) -> None:
        state, routing = self._state, self._state.routing
        seen: object = None

        def news() -> object:
            changes = state.topology.discovery.changes, state.switches.arrivals
            return changes, [*routing.unrouted], routing.drains.lasting

        while True:
            await Until(lambda: routing.unrouted and seen != news() and self._is_all_known())  # noqa: B023
            await self._let_discovery_finish()
            seen = news()
            if placed := await route_new_flows(state):
                self._reroutes.save_flows(placed)
                await state.companions.catch_up()

    async def _let_discovery_finish(self) -> None:
        """Flows are cheaper to install all together than link by link."""
        state = self._state
        deadline = state.now + _MOST_DISCOVERY
        while (
            (state.routing.waiting or state.routing.unrouted)
            and state.topology.discovery.is_learning
            and state.now < deadline
        ):
            await state.tasks.sleep_until(state.now + _POLL_INTERVAL)

    def _is_all_known(self) -> bool:
        """Whether the switches are there, and the flows that an earlier controller left are."""
        state, routing, channels = self._state, self._state.routing, self._state.switches.channels
        missing = state.topology.declared.switches.keys() - channels.keys()
        return (
            not (routing.waiting or any(routing.unclaimed.values()))
            and channels.keys() <= routing.unclaimed.keys()
            and state.topology.is_settled(missing)
        )
