"""The reading and planning that the controller hands to another process."""

import json
import time
from dataclasses import dataclass, field, replace

from chronicle_ryu.config import read_reroute
from chronicle_ryu.controller.reroute import Options, Scheme
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning.paths.repair import repairable
from chronicle_ryu.planning.planner import at_once, plan


@dataclass(frozen=True)
class Planned:
    flows: tuple[Flow, ...]  # those that change
    plan: Plan
    earlier_demands: dict[str, int] = field(default_factory=dict)
    document: str = ""  # Reroute.planning


def plan_file(text: bytes, name: str, options: Options, present: Scenario) -> Planned:
    asked = read_reroute(text, name, present.network, present.flows)
    scenario = replace(asked, settings=present.settings, timing=present.timing)
    if options.repair:
        scenario = repairable(scenario, time.monotonic() + present.settings.time_limit / SECOND / 2)
    planned = plan_scenario(scenario, options)
    demands = {flow.name: flow.demand for flow in present.flows}
    restated = [f for f in asked.flows if demands.get(f.name, f.demand) != f.demand]
    changed = {flow.name: flow for flow in (*restated, *planned.flows)}
    hops = {hop: None for flow in changed.values() for hop in (*flow.old.links, *flow.new.links)}
    links = [present.network.links[hop].to_json() for hop in hops]
    return Planned(
        tuple(changed.values()),
        planned.plan,
        {flow.name: demands[flow.name] for flow in restated},
        json.dumps({"links": links, "plan": planned.plan.to_json()}),
    )


def plan_scenario(scenario: Scenario, options: Options) -> Planned:
    time_limit = scenario.settings.time_limit / SECOND
    if options.scheme is Scheme.AT_ONCE:
        made = at_once(scenario, time_limit)
    else:
        made = plan(scenario, time_limit=time_limit, allow_overload=options.allow_overload)
    flows = scenario.with_paths(made.chosen).flows
    return Planned(tuple(flow for flow in flows if flow.moves), made)
