"""When each switch's table is read: on its notices, when probes stop coming, and in turn."""

import zlib

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.rules import Slot
from chronicle_ryu.controller.forwarding.service_rules import PROBE_SLOT, TRIAL_RULE
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.forwarding.wanted import slots_of
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import Rule

_SHORTEST_ROUND = 8 * SECOND
_ROUND_PER_RULE = 500 * MICROSECOND  # which caps the audit's share of a core
_LONGEST_TICK = 500 * MILLISECOND
_LOOK_AT_TROUBLE = SECOND
_GATHERING_TIME = 10 * MILLISECOND  # one command may delete many rules
_QUIET_BEFORE_FLIPS = 500 * MILLISECOND
_MOST_AT_ONCE = 4  # whole tables that are read in turn


class Audit:
    """Has each switch's reconciler read its table. It runs beside any reroute."""

    def __init__(self, switches: Switches, topology: Topology, tables: Tables) -> None:
        self.paused = False  # no table is read in turn; for measuring what that costs
        self._switches = switches
        self._topology = topology
        self._tables = tables
        self._on_trial: set[str] = set()
        self._read_at: dict[str, int] = {}  # when each whole table last was
        self._noticed: dict[str, set[Slot]] = {}  # what the switches say that they have removed

    def rule_removed(self, switch: str, rule: Rule) -> None:
        """Take a switch's notice. Most are of our own deletes, and need nothing done."""
        if self._tables.of(switch).counts_on(rule):
            self._noticed.setdefault(switch, set()).add(rules.slot(rule))

    async def run(self) -> None:
        tasks = self._switches.tasks
        while True:
            tick = min(self._topology.discovery.silence_limit // 8, _LONGEST_TICK)
            if await Until(lambda: self._noticed, tasks.now + tick):
                await tasks.sleep_until(tasks.now + _GATHERING_TIME)
            noticed, self._noticed = self._noticed, {}
            for switch, slots in sorted(noticed.items()):
                self._tables.of(switch).ask(slots)
            for switch in sorted(self._silent() - noticed.keys()):
                if not self._tables.of(switch).is_working:
                    self._tables.of(switch).ask([PROBE_SLOT])
            for switch in sorted(self._switches.full() - self._on_trial):
                tasks.start(self._try_for_room(switch))
            self._read_in_turn()

    async def _try_for_room(self, switch: str) -> None:
        """No switch says when its table has room again."""
        switches, wanted = self._switches, self._tables.wanted
        self._on_trial.add(switch)
        await switches.tasks.sleep_until(switches.now + _LOOK_AT_TROUBLE // 2)
        wanted.want(trial := [(switch, TRIAL_RULE)])
        refusal = await self._tables.written(slots_of(trial))
        wanted.drop(trial)
        if not refusal and switch in switches.channels:
            switches.channels[switch].is_full = False
        self._on_trial.remove(switch)

    def _read_in_turn(self) -> None:
        switches, tables, now = self._switches, self._tables, self._switches.now
        about_to_flip = now <= switches.commits_until < now + _QUIET_BEFORE_FLIPS
        if self.paused or tables.in_a_rush or about_to_flip:
            return
        every = {name: tables.of(name) for name in switches.channels}
        whole_round = sum(len(t.held) + len(t.foreign) for t in every.values()) * _ROUND_PER_RULE
        for switch in every.keys() - self._read_at.keys():
            # The first turn is at a time of its own, so that the switches stay out of step.
            self._read_at[switch] = now - _SHORTEST_ROUND * (zlib.crc32(switch.encode()) % 97) // 97

        def is_due(switch: str) -> bool:
            pause = max(_SHORTEST_ROUND, whole_round)
            if tables.findings.on(switch) or tables.trouble(switch):
                pause = _LOOK_AT_TROUBLE + whole_round // 2
            return now >= self._read_at[switch] + pause and not every[switch].is_working

        due = sorted(filter(is_due, every), key=lambda name: (self._read_at[name], name))
        for switch in due[: max(_MOST_AT_ONCE, len(every) // 8)]:
            self._read_at[switch] = now
            every[switch].ask(None)

    def _silent(self) -> set[str]:
        """The switches where probes are halfway to failing a link. Their tables may be wiped."""
        discovery = self._topology.discovery
        since = self._switches.now - discovery.silence_limit // 2
        return {
            link.target.switch
            for link in discovery.links.values()
            if link.up and link.heard_at < since
        }
