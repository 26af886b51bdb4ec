"""Reroutes in stages, for when no plan of one stage is safe."""

import time
from collections.abc import Callable
from dataclasses import replace

from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.paths import NoPaths, choose_paths
from chronicle_ryu.planning.paths.layout import Layout
from chronicle_ryu.planning.verify.stages import between, drained_at


def plan_in_stages(
    scenario: Scenario, plan_stage: Callable[[Scenario, float], Plan], deadline: float
) -> Plan | None:
    """A plan in which one flow waits on a temporary path, if one is found."""
    try:
        routed = choose_paths(scenario, deadline)
    except NoPaths:
        return None
    old, new = ({f.name: getattr(f, end) for f in routed.flows} for end in ("old", "new"))
    chosen = {f.name: new[f.name] for f in scenario.flows if f.new != new[f.name]}
    for flow in (flow for flow in routed.flows if flow.moves and flow.old and flow.new):
        layout = Layout(between(routed, old, old), float("inf"))
        layout.lift(flow.name)
        layout.shunned[flow.name] |= {flow.old, flow.new}
        path = layout.route(flow.name, layout.capacity)
        if not path or time.monotonic() > deadline:
            continue
        stages, aside = [], old | {flow.name: path}
        for before, after in ((old, aside), (aside, new)):
            part = between(routed, before, after)
            made = plan_stage(part, deadline)
            if made.safe and made.settles_at is not None:
                paths = {f.name: f.new for f in part.flows if f.moves}
                stages.append(replace(made, chosen=paths, settles_at=drained_at(part, made)))
        if len(stages) == 2:
            return Plan.in_stages(stages, chosen)
    return None
