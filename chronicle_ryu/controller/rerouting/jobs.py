"""The reading, planning and drawing that the controller hands to another process."""

import json
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

from chronicle_ryu.config import read_reroute
from chronicle_ryu.controller.rerouting.caveats import caveats
from chronicle_ryu.controller.rerouting.demands import Demands, Rates, with_demands
from chronicle_ryu.controller.rerouting.yielding import plan_yielding
from chronicle_ryu.controller.store.record import Options, Scheme
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.baselines import Ordering, ordering
from chronicle_ryu.planning.paths.graph import members
from chronicle_ryu.planning.paths.repair import repairable
from chronicle_ryu.planning.planner import at_once, plan
from chronicle_ryu.planning.traffic.blocks import carrying


@dataclass(frozen=True)
class Planned:
    """What planning a reroute gives back to the controller."""

    flows: tuple[Flow, ...]  # those that change, with their demands as declared
    plan: Plan
    earlier_demands: dict[str, int] = field(default_factory=dict)
    document: str = ""  # Reroute.planning
    ordering: Ordering | None = None  # for an untimed scheme
    drained: frozenset[str | LinkId] = frozenset()


def plan_file(text: bytes, name: str, options: Options, present: Scenario, rates: Rates) -> Planned:
    asked = read_reroute(text, name, present.network, present.flows)
    scenario = replace(asked, settings=present.settings, timing=present.timing)
    planned, counted = _plan(scenario, options, Demands.of(scenario, rates))
    demands = {flow.name: flow.demand for flow in present.flows}
    restated = [f for f in asked.flows if demands.get(f.name, f.demand) != f.demand]
    changed = {flow.name: flow for flow in (*restated, *planned.flows)}

    steady, used = Counter[LinkId](), {}
    for flow in counted.flows:
        if flow.name in changed:
            used[flow.name] = flow.demand
        else:
            steady.update(dict.fromkeys(carrying(flow.old, asked.network), flow.demand))
    links = [k.to_json() | {"steady_bps": steady[k.id]} for k in asked.network.links.values()]
    return replace(
        planned,
        flows=tuple(changed.values()),
        drained=frozenset(members(asked.goals.drain, asked.network)),
        earlier_demands={flow.name: demands[flow.name] for flow in restated},
        document=json.dumps({"links": links, "demands_bps": used, "plan": planned.plan.to_json()}),
    )


def plan_scenario(
    declared: Scenario, options: Options, rates: Rates, *, strict: bool = True
) -> Planned:
    """Plan with the measured rates. Unless `strict`, a rate that is missing is no obstacle."""
    return _plan(declared, options, Demands.of(declared, rates, strict=strict))[0]


def _plan(declared: Scenario, options: Options, demands: Demands) -> tuple[Planned, Scenario]:
    """The result, and the scenario with the paths and the demands that it counts on."""
    made, used = plan_yielding(declared, demands, partial(_plan_once, options))
    routed = declared.with_paths(made.chosen)
    counted = with_demands(routed, used)
    if made.updates:
        made = replace(made, warnings=made.warnings + caveats(counted, demands, made))
    flows = tuple(flow for flow in routed.flows if flow.moves)
    if options.scheme.is_timed or not made.updates:
        return Planned(flows, made), counted
    reason = f"{options.scheme.value} orders its flips as it goes, and is not verified."
    unverified = Plan(Status.UNSAFE, reason=reason, warnings=made.warnings, chosen=made.chosen)
    return Planned(flows, unverified, ordering=ordering(options.scheme.value, counted)), counted


def _plan_once(options: Options, scenario: Scenario, time_limit: float) -> Plan:
    if options.repair:
        scenario = repairable(scenario, time.monotonic() + time_limit / 2)
    if options.scheme is Scheme.TIMED:
        return plan(scenario, time_limit=time_limit, allow_overload=options.allow_overload)
    return at_once(scenario, time_limit)


def draw(flows: tuple[Flow, ...], planning: str) -> str:
    """A reroute's picture, as JSON."""
    from chronicle_ryu.report import picture

    document = json.loads(planning)
    steady = {Link.from_json(each): each["steady_bps"] for each in document["links"]}
    used = [replace(flow, demand=document["demands_bps"][flow.name]) for flow in flows]
    loads = {link.id: load for link, load in steady.items()}
    return json.dumps(picture(Network.of(steady), used, loads, document["plan"]))
