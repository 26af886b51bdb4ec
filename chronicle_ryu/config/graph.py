"""A scenario from a networkx graph, held to the same rules as a file."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from chronicle_ryu.config.load import as_scenario, opened
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.scenario import Scenario

# Each of a link's keys, and the attribute that gives it as a plain number instead.
_IN_NUMBERS = {
    "capacity": ("capacity_bps", "bps"),
    "delay": ("delay_ns", "ns"),
    "delay_error": ("delay_error_ns", "ns"),
    "buffer": ("buffer_bytes", "B"),
}


def scenario_of(
    graph: Any, flows: Iterable[Mapping[str, Any]], goals: Mapping[str, Any]
) -> Scenario:
    if not hasattr(graph, "is_multigraph"):
        raise InputError(f"a networkx graph is needed, and not a {type(graph).__name__}.")
    edges, links = [], []
    for edge, link in link_entries(graph):
        edges.append(edge)
        links.append(_line(link))
    # One link to a line, so that a problem's line tells its edge.
    rest = _line({"flows": [dict(flow) for flow in flows], **goals}).removeprefix("{")
    text = '{"network": {"links": [\n' + ",\n".join(links) + "\n]}, " + rest
    try:
        return as_scenario(*opened(text.encode(), "graph"), live=False, apply_settings=True)
    except InputError as error:
        places = dict(enumerate((f"edge {edge!r}" for edge in edges), 2))
        raise InputError(
            Problem(p.message, places.get(p.line or 0)) for p in error.problems
        ) from None


def link_entries(graph: Any) -> Iterator[tuple[tuple[object, object], dict[str, Any]]]:
    """Each edge, and its entry in `links`.

    Parallel edges get ports, counted from 1 on each switch, so that a path can choose one.
    """
    ports: dict[object, int] = {}
    for one, other, attributes in graph.edges(data=True):
        ends = [str(one), str(other)]
        if graph.number_of_edges(one, other) > 1:
            for node in (one, other):
                ports[node] = ports.get(node, 0) + 1
            ends = [f"{node}:{ports[node]}" for node in (one, other)]
        link: dict[str, Any] = (
            {"from": ends[0], "to": ends[1]} if graph.is_directed() else {"between": ends}
        )
        for key, (numeric, unit) in _IN_NUMBERS.items():
            if numeric in attributes:
                link[key] = f"{_whole(attributes[numeric])}{unit}"
            elif key in attributes:
                link[key] = str(attributes[key])
        yield (one, other), link


def _whole(number: Any) -> object:
    return round(number) if isinstance(number, float) and abs(number) < 1e30 else number


def _line(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)
