"""Taking over what a controller with no configuration knew of the same network.

A first configuration brings a journal of its own, and so does another port or namespace. The
network is still the same, and its drains must last. So a controller that meets a switch which a
stopped controller's journal knows, by its dpid and a port's MAC address, takes that state over.
"""

import logging
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from chronicle_ryu.controller.store.drains import Drain, kept_off
from chronicle_ryu.controller.store.journal import Journal, files_of, peek_at_switches
from chronicle_ryu.controller.store.location import unconfigured_journals
from chronicle_ryu.controller.store.record import Reroute
from chronicle_ryu.controller.store.requests import RollBack
from chronicle_ryu.controller.store.serialization import write_flow

log = logging.getLogger(__name__)


class EarlierJournals:
    """The other journals in the state folder, by the switches that they know."""

    def __init__(self, own: Path) -> None:
        self._by_port = {
            (dpid, mac): path
            for path in unconfigured_journals()
            if path.resolve() != own.resolve()
            for dpid, switch in peek_at_switches(path).items()
            for mac in switch.macs.values()
        }

    def claim(self, dpid: int, macs: Iterable[str]) -> Path | None:
        """The journal that knows this switch, if any. Each is given out once."""
        path = next(filter(None, (self._by_port.get((dpid, mac)) for mac in macs)), None)
        if path:
            self._by_port = {port: each for port, each in self._by_port.items() if each != path}
        return path if path and path.exists() else None


def take_over(journal: Journal, earlier: Journal) -> list[str]:
    """Move the drains, added flows and open reroutes of `earlier` to `journal`, and delete it.

    The reroutes' ids follow on from those of `journal`. Returns the names of the flows.
    """
    with closing(earlier):
        offset, drains, reroutes = journal.last_id(), earlier.drains(), earlier.open_reroutes()
        needed = {drain.reroute for drain in drains}
        needed |= {r.request.number for r in reroutes if isinstance(r.request, RollBack)}
        needed -= {reroute.id for reroute in reroutes}
        reroutes += filter(None, map(earlier.reroute, needed))
        journal.save([_renumbered(reroute, offset) for reroute in reroutes])
        own = journal.flows()
        added = {n: write_flow(f.current) for n, f in earlier.flows().items() if n not in own}
        configured = {
            n: write_flow(kept_off(f.current, drains)) for n, f in own.items() if f.current
        }
        journal.save(placed=added | configured)
        for dpid, name in earlier.switch_names().items():
            journal.set_switch_name(dpid, name)
        journal.set_horizon(max(journal.horizon(), earlier.horizon()))
        journal.save_switches(
            journal.switches() | earlier.switches(),
            [*journal.drains(), *(_shifted(drain, offset) for drain in drains)],
        )
        for file in files_of(Path(earlier.path)):
            file.unlink(missing_ok=True)
    log.info("took over the drains, flows and open reroutes of %s", earlier.path)
    return list(added)


def _renumbered(reroute: Reroute, offset: int) -> Reroute:
    request, change = reroute.request, reroute.drains
    if isinstance(request, RollBack):
        request = replace(request, number=request.number + offset)
    begun, ended = (tuple(_shifted(d, offset) for d in ds) for ds in (change.begun, change.ended))
    return replace(
        reroute,
        id=reroute.id + offset,
        request=request,
        drains=replace(change, begun=begun, ended=ended),
        saved=set(),
    )


def _shifted(drain: Drain, offset: int) -> Drain:
    earlier = {name: e._replace(until=e.until + offset) for name, e in drain.earlier.items()}
    return replace(drain, reroute=drain.reroute + offset, earlier=earlier)
