"""The reading, planning and drawing that the controller hands to another process."""

import json
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from chronicle_ryu.config import named_flows
from chronicle_ryu.controller.rerouting.live_planning.asked import NO_PORT, Change
from chronicle_ryu.controller.rerouting.live_planning.caveats import with_caveats
from chronicle_ryu.controller.rerouting.live_planning.demands import (
    Demands,
    Measurements,
    planning_demands,
    with_demands,
)
from chronicle_ryu.controller.rerouting.live_planning.drained_places import heeding_drains
from chronicle_ryu.controller.rerouting.live_planning.mtus import keeping_mtus, smaller_mtu
from chronicle_ryu.controller.rerouting.live_planning.yielding import plan_yielding
from chronicle_ryu.controller.store.drains import Drained
from chronicle_ryu.controller.store.record import Options, Scheme
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.goals import Goals, Place
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import refusals
from chronicle_ryu.planning.baselines import Ordering, ordering
from chronicle_ryu.planning.paths.graph import members
from chronicle_ryu.planning.planner import at_once, plan
from chronicle_ryu.planning.repair import NO_PATH_FOUND, plan_repair
from chronicle_ryu.planning.traffic.blocks import carrying
from chronicle_ryu.planning.updates import flip_times, judge_flips
from chronicle_ryu.planning.verify.stages import drained_at, stage_scenarios


@dataclass(frozen=True)
class Planned:
    """What planning a reroute gives back to the controller."""

    flows: tuple[Flow, ...]  # those that change or make a detour, with their demands as declared
    plan: Plan
    earlier_demands: dict[str, int] = field(default_factory=dict)
    earlier_waypoints: dict[str, tuple[str, ...]] = field(default_factory=dict)
    document: str = ""  # Reroute.planning
    ordering: Ordering | None = None  # for an untimed scheme
    drained: frozenset[str | LinkId] = frozenset()
    places: tuple[Place, ...] = ()  # the same, as the file names them

    @property
    def can_run(self) -> bool:
        return self.plan.safe or self.plan.status is Status.UNSAFE

    @property
    def needs_the_network(self) -> bool:
        """Whether its load is more than that of its flows on both their paths."""
        return bool(self.plan.stages or self.plan.queues)

    @property
    def on_every_path(self) -> Iterator[Flow]:
        """The flows, and under a name of its own, a copy of each for each temporary path."""
        detours = self.plan.detours
        for flow in self.flows:
            yield flow
            for number, path in enumerate(detours.get(flow.name, ()), 1):
                yield replace(flow, name=f"{flow.name} on detour {number}", new=path)

    @property
    def why_left(self) -> str | None:
        """Why a repair leaves flows where they are."""
        warnings = (text for text in self.plan.warnings if text.startswith(NO_PATH_FOUND))
        return self.plan.reason or next((text.partition(": ")[2] for text in warnings), None)


def names_in(text: bytes) -> tuple[frozenset[str] | None]:
    """In a tuple, as a job's outcome cannot be None."""
    return (named_flows(text),)


def plan_change(
    change: Change,
    options: Options,
    present: Scenario,
    rates: Measurements,
    staying: Sequence[Flow] = (),
    drained: Drained | None = None,
    *,
    explain: bool = True,
) -> Planned:
    """`staying` is the load of the flows that `present` leaves out."""
    asked = scenario = change.applied_to(present)
    if staying:
        pinned = asked.goals.pinned.union(flow.name for flow in staying)
        goals = asked.goals and replace(asked.goals, pinned=pinned)
        scenario = replace(asked, flows=(*asked.flows, *staying), goals=goals)
    planned, counted = _plan_within_mtus(scenario, change, options, rates, explain=explain)
    planned = replace(planned, plan=heeding_drains(planned.plan, planned.flows, drained or {}))
    before = {flow.name: flow for flow in present.flows}
    pairs = [(before[flow.name], flow) for flow in asked.flows if flow.name in before]
    demands = {was.name: was.demand for was, flow in pairs if was.demand != flow.demand}
    waypoints = {was.name: was.always_via for was, f in pairs if was.always_via != f.always_via}
    restated = (flow for _, flow in pairs if flow.name in demands or flow.name in waypoints)
    changed = {flow.name: flow for flow in (*restated, *planned.flows)}
    for name in changed.keys() & change.goals.by_flow.keys():  # a repair took its path to be cut
        changed[name] = replace(changed[name], old=before[name].old)
    return replace(
        planned,
        flows=tuple(changed.values()),
        drained=frozenset(members(asked.goals.drain, asked.network)),
        places=asked.goals.drain,
        earlier_demands=demands,
        earlier_waypoints=waypoints,
        document=_document(counted, changed, planned.plan),
    )


def still_safe(present: Scenario, stages: Sequence[Plan], rates: Measurements) -> tuple[Plan, ...]:
    """The stages with the same flips, verified on the network as it is now; or else nothing."""
    scenario = planning_demands(present, rates, strict=False)
    checked = []
    for stage, step in zip(stages, stage_scenarios(scenario, stages), strict=True):
        if refusals.dead_end(step):
            return ()
        _, updates, verdict = judge_flips(step, flip_times(stage))
        if not verdict.safe or (verdict.settles_at is None and stage is not stages[-1]):
            return ()
        judged = replace(
            stage, updates=updates, queues=verdict.queues, settles_at=verdict.settles_at
        )
        checked.append(replace(judged, settles_at=drained_at(step, judged)))
    return tuple(checked)


