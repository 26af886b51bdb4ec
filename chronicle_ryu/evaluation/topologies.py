"""Links and their delays, and the demands that they must carry."""

import random
from collections.abc import Mapping
from importlib import resources
from typing import NamedTuple

import networkx as nx

from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND

MBPS = 1_000_000

_KM_PER_TICK = 20  # light in fibre
_TICK = 100 * MICROSECOND

Topology = Mapping[LinkId, int]  # the delay of each link


class MatrixEntry(NamedTuple):
    """A rate that must be carried from one switch to another, with no path yet."""

    source: str
    target: str
    rate: int


def switches_of(topology: Topology) -> list[str]:
    return list(dict.fromkeys(switch for link in topology for switch in link[:2]))


def scale_free(switches: int, rng: random.Random, *, irregular: bool = False) -> Topology:
    """A Barabasi-Albert graph, with about six links to a switch and delays of 1 to 50 ms.

    Irregular delays are as probes measure them: to the microsecond, and different each way.
    """
    topology = {}
    for a, b in nx.barabasi_albert_graph(switches, 3, seed=rng).edges:
        delay = rng.randint(1, 50) * MILLISECOND
        for source, target in (a, b), (b, a):
            error = rng.randint(-500, 500) * MICROSECOND if irregular else 0
            topology[LinkId(f"s{source + 1}", f"s{target + 1}")] = delay + error
    return topology


def backbone(name: str) -> tuple[Topology, list[MatrixEntry]]:
    """One of SNDlib's networks and its demand matrix, in Mbps, as TopoHub publishes them."""
    try:
        import topohub  # type: ignore[import-untyped]
    except ImportError:
        raise ChronicleError(
            "SNDlib's backbones come from TopoHub, which is not installed. Run: pip install topohub"
        ) from None
    files = (resources.files(topohub) / "data" / "sndlib").iterdir()
    names = sorted(file.name[:-5] for file in files if file.name.endswith(".json"))
    if name not in names:
        raise InputError(f'SNDlib has no backbone "{name}". It has {", ".join(names)}.')
    graph = topohub.get(f"sndlib/{name}")
    switch = {node["id"]: str(node["name"]).replace(".", "-") for node in graph["nodes"]}
    topology = {}
    for edge in graph["edges"]:
        a, b = switch[edge["source"]], switch[edge["target"]]
        delay = max(1, round(edge["dist"] / _KM_PER_TICK)) * _TICK
        topology[LinkId(a, b)] = topology[LinkId(b, a)] = delay
    demands = [
        MatrixEntry(switch[source], switch[target], max(1, round(rate)) * MBPS)
        for source, row in graph["graph"]["demands"].items()
        for target, rate in row.items()
        if rate > 0 and source != target
    ]
    return topology, demands
