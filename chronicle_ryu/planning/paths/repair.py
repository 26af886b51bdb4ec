"""Moving as many flows off dead links as can be moved, where not all of them can."""

from dataclasses import replace

from chronicle_ryu.model.goals import FlowGoal, Goals, Span
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths.choice import choose_paths
from chronicle_ryu.planning.paths.refusals import NoPaths


def repairable(scenario: Scenario, deadline: float) -> Scenario:
    """The scenario with goals for the broken flows for which paths are found.

    If there are none, it asks for all of them, so that the planner says why not.
    """
    links = scenario.network.links
    goals = {
        flow.name: FlowGoal(avoid=dead)
        for flow in sorted(scenario.flows, key=lambda flow: flow.demand)
        if (dead := tuple(Span(*hop) for hop in flow.old.links if not links[hop].up))
    }

    def asking(names: list[str]) -> Scenario:
        return replace(scenario, goals=Goals({name: goals[name] for name in names}))

    kept: list[str] = []
    groups = [list(goals)]
    while groups and clock.now() < deadline:
        group = groups.pop()
        try:
            choose_paths(asking(kept + group), deadline)
            kept += group
        except NoPaths:
            if half := len(group) // 2:
                groups += [group[half:], group[:half]]
    if not kept or len(kept) == len(goals):
        return scenario
    left = format_list(sorted(goals.keys() - set(kept)))
    return replace(asking(kept), warnings=(f"no working path was found for {left}.",))
