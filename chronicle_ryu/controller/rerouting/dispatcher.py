"""The one task that changes flows' rules, so that changes never overlap.

In order of urgency, it takes stock when the network has changed, ends what an earlier controller
began, corrects tables, and runs the next reroute.
"""

import contextlib
import logging

from chronicle_ryu.controller.forwarding.tables import correct_tables
from chronicle_ryu.controller.network_state import Fabric
from chronicle_ryu.controller.rerouting import reroute_files
from chronicle_ryu.controller.rerouting.lifecycle import Lifecycle
from chronicle_ryu.controller.rerouting.recovery import Recovery
from chronicle_ryu.controller.store.journal import JournalError
from chronicle_ryu.controller.store.queue import Agenda, Busy
from chronicle_ryu.controller.store.record import Options, Reroute
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import MILLISECOND, SECOND, format_list

log = logging.getLogger(__name__)

_HEAD_START = 4 * SECOND
_MOST_DISCOVERY = 5 * SECOND
_GLANCE = 50 * MILLISECOND


class Operator:
    def __init__(self, fabric: Fabric, agenda: Agenda) -> None:
        self._fabric = fabric
        self._agenda = agenda
        self._recovery = Recovery(fabric)
        self._seen: object = None
        self._broken: dict[str, list[LinkId]] = {}
        self._interrupted = agenda.unsettled
        self._restarted = any(self._begins_at(r) <= fabric.now for r in agenda.open.values())
        for reroute in self._interrupted:
            self._life(reroute).interrupted()
        if self._interrupted:
            fabric.commits_until = fabric.now + fabric.journal.horizon()

    async def run(self) -> None:
        fabric = self._fabric
        while True:
            retries = {name: at for name, at in fabric.unchecked.items() if name in fabric.channels}
            if self._seen != self._changes():
                await self._let_discovery_finish()
                self._seen = self._changes()
                await self._take_stock()
            elif self._can_resume():
                await self._life(self._interrupted[0]).resume()
                del self._interrupted[0]
                self._seen = None
            elif due := {name for name, at in retries.items() if at <= fabric.now}:
                await self._check(due)
            elif reroute := self._next():
                await self._life(reroute).run()
                if not reroute.options.repair:
                    self._seen = None
            else:
                # It looks up every second in any case, since the wall clock may have stepped.
                times = (*retries.values(), fabric.settles_at, fabric.now + SECOND)
                await Until(
                    lambda: self._seen != self._changes() or self._next(),
                    min(time for time in times if time > fabric.now),
                )

    def _life(self, reroute: Reroute) -> Lifecycle:
        return Lifecycle(self._fabric, self._agenda, self._recovery, reroute)

    def _changes(self) -> object:
        fabric = self._fabric
        overdue = fabric.now >= fabric.settles_at, fabric.now >= fabric.gives_up_at
        return fabric.arrivals, fabric.discovery.changes, overdue

    async def _let_discovery_finish(self) -> None:
        """Flows are cheaper to install all together than link by link."""
        fabric = self._fabric
        patience = fabric.now + _MOST_DISCOVERY
        while fabric.routing.waiting and fabric.discovery.is_learning and fabric.now < patience:
            await fabric.tasks.sleep_until(fabric.now + _GLANCE)

    def _is_known(self) -> bool:
        """Whether the network has had its time to come back after a restart."""
        fabric = self._fabric
        return not fabric.routing.waiting and fabric.is_overdue(fabric.declared.switches)

    def _can_resume(self) -> bool:
        return bool(self._interrupted) and self._is_known()

    def _next(self) -> Reroute | None:
        fabric, queue = self._fabric, self._agenda.queue
        queue = [reroute for reroute in queue if self._begins_at(reroute) <= fabric.now]
        if not queue or self._agenda.paused or self._interrupted:
            return None
        if self._restarted and not self._is_known():
            return None
        if fabric.now < fabric.settles_at and (
            fabric.routing.waiting or fabric.discovery.is_learning
        ):
            return None
        return queue[0]

    def _begins_at(self, reroute: Reroute) -> int:
        """One that was given a time is planned just soon enough to flip at that time."""
        fabric, at = self._fabric, reroute.options.at
        if at is None or reroute.options.dry_run:
            return fabric.now
        return at - fabric.unix_offset - fabric.settings.time_limit - _HEAD_START

    async def _check(self, switches: set[str]) -> None:
        if switches & self._recovery.awaited and not self._interrupted:
            for reroute in self._agenda.unsettled:
                await self._life(reroute).settle()
            self._seen = None
        for problem in await correct_tables(self._fabric, switches):
            log.warning("%s", problem)

    async def _take_stock(self) -> None:
        fabric = self._fabric
        found = fabric.routing.resolve(fabric.found_network(), fabric.is_overdue)
        async for flow, path in fabric.tasks.each(found):
            fabric.routing.place(flow, path)
            fabric.unchecked.update(dict.fromkeys(path.switches, fabric.now))
        self._restarted &= not self._is_known()

        before, self._broken = self._broken, fabric.broken_flows()
        if fresh := [name for name in self._broken if name not in before]:
            links = dict.fromkeys(hop for name in fresh for hop in self._broken[name])
            log.warning(
                "packets of %s are being lost at %s", format_list(fresh), format_list(links)
            )
        queued = any(reroute.options.repair for reroute in self._agenda.queue)
        if self._broken and fabric.settings.repair and not queued:
            with contextlib.suppress(Busy, JournalError):  # the next change brings another try
                now = fabric.now + fabric.unix_offset
                self._agenda.submit(reroute_files.REPAIR, "repair", Options(repair=True), now)
