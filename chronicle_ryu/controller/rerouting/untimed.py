"""Carrying out an untimed scheme, for comparison: flow-mods and barriers, in its own order.

A two-phase update ends by putting its flows back on untagged rules along the same path, so that it
leaves the tables as any other scheme does. That is no part of its commits.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.moving import MovingRules
from chronicle_ryu.controller.forwarding.tables import Objection
from chronicle_ryu.controller.forwarding.wanted import Placed, slots_of
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.draining import time_to_drain
from chronicle_ryu.controller.store.record import Commit
from chronicle_ryu.controller.switches.channel import Fault, Request, confirm
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.units import format_list
from chronicle_ryu.openflow.messages import Rule
from chronicle_ryu.planning.baselines import Flip, Ordering


class UntimedExecution:
    """Sends an untimed scheme's flips in its order. A commit's time is when it should arrive."""

    last_call = None
    at_once = False

    def __init__(
        self,
        state: NetworkState,
        moving: MovingRules,
        flows: Sequence[Flow],
        ordering: Ordering,
        not_before: int,
        *,
        tagged: bool,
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
        self._state = state
        self._switches = switches = state.switches
        self._moving = moving
        self._ordering = ordering
        self._tagged = tagged
        self._not_before = not_before
        self._flows = [flow for flow in flows if flow.moves]
        self._new: dict[str, list[tuple[str, Rule]]] = {}  # by flow
        for switch in {switch for flow in self._flows for switch in flow.new.switches}:
            switches.channel(switch)

    async def run(
        self, called_off: Objection, scheduled: Callable[[], None], postponed: Callable[[], None]
    ) -> Fault | None:
        try:
            await self._switches.tasks.give_way()  # the rules that count TCP go before tags come
            self._new = {flow.name: self._rules(flow, self._tagged) for flow in self._flows}
            await self._moving.add(
                (switch, rule)
                for flow in self._flows
                for switch, rule in self._new[flow.name]
                if switch not in (flow.old.switches[:1] if self._tagged else flow.old.switches)
            )
            await Until(called_off, self._not_before)
            if fault := called_off():
                raise fault
            scheduled()
            await self._switches.tasks.give_way()  # past the journal's write
            self.start = self._switches.now
            postponed()
            await self._flip(self.start)
            if self._tagged:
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
                channel = switches.channel(switch)
                [request] = self._send(
                    e for name in names for e in self._new[name] if e[0] == switch
                )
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
        state = self._state
        await state.tasks.sleep_until(state.now + time_to_drain(state, self._flows))
        plain = [each for flow in self._flows for each in self._rules(flow, tagged=False)]
        await self._moving.add(each for each in plain if not rules.is_first(each[1]))
        await confirm(self._send(each for each in plain if rules.is_first(each[1])))

    def _rules(self, flow: Flow, tagged: bool) -> list[tuple[str, Rule]]:
        routing = self._state.routing
        if not tagged:
            return routing.rules_on(flow, flow.new)
        parts, hosts = (flow, *routing.fragments.parts(flow)), routing.topology.declared.hosts
        return [each for part in parts for each in rules.tagged_rules(part, hosts).items()]

    def _send(self, placed: Placed) -> list[Request]:
        self._moving.freeze(slots_of(placed := list(placed)))
        return [
            self._switches.channel(switch).write(
                "a flip", (rules.flip(rule) for on, rule in placed if on == switch)
            )
            for switch in dict(placed)
        ]
