"""Reading a plan as `chronicle plan` writes it, however large its scenario makes it.

Such a plan can pass the limits on other files, and can have keys that YAML reads in its own way.
"""

import json
from typing import Any

from chronicle_ryu.config.syntax.document import Items, KeyValues, Node, Text
from chronicle_ryu.config.syntax.limits import brackets_too_deep
from chronicle_ryu.model.scenario import Scenario

_PER_ENTRY = 200  # bytes of an update or a queue, without its names
_MOST_PATHS = 8  # that one flow takes and leaves, over all stages


def largest_plan(scenario: Scenario) -> int:
    """A size in bytes that no plan for this scenario reaches."""
    links = scenario.network.links
    switches = {switch for link in links for switch in (link.source, link.target)}
    longest = max((len(json.dumps(switch)) for switch in switches), default=0)
    names = sum(_PER_ENTRY + 2 * longest + 2 * len(json.dumps(f.name)) for f in scenario.flows)
    return _MOST_PATHS * (len(switches) * names + len(links) * (_PER_ENTRY + 2 * longest))


def json_tree(data: bytes) -> Node | None:
    """A JSON document as a tree without line numbers. None if it is anything else."""
    if brackets_too_deep(data):
        return None
    try:
        return _node(json.loads(data, object_pairs_hook=_pairs, parse_int=str, parse_float=str))
    except (ValueError, RecursionError):
        return None


def _pairs(pairs: list[tuple[str, Any]]) -> KeyValues:
    found = {key.strip(): (1, _node(value)) for key, value in pairs}
    if len(found) < len(pairs):
        raise ValueError("a key is repeated")
    return KeyValues(1, found)


def _node(value: Any) -> Node:
    if isinstance(value, KeyValues):
        return value
    if isinstance(value, list):
        return Items(1, [_node(each) for each in value])
    return Text(1, value) if isinstance(value, str) else Text(1, json.dumps(value), value is None)
