"""Carrying out one plan, up to its last flip.

    add the new rules, and fill a bundle for each switch and time -> read the clocks
        -> choose the start -> commit each bundle for its time -> last call -> collect the replies

The start is chosen only when every switch holds its bundles, so a slow switch delays the reroute
and never a single flip. A refusal discards whatever has not yet run. The last call comes shortly
before the start: unless every switch has shown by then that it has its commits, all are taken back.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from statistics import median_low

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.flow_mods import require_vacancy, write_rules
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.rerouting.flipping import Bundle, BundleSender, Progress
from chronicle_ryu.controller.store.record import Commit
from chronicle_ryu.controller.switches.channel import Channel, Fault, Request, confirm, in_waves
from chronicle_ryu.controller.switches.clocks import read_clocks
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND, format_list
from chronicle_ryu.openflow.messages import Rule

_MOST_CLOCK_READINGS = 3
_PROMPT_READING = 2 * MILLISECOND  # beyond the round trip; after a slower one, another is taken
_LEAST_LEAD = 5 * MILLISECOND
_LEAST_MEASURED_LEAD = 8 * MILLISECOND
_AMPLE_LEAD = 100 * MILLISECOND  # for when a measured one has proved too short
_TIME_PER_COMMIT = 100 * MICROSECOND  # to send it; added to the lead time
_ROUNDS_FOR_COMMITS = 3
_LEADS = (1, 4, 16)  # times the lead time, for each attempt
_TIME_TO_CALL_OFF = 250 * MILLISECOND  # or half the lead, if that is less


class _Slow(Fault):
    """A switch had not acknowledged its commits at the last call."""


class TimedExecution:
    """Stages one plan on the switches, commits its bundles, and sees them run."""

    def __init__(
        self,
        switches: Switches,
        topology: Topology,
        flows: Sequence[Flow],
        updates: Iterable[Update],
        not_before: int = 0,
    ) -> None:
        """Raises Fault, before anything is sent, if the switches cannot run the plan."""
        self._switches = switches
        self._discovery = topology.discovery
        self._flows = flows
        self.start: int | None = None
        self._not_before = not_before
        self.last_call: int | None = None
        self.disturbed = False  # whether traffic may have noticed anything
        self._new_links = {hop for flow in flows if flow.moves for hop in flow.new.links}
        found = topology.found().links
        all_lost = all(any(k not in found or not found[k].up for k in f.old.links) for f in flows)
        # The lead is time in which to call the plan off, and that is no use to a flow that is lost.
        lead = switches.settings.lead_time
        self._lead = min(lead or _LEAST_LEAD, _LEAST_LEAD) if all_lost else lead or _AMPLE_LEAD
        # The lead of each attempt. None stands for one that is measured while staging.
        self._leads: list[int | None] = [factor * self._lead for factor in _LEADS]
        if lead is None and not all_lost:
            self._leads.insert(0, None)
        self._seen_changes = -1
        self._dead_link: Fault | None = None
        hosts = topology.declared.hosts
        new_rules = {flow.name: rules.path_rules(flow, flow.new, hosts) for flow in flows}
        # An added flow may take packets from a wider one wherever it has a rule, so its rules go
        # in from its last switch back, a round for each. All others go in the first round.
        self._adds: dict[int, dict[Channel, list[Rule]]] = defaultdict(lambda: defaultdict(list))
        flips: dict[tuple[int, str], list[str]] = defaultdict(list)
        # The rule on a flow's first switch lets its traffic in. For a flow that is removed, it
        # goes before the flips; for one that is added, it comes at its planned time, but not until
        # every flip is confirmed.
        self._removals: dict[Channel, list[Rule]] = defaultdict(list)
        self._admissions: dict[int, dict[Channel, list[Rule]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._round = 0  # how long it takes to hear from every switch
        self._recall_time = 0
        self._before = 0  # how long before the start the removals are due
        by_name = {flow.name: flow for flow in flows}
        for update in updates:
            flow = by_name[update.flow]
            if not flow.new and update.switch == flow.old.switches[0]:
                rule = rules.path_rules(flow, flow.old, hosts)[update.switch]
                self._removals[switches.channel(update.switch)].append(rule)
                self._before = max(self._before, -update.at)
            elif not flow.old and update.switch == flow.new.switches[0]:
                rule = new_rules[update.flow][update.switch]
                self._admissions[update.at][switches.channel(update.switch)].append(rule)
            elif update.op is Op.ADD:
                rule = new_rules[update.flow][update.switch]
                turn = 0 if flow.old else flow.new.switches[::-1].index(update.switch)
                self._adds[turn][switches.channel(update.switch)].append(rule)
            elif update.op is Op.MODIFY:
                flips[update.at, update.switch].append(update.flow)

        self._bundles = [
            Bundle(Commit(switch, at, names), [rules.flip(new_rules[n][switch]) for n in names])
            for (at, switch), names in sorted(flips.items())
        ]
        self._prepare()
        self.untimed = sorted(
            f.channel.name for f in self._senders if not f.channel.kind.keeps_time
        )
        if self.untimed and switches.settings.require_scheduling:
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

    @property
    def delivered(self) -> list[Commit]:
        """Those of them that are likely to have reached their switch."""
        silent = {sender.channel.name for sender in self._senders if not sender.acknowledged}
        return [c for c in self.flipped if c.observed is not None or c.switch not in silent]

    def carry_fragments(self, routing: Routing) -> None:
        """Have the rules for each flow's fragments added, flipped and removed with its own."""
        beside = routing.fragment_rules(self._flows)
        for batches in (*self._adds.values(), *self._admissions.values(), self._removals):
            for batch in batches.values():
                batch += [each for rule in batch for each in beside(rule)]
        for bundle in self._bundles:
            bundle.flips += [
                rules.flip(each) for flip in bundle.flips for each in beside(flip.rule)
            ]

    async def run(
        self,
        cancelled: Callable[[], bool] = bool,
        scheduled: Callable[[], None] = lambda: None,
        postponed: Callable[[], None] = lambda: None,
    ) -> Fault | None:
        """Returns the fault that stopped it, if any.

        `scheduled` is called before any commit, and `postponed` if the start then moves by the time
        that this call took.
        """

        def objection() -> Fault | None:
            return Fault("it was cancelled") if cancelled() else self._link_fault()

        try:
            await require_vacancy(self._new_rules())
            rounds = [batches for _, batches in sorted(self._adds.items())]
            last_adds = rounds.pop() if rounds else {}
            for batches in rounds:
                await write_rules(self._switches.tasks, batches, rules.add, "a new rule")
            for lead in self._leads:
                await self._stage(last_adds, objection)
                last_adds = {}
                self._choose_start(lead or self._measured_lead())
                scheduled()
                if lead is None:  # it leaves no time for the journal's write, so it counts from now
                    await self._switches.tasks.give_way()
                    self._choose_start(self._measured_lead())
                    postponed()
                try:
                    await self._flip(objection)
                    break
                except _Slow:
                    await self._discard()
                    if self.flipped or lead == self._leads[-1]:
                        raise
                    self._prepare()
            for at, batches in sorted(self._admissions.items()):
                await self._switches.tasks.sleep_until(self._progress.start + at)
                self.disturbed = True
                await write_rules(self._switches.tasks, batches, rules.add, "a new flow")
        except Fault as fault:
            if fault.switch is not None:
                self._switches.blame(fault.switch)
            await self._discard()
            return fault
        return None

    def _prepare(self) -> None:
        by_switch: dict[str, list[Bundle]] = defaultdict(list)
        for bundle in self._bundles:
            by_switch[bundle.commit.switch].append(bundle)
        self._progress = Progress(lead=self._lead)
        self._senders = [
            BundleSender(self._switches, self._switches.channel(switch), bundles, self._progress)
            for switch, bundles in by_switch.items()
        ]

    def _new_rules(self) -> dict[Channel, list[Rule]]:
        merged: dict[Channel, list[Rule]] = defaultdict(list)
        for batches in (*self._adds.values(), *self._admissions.values()):
            for channel, batch in batches.items():
                merged[channel] += batch
        return merged

    async def _stage(
        self, adds: dict[Channel, list[Rule]], objection: Callable[[], Fault | None]
    ) -> None:
        """A bundle does nothing until its commit, so it need not wait for the new rules."""

        def add(channel: Channel) -> list[Request]:
            return [channel.write("a new rule", map(rules.add, adds[channel]))]

        writes: list[tuple[int, Callable[[], list[Request]]]] = [
            *((len(batch), partial(add, channel)) for channel, batch in adds.items()),
            *((sender.size, sender.fill) for sender in self._senders),
        ]
        tasks = self._switches.tasks
        await confirm(await in_waves(tasks, writes, lambda each: each[0], lambda each: each[1]()))
        await self._read_clocks()
        if self._removals or not self._senders:
            await Until(objection, self._not_before)
        if fault := objection():
            raise fault
        self.disturbed = bool(self._removals)
        await write_rules(
            self._switches.tasks, self._removals, rules.delete, "the removal of a flow"
        )

    async def _read_clocks(self) -> None:
        """They are read every second, so one prompt reading that agrees with those is enough."""
        channels = [sender.channel for sender in self._senders]
        round_trip = max((channel.timing.round_trips.least for channel in channels), default=0)
        known = [(each.timing, each.timing.clock) for each in channels if each.timing.clock]
        rounds = []
        for _ in range(_MOST_CLOCK_READINGS):
            began = self._switches.now
            await read_clocks(channels)
            rounds.append(self._switches.now - began)
            stepped = any(
                timing.clock and abs(timing.clock.value - was.value) > was.error
                for timing, was in known
            )
            if rounds[-1] <= round_trip + _PROMPT_READING and not stepped:
                break
        self._round = median_low(rounds)

    def _measured_lead(self) -> int:
        """Long enough that the slowest of the recent answers would come by the last call."""
        delays = (sender.channel.timing.round_trips.worst_delay for sender in self._senders)
        return min(_LEAST_MEASURED_LEAD + 2 * max(delays, default=0), _AMPLE_LEAD)

    def _choose_start(self, lead: int) -> None:
        switches, channels = self._switches, [sender.channel for sender in self._senders]
        # It takes longer to hear from every switch than from one, and each has several commits.
        round_trip = max((channel.timing.round_trips.least for channel in channels), default=0)
        round_trip += max(self._round - round_trip, 0) * _ROUNDS_FOR_COMMITS
        latency = max((sender.fix_latency() for sender in self._senders), default=0)
        lead += len(self._bundles) * _TIME_PER_COMMIT
        self._recall_time = round_trip + latency  # a discard must leave this long before the start
        soonest = switches.now + lead + round_trip + self._recall_time + self._before
        self.start = self._progress.start = max(soonest, self._not_before)
        self.last_call = self.start - self._recall_time - min(lead // 2, _TIME_TO_CALL_OFF)
        switches.expect_commits(self.start + max((c.at for c in self.commits), default=0))

    async def _flip(self, objection: Callable[[], Fault | None]) -> None:
        """Commit the bundles and see them run."""
        switches, senders, progress = self._switches, self._senders, self._progress
        for sender in senders:
            switches.tasks.start(sender.run())
        if senders or self._admissions:
            await Until(lambda: progress.abort or objection(), self.last_call)
        if not progress.abort and switches.now < progress.start - self._recall_time:
            slow = [sender.channel.name for sender in senders if not sender.acknowledged]
            if 2 * len(slow) > len(senders):
                slow = []  # then a discard would be as late, and would leave half a plan
            progress.abort = objection() or (
                _Slow(f"{format_list(slow)} did not acknowledge a commit in time") if slow else None
            )
        await Until(lambda: all(sender.finished for sender in senders))
        self.start = progress.start
        if fault := progress.abort or next((f.fault for f in senders if f.fault), None):
            raise fault

    def _link_fault(self) -> Fault | None:
        discovery = self._discovery
        if self._seen_changes != discovery.changes:
            self._seen_changes = discovery.changes
            dead = [k.id for k in discovery.links.values() if not k.up and k.id in self._new_links]
            self._dead_link = Fault(f"the link {dead[0]} has failed") if dead else None
        return self._dead_link

    async def _discard(self) -> None:
        tasks = self._switches.tasks
        done: list[BundleSender] = []

        async def discard(sender: BundleSender) -> None:
            await sender.discard()
            done.append(sender)

        for sender in self._senders:
            tasks.start(discard(sender))
        await Until(lambda: len(done) == len(self._senders))
