"""Writing learnt flows' rules, many flows to a batch."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Table
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.flow import NO_PATH, Flow
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import FlowMod

_GATHERING_TIME = MILLISECOND  # for each batch that is already under way
_QUIET_BEFORE_DOUBT = SECOND
_TIME_BETWEEN_DOUBTS = 5 * SECOND

Changes = dict[str, list[FlowMod]]


class Installer:
    """Changes the routing and the switches' tables together, for learnt flows."""

    def __init__(self, switches: Switches, routing: Routing, tables: Tables) -> None:
        self._tasks = switches.tasks
        self._routing = routing
        self._tables = tables
        self._gathered: list[tuple[Flow, Flow | None]] = []
        self._batches: set[object] = set()  # under way
        self._doubt_from: dict[str, int] = {}

    def install(self, flow: Flow, instead_of: Flow | None = None) -> None:
        """Place a flow now, and write its rules in a moment. `instead_of` has the same path."""
        if instead_of is not None and instead_of.name != flow.name:
            self._routing.place(instead_of, NO_PATH)
        self._routing.place(flow, flow.old)
        self._gathered.append((self._routing.flows[flow.name], instead_of))
        if len(self._gathered) == 1:
            self._tasks.start(self._write_batch())

    def remove(self, flow: Flow) -> None:
        self._routing.place(flow, NO_PATH)
        for switch, rule in rules.path_rules(flow, flow.old, {}).items():
            self._tables.send(switch, rules.delete(rule))

    def set_service_rules(self, wanted: Mapping[str, Table]) -> None:
        """Make these the rules that show the controller new pairs and hosts that have moved."""
        before, self._routing.learning_rules = self._routing.learning_rules, wanted
        changes = {
            switch: list(rules.corrections(before.get(switch, {}), wanted.get(switch, {}), set()))
            for switch in {*before, *wanted}
            if before.get(switch) != wanted.get(switch)
        }
        if changes:
            self._tasks.start(self._write_alone(changes))

    def doubt(self, switch: str) -> None:
        """Have a switch's table checked, unless the rule that it lacks may be on its way."""
        if not self._batches and self._tasks.now >= self._doubt_from.get(switch, 0):
            self._doubt_from[switch] = self._tasks.now + _TIME_BETWEEN_DOUBTS
            self._tables.check_soon([switch])

    def check(self, switches: Iterable[str]) -> None:
        self._tables.check_soon(switches)

    async def finish(self) -> None:
        """Wait for what has been asked for so far."""
        batches = set(self._batches)
        await Until(lambda: batches.isdisjoint(self._batches))

    async def _write_alone(self, changes: Changes) -> None:
        self._batches.add(batch := object())
        await self._write(changes)
        self._batches.remove(batch)

    async def _write_batch(self) -> None:
        """The first switches go last, so that a flow's packets find the rest of its path ready."""
        self._batches.add(batch := object())
        await self._tasks.sleep_until(self._tasks.now + _GATHERING_TIME * len(self._batches))
        flows, self._gathered = self._gathered, []
        for on_first in (False, True):
            changes: Changes = defaultdict(list)
            for flow, _ in flows:
                if self._routing.flows.get(flow.name) is flow:
                    for switch, rule in self._routing.rules_of(flow):
                        if (switch == flow.old.switches[0]) is on_first:
                            changes[switch].append(rules.add(rule))
            await self._write(changes)
        changes = defaultdict(list)
        for replaced in filter(None, (replaced for _, replaced in flows)):
            for switch, rule in rules.path_rules(replaced, replaced.old, {}).items():
                if not self._routing.wants(switch, rules.slot(rule)):
                    changes[switch].append(rules.delete(rule))
        await self._write(changes)
        self._batches.remove(batch)

    async def _write(self, changes: Changes) -> None:
        await self._tables.write(changes)
        quiet_from = self._tasks.now + _QUIET_BEFORE_DOUBT
        self._doubt_from.update(dict.fromkeys(changes, quiet_from))
