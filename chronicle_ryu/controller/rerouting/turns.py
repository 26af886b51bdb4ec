"""Which reroutes must wait for which.

Requests that name the same flows run in the order of their arrival. The others run side by side.
One that may concern any flow, or that needs the network to itself, counts as naming them all.

Nothing waits for a dry run, nor for a scheduled reroute until it is nearly due. A repair waits for
nothing at all.
"""

from collections.abc import Collection

from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Reroute
from chronicle_ryu.controller.store.requests import Repair
from chronicle_ryu.controller.switches.connected import TIME_TO_DIAL
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND, SECOND

TIME_TO_STAGE = 2 * SECOND
_POLL_INTERVAL = 50 * MILLISECOND


class Turns:
    """The flows that each open reroute names, and waiting for those that come first."""

    def __init__(self, state: NetworkState, reroutes: RerouteQueue) -> None:
        self.breaks = 0  # counts the times that flows have come to need a repair
        self.repairing = False  # a repair is being planned, and so has the first claim to room
        self._state = state
        self._reroutes = reroutes
        self._names: dict[Reroute, frozenset[str]] = {}  # one that is missing names all
        left = reroutes.open.values()
        self._restarted = any(r.options.at is None or self._due_at(r) <= state.now for r in left)
        self._dialling_ends_at = state.now + TIME_TO_DIAL

    def claim(self, reroute: Reroute, names: Collection[str] | None) -> None:
        self._names.pop(reroute, None)
        if names is not None:
            self._names[reroute] = frozenset(names)
        self._reroutes.changes += 1

    def _due_at(self, reroute: Reroute) -> int:
        """When it takes its place in the order."""
        at = (reroute.options.at or 0) - TIME_TO_STAGE
        return max(at, reroute.submitted_at or 0) - self._state.tasks.unix_offset

    def is_clear(self, reroute: Reroute) -> bool:
        """Whether nothing comes before it."""
        reroutes, names = self._reroutes, self._names.get(reroute)
        is_real = not reroute.options.dry_run
        if reroutes.paused or reroutes.reloading or (self.repairing and is_real):
            return False
        for other in reroutes.open.values():
            if (is_real and other.is_under_way) or self._is_ahead(other, reroute):
                theirs = self._names.get(other)
                if names is None or theirs is None or not names.isdisjoint(theirs):
                    return False
        return True

    def _is_ahead(self, other: Reroute, reroute: Reroute) -> bool:
        if other.state.finished or other.options.dry_run or isinstance(other.request, Repair):
            return False
        if other.options.at is None and reroute.options.at is None:
            return other.id < reroute.id  # even if the wall clock has stepped
        due = self._due_at(other)
        return due <= self._state.now and (due, other.id) < (self._due_at(reroute), reroute.id)

    async def wait(self, reroute: Reroute) -> None:
        """Until it is clear, or is cancelled."""
        state, reroutes = self._state, self._reroutes
        while not (reroute.cancelled or reroute.state.finished):
            is_known = self.knows_the_network()
            if is_known and self.is_clear(reroute):
                return
            seen = reroutes.changes
            pause = SECOND if is_known and not reroutes.paused else _POLL_INTERVAL
            await Until(lambda seen=seen: reroutes.changes != seen, state.now + pause)  # type: ignore[misc]

    def knows_the_network(self) -> bool:
        """Whether the search for links, and for an earlier controller's flows, has had its time."""
        state, routing, discovery = self._state, self._state.routing, self._state.topology.discovery
        if self._restarted:
            flows = (flow for reroute in self._reroutes.unsettled for flow in reroute.flows)
            used = {name for flow in flows for name in (*flow.old.switches, *flow.new.switches)}
            is_settled = state.topology.is_settled({*state.topology.declared.switches, *used})
            self._restarted = bool(routing.waiting) or not (state.switches.arrivals and is_settled)
        may_be_unread = state.topology.hosts.learning and state.now < self._dialling_ends_at
        return not (
            self._restarted
            or (may_be_unread and not routing.unclaimed.keys() >= state.switches.remembered)
            or (discovery.search.is_under_way and any(routing.unclaimed.values()))
            or (state.topology.is_searching and (routing.waiting or discovery.is_learning))
        )
