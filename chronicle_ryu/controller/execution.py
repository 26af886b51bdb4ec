"""Carrying out one plan, up to its last flip.

    add the new rules -> fill a bundle for each switch and time -> read the clocks
                      -> choose the start -> commit each bundle for its time -> collect the replies

The start is chosen only when every switch holds its bundles, so a slow switch delays the reroute
and never a single flip. A refusal discards whatever has not yet run.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from chronicle_ryu.controller import rules
from chronicle_ryu.controller.channel import Channel, Fault, confirm, finish
from chronicle_ryu.controller.fabric import Fabric
from chronicle_ryu.controller.flipping import Bundle, Flipper, Progress
from chronicle_ryu.controller.reroute import Commit
from chronicle_ryu.controller.session import read_clocks
from chronicle_ryu.controller.tables import write_rules
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.model.units import MICROSECOND, format_list
from chronicle_ryu.openflow.messages import Rule

_CLOCK_READINGS = 3
_TIME_PER_COMMIT = 100 * MICROSECOND  # to send it; added to the lead time


class Execution:
    def __init__(self, fabric: Fabric, flows: Sequence[Flow], updates: Iterable[Update]) -> None:
        """Raises Fault, before anything is sent, if the switches cannot run the plan."""
        self._fabric = fabric
        self.start: int | None = None
        self.disturbed = False  # whether traffic may have noticed anything
        hosts = fabric.declared.hosts
        new_rules = {flow.name: rules.path_rules(flow, flow.new, hosts) for flow in flows}
        self._adds: dict[Channel, list[Rule]] = defaultdict(list)
        flips: dict[tuple[int, str], list[str]] = defaultdict(list)
        # The rule on a flow's first switch lets its traffic in. For a flow that is removed, it
        # goes before the flips; for one that is added, it comes after them.
        self._removals: dict[Channel, list[Rule]] = defaultdict(list)
        self._admissions: dict[Channel, list[Rule]] = defaultdict(list)
        self._before = self._after = 0  # how long before and after the start
        by_name = {flow.name: flow for flow in flows}
        for update in updates:
            flow = by_name[update.flow]
            if not flow.new and update.switch == flow.old.switches[0]:
                rule = rules.path_rules(flow, flow.old, hosts)[update.switch]
                self._removals[fabric.channel(update.switch)].append(rule)
                self._before = max(self._before, -update.at)
            elif not flow.old and update.switch == flow.new.switches[0]:
                rule = new_rules[update.flow][update.switch]
                self._admissions[fabric.channel(update.switch)].append(rule)
                self._after = max(self._after, update.at)
            elif update.op is Op.ADD:
                rule = new_rules[update.flow][update.switch]
                self._adds[fabric.channel(update.switch)].append(rule)
            elif update.op is Op.MODIFY:
                flips[update.at, update.switch].append(update.flow)

        self._bundles: list[Bundle] = []
        by_switch: dict[str, list[Bundle]] = defaultdict(list)
        for (at, switch), names in sorted(flips.items()):
            changes = [rules.flip(new_rules[name][switch]) for name in names]
            self._bundles.append(Bundle(Commit(switch, at, names), changes))
            by_switch[switch].append(self._bundles[-1])
        self._progress = Progress()
        self._flippers = [
            Flipper(fabric, fabric.channel(switch), bundles, self._progress)
            for switch, bundles in by_switch.items()
        ]
        self.untimed = sorted(
            name for name in by_switch if not fabric.channel(name).kind.keeps_time
        )
        if self.untimed and fabric.settings.require_scheduling:
            raise Fault(
                f"{format_list(self.untimed)} cannot schedule a flip, and require_scheduling is "
                "set. Run `chronicle proxy` beside each Open vSwitch, or turn the setting off"
            )

    @property
    def commits(self) -> list[Commit]:
        return [bundle.commit for bundle in self._bundles]

    @property
    def flipped(self) -> list[Commit]:
        """The commits that have run, or that we could not keep from running."""
        return [bundle.commit for bundle in self._bundles if bundle.sent]

    async def stage(self) -> Fault | None:
        """Everything before the commits. Returns the fault that stopped it, if any."""
        fabric, channels = self._fabric, [flipper.channel for flipper in self._flippers]
        try:
            await write_rules(self._adds, rules.add, "a new rule")
            await confirm([request for flipper in self._flippers for request in flipper.fill()])
            for _ in range(_CLOCK_READINGS):
                await read_clocks(channels)
            self.disturbed = bool(self._removals)
            await write_rules(self._removals, rules.delete, "the removal of a flow")
        except Fault as fault:
            await self._discard()
            return fault
        margins = (
            fabric.update_latency(channel.name) + 2 * channel.timing.round_trips.least
            for channel in channels
        )
        lead = fabric.settings.lead_time + len(self._bundles) * _TIME_PER_COMMIT
        self.start = self._progress.start = (
            fabric.now + lead + max(margins, default=0) + self._before
        )
        fabric.commits_until = self.start + max((c.at for c in self.commits), default=0)
        return None

    async def flip(self) -> Fault | None:
        """Commit the bundles and see them run. Returns the fault that stopped it, if any."""
        tasks, flippers = self._fabric.tasks, self._flippers
        for flipper in flippers:
            tasks.start(flipper.run())
        await Until(lambda: all(flipper.finished for flipper in flippers))
        self.start = self._progress.start
        fault = self._progress.abort or next((f.fault for f in flippers if f.fault), None)
        if fault:
            await self._discard()
            return fault
        if self._admissions:
            await tasks.sleep_until(self._progress.start + self._after)
            self.disturbed = True
            try:
                await write_rules(self._admissions, rules.add, "a new flow")
            except Fault as refusal:
                return refusal
        return None

    async def _discard(self) -> None:
        await finish([request for flipper in self._flippers for request in flipper.discard()])
        for flipper in self._flippers:
            flipper.conclude()
