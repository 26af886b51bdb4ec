"""Moving the flows that are being lost. It waits for no request, no dry run and no journal.

    1. At once: the broken flows alone are planned into the room that there is, and sent.
    2. If some are left: a search, beside all else, for room that other flows could make.

The flows that are left are *stranded*. They are tried again when something changes that could help
them. A repair that a switch fails is also tried again after a while, and keeps off that switch.
"""

import contextlib
import logging
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.lifecycle import Lifecycle
from chronicle_ryu.controller.rerouting.live_planning.asked import Change
from chronicle_ryu.controller.rerouting.live_planning.jobs import Planned
from chronicle_ryu.controller.rerouting.snapshot import Snapshot
from chronicle_ryu.controller.rerouting.turns import Turns
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Options, State
from chronicle_ryu.controller.store.requests import Repair
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.goals import FlowGoal, Goals
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import MILLISECOND, SECOND, format_list

log = logging.getLogger(__name__)

_FIRST_BACK_OFF, _LONGEST_BACK_OFF = SECOND // 4, 60 * SECOND
_LOOK_AT_STRANDED = 250 * MILLISECOND
_RELIEF = 50  # a load that falls by one in so many parts of the least need may have made room

Needs = dict[str, frozenset[str]]  # the flows to repair, each with the switches that it must leave


class _Try(NamedTuple):
    """All that one try depended on."""

    at: int
    needs: Needs
    links: int  # the count of their changes
    places: object  # which switches and links may be taken
    loads: Counter[LinkId]
    least: int  # the smallest rate that had to be placed, of those above 0


