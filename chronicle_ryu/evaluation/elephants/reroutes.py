"""The stored reroutes, and fresh ones like them. The backbones are SNDlib's, through TopoHub."""

import json
import random
from collections import Counter
from dataclasses import replace
from pathlib import Path as FilePath

import networkx as nx

from chronicle_ryu.evaluation import topologies
from chronicle_ryu.evaluation.capacities import network_of
from chronicle_ryu.evaluation.topologies import MBPS, Topology
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND

# Abilene and GEANT have stored cases too. The others do not.
BACKBONES = ("abilene", "geant", "nobel-us", "nobel-eu", "janos-us", "germany50")

_CASES = FilePath(__file__).with_name("cases")
_CAPACITY = 1000 * MBPS
_FLOWS = 12
_DRAWS = 400
_SKEW = 4  # of the link weights; it makes paths about as long as those of the stored cases


def stored() -> dict[FilePath, bool]:
    """Each stored case, and whether a safe plan in one stage is known for it."""
    entries = json.loads((_CASES / "expected.json").read_bytes())
    return {_CASES / f"{name}.yaml": entry["known"] for name, entry in entries.items()}


def fresh(backbone: str, seed: int) -> Scenario:
    """A dozen flows of 200 to 700 Mbps, all of which move, on links of 1 Gbps.

    Buffers hold 10 ms for an even seed, and 2 ms for an odd one. The loads before and after fit,
    so a small network may take fewer flows. No safe plan need exist.
    """
    rng = random.Random(f"{backbone} {seed}")
    topology, _ = topologies.backbone(backbone)
    flows: list[Flow] = []
    before: Counter[LinkId] = Counter()
    after: Counter[LinkId] = Counter()
    for _ in range(_DRAWS):
        ends = rng.sample(topologies.switches_of(topology), 2)
        rate = rng.randint(200, 700) * MBPS
        old, new = (_random_path(topology, ends, rng) for _ in range(2))
        loads = *(before[link] for link in old.links), *(after[link] for link in new.links)
        if old != new and max(loads) + rate <= _CAPACITY:
            flows.append(Flow(f"f{len(flows) + 1}", rate, old, new))
            before.update(dict.fromkeys(old.links, rate))
            after.update(dict.fromkeys(new.links, rate))
        if len(flows) == _FLOWS:
            break
    buffer = _CAPACITY * (2 if seed % 2 else 10) * MILLISECOND // (8 * SECOND)
    links = network_of(topology, dict.fromkeys(topology, _CAPACITY)).links.values()
    return Scenario(Network.of(replace(link, buffer=buffer) for link in links), tuple(flows))


def _random_path(topology: Topology, ends: list[str], rng: random.Random) -> Path:
    weighted = ((link.source, link.target, rng.random() ** _SKEW) for link in topology)
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_weighted_edges_from(weighted)
    return Path.through(nx.dijkstra_path(graph, *ends))
