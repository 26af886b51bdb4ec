"""A plan's `paths`, which were chosen for a scenario's goals, and its `stages`."""

from chronicle_ryu.config.paths import PathReader
from chronicle_ryu.config.syntax.document import Items, Node
from chronicle_ryu.config.syntax.reader import Key, Reader, no_such
from chronicle_ryu.config.updates import read_updates
from chronicle_ryu.model.flow import NO_PATH, Path
from chronicle_ryu.model.path_checks import missed_goals, shared_switches, why_not_its_new_path
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario

PLAN = {"updates": Key(None, "[...]", required=True), "paths": Key(None)}
STAGED_PLAN = {
    "stages": Key(None, "[{paths: {...}, updates: [...]}]", required=True),
    "paths": Key(None),
}
_ADVICE = "Plan this scenario again."


def read_chosen(reader: Reader, node: Node | None, scenario: Scenario) -> Scenario:
    """The scenario with these paths in place of its goals, which they must meet."""
    chosen = _read_paths(reader, node, scenario, "paths")
    lines = {name: line for name, (line, _) in reader.pairs(node, "paths").items()}
    for flow in scenario.flows:
        if flow.name in chosen:
            if cause := why_not_its_new_path(flow, chosen[flow.name], scenario):
                reader.report(lines[flow.name], f'paths: flow "{flow.name}": {cause}. {_ADVICE}')
        elif flow.new.is_open and flow.name not in lines:
            reader.report(None, f'paths: the plan gives flow "{flow.name}" no path. {_ADVICE}')
    reader.finish()

    result = scenario.with_paths(chosen)
    for names, text in (*missed_goals(scenario, result.flows), *shared_switches(result)):
        reader.report(next(filter(None, map(lines.get, names)), None), f"{text}. {_ADVICE}")
    return result


def read_stages(reader: Reader, node: Node | None, paths: Node | None, scenario: Scenario) -> Plan:
    """A plan in stages, as it is written. Where its paths lead is for the verifier to judge."""
    if isinstance(node, Items) and not node.items:
        reader.report(node.line, "stages: the list is empty. Give at least one stage.")
    stages = []
    for number, entry in enumerate(reader.items(node, "stages"), 1):
        where = f"stage {number}"
        fields = reader.section(entry, PLAN, where, others=True)
        moved = _read_paths(reader, fields.get("paths"), scenario, f"{where}: paths")
        updates = read_updates(reader, fields.get("updates"), f"{where}: ")
        stages.append(Plan(Status.UNKNOWN, updates, chosen=moved))
    chosen = _read_paths(reader, paths, scenario, "paths")
    return Plan(Status.UNKNOWN, chosen=chosen, stages=tuple(stages))


def _read_paths(
    reader: Reader, node: Node | None, scenario: Scenario, where: str
) -> dict[str, Path]:
    """An empty list is the path of a flow that is removed."""
    paths = PathReader(reader, scenario.network, every_link=True)
    names = dict.fromkeys(flow.name for flow in scenario.flows)
    found = {}
    for name, (line, entry) in reader.pairs(node, where).items():
        if name not in names:
            reader.report(line, f"{where}: {no_such('flow', name, names, _ADVICE)}")
        elif isinstance(entry, Items) and not entry.items:
            found[name] = NO_PATH
        elif path := paths.read(entry, f'{where}: flow "{name}"'):
            found[name] = path
    return found