class Repairs:
    """Learnt flows are always repaired, and declared ones unless `repair` is false."""

    def __init__(self, state: NetworkState, reroutes: RerouteQueue, turns: Turns) -> None:
        self.stranded: set[str] = set()
        self.why_stranded: str | None = None
        self._state = state
        self._routing = state.routing
        self._reroutes = reroutes
        self._turns = turns
        self._broken: set[str] = set()
        self._last: _Try | None = None
        self._retry_at: int | None = None
        self._back_off = self._pause = _FIRST_BACK_OFF  # after a fault, and between searches
        self._search_at: int | None = None  # when room is next to be searched for

    async def run(self) -> None:
        state = self._state
        state.tasks.start(self._make_room())
        while True:
            seen, needs = self._news(), self._needs()
            if needs and self._is_worth_a_try(needs):
                self._turns.repairing = True
                await self._repair(needs)
                self._turns.repairing = False
                self._reroutes.changes += 1
                continue
            if not (needs or self._broken):
                self._last, self._retry_at, self._back_off = None, None, _FIRST_BACK_OFF
            self.stranded &= needs.keys()
            deadline = state.now + _LOOK_AT_STRANDED if needs else None
            await Until(lambda: self._news() != seen, deadline)  # noqa: B023

    def _news(self) -> object:
        state, routing = self._state, self._routing
        changes = state.topology.discovery.changes, state.tables.findings.changes
        return changes, self._reroutes.changes, len(routing.waiting), len(routing.unrouted)

    def _needs(self) -> Needs:
        """The flows that are broken and may be moved now. It logs those that have just broken."""
        state, routing = self._state, self._routing
        broken = routing.broken_flows()
        if fresh := [name for name in broken if name not in self._broken]:
            links = format_list(dict.fromkeys(hop for name in fresh for hop in broken[name]))
            log.warning("packets of %s are being lost at %s", format_list(fresh), links)
        needs = dict.fromkeys(broken, frozenset[str]()) | {
            name: switches
            for name, switches in state.tables.unwritable().items()
            if switches <= set(routing.path(name).switches[1:-1])
        }
        may_move = state.switches.settings.repair
        needs = {n: avoid for n, avoid in needs.items() if may_move or routing.flows[n].learnt}
        self._turns.breaks += not needs.keys() <= self._broken
        self._broken = {*broken, *needs}
        return {name: avoid for name, avoid in needs.items() if name not in routing.moving}

    def _places(self) -> object:
        switches, drains = self._state.switches, self._routing.drains
        usable = switches.arrivals, len(switches.channels), switches.full(), switches.unreliable()
        return usable, drains.lasting, drains.coming

    def _is_worth_a_try(self, needs: Needs) -> bool:
        state, last, loads = self._state, self._last, self._routing.loads.on_link
        if self._reroutes.paused or (self._routing.waiting and state.topology.is_searching):
            return False  # the switches, or the loads, are not known yet
        if last is None or last.links != state.topology.discovery.changes:
            return True
        if not needs.items() <= last.needs.items():
            return True
        if self._retry_at is not None:
            return self._retry_at <= state.now
        if not needs.keys() <= self.stranded:
            return True
        relief = last.least // _RELIEF if state.now >= last.at + _LOOK_AT_STRANDED else 0
        return last.places != self._places() or (
            relief > 0 and any(was - loads[hop] > relief for hop, was in last.loads.items())
        )

    async def _repair(self, needs: Needs) -> None:
        state, loads = self._state, self._routing.loads
        least = min(filter(None, map(loads.rate, needs)), default=0)
        links, self._retry_at = state.topology.discovery.changes, None
        self._last = _Try(state.now, needs, links, self._places(), loads.on_link.copy(), least)
        snapshot, began = Snapshot(state, needs), state.now
        try:
            planned = await snapshot.plan(self._change(needs, Repair()), Options(), bool)
        except ChronicleError as error:
            log.warning("a repair could not be planned: %s", error)
            self._retry_later()
            return
        if snapshot.is_outdated(planned):
            self._retry_at = state.now + _LOOK_AT_STRANDED * self._is_in_the_way(planned)
            return
        left = needs.keys() - {flow.name for flow in planned.flows}
        if planned.flows or not left <= self.stranded:
            self._send(Repair(), snapshot, planned, began)
        if not left <= self.stranded:
            self._pause = _FIRST_BACK_OFF
        self.stranded, self.why_stranded = left, planned.why_left
        if left and self._search_at is None:
            self._search_at = state.now + self._pause

    async def _make_room(self) -> None:
        state, routing = self._state, self._routing
        while True:
            await Until(lambda: self._search_at is not None)
            await state.tasks.sleep_until(self._search_at or 0)
            self._search_at, self._pause = None, min(2 * self._pause, _LONGEST_BACK_OFF)
            needs = {n: avoid for n, avoid in self._needs().items() if n in self.stranded}
            ends = {(path[0], path[-1]) for path in (routing.path(n).switches for n in needs)}
            if all(state.topology.is_cut_off(*each) for each in ends):
                continue
            snapshot, began, breaks = Snapshot(state, routing.flows), state.now, self._turns.breaks
            change = self._change(needs, repair := Repair(makes_room=True))
            with contextlib.suppress(ChronicleError):  # they stay stranded
                planned = await snapshot.plan(
                    change,
                    Options(),
                    lambda: self._turns.breaks != breaks or not self.stranded,  # noqa: B023
                )
                if planned.flows and not snapshot.is_outdated(planned):
                    self._send(repair, snapshot, planned, began)
                elif planned.flows:
                    self._search_at = state.now + self._pause

    def _change(self, needs: Needs, repair: Repair) -> Change:
        """Nobody asked for it, so it keeps to the goals that were configured."""
        routing, configured = self._routing, self._routing.goals.by_flow
        by_flow = {name: configured[name] for name in configured.keys() & needs.keys()}
        for name, switches in needs.items():
            if switches:
                own = by_flow.get(name, FlowGoal())
                by_flow[name] = replace(own, avoid=(*own.avoid, *sorted(switches)))
        goals = Goals(by_flow, avoid_down_links=True, pinned=frozenset(routing.moving))
        return Change(frozenset(needs), goals=goals, repair=repair)

    def _is_in_the_way(self, planned: Planned) -> bool:
        """Whether a reroute holds a flow that shares packets with these."""
        return not self._routing.matches.overlapping(planned.flows).isdisjoint(self._routing.moving)

    def _send(self, repair: Repair, snapshot: Snapshot, planned: Planned, began: int) -> None:
        state = self._state
        reroute = self._reroutes.add(repair, "repair", Options())
        reroute.planning_time = state.now - began

        async def carry_out() -> None:
            lifecycle = Lifecycle(state, self._reroutes, self._turns, reroute)
            await lifecycle.repair(snapshot, planned)
            state.tables.findings.mends["repair"] += bool(reroute.changed)
            if planned.flows and (reroute.state is not State.DONE or reroute.fault):
                self._retry_later()
            await lifecycle.finish()

        state.tasks.start(carry_out())

    def _retry_later(self) -> None:
        self._retry_at = self._state.now + self._back_off
        self._back_off = min(2 * self._back_off, _LONGEST_BACK_OFF)
