"""What a scenario needs and a source may lack: sound names, delays and capacities."""

import math
import re
import unicodedata
from collections import Counter
from statistics import median_low
from typing import Any

import networkx as nx

from chronicle_ryu.importing.draft import Draft, refusal
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND, format_duration, format_rate

_EARTH_RADIUS = 6371  # km
_FIBRE = 5 * MICROSECOND  # for each km
_GBPS = 10**9
_LONGEST_NAME = 60


def cleaned(label: str) -> str:
    """A label as a name that needs no quotes in a shell: "St. John's" becomes St-Johns."""
    letters = re.sub("['\u2019]", "", unicodedata.normalize("NFC", label))
    kept = (c if c == "_" or unicodedata.category(c)[0] in "LMN" else " " for c in letters)
    return "-".join("".join(kept).split())[:_LONGEST_NAME]


def name_switches(draft: Draft) -> None:
    """Make each node's key its name. Those that share a label get their node's id after it."""
    labels = dict(draft.graph.nodes(data="label"))
    wanted = {node: label if draft.emulated else cleaned(label) for node, label in labels.items()}
    counts = Counter(wanted.values())
    names = {node: name for node, name in wanted.items() if name and counts[name] == 1}
    changed = [
        f'"{labels[node]}" is {name}' for node, name in names.items() if name != labels[node]
    ]
    taken, numbered = set(names.values()), []
    for node in labels:
        if node not in names:
            name = f"{wanted[node] or 'node'}-{cleaned(str(node))}"
            while name in taken:
                name += "_"
            taken.add(names.setdefault(node, name))
            numbered.append(name)
    draft.note("Names have no spaces or punctuation", changed)
    draft.note("Nodes with a repeated or empty label have their id in their name", numbered)
    draft.graph = nx.relabel_nodes(draft.graph, names)
    draft.demands = [
        each._replace(source=names[each.source], target=names[each.target])
        for each in draft.demands
    ]


def prune(draft: Draft) -> None:
    """Take out what a scenario cannot hold."""
    graph = draft.graph
    loops = list(nx.selfloop_edges(graph, keys=True))
    graph.remove_edges_from(loops)
    draft.note("Links from a switch to itself are left out", [loop[0] for loop in loops])
    if not graph or not (graph.edges or draft.emulated):
        raise refusal("the network has no links between switches. Name one that has.", draft.source)
    if not draft.emulated:
        alone = list(nx.isolates(graph))
        graph.remove_nodes_from(alone)
        draft.note("Nodes with no link are left out", alone)
    parts = sorted(map(len, nx.connected_components(graph.to_undirected())), reverse=True)
    if len(parts) > 1:
        draft.notes.append(
            f"The network is in {len(parts)} parts with no link between them. "
            f"The largest has {parts[0]} of the {len(graph)} switches."
        )


def add_delays(draft: Draft, given: int | None) -> None:
    positions = nx.get_node_attributes(draft.graph, "position")
    on_earth = draft.geographic and all(
        abs(x) <= 180 and abs(y) <= 90 for x, y in positions.values()
    )
    if draft.geographic and not on_earth:
        draft.notes.append("The coordinates are not longitudes and latitudes, so give no delays.")
    measured = 0
    for one, other, link in _lacking(draft, "delay_ns"):
        if "km" not in link and on_earth and one in positions and other in positions:
            link["km"] = _great_circle(positions[one], positions[other])
        if "km" in link:
            link["delay_ns"] = max(1, round(link["km"] * _FIBRE / MICROSECOND)) * MICROSECOND
            measured += 1
    if measured:
        draft.notes.append(
            f"Delays are the distance between a link's ends at 200 km/ms, and at least 1 us "
            f"({measured:,} of {len(draft.graph.edges):,} links). Real fibre is longer."
        )
    lacking, known = _lacking(draft, "delay_ns"), _known(draft, "delay_ns")
    if given is not None:
        delay, why = given, "as --delay says"
    elif draft.emulated and not draft.demands:
        draft.note("Links with no delay are left for the controller to measure", _listed(lacking))
        return
    elif draft.emulated:
        delay, why = 0, "since Mininet adds none; --delay sets another"
    elif known:
        delay, why = median_low(known), "the median of the others; --delay sets another"
    else:
        delay, why = MILLISECOND, "an assumption; --delay sets another"
    for *_, link in lacking:
        link["delay_ns"] = delay
    subject = "Links with no delay" + ("" if draft.emulated else " and no coordinates")
    draft.note(f"{subject} have {format_duration(delay)}, {why}", _listed(lacking))


def add_capacities(draft: Draft, given: int | None) -> None:
    """Give links with no capacity the given one, or the others' median, if there is either."""
    if given is not None:
        _fill_capacities(draft, given, "as --capacity says")
    elif not draft.emulated and (known := _known(draft, "capacity_bps")):
        why = "the median of the others; --capacity sets another"
        _fill_capacities(draft, median_low(known), why)


def add_ample_capacities(draft: Draft, load: int) -> None:
    """Give the links that still have no capacity one that carries this load."""
    capacity = _GBPS
    while capacity < load:
        capacity *= 10
    why = "an assumption" if capacity == _GBPS else "the first power of ten to carry the demands"
    _fill_capacities(draft, capacity, f"{why}; --capacity sets another")


def _fill_capacities(draft: Draft, capacity: int, why: str) -> None:
    lacking = _lacking(draft, "capacity_bps")
    for *_, link in lacking:
        link["capacity_bps"] = capacity
    draft.note(f"Links with no capacity have {format_rate(capacity)}, {why}", _listed(lacking))


def _lacking(draft: Draft, key: str) -> list[tuple[str, str, dict[str, Any]]]:
    return [edge for edge in draft.graph.edges(data=True) if key not in edge[2]]


def _known(draft: Draft, key: str) -> list[int]:
    return list(nx.get_edge_attributes(draft.graph, key).values())


def _listed(links: list[tuple[str, str, dict[str, Any]]]) -> list[str]:
    return [f"{one} to {other}" for one, other, _ in links]


def _great_circle(one: tuple[float, float], other: tuple[float, float]) -> float:
    """The kilometres between two longitudes and latitudes, by the haversine formula."""
    x1, y1, x2, y2 = map(math.radians, (*one, *other))
    half = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_RADIUS * math.asin(min(1.0, math.sqrt(half)))
