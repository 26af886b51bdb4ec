"""One switch's part in a plan: fill its bundles, commit each, and see it run.

Every step is taken as early as the switch's kind allows. With scheduled bundles, that is all of
them at the start. A switch with few bundle ids, or room for few commits, gets the next as soon as
one has run. A switch that keeps no time is sent each commit so that it arrives when it is due.
A switch that drops idle bundles has each filled afresh just before its commit.

Flips that may land at any time go `at_once`, with no clock: as flow-mods, or in a plain bundle if
they must land together.
"""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from chronicle_ryu.controller.store.record import Commit
from chronicle_ryu.controller.switches.channel import NUDGE_GAP, Channel, Fault, Request, finish
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.openflow.kinds import Bundles, FlowMods, Kind
from chronicle_ryu.openflow.messages import BundleControl, EchoRequest, FlowMod, Message

_MOST_POSTPONEMENTS = 10
_LONGEST_IDLE = 900 * MILLISECOND  # the specification lets a switch drop a bundle after 1 s


@dataclass
class Progress:
    """What the senders of one plan share: its start, and whether it is to be abandoned."""

    lead: int  # by how much to put off a start that has been missed
    at_once: bool = False
    together: bool = True  # the flips of one switch must land in one bundle
    start: int = 0
    committed: bool = False  # some commit has been sent
    postponements: int = 0
    abort: Fault | None = None


@dataclass(eq=False)
class Bundle:
    """The flips of one switch at one time, and the requests that carry them."""

    commit: Commit
    flips: list[FlowMod]
    id: int | None = None  # once it is being filled
    filled: Request | None = None
    sent: Request | None = None  # the commit, unless it is known never to run
    time: int = 0  # that commit's, on the switch's clock
    clock_offset: int = 0  # by which that clock was taken to be ahead


