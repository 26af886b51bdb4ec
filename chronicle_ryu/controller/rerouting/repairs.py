"""Asking for a reroute whenever flows are being lost that the controller may move by itself."""

import contextlib
import logging

from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting import reroute_files
from chronicle_ryu.controller.store.journal import JournalError
from chronicle_ryu.controller.store.queue import QueueFull, RerouteQueue
from chronicle_ryu.controller.store.record import Options, Reroute, State
from chronicle_ryu.model.flow import MEASURED
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import SECOND, format_list

log = logging.getLogger(__name__)

_FIRST_BACK_OFF = SECOND // 4
_LONGEST_BACK_OFF = 60 * SECOND


class Repairs:
    """Learnt flows are always repaired, and declared ones unless `repair` is false.

    A repair that found no way is tried again when the network changes, or a flow that it left
    sends much less. One that failed is also tried again after a while, and then keeps off the
    switch that failed it.
    """

    def __init__(self, state: NetworkState, reroutes: RerouteQueue) -> None:
        self.retry_at: int | None = None
        self._state = state
        self._reroutes = reroutes
        self._broken: dict[str, list[LinkId]] = {}
        self._rates: dict[str, int] = {}  # what those that go by their rates sent then
        self._back_off = _FIRST_BACK_OFF

    @property
    def is_due(self) -> bool:
        """Whether to `consider` a repair, though the network has not changed."""
        now, rates = self._state.now, self._state.routing.rates.mean
        if self.retry_at is not None:
            return self.retry_at <= now
        return any(rates.get(name, rate) < rate // 2 for name, rate in self._rates.items())

    def consider(self) -> None:
        """Call this when the network has changed, and when it `is_due`."""
        self.retry_at = None
        before, self._broken = self._broken, self._state.routing.broken_flows()
        if fresh := [name for name in self._broken if name not in before]:
            links = dict.fromkeys(hop for name in fresh for hop in self._broken[name])
            log.warning(
                "packets of %s are being lost at %s", format_list(fresh), format_list(links)
            )
        routing = self._state.routing
        self._rates = {
            name: routing.rates.mean.get(name, 0)
            for name in self._broken
            if routing.flows[name].demand == MEASURED or name in routing.rates.over
        }
        obstacles = self._obstacles()
        if not (obstacles or any(map(self._may_move, self._broken))):
            self._back_off = _FIRST_BACK_OFF
        elif not any(reroute.options.repair for reroute in self._reroutes.queued):
            self._retry_later()  # unless it can be queued
            with contextlib.suppress(QueueFull, JournalError):
                text, now = reroute_files.repairing(obstacles), self._state.tasks.unix_time
                self._reroutes.submit(text, "repair", Options(repair=True), now)
                self.retry_at = None

    def ended(self, repair: Reroute) -> None:
        if repair.changed:
            self._state.tables.count_mend("repair")
        found_no_way = repair.plan is not None and not repair.plan.safe
        if not found_no_way and (repair.state is not State.DONE or repair.fault):
            self._retry_later()
            self._back_off = min(2 * self._back_off, _LONGEST_BACK_OFF)

    def _retry_later(self) -> None:
        self.retry_at = self._state.now + self._back_off

    def _may_move(self, name: str) -> bool:
        flow = self._state.routing.flows.get(name)
        return flow is not None and (flow.learnt or self._state.switches.settings.repair)

    def _obstacles(self) -> dict[str, list[str]]:
        """For each flow that could go round them, the switches that will not keep its rule."""
        routing, unwritable = self._state.routing, self._state.tables.unwritable()
        return {
            name: sorted(switches)
            for name, switches in unwritable.items()
            if self._may_move(name) and switches <= set(routing.path(name).switches[1:-1])
        }
