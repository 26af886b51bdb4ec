"""Keeping flows off links whose MTU is smaller than that of the path that they have."""

from dataclasses import replace

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.goals import FlowGoal, NamedLinks
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list


def smaller_mtu(scenario: Scenario, made: Plan) -> str | None:
    """What is wrong, if the plan moves some flow onto a smaller MTU, if only for a stage."""
    links = scenario.network.links
    if len({link.mtu for link in links.values()} - {None}) < 2:
        return None
    found: dict[str, tuple[LinkId, int]] = {}
    for flow in scenario.with_paths(made.chosen).flows:
        paths = (flow.new, *(stage.chosen.get(flow.name, flow.old) for stage in made.stages))
        had = _path_mtu(flow, scenario.network)
        for hop in (hop for path in paths for hop in path.links):
            if had and (links[hop].mtu or had) < had:
                found.setdefault(flow.name, (hop, had))
    if not found:
        return None
    name, (hop, had) = next(iter(found.items()))
    others = f" So would {format_list(list(found)[1:])}." if len(found) > 1 else ""
    return (
        f"{name} would go from an MTU of {had} to {links[hop].mtu}, at link {hop}, and lose its "
        f"larger packets.{others}"
    )


def keeping_mtus(scenario: Scenario) -> Scenario:
    """The scenario with goals that no chosen path has a smaller MTU than the flow's present one."""
    goals, links = scenario.goals, scenario.network.links
    by_flow = dict(goals.by_flow)
    smaller: dict[int, tuple[NamedLinks, ...]] = {}
    for flow in scenario.flows:
        if (had := _path_mtu(flow, scenario.network)) and not flow.moves:
            if had not in smaller:
                smaller[had] = tuple(
                    NamedLinks(*k.id) for k in links.values() if (k.mtu or had) < had
                )
            own = by_flow.get(flow.name, FlowGoal())
            by_flow[flow.name] = replace(own, avoid=own.avoid + smaller[had])
    return replace(scenario, goals=replace(goals, by_flow=by_flow))


def _path_mtu(flow: Flow, network: Network) -> int | None:
    return min(filter(None, (network.links[hop].mtu for hop in flow.old.links)), default=None)
