"""Whether a step is safe, found with as little planning as will do.

A link is contested if it lacks room for all that a step could put on it at once. A flow that
touches no such link can move at any time. The others form groups, joined by the contested links
that they share, and each group is planned alone. So the work grows with the flows that are in
conflict, and not with the reroute.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from chronicle_ryu.model.conflicts import overlaps
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Plan, Status, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths.graph import OutOfTime
from chronicle_ryu.planning.traffic.blocks import carrying
from chronicle_ryu.planning.traffic.loads import steady_loads
from chronicle_ryu.planning.traffic.tracing import route_of
from chronicle_ryu.planning.updates import judge
from chronicle_ryu.planning.verify.stages import between

Paths = Mapping[str, Path]  # where every flow is
Step = Mapping[str, Path]  # where the flows that move are to go
PlanStage = Callable[[Scenario, float], Plan]

_SECONDS_A_FLOW = 0.000005  # the work of summing loads


class Group(NamedTuple):
    """The moves of a step that must be timed together, and by how much their links lack room."""

    moves: Step
    contested: Mapping[LinkId, int]


class _Move(NamedTuple):
    links: tuple[LinkId, ...]  # of both paths
    gain: Mapping[LinkId, int]  # how much more of the flow a link may carry than it did
    crosses: bool  # its flips have an order to keep, however much room there is


class Trials:
    """Tries steps for a scenario with no goals. `patience` is the seconds for planning a group."""

    def __init__(
        self, scenario: Scenario, plan_stage: PlanStage, deadline: float, patience: float
    ) -> None:
        self.scenario, self.deadline = scenario, deadline
        self.flows = {flow.name: flow for flow in scenario.flows}
        self.start = {flow.name: flow.old for flow in scenario.flows}
        self.end = {flow.name: flow.new for flow in scenario.flows}
        self.was_impatient = False  # more time might have found a plan for some group
        self._plan_stage, self._patience = plan_stage, patience
        self._capacity = {hop: link.capacity for hop, link in scenario.network.links.items()}
        self._has_matches = any(flow.match is not None for flow in scenario.flows)
        self._plans: dict[object, Plan] = {}
        self._move = cache(self._study)

    def allows(self, at: Paths, step: Step) -> bool:
        if clock.now() > self.deadline:
            raise OutOfTime
        if self._has_matches:
            flows = self.stage(at, step).flows
            if any(overlaps(flows, self.scenario.network.hosts)):
                return False
        is_last = {**at, **step} == self.end
        plans = (self.plan(at, group.moves) for group in self.groups(at, step))
        return all(made.safe and (is_last or made.settles_at is not None) for made in plans)

    def stage(self, at: Paths, step: Step) -> Scenario:
        return between(self.scenario, at, {**at, **step})

    def loads(self, at: Paths) -> Counter[LinkId]:
        clock.spend(_SECONDS_A_FLOW * len(at))
        demands = ((path, self.flows[name].demand) for name, path in at.items())
        return steady_loads(self.scenario.network, demands)

    def overloaded(self, at: Paths, step: Step) -> list[LinkId]:
        """The links that the step touches, and would leave overloaded."""
        loads = self.loads({**at, **step})
        touched = (hop for name, path in step.items() for hop in at[name].links + path.links)
        return [hop for hop in dict.fromkeys(touched) if loads[hop] > self._capacity[hop]]

    def uncontested(self, at: Paths, step: Step) -> Step:
        """As many of the moves as can be made together with no timing at all."""
        loads, taken = self.loads(at), {}
        for name, path in step.items():
            move = self._move(name, at[name], path)
            fits = all(loads[k] + move.gain.get(k, 0) <= self._capacity[k] for k in move.links)
            if fits and not move.crosses:
                loads.update(move.gain)
                taken[name] = path
        return taken

    def groups(self, at: Paths, step: Step) -> list[Group]:
        """The smallest first. A move that needs no timing is in none."""
        loads = self.loads(at)
        moves = {name: self._move(name, at[name], path) for name, path in step.items()}
        for move in moves.values():
            loads.update(move.gain)
        groups: list[Group] = []
        for name, move in moves.items():
            lacking = ((hop, loads[hop] - self._capacity[hop]) for hop in move.links)
            contested = {hop: lack for hop, lack in lacking if lack > 0}
            if not (contested or move.crosses):
                continue
            joined, apart = {name: step[name]}, []
            for group in groups:
                if contested.keys().isdisjoint(group.contested):
                    apart.append(group)
                else:
                    joined, contested = {**group.moves, **joined}, {**group.contested, **contested}
            groups = [*apart, Group(joined, contested)]
        return sorted(groups, key=lambda group: len(group.moves))

    def plan(self, at: Paths, moves: Step) -> Plan:
        """A plan for one group. It is kept for as long as the same flows are on its links."""
        links = {hop for name, path in moves.items() for hop in at[name].links + path.links}
        present = (each for each in at.items() if not links.isdisjoint(each[1].links))
        key = frozenset(moves.items()), frozenset(present)
        if key not in self._plans:
            self._plans[key] = self._plan(at, moves)
        return self._plans[key]

    def assembled(self, at: Paths, step: Step) -> Plan:
        """A plan for a whole step, from the plans of its groups."""
        plans = [self.plan(at, group.moves) for group in self.groups(at, step)]
        return _with_flips(self.stage(at, step), (flip for made in plans for flip in made.flips))

    def _plan(self, at: Paths, moves: Step) -> Plan:
        if self.overloaded(at, moves):
            return Plan(Status.INFEASIBLE)
        stage = self.stage(at, moves)
        at_once = _with_flips(stage, ())
        if at_once.safe and at_once.settles_at is not None:
            return at_once
        if len(moves) == 1 and len(at_once.flips) == 1:
            return at_once  # there is no other timing
        made = self._plan_stage(stage, min(self.deadline, clock.now() + self._patience))
        self.was_impatient |= made.status is Status.UNKNOWN
        return made

    def _study(self, name: str, old: Path, new: Path) -> _Move:
        network, demand = self.scenario.network, self.flows[name].demand
        links = tuple(dict.fromkeys(old.links + new.links))
        if not (old and new):
            return _Move(links, dict.fromkeys(new.links, demand), crosses=False)
        route = route_of(replace(self.flows[name], old=old, new=new), network)
        carried = set(carrying(old, network))
        gain, copies = dict[LinkId, int](), 1
        for fork in route.forks:
            hops = [hop for hop, _ in fork.old.hops + fork.new.hops]
            gain |= {hop: demand * (copies - (hop in carried)) for hop in hops}
            if fork in route.blocks and not fork.old.dead:
                # After a shortcut, new packets catch up with old ones on every link downstream.
                errors = sum(network.links[hop].delay_error for hop in hops)
                copies += fork.old.end != fork.new.end or fork.old.delay + errors > fork.new.delay
        return _Move(links, gain, route.crosses)


def _with_flips(stage: Scenario, flips: Iterable[Update]) -> Plan:
    """The plan that has these flips, and every other at 0."""
    times = {(flip.flow, flip.switch): flip.at for flip in flips}
    routes = (route_of(f, stage.network) for f in stage.flows if f.moves and f.old and f.new)
    schedule = {
        route: {b.switch: times.get((route.flow.name, b.switch), 0) for b in route.blocks}
        for route in routes
    }
    _, updates, verdict = judge(stage, schedule)
    return Plan(
        Status.FEASIBLE if verdict.safe else Status.UNSAFE,
        updates,
        queues=verdict.queues,
        warnings=tuple(dict.fromkeys((*stage.warnings, *verdict.warnings))),
        longest_wait=verdict.longest_wait,
        reordered=verdict.reordered,
        settles_at=verdict.settles_at,
    )