class BundleSender:
    """Sends one switch its bundles and their commits, and collects the replies."""

    def __init__(
        self, switches: Switches, channel: Channel, bundles: Sequence[Bundle], progress: Progress
    ) -> None:
        self.channel = channel
        self.bundles = bundles
        self.size = sum(len(bundle.flips) + 3 for bundle in bundles)  # in messages
        self.finished = False
        self.fault: Fault | None = None
        self._switches = switches
        self._progress = progress
        self._kind = _untimed(channel.kind, progress.together) if progress.at_once else channel.kind
        self._latency = 0 if progress.at_once else switches.update_latency(channel.name)
        self._tolerance = max(switches.timing_error(channel.name), 5 * MILLISECOND)
        first = switches.chance.getrandbits(30)
        self._free_ids = deque(self._kind.ids or range(first, first + len(bundles)))
        self._empty = deque(bundles)
        self._filled: deque[Bundle] = deque()
        self._pending: list[Bundle] = []
        self._receipt: Request | None = None
        self._next_nudge = 0

    def fix_latency(self) -> int:
        """Settle by how much the commits precede their flips, just before the start is chosen."""
        self._latency = self._switches.update_latency(self.channel.name)
        return self._latency

    @property
    def acknowledged(self) -> bool:
        """Whether the switch has read the commits that it was sent at the start."""
        return self._receipt is not None and self._receipt.succeeded

    def fill(self) -> list[Request]:
        """Fill every bundle that can be filled before the start is chosen."""
        keeps = self._kind.keeps_bundles_for
        return self._fill(lambda each: keeps is None or each.commit.at - self._latency <= keeps)

    def _fill(self, is_due: Callable[[Bundle], bool]) -> list[Request]:
        requests = []
        while self._empty and self._free_ids and is_due(self._empty[0]):
            bundle = self._empty.popleft()
            bundle.id = self._free_ids.popleft()
            bundle.filled = self.channel.write("a bundle", self._kind.fill(bundle.id, bundle.flips))
            requests.append(bundle.filled)
            self._filled.append(bundle)
        return requests

    async def run(self) -> None:
        channel, progress = self.channel, self._progress
        try:
            while not progress.abort and (wake_at := self._step()) is not None:
                # An accepted commit has no answer until it runs, but the echo behind it has.
                self._receipt = self._receipt or channel.request("a commit", EchoRequest())
                seen = channel.answers
                await Until(
                    lambda seen=seen: channel.answers != seen or not channel.open or progress.abort,  # type: ignore[misc]
                    wake_at,
                )
        except Fault as fault:
            self.fault = fault
            # A switch that drops off holding all its commits will run them, so the others must too.
            if channel.open or self._empty or self._filled or not self.acknowledged:
                progress.abort = progress.abort or fault
        self.finished = True

    async def discard(self) -> None:
        """Take back whatever has not run, and record which commits ran and which never will."""
        name, channels = self.channel.name, self._switches.channels
        if self._pending and self._kind.keeps_time:
            # The switch may come back on a new connection, its commits still pending.
            await Until(
                lambda: name in channels and channels[name].open, self._due(self._pending[-1])
            )
        self._collect()
        discards = {
            bundle: channels[name].request("a discard", self._kind.discard(bundle.id))
            for bundle in (*self._pending, *self._filled)
            if bundle.id is not None and name in channels and self._kind.bundles
        }
        await finish(list(discards.values()))
        self._collect()
        for bundle in self._pending:
            assert bundle.sent is not None
            self.channel.forget(bundle.sent)
            refused = bundle.sent.error is not None and self._kind.bundles
            if refused or (bundle in discards and discards[bundle].succeeded):
                bundle.sent = None
        self._pending.clear()
        self._filled.clear()

    def _step(self) -> int | None:
        """Do what is due. Returns when to look again, or None once every bundle has run."""
        now = self._switches.now
        self._collect()
        requests = [bundle.sent or bundle.filled for bundle in (*self._pending, *self._filled)]
        awaited = [request for request in requests if request and not request.succeeded]
        for request in awaited:
            if request.error or request.done or request.deadline <= now:
                raise request.fault
        if not self.channel.open and (self._empty or self._filled):
            name = self.channel.name
            raise Fault(f"{name} disconnected before its commit was sent", name)

        if self.channel.drops_idle_bundles:
            self._empty_stale_bundles()
        awaited += self._fill(lambda bundle: self._fill_from(bundle) <= now)
        times = []
        while self._can_commit():
            self._postpone_if_late(self._filled[0])
            if (window := self._commit_from(self._filled[0])) > now:
                times.append(window)
                break
            awaited.append(self._commit(self._filled.popleft()))
        if self._empty and self._free_ids:
            times.append(self._fill_from(self._empty[0]))
        if self._pending and self._kind.needs_nudging:
            times.append(self._nudge())
        return min(itertools.chain(times, (request.deadline for request in awaited)), default=None)

    def _empty_stale_bundles(self) -> None:
        """Take back the bundles that would not last until their commits, and those after them."""

        def is_stale(bundle: Bundle) -> bool:
            if bundle.filled is None or bundle.filled.answered_at is None:
                return False
            needed_at = max(self._commit_from(bundle), self._switches.now)
            return needed_at - bundle.filled.answered_at > _LONGEST_IDLE

        lasting = len(list(itertools.takewhile(lambda each: not is_stale(each), self._filled)))
        while len(self._filled) > lasting:
            bundle = self._filled.pop()
            assert bundle.id is not None
            self.channel.write("a discard", [self._kind.discard(bundle.id)])  # it may be gone
            self._free_ids.appendleft(bundle.id)
            bundle.id = bundle.filled = None
            self._empty.appendleft(bundle)

    def _collect(self) -> None:
        for bundle in self._pending:
            request = bundle.sent
            if request and request.succeeded and request.answered_at and bundle.id is not None:
                self._observe(bundle, request.replies[-1], request.answered_at)
                self._free_ids.append(bundle.id)
        self._pending = [bundle for bundle in self._pending if bundle.commit.observed is None]

    def _observe(self, bundle: Bundle, reply: Message, answered_at: int) -> None:
        """Record when a commit's flips reached the packets, and learn from it."""
        channel, commit = self.channel, bundle.commit
        stamp = reply.time if isinstance(reply, BundleControl) else None
        ran_at = answered_at - channel.timing.one_way
        # Some switches only echo the commit's own time, which tells nothing.
        stamped = stamp is not None and stamp > bundle.time
        if stamp is not None and stamped:
            ran_at = min(stamp - bundle.clock_offset, answered_at)
        lateness = ran_at - self._due(bundle)
        if not self._progress.at_once:
            channel.flips.add_commit(answered_at, lateness, stamped=stamped)
        commit.spread = channel.flips.spread
        to_packets = self._switches.declared_latency(channel.name) or commit.spread
        commit.observed = ran_at + to_packets - self._progress.start

    def _can_commit(self) -> bool:
        filled = self._filled[0].filled if self._filled else None
        most = self._kind.most_pending
        return bool(filled and filled.succeeded and (most is None or len(self._pending) < most))

    def _postpone_if_late(self, bundle: Bundle) -> None:
        """After a stall, begin afresh. Once a commit is out, a late flip beats half a plan."""
        switches, progress = self._switches, self._progress
        lateness = switches.now + self.channel.timing.one_way - self._due(bundle)
        if lateness > self._tolerance and not (progress.committed or progress.at_once):
            progress.postponements += 1
            if progress.postponements > _MOST_POSTPONEMENTS:
                raise Fault("the controller is too busy to send the commits on time")
            progress.start += lateness + progress.lead
            switches.expect_commits(switches.commits_until + lateness + progress.lead)

    def _commit(self, bundle: Bundle) -> Request:
        timing, due = self.channel.timing, self._due(bundle)
        arrival = self._switches.now + timing.one_way
        assert bundle.id is not None
        bundle.clock_offset = timing.clock.value if timing.clock else 0
        bundle.time = max(due, arrival) + bundle.clock_offset
        messages = self._kind.commit(bundle.id, bundle.flips, bundle.time)
        bundle.sent = self.channel.request("a commit", *messages, due=due)
        self._pending.append(bundle)
        self._progress.committed = True
        return bundle.sent

    def _nudge(self) -> int:
        """Wake the switch from the moment that its commit is due. Returns when to do so next."""
        now, timing = self._switches.now, self.channel.timing
        first = self._due(self._pending[0]) - timing.one_way
        if now < max(first, self._next_nudge):
            return max(first, self._next_nudge)
        self.channel.send(EchoRequest())
        others = (self._due(bundle) - timing.one_way for bundle in self._pending)
        again = now + max(NUDGE_GAP, (now - first) // 4)
        self._next_nudge = min([again, *(time for time in others if time > now)])
        return self._next_nudge

    def _due(self, bundle: Bundle) -> int:
        """When the switch must begin, for packets to meet the new rules at the planned time."""
        return self._progress.start + bundle.commit.at - self._latency

    def _fill_from(self, bundle: Bundle) -> int:
        if self.channel.drops_idle_bundles:
            return self._commit_from(bundle) - _LONGEST_IDLE * 2 // 3
        keeps = self._kind.keeps_bundles_for
        return -(1 << 62) if keeps is None else self._due(bundle) - keeps

    def _commit_from(self, bundle: Bundle) -> int:
        limits = self.channel.limits
        ahead = limits.max_future * 9 // 10 if limits else 0
        return self._due(bundle) - max(ahead, self.channel.timing.one_way)


def _untimed(kind: Kind, together: bool) -> Kind:
    if not (together and kind.atomic):
        return FlowMods()
    plain = Bundles()
    plain.flags, plain.ids = kind.flags, kind.ids
    return plain
