"""A flow between each pair of a real backbone's switches, on its path of least delay."""

import random
from collections import Counter
from importlib import resources

import networkx as nx

from chronicle_ryu.evaluation.capacities import network_of
from chronicle_ryu.evaluation.topologies import Topology
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import LOWEST, Goals
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MICROSECOND

_DELAY_PER_KM = 5 * MICROSECOND
_KBPS = 1000
_PEAK = 0.9
_MOST_SWITCHES = 300


def backbone(name: str) -> Topology:
    """A network of TopoHub's, by its group and name, such as `topozoo/TataNld`."""
    try:
        import topohub  # type: ignore[import-untyped]
    except ImportError:
        raise ChronicleError(
            "The backbones come from TopoHub, which is not installed. Run: pip install topohub"
        ) from None
    try:
        graph = topohub.get(name)
    except KeyError:
        raise InputError(
            f'TopoHub has no network "{name}". Name one of those in '
            f'{resources.files(topohub) / "data"}, such as "topozoo/TataNld".'
        ) from None
    if len(graph["nodes"]) > _MOST_SWITCHES:
        raise InputError(
            f'"{name}" has {len(graph["nodes"]):,} switches, whose pairs are too many. '
            f"Name a network of at most {_MOST_SWITCHES}."
        )
    topology = {}
    for edge in graph["edges"]:
        a, b = f"s{edge['source']}", f"s{edge['target']}"
        delay = max(1, round(edge["dist"])) * _DELAY_PER_KM
        topology[LinkId(a, b)] = topology[LinkId(b, a)] = delay
    return topology


def all_pairs(topology: Topology, seed: int) -> Scenario:
    """A demand is the product of its switches' random weights. All links have the same capacity,
    of which the busiest uses 90%."""
    rng, graph = random.Random(seed), nx.DiGraph()
    graph.add_weighted_edges_from((*link[:2], delay) for link, delay in topology.items())
    weight = {switch: rng.randint(10, 100) for switch in graph}
    flows, loads = list[Flow](), Counter[LinkId]()
    for source, paths in nx.all_pairs_dijkstra_path(graph):
        for target in sorted(paths.keys() - {source}):
            path, demand = Path.through(paths[target]), weight[source] * weight[target] * _KBPS
            flows.append(Flow(f"f{len(flows) + 1}", demand, path, path))
            loads.update(dict.fromkeys(path.links, demand))
    capacities = dict.fromkeys(topology, round(max(loads.values()) / _PEAK))
    goals = Goals(max_utilisation=LOWEST)
    return Scenario(network_of(topology, capacities), tuple(flows), goals=goals)
