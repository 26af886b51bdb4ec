"""GML and GraphML, as the Topology Zoo writes them, and the networks of TopoHub."""

import io
import math
import re
import warnings
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import networkx as nx

from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.reader import closest
from chronicle_ryu.importing.draft import MBPS, Demand, Draft, refusal, text_of
from chronicle_ryu.model.units import format_list, format_rate

TOPOHUB_NAME = re.compile(r"(topohub:)?(sndlib|topozoo|gabriel|backbone|caida)(/[\w-]+)+")

_PREFIXES = {"k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_RATE = re.compile(r"(?<![\w.,])([0-9]{1,6}(?:\.[0-9]+)?) ?([kmgt])b(?:ps|/s|it/s)", re.I)
_CARRIER = re.compile(r"\b(OC|STM)[- ]?([0-9]{1,3})c?\b")
_CARRIER_STEP = {"OC": 51_840_000, "STM": 155_520_000}
_NOT_ONE_RATE = re.compile(
    r"[<>]|[0-9][kmg]? ?[-/x] ?[0-9]|less|more|below|above|up to|\bx ?[0-9]|[0-9] ?x\b", re.I
)
_QUANTITIES: dict[str, tuple[tuple[str, ...], Callable[[str], int]]] = {
    "capacity_bps": (("capacity", "bandwidth", "bw", "speed"), values.rate),
    "delay_ns": (("delay", "latency"), values.duration),
    "buffer_bytes": (("buffer",), values.size),
}


def read_gml(data: bytes, file: str) -> Draft:
    # The Zoo has parallel links in graphs that do not say so, which networkx refuses.
    text = re.sub(r"(?m)^[ \t]*multigraph[ \t]+[01][ \t]*$", "", text_of(data, file))
    text = re.sub(r"(?m)^([^#\n]*?\bgraph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    return _draft(_parsed(lambda: nx.parse_gml(text, label=None), "GML", file), file)


def read_graphml(data: bytes, file: str) -> Draft:
    def parse() -> Any:
        return nx.read_graphml(io.BytesIO(data), force_multigraph=True)

    return _draft(_parsed(parse, "GraphML", file), file)


def _parsed(parse: Callable[[], Any], language: str, file: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of ports and untyped keys, which do not matter here
            return parse()
    except Exception as error:  # networkx raises whatever a damaged file makes it run into
        raise refusal(f"this cannot be read as {language}: {error}. Mend that.", file) from None


def _draft(graph: Any, source: str) -> Draft:
    draft = Draft(source, nx.MultiDiGraph() if graph.is_directed() else nx.MultiGraph())
    junctions = []
    for node, written in graph.nodes(data=True):
        stated = _lower_case(written)
        label = str(stated.get("label", stated.get("name", node)))
        draft.graph.add_node(node, label=label)
        for x, y in ("longitude", "latitude"), ("lon", "lat"):
            if None not in (position := (_number(stated.get(x)), _number(stated.get(y)))):
                draft.graph.nodes[node]["position"] = position
        if stated.get("hyperedge"):
            junctions.append(f"node {node}")
    draft.note("Junctions, where several links meet, became switches", junctions)

    remarks: dict[str, list[str]] = {}
    for one, other, written in graph.edges(data=True):
        attributes, said = _link(_lower_case(written))
        draft.graph.add_edges_from([(one, other, attributes)])
        ends = " to ".join(draft.graph.nodes[end]["label"] for end in (one, other))
        for remark in said:
            remarks.setdefault(remark, []).append(ends)
    for remark, links in remarks.items():
        draft.note(remark, links)
    return draft


def _link(stated: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    """An edge's attributes in the draft's terms, and what must be said of how they were read."""
    link: dict[str, float] = {}
    remarks = []
    for key, (words, parse) in _QUANTITIES.items():
        if (number := _number(stated.get(key))) is not None and number >= 0:
            link[key] = round(number)
        elif word := next((word for word in words if word in stated), None):
            try:
                link[key] = parse(str(stated[word]))
            except values.BadValue:
                remarks.append(f'A link\'s "{word}" is not used where it lacks a known unit')
    if (km := _number(stated.get("dist"))) is not None and km >= 0:
        link["km"] = km
    if not link.get("capacity_bps"):
        link.pop("capacity_bps", None)
        label = str(stated.get("linklabel", ""))
        if speed := _stated_speed(stated):
            link["capacity_bps"] = speed
            if _NOT_ONE_RATE.search(label):
                remarks.append("A link's speed is its capacity, though its label is less exact")
        elif speed := _labelled_speed(label):
            link["capacity_bps"] = speed
            remarks.append("Links with no speed have the capacity that their label names")
    if re.search("future|plan|propos|construct", str(stated.get("linkstatus", "")), re.I):
        remarks.append("Links that are only planned are taken as built")
    return link, remarks


def _stated_speed(stated: Mapping[str, Any]) -> int:
    scale = _PREFIXES.get(str(stated.get("linkspeedunits")).lower(), 0)
    speed = _number(stated.get("linkspeedraw")) or (_number(stated.get("linkspeed")) or 0) * scale
    return max(0, round(speed))


def _labelled_speed(label: str) -> int:
    """The one rate in a label such as "45 Mbps DS-3" or "OC48/STM16"; or 0."""
    rates = {round(float(n) * _PREFIXES[prefix.lower()]) for n, prefix in _RATE.findall(label)}
    rates = rates or {_CARRIER_STEP[kind] * int(n) for kind, n in _CARRIER.findall(label)}
    return rates.pop() if len(rates) == 1 and not _NOT_ONE_RATE.search(label) else 0


def _lower_case(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in attributes.items()}


def _number(value: Any) -> float | None:
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def read_topohub(name: str, unit: int | None) -> Draft:
    """A network by its group and name, such as `sndlib/abilene`."""
    try:
        import topohub  # type: ignore[import-untyped]
    except ImportError:
        cause = "there is no such file, and TopoHub is not installed. Run: pip install topohub"
        raise refusal(cause, name) from None
    group, _, member = name.removeprefix("topohub:").partition("/")
    folder = Path(str(resources.files(topohub))) / "data" / group
    members = sorted(str(f.relative_to(folder).with_suffix("")) for f in folder.rglob("*.json"))
    if member not in members:
        near = closest(member, members)
        advice = f'Did you mean "{group}/{near}"?' if near else f"It has {format_list(members)}."
        raise refusal(f"there is no such file, nor such a network in TopoHub. {advice}", name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)
        network = topohub.get(f"{group}/{member}")

    draft = Draft(name, nx.MultiGraph(), geographic=group != "gabriel")
    draft.notes.append(f"The network is {group}/{member}, through Piotr Jurkiewicz's TopoHub.")
    for node in network["nodes"]:
        label = str(node.get("name", node["id"]))
        draft.graph.add_node(node["id"], label=label, position=tuple(node["pos"]))
    for edge in network["edges"]:
        # TopoHub takes SNDlib's coordinates for degrees even where they cannot be.
        length = {} if group == "sndlib" else {"km": edge["dist"]}
        draft.graph.add_edge(edge["source"], edge["target"], **length)
    draft.demands = [
        Demand(source, target, round(rate * (unit or MBPS)))
        for source, row in network["graph"].get("demands", {}).items()
        for target, rate in row.items()
    ]
    if draft.demands:
        draft.notes.append(
            f"TopoHub's demands have no unit, so 1 is read as {format_rate(unit or MBPS)} (--unit)."
        )
    return draft
