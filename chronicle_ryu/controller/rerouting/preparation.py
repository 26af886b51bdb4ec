"""From a request to a plan that fits the network as it is. Nothing here holds or touches a flow.

    measure -> plan -> wait for its turn, and its time -> check -> or else again

A request that names its flows is first tried with those alone, so that it costs what it touches.
Whatever is not plain sailing is then planned with all flows, at a moment when none is moving.
"""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from chronicle_ryu.controller.forwarding.measuring.counters import read_afresh, wait_for_rates
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.changes import change_for, drains_of
from chronicle_ryu.controller.rerouting.live_planning.asked import Change
from chronicle_ryu.controller.rerouting.live_planning.jobs import Planned, names_in
from chronicle_ryu.controller.rerouting.snapshot import Snapshot
from chronicle_ryu.controller.rerouting.turns import TIME_TO_STAGE, Turns
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Reroute
from chronicle_ryu.controller.store.requests import ApplyFile
from chronicle_ryu.controller.switches.channel import Fault
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import MEASURED
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.units import MILLISECOND, SECOND, format_list

_WINDOW = 600 * SECOND  # how late a reroute that was given a time may still begin
_TIME_FOR_A_RATE = 2 * SECOND
_TIME_TO_MEASURE = 6 * SECOND
_TIME_TO_SETTLE = 10 * SECOND
_POLL_INTERVAL = 100 * MILLISECOND
_PATIENT_ATTEMPTS = 3  # after these, it lets no other request in, and goes by the rates that it has
_MOST_ATTEMPTS = 10
_SMALL_FILE = 1 << 16  # bytes; a larger one is not worth reading twice
_TIME_TO_READ = 3 * SECOND
_FEW_FLOWS = 200
_NOTICEABLE = 0.01  # of the narrowest link


