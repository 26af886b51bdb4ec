"""The one task that changes flows' rules, so that changes never overlap.

In order of urgency, it follows a change of topology, ends what an earlier controller
began, corrects tables, and runs the next reroute.
"""

import logging

from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.first_paths import route_new_flows
from chronicle_ryu.controller.rerouting.lifecycle import Lifecycle
from chronicle_ryu.controller.rerouting.parked import ParkedFlows
from chronicle_ryu.controller.rerouting.recovery import Recovery
from chronicle_ryu.controller.rerouting.repairs import Repairs
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Reroute
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND, SECOND

log = logging.getLogger(__name__)

_HEAD_START = 4 * SECOND
_MOST_DISCOVERY = 5 * SECOND
_POLL_INTERVAL = 50 * MILLISECOND


class Dispatcher:
    """Decides what is done to the switches next, and does one thing at a time."""

    def __init__(self, state: NetworkState, reroutes: RerouteQueue, horizon: int) -> None:
        """`horizon` is how far ahead an earlier controller last sent commits."""
        self._state = state
        self._reroutes = reroutes
        self._recovery = Recovery(state)
        self._seen: object = None
        self._repairs = Repairs(state, reroutes)
        self._parked = ParkedFlows(state, reroutes)
        self._interrupted = reroutes.unsettled
        self._restarted = any(self._begins_at(r) <= state.now for r in reroutes.open.values())
        for reroute in self._interrupted:
            self._lifecycle(reroute).interrupted()
        if self._interrupted:
            state.switches.commits_until = state.now + horizon

    async def run(self) -> None:
        state = self._state
        while True:
            retries = {
                name: at
                for name, at in state.tables.unchecked.items()
                if name in state.switches.channels
            }
            if self._seen != self._changes():
                await self._let_discovery_finish()
                self._seen = self._changes()
                await self._follow_topology()
            elif self._can_resume():
                await self._resume(self._interrupted[0])
                del self._interrupted[0]
                self._seen = None
            elif self._repairs.is_due:
                self._repairs.consider()
            elif due := {name for name, at in retries.items() if at <= state.now}:
                await self._check(due)
            elif reroute := self._next():
                await self._lifecycle(reroute).run()
                if reroute.options.repair:
                    self._repairs.ended(reroute)
                else:
                    self._parked.ended(reroute)
                    self._seen = None
            else:
                # It wakes every second in any case, since the wall clock may have stepped.
                times = (
                    *retries.values(),
                    state.topology.settles_at,
                    state.now + SECOND,
                    self._repairs.retry_at or 0,
                )
                full = state.switches.full()
                await Until(
                    lambda: self._seen != self._changes() or self._next(),
                    min(time for time in times if time > state.now),
                )
                if full - state.switches.full():
                    self._seen = None  # a repair may now have a way

    def _lifecycle(self, reroute: Reroute) -> Lifecycle:
        return Lifecycle(self._state, self._reroutes, self._recovery, reroute)

    def _changes(self) -> object:
        state = self._state
        overdue = state.now >= state.topology.settles_at
        links = state.topology.discovery.changes
        unrouted = len(state.routing.unrouted), bool(state.routing.unrouted) and self._knows_pairs()
        return state.switches.arrivals, links, state.tables.changes, unrouted, overdue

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

    def _is_known(self) -> bool:
        """Whether the network has had its time to come back after a restart."""
        state = self._state
        flows = (flow for reroute in self._interrupted for flow in reroute.flows)
        used = {name for flow in flows for name in (*flow.old.switches, *flow.new.switches)}
        needed = {*state.topology.declared.switches, *used}
        is_settled = state.switches.arrivals and state.topology.is_settled(needed)
        return bool(is_settled) and not state.routing.waiting

    def _has_all_switches(self) -> bool:
        state = self._state
        missing = state.topology.declared.switches.keys() - state.switches.channels.keys()
        return not state.routing.waiting and state.topology.is_settled(missing)

    def _knows_pairs(self) -> bool:
        """Whether the learnt flows that an earlier controller left have all been taken over."""
        state, unclaimed = self._state, self._state.routing.unclaimed
        return not state.topology.hosts.learning or (
            state.switches.channels.keys() <= unclaimed.keys() and not any(unclaimed.values())
        )

    def _can_resume(self) -> bool:
        return bool(self._interrupted) and self._is_known()

    def _next(self) -> Reroute | None:
        state, queue = self._state, self._reroutes.queued
        queue = [reroute for reroute in queue if self._begins_at(reroute) <= state.now]
        if not queue or self._reroutes.paused or self._interrupted:
            return None
        if self._restarted and not self._is_known():
            return None
        # Packets are being lost, so a repair goes by the links that are known.
        repair = next((reroute for reroute in queue if reroute.options.repair), None)
        search = state.topology.discovery.search
        if any(state.routing.unclaimed.values()) and search.is_under_way and not repair:
            return None  # the plan must count the learnt flows that are being taken over
        if (state.now < state.topology.settles_at or search.ends_at) and (
            state.routing.waiting or (state.topology.discovery.is_learning and not repair)
        ):
            return None
        return repair or queue[0]

    def _begins_at(self, reroute: Reroute) -> int:
        """One that was given a time is planned just soon enough to flip at that time."""
        state, at = self._state, reroute.options.at
        if at is None or reroute.options.dry_run:
            return state.now
        return at - state.tasks.unix_offset - state.switches.settings.time_limit - _HEAD_START

    async def _check(self, switches: set[str]) -> None:
        if switches & self._recovery.awaited and not self._interrupted:
            for reroute in self._reroutes.unsettled:
                await self._lifecycle(reroute).settle()
                self._parked.consider(reroute)
            self._seen = None
        for problem in await self._state.tables.correct(switches):
            log.warning("%s", problem)

    async def _resume(self, reroute: Reroute) -> None:
        had_finished = reroute.state.finished  # else it goes on through its stages by itself
        await self._lifecycle(reroute).resume()
        if had_finished:
            self._parked.consider(reroute)

    async def _follow_topology(self) -> None:
        state = self._state
        found = state.routing.resolve()
        async for flow, path in state.tasks.each(found):
            if flow.name in state.routing.flows and None not in (
                hop.port for hop in flow.old.links
            ):
                log.info("flow %s follows a link to its new port", flow.name)
                state.tables.count_mend("link")
            state.routing.place(flow, path)
            state.tables.check_soon(path.switches)
        self._restarted &= not self._is_known()
        if state.routing.unrouted and self._has_all_switches() and self._knows_pairs():
            self._reroutes.save_flows(await route_new_flows(state))
        self._repairs.consider()
