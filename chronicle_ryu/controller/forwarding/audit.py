"""When each switch's table is looked at: on its notices, when probes stop coming, and in turn."""

import zlib
from collections.abc import Collection

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.mending import MOST_ASKED_SINGLY, Mender
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Slot
from chronicle_ryu.controller.forwarding.service_rules import PROBE_RULE
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import Rule

_SHORTEST_ROUND = 8 * SECOND
_ROUND_PER_RULE = 500 * MICROSECOND  # which caps the audit's share of a core
_SECOND_LOOK = 500 * MILLISECOND
_LOOK_AT_FINDINGS = 2 * SECOND
_GATHERING_TIME = 10 * MILLISECOND  # one command may delete many rules
_QUIET_BEFORE_FLIPS = 500 * MILLISECOND
_MOST_AT_ONCE = 4  # whole tables that are read in turn
_PROBE_SLOT = rules.slot(PROBE_RULE)


class Audit:
    """Has each switch's `Mender` look at its table. It runs beside any reroute."""

    def __init__(
        self, switches: Switches, topology: Topology, routing: Routing, tables: Tables
    ) -> None:
        self.paused = False  # no table is read in turn; for measuring what that costs
        self._switches = switches
        self._topology = topology
        self._routing = routing
        self._tables = tables
        self._menders: dict[str, Mender] = {}
        self._due: dict[str, int] = {}  # when each whole table is next read
        self._noticed: dict[str, set[Slot]] = {}  # what the switches say that they have removed
        self._busy: set[str] = set()
        self._woken = False

    def rule_removed(self, switch: str, rule: Rule) -> None:
        """Take a switch's notice. Most are of our own deletes, and need nothing done."""
        slot = rules.slot(rule)
        if rules.is_ours(rule) and (
            self._routing.wants(switch, slot) or self._routing.moving or rule.cookie == rules.MARK
        ):
            self._noticed.setdefault(switch, set()).add(slot)
            self._woken = True

    async def run(self) -> None:
        tasks = self._switches.tasks
        tick = min(self._topology.discovery.silence_limit // 8, _SECOND_LOOK)
        while True:
            if await Until(lambda: self._woken, tasks.now + tick):
                await tasks.sleep_until(tasks.now + _GATHERING_TIME)
            self._woken = False
            self._start_looks()

    def _start_looks(self) -> None:
        switches, tables, now = self._switches, self._tables, self._switches.now
        silent = self._silent()
        flipping = self._routing.unflipped.until - _QUIET_BEFORE_FLIPS <= now
        quiet = self.paused or tables.in_a_rush or (flipping and now <= switches.commits_until)
        for switch in switches.channels.keys() - self._due.keys():
            # The first turn is at a time of its own, so that the switches stay out of step.
            self._due[switch] = now + _SHORTEST_ROUND * (zlib.crc32(switch.encode()) % 97) // 97
            self._menders[switch] = Mender(switch, switches, self._topology, self._routing, tables)
        for switch in sorted(switches.channels, key=lambda name: (self._due[name], name)):
            if switch in self._busy or not tables.is_at_rest(switch):
                continue
            noticed = self._noticed.pop(switch, set())
            due = self._due[switch] <= now and not quiet and len(self._busy) < _MOST_AT_ONCE
            if due or len(noticed) > MOST_ASKED_SINGLY:
                switches.tasks.start(self._look(switch, noticed, None))
            elif noticed or switch in silent:
                switches.tasks.start(self._look(switch, noticed, noticed or [_PROBE_SLOT]))

    def _silent(self) -> set[str]:
        """The switches where probes are halfway to failing a link. Their tables may be wiped."""
        discovery = self._topology.discovery
        since = self._switches.now - discovery.silence_limit // 2
        return {
            link.target.switch
            for link in discovery.links.values()
            if link.up and link.heard_at < since
        }

    async def _look(self, switch: str, noticed: set[Slot], only: Collection[Slot] | None) -> None:
        self._busy.add(switch)
        mender = self._menders[switch]
        if only is not None and not await mender.look_at(only, noticed):
            only = None
        if only is None:
            await mender.look(noticed)
        whole_round = sum(each.size for each in self._menders.values()) * _ROUND_PER_RULE
        if mender.in_doubt:
            pause = _SECOND_LOOK + whole_round // 16
        elif self._tables.findings.on(switch):
            pause = _LOOK_AT_FINDINGS + whole_round // 2
        else:
            pause = max(_SHORTEST_ROUND, whole_round)
        due = self._switches.now + pause
        self._due[switch] = due if only is None else min(due, self._due[switch])
        self._busy.remove(switch)
        self._woken |= switch in self._noticed or only is None  # another may wait for its turn
