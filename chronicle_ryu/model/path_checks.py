"""Whether the paths that a plan names are paths that its scenario allows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from chronicle_ryu.model.conflicts import overlaps
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_rate


class Objection(NamedTuple):
    """One thing that is wrong with the paths of these flows, as a sentence with no full stop."""

    flows: tuple[str, ...]
    text: str


def end_points(path: Path) -> str:
    return f"from {path.switches[0]} to {path.switches[-1]}"


def why_not_a_path(flow: Flow, path: Path, network: Network) -> str | None:
    """Why the flow can never be on this path, whatever its goals."""
    if not path:
        return "the scenario does not remove it" if flow.new else None
    if end_points(path) != (ends := end_points(flow.old or flow.new)):
        return f"the path runs {end_points(path)}, but the flow {ends}"
    if len(set(path.switches)) < len(path.switches):
        return f"the path {path} visits a switch twice"
    joined = [hop[:2] for hop in path.links if hop in network.links]
    if joined != list(pairwise(path.switches)) or len(joined) != len(path.links):
        return f"the network's links do not join up the path {path}"
    links = (network.links[hop] for hop in path.links)
    unknown = next((link.id for link in links if link.up and link.delay is None), None)
    return f"the scenario gives no delay for {unknown}" if unknown else None


def why_not_its_new_path(flow: Flow, path: Path, scenario: Scenario) -> str | None:
    """Why a plan may not leave the flow on this path."""
    if path == flow.new:
        return None
    if (flow.moves and not flow.new.is_open) or flow.name in scenario.goals.pinned:
        return "the scenario does not leave its path open"
    return why_not_a_path(flow, path, scenario.network)


def breaches(flow: Flow, path: Path, scenario: Scenario) -> Iterator[str]:
    """How the path misses the flow's goals or its waypoints, each worded to follow "the path"."""
    yield from scenario.goals.breaches(flow.name, path, scenario.network)
    for switch in flow.missed_waypoints(path):
        yield f'does not pass {switch}, which is in its "always_via"'


def missed_goals(scenario: Scenario, flows: Sequence[Flow]) -> Iterator[Objection]:
    """`flows` are the scenario's, each with the new path that a plan gives it."""
    for flow in flows:
        for breach in breaches(flow, flow.new, scenario):
            yield Objection((flow.name,), f'flow "{flow.name}": its path {breach}')
    if scenario.goals.max_utilisation:
        loads = Counter[LinkId]()
        for flow in flows:
            loads.update(dict.fromkeys(flow.new.links, flow.demand))
        for hop, load in loads.items():
            link = scenario.network.links[hop]
            if link.up and load > scenario.goals.ceiling(link):
                text = (
                    f'the paths put {format_rate(load)} on {hop}, which is over "max_utilisation"'
                )
                yield Objection((), text)


def shared_switches(scenario: Scenario) -> Iterator[Objection]:
    """Where flows with overlapping matches meet, and may not."""
    for flow, other, switch in overlaps(scenario.flows, scenario.network.hosts):
        yield Objection(
            (flow.name, other.name),
            f'flows "{flow.name}" and "{other.name}" have overlapping matches, and both pass '
            f"{switch}",
        )