class Preparation:
    """Plans one reroute, again and again if the network changes under it."""

    def __init__(
        self, state: NetworkState, reroutes: RerouteQueue, turns: Turns, reroute: Reroute
    ) -> None:
        self._state = state
        self._reroutes = reroutes
        self._turns = turns
        self._reroute = reroute
        self._names: frozenset[str] | None = None  # that its file has

    @property
    def not_before(self) -> int:
        at = self._reroute.options.at
        return self._state.now if at is None else at - self._state.tasks.unix_offset

    async def wait_for_turn(self) -> None:
        """One that was given a time is planned just soon enough to flip at that time."""
        state, reroute, request = self._state, self._reroute, self._reroute.request
        if isinstance(request, ApplyFile) and len(request.text) <= _SMALL_FILE:
            with contextlib.suppress(ChronicleError):
                work = partial(names_in, request.text)
                (self._names,) = await state.tasks.offload(work, patience=_TIME_TO_READ)
        if not reroute.options.dry_run:
            lead = state.switches.settings.time_limit + _TIME_FOR_A_RATE + TIME_TO_STAGE
            await self.wait_until(lead)
        self._claim()
        await self._turns.wait(reroute)

    async def wait_until(self, lead: int, unless: Callable[[], bool] = bool) -> None:
        """Until this long before the reroute's time. The wall clock may step meanwhile."""
        state, reroute = self._state, self._reroute

        def is_over() -> bool:
            return reroute.cancelled or reroute.state.finished

        while (time := self.not_before - lead) > state.now and not (is_over() or unless()):
            await Until(is_over, min(time, state.now + SECOND))

    def change(self) -> Change:
        """What the request asks for by now."""
        reroute, routing = self._reroute, self._state.routing
        change = change_for(self._state, self._reroutes, reroute, self._installed_names())
        reroute.drains, reroute.notes = change.drains, list(change.notes)
        reroute.saved -= {"drains"}
        names = sorted(n for n in routing.rates.uncounted if routing.flows[n].demand == MEASURED)
        if names:
            reroute.notes.append(
                f"the rate of {format_list(names)} cannot be measured, as the first switch keeps "
                "no byte counter. A plan keeps room only for a demand that is stated"
            )
        return change

    async def run(self) -> Planned:
        """The plan, which holds until the next await. Raises Fault or ChronicleError to refuse."""
        state, routing, reroute = self._state, self._state.routing, self._reroute
        if routing.waiting:
            raise Fault(
                f"the switches of {format_list(routing.waiting)} have not all connected, "
                "so the network's load is not known yet"
            )
        if (late := state.now - self.not_before) > _WINDOW:
            raise Fault(f"its time passed {late // (60 * SECOND):,} minutes ago")
        for attempt in itertools.count(1):
            is_patient = attempt < _PATIENT_ATTEMPTS
            await self._measure()
            counters = self._read_counters()  # they come in while the plan is made
            try:
                snapshot, planned = await self._plan_patiently(alone=not is_patient)
            except (Fault, ChronicleError):
                has_time = self.not_before - state.now > TIME_TO_STAGE
                if attempt == 1 or reroute.cancelled or reroute.options.dry_run or not has_time:
                    raise
                await self.wait_until(TIME_TO_STAGE)  # what has spoilt its plan may pass by then
                continue
            await counters
            if not reroute.options.dry_run:
                await self._wait_to_send(snapshot, planned)
            if reroute.cancelled:
                break
            if not (is_patient and snapshot.is_outgrown(planned)) and (
                reroute.options.dry_run or self._may_send(snapshot, planned)
            ):
                break
            if attempt >= _MOST_ATTEMPTS and state.now >= self.not_before:
                raise Fault(f"the network changed under each of {attempt} plans. Try again")
        return planned

    def _installed_names(self) -> frozenset[str] | None:
        """The flows that its file names, if those are all that it can concern."""
        is_known = self._names is not None and self._state.routing.flows.keys() >= self._names
        return self._names if is_known else None

    def _claim(self) -> None:
        names = self._installed_names()
        self._turns.claim(self._reroute, names and self._state.routing.with_twins(names))

    async def _wait_to_send(self, snapshot: Snapshot, planned: Planned) -> None:
        state, reroute = self._state, self._reroute
        if reroute.options.at is not None:
            is_outdated = partial(snapshot.is_outdated, planned, reroute.drains.begun)
            for lead in (_TIME_FOR_A_RATE + TIME_TO_STAGE, TIME_TO_STAGE):
                await self.wait_until(lead, is_outdated)
                if lead > TIME_TO_STAGE:
                    await self._read_counters()
            if is_outdated():
                return
        names, claimed = {flow.name for flow in planned.flows}, self._names or ()
        if (
            planned.needs_the_network
            or state.companions.may_change_carriers(planned.flows)
            or not names <= state.routing.with_twins(claimed)
        ):
            self._turns.claim(reroute, None)
        drains = state.routing.drains
        drains.coming += tuple(each for each in reroute.drains.begun if each not in drains.coming)
        await self._turns.wait(reroute)
        await state.pairs.make_way(reroute, planned.on_every_path)
        await self._turns.wait(reroute)

    def _may_send(self, snapshot: Snapshot, planned: Planned) -> bool:
        needed = self._state.routing.matches.overlapping(planned.flows)
        needed.update(flow.name for flow in planned.flows)
        ended = (each for each in self._reroutes.unsettled if each.state.finished)
        if doubtful := sorted(name for each in ended for name in each.unsettled & needed):
            raise Fault(f"{format_list(doubtful)} cannot move until an earlier reroute has settled")
        return not snapshot.is_outdated(planned, self._reroute.drains.begun)

    def _read_counters(self) -> Until:
        """Those of all flows, unless they are many and this move is too small to trouble them."""
        state, routing = self._state, self._state.routing
        own = [routing.flows[name] for name in self._installed_names() or ()]
        noticeable = state.topology.narrowest_capacity * _NOTICEABLE
        is_small = sum(routing.loads.rate(flow.name) for flow in own) <= noticeable
        if own and is_small and len(own) <= _FEW_FLOWS < len(routing.flows):
            return read_afresh(state.switches, routing, {f.old.switches[0] for f in own}, own)
        return read_afresh(state.switches, routing, state.switches.channels)

    async def _measure(self) -> None:
        """Wait for the flows' rates, the first reading of `tc`, and an MTU that is in doubt."""
        state, discovery = self._state, self._state.topology.discovery
        deadline = state.now + _TIME_TO_MEASURE
        await wait_for_rates(state.switches, state.routing, lambda: self._reroute.cancelled)
        await self._wait_while(
            lambda: discovery.doubts_an_mtu or discovery.shaping is None, deadline
        )

    async def _wait_while(self, condition: Callable[[], bool], deadline: int) -> None:
        state = self._state
        while condition() and state.now < deadline and not self._reroute.cancelled:
            await state.tasks.sleep_until(state.now + _POLL_INTERVAL)

    async def _plan_patiently(self, *, alone: bool) -> tuple[Snapshot, Planned]:
        """A refusal waits for better measurements, if it may come only of the first, rough ones."""
        state, discovery = self._state, self._state.topology.discovery

        def is_rough() -> bool:
            return discovery.has_rough_delays or state.tcp_shares.unknown()

        if not alone and (tried := await self._try_alone()):
            return tried
        was_rough, lacked_tcp = is_rough(), state.tcp_shares.unknown()
        snapshot, planned = await self._plan_with_all(alone=alone)
        has_no_room = planned.places and planned.plan.status is Status.INFEASIBLE  # for a drain
        if (lacked_tcp if has_no_room else was_rough) and not planned.can_run:
            await self._wait_while(is_rough, state.now + _TIME_TO_SETTLE)
            await self._measure()
            snapshot, planned = await self._plan_with_all(alone=alone)
        if not planned.can_run:
            raise Fault(planned.plan.reason or "")
        return snapshot, planned

    async def _try_alone(self) -> tuple[Snapshot, Planned] | None:
        """A plan for the named flows, with the others as a load. None unless it needs no more."""
        state, options = self._state, self._reroute.options
        with contextlib.suppress(ChronicleError):
            change = self.change()
            if change.names is None or len(change.names) == len(state.routing.flows) or options.at:
                return None
            snapshot = Snapshot(state, change.names, change.drains.ended)
            planned = await self._plan(snapshot, change, trial=True)
            made = planned.plan
            if (made.safe or planned.ordering) and not (made.queues or made.may_lose):
                return snapshot, planned
        return None

    async def _plan_with_all(self, *, alone: bool) -> tuple[Snapshot, Planned]:
        """Other requests are held back only until no flow is moving, unless it is to be `alone`."""
        self._turns.claim(self._reroute, None)
        await self._turns.wait(self._reroute)
        change = self.change()
        snapshot = Snapshot(self._state, None, change.drains.ended)
        if not alone:
            self._claim()
        return snapshot, await self._plan(snapshot, change)

    async def _plan(self, snapshot: Snapshot, change: Change, *, trial: bool = False) -> Planned:
        state, reroute = self._state, self._reroute
        began = state.now
        planned = await snapshot.plan(
            change, reroute.options, lambda: reroute.cancelled, trial=trial
        )
        reroute.planning_time = (reroute.planning_time or 0) + state.now - began
        await state.tasks.give_way(len(planned.flows))
        self.record(snapshot, planned)
        return planned

    def record(self, snapshot: Snapshot, planned: Planned) -> None:
        """Make this the reroute's plan."""
        reroute, present = self._reroute, snapshot.scenario
        reroute.flows, reroute.earlier_demands = planned.flows, planned.earlier_demands
        reroute.earlier_waypoints = planned.earlier_waypoints
        reroute.plan, reroute.planning = planned.plan, planned.document
        reroute.timing = present.timing
        if planned.places:
            begins = drains_of(reroute, planned.places, planned.plan.chosen, present.network)
            reroute.drains = replace(reroute.drains, begun=begins)
        reroute.saved -= {"flows", "planning", "drains"}