def plan_onward(change: Change, first: Scenario, rest: Scenario, rates: Measurements) -> Planned:
    """Plan the `rest` of a reroute, with detours that keep to the goals of its request.

    `first` has the flows as that request found them.
    """
    goals = change.applied_to(first).goals
    pinned = frozenset(flow.name for flow in rest.flows)
    return plan_rest(replace(rest, goals=Goals(goals.by_flow, goals.drain, pinned=pinned)), rates)


def plan_rest(rest: Scenario, rates: Measurements) -> Planned:
    """Plan from between two stages to the flows' `new` paths, with detours if need be."""
    demands = Demands.of(rest, rates, strict=False)
    planned, counted = _plan(rest, Change(), Options(detours=True), demands)
    names = {flow.name for flow in planned.flows}
    return replace(planned, document=_document(counted, names, planned.plan))


def _document(counted: Scenario, changed: Container[str], made: Plan) -> str:
    steady, used = Counter[LinkId](), {}
    for flow in counted.flows:
        if flow.name in changed:
            used[flow.name] = flow.demand
        else:
            steady.update(dict.fromkeys(carrying(flow.old, counted.network), flow.demand))
    real = (link for link in counted.network.links.values() if link.source_port != NO_PORT)
    links = [link.to_json() | {"steady_bps": steady[link.id]} for link in real]
    return json.dumps({"links": links, "demands_bps": used, "plan": made.to_json()})


def plan_scenario(
    declared: Scenario, options: Options, rates: Measurements, *, strict: bool = True
) -> Planned:
    """Plan with the measured rates. Unless `strict`, a rate that is missing is no obstacle."""
    return _plan(declared, Change(), options, Demands.of(declared, rates, strict=strict))[0]


def _plan_within_mtus(
    asked: Scenario, change: Change, options: Options, rates: Measurements, *, explain: bool
) -> tuple[Planned, Scenario]:
    demands = Demands.of(asked, rates, strict=not change.repair)
    planned, counted = _plan(asked, change, options, demands, explain=explain)
    made = planned.plan
    if not (made.updates or made.stages or planned.ordering):
        return planned, counted
    if (problem := smaller_mtu(asked, made)) is None:
        return planned, counted
    if made.chosen or made.stages:
        again, counted_again = _plan(keeping_mtus(asked), change, options, demands)
        repairs_fewer = change.repair and len(again.flows) < len(planned.flows)
        if again.plan.safe and not repairs_fewer and smaller_mtu(asked, again.plan) is None:
            return again, counted_again
    if options.allow_smaller_mtu or change.repair:  # for a dead flow, small packets are a gain
        lossy = replace(made, warnings=(*made.warnings, problem), may_lose=True)
        return replace(planned, plan=lossy), counted
    reason = f"{problem} Choose another path, or add --allow-smaller-mtu."
    return Planned((), Plan(Status.UNKNOWN, reason=reason)), counted


def _plan(
    declared: Scenario, change: Change, options: Options, demands: Demands, *, explain: bool = False
) -> tuple[Planned, Scenario]:
    """The result, and the scenario with the paths and the demands that it counts on."""

    def plan_once(scenario: Scenario, time_limit: float, is_last: bool) -> Plan:
        if change.repair:
            broken = sorted(change.names or ())
            return plan_repair(scenario, broken, time_limit, make_room=change.repair.makes_room)
        return _plan_once(scenario, options, time_limit, explain=explain and is_last)

    made, used = plan_yielding(declared, demands, plan_once)
    routed = declared.with_paths(made.chosen)
    counted = with_demands(routed, used)
    if made.updates:
        made = with_caveats(made, counted, demands, made)
    for stage, step in zip(made.stages, stage_scenarios(counted, made.stages), strict=True):
        made = with_caveats(made, step, demands, stage)
    moved = {name for stage in made.stages for name in stage.chosen}
    flows = tuple(flow for flow in routed.flows if flow.moves or flow.name in moved)
    if options.scheme.is_timed or not made.updates:
        return Planned(flows, made), counted
    reason = f"{options.scheme.value} orders its flips as it goes, and is not verified."
    unverified = Plan(Status.UNSAFE, reason=reason, warnings=made.warnings, chosen=made.chosen)
    return Planned(flows, unverified, ordering=ordering(options.scheme.value, counted)), counted


def _plan_once(scenario: Scenario, options: Options, time_limit: float, *, explain: bool) -> Plan:
    if options.scheme is Scheme.TIMED:
        return plan(
            scenario,
            time_limit=time_limit,
            allow_overload=options.allow_overload,
            detours=scenario.settings.detours if options.detours is None else options.detours,
            explain=explain,
            awaited=options.at is None,
            bursty=True,
        )
    return at_once(scenario, time_limit)


def draw(
    flows: tuple[Flow, ...], planning: str, positions: Mapping[str, tuple[float, float]]
) -> str:
    """A reroute's picture, as JSON."""
    from chronicle_ryu.report import picture

    document = json.loads(planning)
    steady = {Link.from_json(each): each["steady_bps"] for each in document["links"]}
    used = [replace(flow, demand=document["demands_bps"][flow.name]) for flow in flows]
    loads = {link.id: load for link, load in steady.items()}
    network = replace(Network.of(steady), positions=positions)
    return json.dumps(picture(network, used, loads, document["plan"]))
