"""Asking for a reroute when one that failed for want of a switch has left flows on a detour."""

import contextlib
from dataclasses import replace

from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting import reroute_files
from chronicle_ryu.controller.store.journal import JournalError
from chronicle_ryu.controller.store.queue import QueueFull, RerouteQueue
from chronicle_ryu.controller.store.record import Options, Reroute, State


class ParkedFlows:
    """They go back if they can, and else onward. Those of a drain only go onward.

    A detour may be safe in one direction only: a flow that leaves it for a shorter path overlaps
    its own packets where the two meet. And a drained place may have been unplugged by now.
    """

    def __init__(self, state: NetworkState, reroutes: RerouteQueue) -> None:
        self._state = state
        self._reroutes = reroutes

    def consider(self, failed: Reroute) -> None:
        """Call this when a finished reroute has read the switches that it was waiting for."""
        if not failed.parked or failed.open:
            return
        if failed.drains.begun:
            self._go_onward(failed)
        else:
            options = Options(detours=True, generated=True, undoes=failed.id, else_onward=True)
            self._submit(b"", f"rollback of {failed.id}", options)

    def ended(self, reroute: Reroute) -> None:
        if not (reroute.options.else_onward and reroute.state is State.REFUSED):
            return
        if failed := self._reroutes.find(reroute.options.undoes or 0):
            self._go_onward(failed)

    def _go_onward(self, failed: Reroute) -> None:
        path = self._state.routing.path
        rest = [replace(f, old=path(f.name)) for f in failed.flows if f.new and path(f.name)]
        if all(flow.old == failed.outcome[flow.name] for flow in rest):  # nobody has moved one
            options = Options(detours=True, generated=True)
            self._submit(reroute_files.moving(rest), f"rest of {failed.id}", options)

    def _submit(self, text: bytes, name: str, options: Options) -> None:
        with contextlib.suppress(QueueFull, JournalError):  # the record names the parked flows
            self._reroutes.submit(text, name, options, self._state.tasks.unix_time)
