"""A plan's `paths`: the new paths that were chosen for a scenario's goals."""

from collections import Counter

from chronicle_ryu.config.paths import PathReader, end_points
from chronicle_ryu.config.syntax.document import Node
from chronicle_ryu.config.syntax.reader import Reader, no_such
from chronicle_ryu.model.conflicts import overlaps
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_rate

_ADVICE = "Plan this scenario again."


def read_chosen(reader: Reader, node: Node | None, scenario: Scenario) -> Scenario:
    paths = PathReader(reader, scenario.network, every_link=True)
    flows = {flow.name: flow for flow in scenario.flows}
    chosen, lines = {}, {}
    for name, (line, entry) in reader.pairs(node, "paths").items():
        where, lines[name] = f'paths: flow "{name}"', line
        if name not in flows:
            reader.report(line, f"paths: {no_such('flow', name, flows, _ADVICE)}")
        elif path := paths.read(entry, where):
            if objection := _objection(flows[name], path, scenario):
                reader.report(line, f"{where}: {objection}. {_ADVICE}")
            chosen[name] = path
    for flow in scenario.flows:
        if flow.new.is_open and flow.name not in lines:
            reader.report(None, f'paths: the plan gives flow "{flow.name}" no path. {_ADVICE}')
    reader.finish()

    result = scenario.with_paths(chosen)
    for flow in result.flows:
        for breach in scenario.goals.breaches(flow.name, flow.new, scenario.network):
            reader.report(lines.get(flow.name), f'flow "{flow.name}": its path {breach}. {_ADVICE}')
    for flow, other, switch in overlaps(result.flows, scenario.network.hosts):
        reader.report(
            lines.get(flow.name) or lines.get(other.name),
            f'flows "{flow.name}" and "{other.name}" have overlapping matches, and both pass '
            f"{switch}. {_ADVICE}",
        )
    if scenario.goals.max_utilisation:
        loads = Counter[LinkId]()
        for flow in result.flows:
            loads.update(dict.fromkeys(flow.new.links, flow.demand))
        for hop, load in loads.items():
            link = scenario.network.links[hop]
            if link.up and load > scenario.goals.ceiling(link):
                cause = (
                    f'the paths put {format_rate(load)} on {hop}, which is over "max_utilisation"'
                )
                reader.report(None, f"{cause}. {_ADVICE}")
    return result


def _objection(flow: Flow, path: Path, scenario: Scenario) -> str | None:
    if path == flow.new:
        return None
    if (flow.moves and not flow.new.is_open) or flow.name in scenario.goals.pinned:
        return "the scenario does not leave its path open"
    if end_points(path) != end_points(flow.new):
        return f"the path runs {end_points(path)}, but the flow {end_points(flow.new)}"
    links = (scenario.network.links[hop] for hop in path.links)
    unknown = next((link.id for link in links if link.up and link.delay is None), None)
    return f"the scenario gives no delay for {unknown}" if unknown else None
