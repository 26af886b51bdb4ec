"""Carrying out an untimed scheme, for comparison: flow-mods and barriers, in its own order.

A two-phase update ends by putting its flows back on untagged rules along the same path, so that it
leaves the tables as any other scheme does. That is no part of its commits.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.flow_mods import require_vacancy, write_rules
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.store.record import Commit
from chronicle_ryu.controller.switches.channel import Channel, Fault, Request
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.units import format_list
from chronicle_ryu.openflow.messages import Rule
from chronicle_ryu.planning.baselines import Flip, Ordering


class UntimedExecution:
    """Sends an untimed scheme's flips in its order. A commit's time is when it should arrive."""

    last_call = None

    def __init__(
        self,
        switches: Switches,
        hosts: Mapping[str, Host],
        flows: Sequence[Flow],
        ordering: Ordering,
        not_before: int,
        *,
        tagged: bool,
        drain_time: Callable[[Sequence[Flow]], int],
    ) -> None:
        """Raises Fault, before anything is sent, if the scheme cannot do this."""
        if others := [flow.name for flow in flows if not (flow.old and flow.new)]:
            raise Fault(f"only a timed reroute can add or remove {format_list(others)}")
        vlans = [f.name for f in flows if any("vlan" in field.name for field in f.match or ())]
        if tagged and vlans:
            raise Fault(f"tpp needs the VLAN id, on which {format_list(vlans)} match already")
        self.start: int | None = None
        self.commits: list[Commit] = []
        self.flipped = self.delivered = self.commits
        self.disturbed = False
        self.untimed: list[str] = []
        self._switches = switches
        self._ordering = ordering
        self._beside: Callable[[Rule], list[Rule]] = lambda rule: []
        self._drain_time = drain_time
        self._not_before = not_before
        self._flows = flows = [flow for flow in flows if flow.moves]
        self._plain = {flow.name: rules.path_rules(flow, flow.new, hosts) for flow in flows}
        self._new = {f.name: rules.tagged_rules(f, hosts) for f in flows} if tagged else self._plain
        self._adds = self._by_channel(
            (switch, rule)
            for flow in flows
            for switch, rule in self._new[flow.name].items()
            if switch not in (flow.old.switches[:1] if tagged else flow.old.switches)
        )
        self._channels = {flip.switch: switches.channel(flip.switch) for flip in ordering.flips}

    def carry_fragments(self, routing: Routing) -> None:
        """Have the rules for each flow's fragments added and flipped with its own."""
        self._beside = routing.fragment_rules(self._flows)
        for batch in self._adds.values():
            batch += [each for rule in batch for each in self._beside(rule)]

    async def run(
        self,
        cancelled: Callable[[], bool],
        scheduled: Callable[[], None],
        postponed: Callable[[], None],
    ) -> Fault | None:
        try:
            await require_vacancy(self._adds)
            await write_rules(self._switches.tasks, self._adds, rules.add, "a new rule")
            if await Until(cancelled, self._not_before):
                raise Fault("it was cancelled")
            scheduled()
            await self._switches.tasks.give_way()  # past the journal's write
            self.start = self._switches.now
            postponed()
            await self._flip(self.start)
            if self._new is not self._plain:
                await self._untag()
        except Fault as fault:
            return fault
        return None

    async def _flip(self, start: int) -> None:
        switches, ordering = self._switches, self._ordering
        sent: dict[Request, Commit] = {}
        while not ordering.finished:
            batches: dict[str, list[str]] = defaultdict(list)
            for flip in ordering.ready(switches.now):
                batches[flip.switch].append(flip.flow)
            for switch, names in batches.items():
                channel = self._channels[switch]
                flips = self._by_channel((switch, self._new[name][switch]) for name in names)
                request = channel.write("a flip", map(rules.flip, *flips.values()))
                sent[request] = Commit(switch, switches.now + channel.timing.one_way - start, names)
                self.commits.append(sent[request])
            times = [*(request.deadline for request in sent), ordering.wake_at]
            await Until(lambda: any(r.done for r in sent), min(t for t in times if t is not None))
            for request in [r for r in sent if r.done or r.deadline <= switches.now]:
                if not request.succeeded or request.answered_at is None:
                    raise Fault(request.failure)
                commit = sent.pop(request)
                commit.observed = request.answered_at - request.channel.timing.one_way - start
                for name in commit.flows:
                    ordering.confirmed(Flip(name, commit.switch), switches.now)

    async def _untag(self) -> None:
        switches, flows = self._switches, self._flows
        await switches.tasks.sleep_until(switches.now + self._drain_time(flows))
        later = self._by_channel(
            (switch, self._plain[flow.name][switch])
            for flow in flows
            for switch in flow.new.switches[1:]
        )
        await require_vacancy(later)
        await write_rules(self._switches.tasks, later, rules.add, "an untagged rule")
        first = ((f.new.switches[0], self._plain[f.name][f.new.switches[0]]) for f in flows)
        await write_rules(
            self._switches.tasks, self._by_channel(first), rules.flip, "an untagged rule"
        )

    def _by_channel(self, placed: Iterable[tuple[str, Rule]]) -> dict[Channel, list[Rule]]:
        batches: dict[Channel, list[Rule]] = defaultdict(list)
        for switch, rule in placed:
            batches[self._switches.channel(switch)] += rule, *self._beside(rule)
        return batches
