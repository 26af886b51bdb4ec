"""Ending a reroute from what the switches' tables say, whether or not it went to plan.

Each switch holds a moving flow's old rule, its new one, or none. Following those rules from the
flow's first switch gives the path that its packets take now. A flow that is not where it should
be is brought onward, or else back, by a safe plan from that path. A flow with no whole path is
losing its packets already, so its rules are simply written.

A switch that cannot be read is presumed to hold what it was last sent. A flow with a commit there
that was never answered keeps both sets of rules, and is looked at again when the switch is back, or
is seen to be dead.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import NamedTuple, Protocol

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.moving import MovingRules
from chronicle_ryu.controller.forwarding.rules import Table
from chronicle_ryu.controller.forwarding.tables import Objection
from chronicle_ryu.controller.forwarding.wanted import Slots, slots_of
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.draining import time_to_drain
from chronicle_ryu.controller.rerouting.execution import TimedExecution
from chronicle_ryu.controller.rerouting.live_planning import jobs
from chronicle_ryu.controller.rerouting.live_planning.demands import Measurements
from chronicle_ryu.controller.rerouting.live_planning.last_rates import with_last_rates
from chronicle_ryu.controller.store.record import Commit, Options, Reroute, Scheme
from chronicle_ryu.controller.switches.channel import Fault
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, format_list
from chronicle_ryu.openflow.messages import Rule

_PATIENCE, _PATIENCE_PER_FLOW = 200 * MILLISECOND, MILLISECOND  # with a switch beside a dead link
_TIME_BETWEEN_LOOKS = 50 * MILLISECOND


class Execution(Protocol):
    """What a timed or untimed execution has done to traffic."""

    @property
    def start(self) -> int | None: ...
    @property
    def flipped(self) -> list[Commit]: ...
    @property
    def delivered(self) -> list[Commit]: ...
    @property
    def disturbed(self) -> bool: ...


class _Flaws(NamedTuple):
    """What speaks against a path, the worst first."""

    dead_link: bool
    unread_switch: bool


async def rates_for(state: NetworkState, reroute: Reroute, present: Scenario) -> Measurements:
    """What to plan the rest of a reroute on: the measured rates, or else those of its last plan."""
    rates = state.routing.rates.snapshot(flow.name for flow in present.flows)
    if reroute.planning and any(
        f.demand == MEASURED and f.name not in rates for f in present.flows
    ):
        return await state.tasks.offload(partial(with_last_rates, present, reroute.planning, rates))
    return rates


def _links_into(flow: Flow, switch: str) -> frozenset[LinkId]:
    return frozenset(hop for hop in flow.old.links + flow.new.links if hop.target == switch)


class Recovery:
    """Brings the flows that one reroute holds each onto one whole path."""

    def __init__(self, state: NetworkState, moving: MovingRules, reroute: Reroute) -> None:
        self._reroute = reroute
        self._state = state
        self._moving = moving
        self._tables: dict[str, Table] = {}
        self._presumed: dict[tuple[str, str], Rule] = {}  # by flow and switch
        # Likewise, the flips that were sent and not answered, with the links that lead there.
        self._unconfirmed: dict[tuple[str, str], frozenset[LinkId]] = {}
        self._notes: list[str] = []

    @property
    def awaited(self) -> set[str]:
        """The switches that must be read before some flow can settle."""
        return {switch for _, switch in self._unconfirmed}

    @property
    def in_doubt(self) -> set[str]:
        """Those flows."""
        return {name for name, _ in self._unconfirmed}

    async def wait_for_news(self, deadline: int | None = None) -> bool:
        """Until a switch that is awaited can be read, or no packet can reach it any more."""
        state = self._state
        while deadline is None or state.now < deadline:
            await state.tasks.sleep_until(state.now + _TIME_BETWEEN_LOOKS)
            is_back = any(state.tables.of(switch).is_known for switch in self.awaited)
            if is_back or any(map(self._are_down, {*self._unconfirmed.values()})):
                return True
        return False

    def _are_down(self, links: frozenset[LinkId]) -> bool:
        return bool(links) and all(map(self._state.topology.is_down, links))

    def lacks_a_rule(self, flow: Flow) -> bool:
        """Whether a rule that has flipped is seen to have gone."""
        flipped = (switch for switch in flow.new.switches if (flow.name, switch) in self._presumed)
        return any(rules.flow_slot(flow, s) not in self._state.tables.of(s).held for s in flipped)

    def take_over(self, flows: Iterable[Flow], *, flipped: bool) -> None:
        """Take over flows that an earlier controller was moving: any flip may have run."""
        for flow in flows:
            self._moving.freeze(self._slots([flow]))
            old, new = self._rules(flow, flow.old), self._rules(flow, flow.new)
            for switch in old.keys() & new.keys():
                if old[switch] != new[switch]:
                    self._unconfirmed[flow.name, switch] = _links_into(flow, switch)
                    self._presumed[flow.name, switch] = (new if flipped else old)[switch]

    async def settle(self, flows: Iterable[Flow], *, as_found: bool = False) -> list[str]:
        """Settle these of the reroute's flows, or leave them `as_found`, for a repair.

        Returns what the operator should know of it.
        """
        state, moving, onward = self._state, list(flows), self._reroute.onward
        slots = self._slots(moving)
        each = state.tasks.each
        self._notes = []
        goals = None
        # Try the preferred end, then the other, then the preferred once more.
        attempts = [] if as_found else [onward, not onward, onward]
        while True:
            self._tables = await state.tables.read(slots, self._impatience(moving))
            paths = {flow.name: self._trace(flow) async for flow in each(moving)}
            if not attempts or paths == goals:
                break
            if goals is not None and all(paths[flow.name] == flow.old for flow in moving):
                break  # nothing has changed for traffic, and one more try has failed
            forwards = attempts.pop(0)
            network = state.routing.network()
            goals = {
                f.name: self._goal(f, paths[f.name], forwards, network) async for f in each(moving)
            }
            if paths == goals:
                break
            try:
                await self._move(moving, paths, goals)
            except (Fault, ChronicleError) as fault:
                self._notes.append(f"going {'onward' if forwards else 'back'} failed: {fault}")

        names = {flow.name for flow in moving}
        self._unconfirmed = {
            (name, switch): links
            for (name, switch), links in self._unconfirmed.items()
            if name not in names or not (switch in self._tables or self._are_down(links))
        }
        in_doubt = self.in_doubt
        settled = names - in_doubt
        self._presumed = {at: rule for at, rule in self._presumed.items() if at[0] not in settled}
        # Until the flows are placed, nothing must act on what is wanted for them.
        placing = state.routing.wanted.freeze(slots)
        self._moving.end(slots)
        async for flow in each(moving):
            path = paths[flow.name]
            state.routing.place(flow, flow.old if path is None else path)
            if flow.name in in_doubt:
                self._keep_both(flow)
            elif flow.name in state.routing.flows:
                state.routing.hold([state.routing.flows[flow.name]])
            else:
                state.routing.release([flow.name])
        state.routing.wanted.thaw(placing)
        await state.companions.after_moving([f for f in moving if f.name not in in_doubt])
        written = {switch: slots[switch] for switch in self._tables}
        await state.tables.read(written, self._impatience(moving))
        if unmet := state.tables.unmet(written):
            self._notes.append(str(unmet))
        return self._notes

    def _slots(self, flows: Iterable[Flow]) -> Slots:
        """All that the flows' rules may be in, on either path."""
        slots, parts = slots_of(()), self._state.routing.fragments.parts
        for flow in (part for whole in flows for part in (whole, *parts(whole))):
            for switch in {*flow.old.switches, *flow.new.switches}:
                slots[switch].add(rules.flow_slot(flow, switch))
            for switch in (
                flow.new.switches[1:] if self._reroute.options.scheme is Scheme.TPP else ()
            ):
                slots[switch].add(rules.tagged_slot(flow))
        return slots

    def _keep_both(self, flow: Flow) -> None:
        """Leave a flow's rules as they are, but for those that it is known to use."""
        slots = self._slots([flow])
        for switch, rule in self._state.routing.rules_of(flow.name):
            if switch in self._tables:
                slots[switch].discard(rules.slot(rule))
        self._moving.freeze(slots)

    def _impatience(self, flows: Sequence[Flow]) -> Objection:
        """A switch beside a link that is down may have died, and these flows may need a repair."""
        state, links = self._state, {hop for f in flows for hop in f.old.links + f.new.links}
        since = state.now + _PATIENCE + _PATIENCE_PER_FLOW * len(flows)
        fault = Fault("a link is down")
        return lambda: (
            fault if state.now >= since and any(map(state.topology.is_down, links)) else None
        )

    def _rules(self, flow: Flow, path: Path) -> dict[str, Rule]:
        return rules.path_rules(flow, path, self._state.topology.declared.hosts)

    def _held(self, flow: Flow, unread: Mapping[str, Rule]) -> dict[str, Rule | None]:
        """The flow's rule on each switch of its two paths, given those that it was staged with."""
        return {
            switch: self._tables[switch].get(rules.flow_slot(flow, switch))
            if switch in self._tables
            else self._presumed.get((flow.name, switch), rule)
            for switch, rule in unread.items()
        }

    def _trace(self, flow: Flow) -> Path | None:
        """The path that the flow's packets take, or None if they loop or are dropped."""
        old, new = self._rules(flow, flow.old), self._rules(flow, flow.new)
        held = self._held(flow, new | old)
        hops: dict[str, LinkId | None] = {}
        for path, along in ((flow.old, old), (flow.new, new)):
            for switch, hop in zip_longest(path.switches, path.links):
                if held[switch] == along[switch]:
                    hops[switch] = hop
        switches = [(flow.old or flow.new).switches[0]]
        if switches[0] not in hops and not (flow.old and flow.new):
            return NO_PATH
        links: list[LinkId] = []
        while switches[-1] in hops:
            hop = hops.pop(switches[-1])
            if hop is None:
                return Path(tuple(switches), tuple(links))
            switches.append(hop.target)
            links.append(hop)
        return None

    def _goal(self, flow: Flow, path: Path | None, forwards: bool, network: Network) -> Path | None:
        """The better of the ends that the flow can still reach; failing both, where it is."""
        ends = (flow.new, flow.old) if forwards else (flow.old, flow.new)
        if path == ends[0] and (not ends[1] or not any(self._flaws(path, network))):
            return path  # it is sound, or else the only other end is to have no path at all
        held = self._held(flow, self._rules(flow, flow.new) | self._rules(flow, flow.old))
        reachable = [
            end
            for end in ends
            if all(
                switch in self._tables or held[switch] == rule
                for switch, rule in self._rules(flow, end).items()
            )
        ]
        if path == flow.old and not forwards and not self._flaws(path, network).dead_link:
            return path  # traffic has not been touched, and works as well as it did
        return min(reachable, key=lambda end: self._flaws(end, network), default=path)

    def _flaws(self, path: Path, network: Network) -> _Flaws:
        return _Flaws(
            any(hop in network.links and not network.links[hop].up for hop in path.links),
            any(switch not in self._tables for switch in path.switches),
        )

    async def _move(
        self,
        flows: list[Flow],
        paths: Mapping[str, Path | None],
        goals: Mapping[str, Path | None],
    ) -> None:
        state, reroute = self._state, self._reroute
        now = dict(state.routing.flows)
        for flow in flows:
            if (goal := goals[flow.name]) is not None:
                path = paths[flow.name]
                # A waypoint that the reroute brings in does not bar the way back.
                held = tuple(switch for switch in flow.always_via if switch in goal.switches)
                now[flow.name] = replace(
                    flow, old=goal if path is None else path, new=goal, always_via=held
                )
        await self._rewrite(
            [(f, goal) for f in flows if paths[f.name] is None and (goal := goals[f.name])]
        )
        if not any(flow.moves for flow in now.values()):
            return

        scenario = state.scenario(f for f in now.values() if f.old or f.new)
        # Each flow must stay within its two paths, which are all that the journal knows of.
        options = Options(detours=False)
        rates = await rates_for(state, reroute, scenario)
        planned = await state.tasks.offload(
            partial(jobs.plan_scenario, scenario, options, rates, strict=False)
        )
        if not planned.plan.safe:
            raise Fault(f"there is no safe plan from here: {planned.plan.reason}")
        # An unreadable switch is on a goal only if it holds the right rule already.
        updates = [
            u for u in planned.plan.updates if u.op is not Op.ADD or u.switch in self._tables
        ]
        execution = TimedExecution(state, self._moving, planned.flows, updates)
        fault = await execution.run()
        began = (execution.start or state.now) + state.tasks.unix_offset
        reroute.made_up |= {
            (name, commit.switch): began
            + (commit.at if commit.observed is None else commit.observed)
            for commit in execution.flipped
            for name in commit.flows
        }
        await state.tasks.sleep_until(await self.note(execution, planned.flows))
        if fault:
            raise fault

    async def note(self, execution: Execution, flows: Sequence[Flow]) -> int:
        """Remember what the execution flipped. Returns when its effects will have passed."""
        state = self._state
        new_rules = {f.name: self._rules(f, f.new) async for f in state.tasks.each(flows)}
        by_name = {flow.name: flow for flow in flows}
        for commit in execution.delivered:
            for name in commit.flows:
                self._presumed[name, commit.switch] = new_rules[name][commit.switch]
        for commit in execution.flipped:
            if commit.observed is None:
                for name in commit.flows:
                    links = _links_into(by_name[name], commit.switch)
                    self._unconfirmed[name, commit.switch] = links
        if not (execution.flipped or execution.disturbed):
            return state.now
        flips = ((execution.start or 0) + commit.at for commit in execution.flipped)
        return max([state.now, *flips]) + time_to_drain(state, self._worth_draining(flows))

    def _worth_draining(self, flows: Sequence[Flow]) -> list[Flow]:
        """A flow that was lost has no packets to wait for, but none may skip a waypoint."""
        state, bound = self._state, self._state.routing.fragments.with_waypoints
        lost = {
            old for old in {f.old for f in flows} if any(map(state.topology.is_down, old.links))
        }
        return [f for f in flows if f.old not in lost or f.always_via or f.name in bound]

    async def _block(self, flows: list[Flow]) -> None:
        """Drop these flows at their first switch, so that no mix of rules skips a waypoint."""
        state = self._state
        placed = (each for f in flows for each in state.routing.rules_on(f, f.old or f.new))
        firsts = ((on, rule) for on, rule in placed if rules.is_first(rule) and on in self._tables)
        if drops := [(switch, replace(rule, actions=())) for switch, rule in firsts]:
            await self._moving.add(drops)
            await state.tasks.sleep_until(state.now + time_to_drain(state, flows))

    async def _rewrite(self, broken: list[tuple[Flow, Path]]) -> None:
        """Write the flows' rules as they are: first switches last, so no packet runs ahead."""
        if broken:
            names = format_list(flow.name for flow, _ in broken)
            self._notes.append(f"{names} had no whole path, and lost packets until rewritten")
        routing = self._state.routing
        bound = routing.fragments.with_waypoints
        await self._block([flow for flow, _ in broken if flow.always_via or flow.name in bound])
        placed = [each for flow, path in broken for each in routing.rules_on(flow, path)]
        for first in (False, True):
            step = ((on, rule) for on, rule in placed if rules.is_first(rule) is first)
            await self._moving.add(each for each in step if each[0] in self._tables)
