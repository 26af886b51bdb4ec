"""Ending a reroute from what the switches' tables say, whether or not it went to plan.

Each switch holds a moving flow's old rule, its new one, or none. Following those rules from the
flow's first switch gives the path that its packets take now. A flow that is not where it should
be is brought onward, or else back, by a safe plan from that path. A flow with no whole path is
losing its packets already, so its rules are simply written.

A switch that cannot be read is presumed to hold what it was last sent. A flow with a commit there
that was never answered keeps both sets of rules, and is looked at again when the switch is back.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import NamedTuple, Protocol

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.flow_mods import require_vacancy, write_rules
from chronicle_ryu.controller.forwarding.rules import Table
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.draining import drain_margin, drain_time
from chronicle_ryu.controller.rerouting.execution import TimedExecution
from chronicle_ryu.controller.rerouting.live_planning import jobs
from chronicle_ryu.controller.rerouting.live_planning.demands import Measurements
from chronicle_ryu.controller.rerouting.live_planning.last_rates import with_last_rates
from chronicle_ryu.controller.store.record import Commit, Options, Reroute
from chronicle_ryu.controller.switches.channel import Channel, Fault
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list
from chronicle_ryu.openflow.messages import Rule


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
    rates = state.routing.rates.snapshot()
    if reroute.planning and any(
        f.demand == MEASURED and f.name not in rates for f in present.flows
    ):
        return await state.tasks.offload(partial(with_last_rates, present, reroute.planning, rates))
    return rates


class Recovery:
    """Brings the flows in `routing.moving` each onto one whole path."""

    def __init__(self, state: NetworkState) -> None:
        self._state = state
        self._tables: dict[str, Table] = {}
        self._presumed: dict[tuple[str, str], Rule] = {}  # by flow and switch
        self._unconfirmed: set[tuple[str, str]] = set()  # likewise: flips sent, not answered
        self._notes: list[str] = []

    @property
    def awaited(self) -> set[str]:
        """The switches that must be read before some flow can settle."""
        return {switch for _, switch in self._unconfirmed}

    def take_over(self, flows: Iterable[Flow], *, flipped: bool) -> None:
        """Take over flows that an earlier controller was moving: any flip may have run."""
        for flow in flows:
            old, new = self._rules(flow, flow.old), self._rules(flow, flow.new)
            for switch in old.keys() & new.keys():
                if old[switch] != new[switch]:
                    self._unconfirmed.add((flow.name, switch))
                    self._presumed[flow.name, switch] = (new if flipped else old)[switch]

    async def settle(self, reroute: Reroute, flows: Iterable[Flow]) -> list[str]:
        """Settle these of the reroute's flows. Returns what the operator should know of it."""
        state, moving, onward = self._state, list(flows), reroute.onward
        switches = {name for flow in moving for name in (*flow.old.switches, *flow.new.switches)}
        each = state.tasks.each
        self._notes = []
        goals = None
        # Try the preferred end, then the other, then the preferred once more.
        attempts = [onward, not onward, onward]
        while True:
            self._tables = await state.tables.read(switches)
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
                await self._move(reroute, moving, paths, goals)
            except (Fault, ChronicleError) as fault:
                self._notes.append(f"going {'onward' if forwards else 'back'} failed: {fault}")

        names = {flow.name for flow in moving}
        self._unconfirmed -= {
            at for at in self._unconfirmed if at[0] in names and at[1] in self._tables
        }
        in_doubt = {name for name, _ in self._unconfirmed}
        async for flow in each(moving):
            path = paths[flow.name]
            state.routing.place(flow, flow.old if path is None else path)
            if flow.name not in in_doubt:
                del state.routing.moving[flow.name]
        self._presumed = {at: rule for at, rule in self._presumed.items() if at[0] in in_doubt}
        return self._notes + await state.tables.correct(switches, self._tables)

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
        reroute: Reroute,
        flows: list[Flow],
        paths: Mapping[str, Path | None],
        goals: Mapping[str, Path | None],
    ) -> None:
        state = self._state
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

        scenario = replace(state.scenario(), flows=tuple(f for f in now.values() if f.old or f.new))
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
        execution = TimedExecution(state.switches, state.topology, planned.flows, updates)
        execution.carry_fragments(state.routing)
        fault = await execution.run()
        began = (execution.start or state.now) + state.tasks.unix_offset
        reroute.made_up |= {
            (name, commit.switch): began
            + (commit.at if commit.observed is None else commit.observed)
            for commit in execution.flipped
            for name in commit.flows
        }
        await self.drain(execution, planned.flows)
        if fault:
            raise fault

    def drain_time(self, flows: Iterable[Flow]) -> int:
        state = self._state
        return drain_time(state.routing.network(fresh=True), drain_margin(state.switches), flows)

    async def drain(self, execution: Execution, flows: Sequence[Flow]) -> None:
        """Remember what the execution flipped, and wait for its effects to pass."""
        state = self._state
        new_rules = {f.name: self._rules(f, f.new) async for f in state.tasks.each(flows)}
        for commit in execution.delivered:
            for name in commit.flows:
                self._presumed[name, commit.switch] = new_rules[name][commit.switch]
        for commit in execution.flipped:
            if commit.observed is None:
                self._unconfirmed.update((name, commit.switch) for name in commit.flows)
        if execution.flipped or execution.disturbed:
            flips = ((execution.start or 0) + commit.at for commit in execution.flipped)
            await state.tasks.sleep_until(max([state.now, *flips]) + self.drain_time(flows))

    async def _block(self, flows: list[Flow]) -> None:
        """Drop these flows at their first switch, so that no mix of rules skips a waypoint."""
        state = self._state
        drops: dict[Channel, list[Rule]] = {}
        for flow in state.routing.with_fragments(flows):
            path = flow.old or flow.new
            if (first := path.switches[0]) in self._tables:
                rule = replace(self._rules(flow, path)[first], actions=())
                drops.setdefault(state.switches.channel(first), []).append(rule)
        if drops:
            await require_vacancy(drops)
            await write_rules(state.tasks, drops, rules.add, "a rule")
            await state.tasks.sleep_until(state.now + self.drain_time(flows))

    async def _rewrite(self, broken: list[tuple[Flow, Path]]) -> None:
        """Write the flows' rules as they are: first switches last, so no packet runs ahead."""
        if broken:
            names = format_list(flow.name for flow, _ in broken)
            self._notes.append(f"{names} had no whole path, and lost packets until rewritten")
        routing = self._state.routing
        bound = routing.fragments.with_waypoints
        await self._block([flow for flow, _ in broken if flow.always_via or flow.name in bound])
        broken = [(each, path) for flow, path in broken for each in routing.with_fragments([flow])]
        for first in (False, True):
            writes: dict[Channel, list[Rule]] = {}
            for flow, path in broken:
                for switch, rule in self._rules(flow, path).items():
                    if (switch == path.switches[0]) is first and switch in self._tables:
                        writes.setdefault(self._state.switches.channel(switch), []).append(rule)
            await require_vacancy(writes)
            await write_rules(self._state.tasks, writes, rules.add, "a rule")
