"""Carrying out one plan, up to its last flip.

    add the new rules -> fill a bundle for each switch and time -> read the clocks
                      -> choose the start -> commit each bundle for its time -> collect the replies

The start is chosen only when every switch holds its bundles, so a slow switch delays the reroute
and never a single flip. A refusal discards whatever has not yet run.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from chronicle_ryu.controller import rules
from chronicle_ryu.controller.channel import Channel, Fault, Request, confirm, finish
from chronicle_ryu.controller.fabric import Fabric
from chronicle_ryu.controller.reroute import Commit
from chronicle_ryu.controller.session import read_clocks
from chronicle_ryu.controller.tables import write_rules
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.model.units import MICROSECOND
from chronicle_ryu.openflow.messages import (
    BundleAdd,
    BundleControl,
    BundleFlag,
    BundleStep,
    FlowMod,
    Rule,
)

_FLAGS = BundleFlag.ATOMIC | BundleFlag.ORDERED
_CLOCK_READINGS = 3
_TIME_PER_COMMIT = 100 * MICROSECOND  # to send it; added to the lead time


@dataclass(eq=False)
class _Bundle:
    commit: Commit
    channel: Channel
    id: int
    flips: list[FlowMod]
    request: Request | None = None  # the commit, once it is sent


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
        first_id = fabric.chance.randrange(1 << 30)
        self._bundles = [
            self._bundle(Commit(switch, at, names), first_id + index, new_rules)
            for index, ((at, switch), names) in enumerate(sorted(flips.items()))
        ]

    @property
    def commits(self) -> list[Commit]:
        return [bundle.commit for bundle in self._bundles]

    @property
    def flipped(self) -> list[Commit]:
        """The commits that have run, or that we could not keep from running."""
        sent = ((bundle.commit, bundle.request) for bundle in self._bundles)
        return [commit for commit, request in sent if request and request.error is None]

    async def stage(self) -> Fault | None:
        """Everything before the commits. Returns the fault that stopped it, if any."""
        try:
            await write_rules(self._adds, rules.add, "a new rule")
            await confirm([self._fill(bundle) for bundle in self._bundles])
            channels = list(dict.fromkeys(bundle.channel for bundle in self._bundles))
            for _ in range(_CLOCK_READINGS):
                await read_clocks(channels)
            self.disturbed = bool(self._removals)
            await write_rules(self._removals, rules.delete, "the removal of a flow")
        except Fault as fault:
            await self._discard()
            return fault
        margins = (
            self._fabric.update_latency(channel.name) + 2 * channel.timing.round_trips.least
            for channel in channels
        )
        lead = self._fabric.settings.lead_time + len(self._bundles) * _TIME_PER_COMMIT
        self.start = self._fabric.now + lead + max(margins, default=0) + self._before
        return None

    async def flip(self) -> Fault | None:
        """Commit the bundles and see them run. Returns the fault that stopped it, if any."""
        try:
            for bundle in sorted(self._bundles, key=self._earliest_commit):
                if await Until(self._refused, self._earliest_commit(bundle)):
                    break
                self._commit(bundle)
            requests = [bundle.request for bundle in self._bundles if bundle.request]
            # A switch that drops off still holds its commits, so the others must keep theirs.
            for request in requests:
                await Until(lambda r=request: r.done or self._refused(), request.deadline)  # type: ignore[misc]
            failed = [request for request in requests if not request.succeeded]
            if failed:
                raise Fault(min(failed, key=lambda request: request.error is None).failure)
            if self._admissions and self.start is not None:
                await self._fabric.tasks.sleep_until(self.start + self._after)
                self.disturbed = True
                await write_rules(self._admissions, rules.add, "a new flow")
        except Fault as fault:
            await self._discard()
            return fault
        finally:
            self._observe()
        return None

    def _bundle(
        self, commit: Commit, bundle_id: int, new_rules: Mapping[str, Mapping[str, Rule]]
    ) -> _Bundle:
        channel = self._fabric.channel(commit.switch)
        if channel.limits is None:
            raise Fault(
                f"{commit.switch} cannot schedule bundles; run `chronicle proxy` in front of it"
            )
        flips = [rules.flip(new_rules[flow][commit.switch]) for flow in commit.flows]
        return _Bundle(commit, channel, bundle_id, flips)

    def _fill(self, bundle: _Bundle) -> Request:
        return bundle.channel.write(
            "a bundle",
            [
                BundleControl(bundle.id, BundleStep.OPEN, _FLAGS),
                *(BundleAdd(bundle.id, flip, _FLAGS) for flip in bundle.flips),
                BundleControl(bundle.id, BundleStep.CLOSE, _FLAGS),
            ],
        )

    def _due(self, bundle: _Bundle) -> int:
        """When the switch must begin, for packets to meet the new rules at the planned time."""
        assert self.start is not None
        return self.start + bundle.commit.at - self._fabric.update_latency(bundle.commit.switch)

    def _earliest_commit(self, bundle: _Bundle) -> int:
        assert bundle.channel.limits is not None
        return self._due(bundle) - bundle.channel.limits.max_future * 9 // 10

    def _commit(self, bundle: _Bundle) -> None:
        channel, due = bundle.channel, self._due(bundle)
        if not channel.open or channel.timing.clock is None:
            raise Fault(f"{channel.name} disconnected before its commit was sent")
        if self._fabric.now + channel.timing.one_way > due:
            raise Fault(f"the commit for {channel.name} could not be sent in time")
        time = due + channel.timing.clock.value
        commit = BundleControl(bundle.id, BundleStep.COMMIT, _FLAGS | BundleFlag.TIME, time)
        bundle.request = channel.request("a commit", commit, due=due)

    def _refused(self) -> bool:
        return any(bundle.request and bundle.request.error for bundle in self._bundles)

    async def _discard(self) -> None:
        discards = {
            bundle: channel.request(
                "a discard", BundleControl(bundle.id, BundleStep.DISCARD, _FLAGS)
            )
            for bundle in self._bundles
            if not (bundle.request and bundle.request.succeeded)
            # The switch may have come back on a new connection, its commits still pending.
            if (channel := self._fabric.channels.get(bundle.commit.switch))
        }
        await finish(list(discards.values()))
        for bundle in self._bundles:
            if bundle.request is not None:
                bundle.channel.forget(bundle.request)
                if bundle in discards and discards[bundle].succeeded:
                    bundle.request = None

    def _observe(self) -> None:
        for bundle in self._bundles:
            request = bundle.request
            if request and request.succeeded and request.answered_at is not None:
                lateness = request.answered_at - bundle.channel.timing.one_way - self._due(bundle)
                bundle.commit.observed = bundle.commit.at + lateness
                bundle.channel.timing.add_flip(request.answered_at, lateness)
