"""Moving as many flows off dead links as can be moved, where not all of them can."""

from dataclasses import replace

from chronicle_ryu.model.goals import FlowGoal, Goals, NamedLinks
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths.choice import choose_paths
from chronicle_ryu.planning.paths.refusals import NoPaths

NOT_CONNECTED = "is not connected"  # in Network.closed: a switch whose rules cannot be changed


def repairable(scenario: Scenario, deadline: float, *, declared_too: bool = True) -> Scenario:
    """The scenario with goals for the broken flows for which paths are found.

    If there are none, it asks for all of them, so that the planner says why not. A flow is broken
    if a link of its path is down, or if the path misses a goal of the flow's own.
    """
    links = scenario.network.links
    goals = {}
    for flow in sorted(scenario.flows, key=lambda flow: flow.demand):
        own = scenario.goals.by_flow.get(flow.name, FlowGoal())
        dead = tuple(NamedLinks(*hop) for hop in flow.old.links if not links[hop].up)
        is_broken = dead or any(place in flow.old.switches for place in own.avoid)
        if is_broken and (flow.learnt or declared_too):
            goals[flow.name] = replace(own, avoid=own.avoid + dead)

    def asking(names: list[str]) -> Scenario:
        return replace(scenario, goals=Goals({name: goals[name] for name in names}))

    kept: list[str] = []
    groups = [list(goals)]
    while groups and clock.now() < deadline:
        group = groups.pop()
        try:
            fits = _can_be_written(choose_paths(asking(kept + group), deadline))
        except NoPaths:
            fits = False
        if fits:
            kept += group
        elif half := len(group) // 2:
            groups += [group[half:], group[:half]]
    if not kept or len(kept) == len(goals):
        return asking(list(goals))
    left = format_list(sorted(goals.keys() - set(kept)))
    return replace(asking(kept), warnings=(f"no working path was found for {left}.",))


def _can_be_written(routed: Scenario) -> bool:
    """Whether every new path leaves each switch that is away by the link that it uses now."""
    closed = routed.network.closed
    return not any(
        closed.get(hop.source) == NOT_CONNECTED and hop not in flow.old.links
        for flow in routed.flows
        for hop in flow.new.links
    )
