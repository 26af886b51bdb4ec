"""Carrying out one plan, up to its last flip.

    add the new rules, and fill a bundle for each switch and time -> read the clocks
        -> choose the start -> commit each bundle for its time -> last call -> collect the replies

The start is chosen only when every switch holds its bundles, so a slow switch delays the reroute
and never a single flip. A refusal discards whatever has not yet run. The last call comes shortly
before the start: unless every switch has shown by then that it has its commits, all are taken back.

A plan that flips one switch once has no timing, and nor has one that flips only lost flows, each
once. Those flip as soon as the new rules are in.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from statistics import median_low

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.moving import MovingRules
from chronicle_ryu.controller.forwarding.tables import Objection, no_objection
from chronicle_ryu.controller.forwarding.wanted import Freeze, slots_of
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.flipping import Bundle, BundleSender, Progress
from chronicle_ryu.controller.store.record import Commit
from chronicle_ryu.controller.switches.channel import Fault, confirm, in_waves
from chronicle_ryu.controller.switches.clocks import read_clocks
from chronicle_ryu.controller.tasks import Until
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

_Place = tuple[Flow, str]  # a flow's rules on one switch


class _Slow(Fault):
    """A switch had not acknowledged its commits at the last call."""


class TimedExecution:
    """Stages one plan on the switches, commits its bundles, and sees them run."""

    def __init__(
        self,
        state: NetworkState,
        moving: MovingRules,
        flows: Sequence[Flow],
        updates: Iterable[Update],
        not_before: int = 0,
    ) -> None:
        """Raises Fault, before anything is sent, if the switches cannot run the plan."""
        self._state = state
        self._switches = switches = state.switches
        self._moving = moving
        self._flows = {flow.name: flow for flow in flows}
        self.start: int | None = None
        self._not_before = not_before
        self.last_call: int | None = None
        self.disturbed = False  # whether traffic may have noticed anything
        self._new_links = {hop for flow in flows if flow.moves for hop in flow.new.links}
        self._seen_changes = -1
        self._dead_link: Fault | None = None
        self._new_rules: dict[str, list[tuple[str, Rule]]] = {}  # by flow
        self._frozen: Freeze | None = None
        # An added flow may take packets from a wider one wherever it has a rule, so its rules go
        # in from its last switch back, a round for each. All others go in the first round.
        self._adds: dict[int, list[_Place]] = defaultdict(list)
        flips: dict[tuple[int, str], list[str]] = defaultdict(list)
        # The rule on a flow's first switch lets its traffic in. For a flow that is removed, it
        # goes before the flips; for one that is added, it comes at its planned time, but not until
        # every flip is confirmed.
        self._removals: list[_Place] = []
        self._admissions: dict[int, list[_Place]] = defaultdict(list)
        self._round = 0  # how long it takes to hear from every switch
        self._recall_time = 0
        self._before = 0  # how long before the start the removals are due
        for update in updates:
            flow, switch = place = self._flows[update.flow], update.switch
            if not flow.new and switch == flow.old.switches[0]:
                self._removals.append(place)
                self._before = max(self._before, -update.at)
            elif not flow.old and switch == flow.new.switches[0]:
                self._admissions[update.at].append(place)
            elif update.op is Op.ADD:
                self._adds[0 if flow.old else flow.new.switches[::-1].index(switch)].append(place)
            elif update.op is Op.MODIFY:
                flips[update.at, switch].append(flow.name)
            else:
                continue
            switches.channel(switch)
        self._bundles = [
            Bundle(Commit(s, at, names), []) for (at, s), names in sorted(flips.items())
        ]

        lead, is_down = switches.settings.lead_time, state.topology.is_down
        all_lost = all(any(map(is_down, old.links)) for old in {flow.old for flow in flows})
        flipped = [name for names in flips.values() for name in names]
        if all_lost:
            needs_no_clock = len(flipped) == len(set(flipped)) and not any(at for at, _ in flips)
        else:
            needs_no_clock = len(flips) == 1 and lead is None
        is_plain = not (self._removals or self._admissions or not_before > switches.now)
        self.at_once = is_plain and needs_no_clock
        self._together = len(flipped) > 1 and not (all_lost and self.at_once)
        # The lead is time in which to call the plan off, and that is no use to a flow that is lost.
        self._lead = min(lead or _LEAST_LEAD, _LEAST_LEAD) if all_lost else lead or _AMPLE_LEAD
        # The lead of each attempt. None stands for one that is measured while staging.
        self._leads: list[int | None] = [factor * self._lead for factor in _LEADS]
        if lead is None and not all_lost:
            self._leads.insert(0, None)
        self._senders: list[BundleSender] = []
        clocked = {switch for _, switch in flips if not self.at_once}
        self.untimed = sorted(s for s in clocked if not switches.channel(s).kind.keeps_time)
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

    async def run(
        self,
        called_off: Objection = no_objection,
        scheduled: Callable[[], None] = lambda: None,
        postponed: Callable[[], None] = lambda: None,
    ) -> Fault | None:
        """Returns the fault that stopped it, if any.

        `scheduled` is called before any commit, and `postponed` if the start then moves by the time
        that this call took.
        """

        def objection() -> Fault | None:
            return self._link_fault() or called_off()

        try:
            await self._require_vacancy()
            for _, places in sorted(self._adds.items()):
                await self._moving.add(await self._rules(places), objection)
            await self._take_the_switches(objection)
            await self._run_flips(objection, scheduled, postponed)
            for at, places in sorted(self._admissions.items()):
                await self._switches.tasks.sleep_until(self._progress.start + at)
                self.disturbed = True
                await self._moving.add(await self._rules(places))
        except Fault as fault:
            if fault.switch is not None:
                self._switches.blame(fault.switch)
            await self._discard()
            return fault
        finally:
            self._switches.flipping.pop(self, None)
            self._freeze(since=None)
        return None

    async def _rules(self, places: Iterable[_Place]) -> list[tuple[str, Rule]]:
        """The rules of the new paths at these places, with those for the flows' fragments."""
        found = []
        async for flow, switch in self._switches.tasks.each(places):
            if flow.name not in self._new_rules:
                self._new_rules[flow.name] = self._state.routing.rules_on(
                    flow, flow.new or flow.old
                )
            found += [each for each in self._new_rules[flow.name] if each[0] == switch]
        return found

    async def _require_vacancy(self) -> None:
        """A new flow is let in last, but what would keep it out is better known first."""
        places = [place for places in self._admissions.values() for place in places]
        if places and (
            fault := await self._state.tables.taken(slots_of(await self._rules(places)))
        ):
            raise fault

    async def _take_the_switches(self, objection: Objection) -> None:
        """A switch has the bundles of one plan at a time."""
        flipping = self._switches.flipping
        if self._together or not self.at_once:
            own = {commit.switch for commit in self.commits}
            await Until(lambda: all(map(own.isdisjoint, flipping.values())) or objection())
            flipping[self] = own
        if fault := objection():
            raise fault

    async def _run_flips(
        self, objection: Objection, scheduled: Callable[[], None], postponed: Callable[[], None]
    ) -> None:
        for bundle in self._bundles:
            places = ((self._flows[name], bundle.commit.switch) for name in bundle.commit.flows)
            bundle.flips = [rules.flip(rule) for _, rule in await self._rules(places)]
        for lead in self._leads:
            await self._stage(objection)
            self._choose_start(lead or self._measured_lead())
            scheduled()
            if lead is None and not self.at_once:  # it leaves no time for the journal's write
                await self._switches.tasks.give_way()
                self._choose_start(self._measured_lead())
                postponed()
            self._freeze(since=self.last_call)
            try:
                await self._flip(objection)
                break
            except _Slow:
                await self._discard()
                if self.flipped or lead == self._leads[-1]:
                    raise

    def _freeze(self, since: int | None) -> None:
        """Keep the reconciler off all flips from some time on, or at last off those that ran."""
        wanted = self._state.routing.wanted
        bundles = (bundle for bundle in self._bundles if bundle.sent or since is not None)
        slots = slots_of((each.commit.switch, flip.rule) for each in bundles for flip in each.flips)
        if self._frozen:
            wanted.thaw(self._frozen)
        self._frozen = None if since is None else wanted.freeze(slots, since)
        if since is None:
            self._moving.freeze(slots)

    async def _stage(self, objection: Objection) -> None:
        switches = self._switches
        by_switch: dict[str, list[Bundle]] = defaultdict(list)
        for bundle in self._bundles:
            by_switch[bundle.commit.switch].append(bundle)
        self._progress = Progress(self._lead, self.at_once, self._together)
        self._senders = [
            BundleSender(switches, switches.channel(switch), bundles, self._progress)
            for switch, bundles in by_switch.items()
        ]
        await confirm(
            await in_waves(switches.tasks, self._senders, lambda s: s.size, BundleSender.fill)
        )
        if not self.at_once:
            await self._read_clocks()
        if self._removals or not self._senders:
            await Until(objection, self._not_before)
        if fault := objection():
            raise fault
        if self._removals:
            self.disturbed = True
            await self._moving.delete(await self._rules(self._removals))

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
        if self.at_once:
            self.start = self.last_call = self._progress.start = switches.now
            return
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

    async def _flip(self, objection: Objection) -> None:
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
        discovery = self._state.topology.discovery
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
