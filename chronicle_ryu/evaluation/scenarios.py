"""Whole scenarios. The same arguments always give the same scenario."""

import random
from collections.abc import Iterable, Sequence
from itertools import count, islice

from chronicle_ryu.evaluation import topologies
from chronicle_ryu.evaluation.capacities import hidden_peaks, network_of, with_headroom
from chronicle_ryu.evaluation.flows import random_flows, routed_flows
from chronicle_ryu.evaluation.topologies import MBPS, Topology
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND


def paper_example() -> Scenario:
    """The paper's Fig. 1, with a time unit of 1 ms."""
    rate = 1000 * MBPS
    paths = {"red": ("v1 v3 v4 v5", "v1 v2 v5"), "green": ("v1 v2 v5", "v1 v3 v2 v4 v5")}
    flows = tuple(
        Flow(name, rate, Path.through(old.split()), Path.through(new.split()))
        for name, (old, new) in paths.items()
    )
    links = [link for flow in flows for link in flow.old.links + flow.new.links]
    topology = dict.fromkeys(links, MILLISECOND) | {LinkId("v3", "v4"): 3 * MILLISECOND}
    capacities = dict.fromkeys(links, rate) | {LinkId("v2", "v5"): 2 * rate}
    return Scenario(network_of(topology, capacities), flows)


def scale_free(
    flows: int,
    seed: int,
    *,
    switches: int = 100,
    irregular: bool = False,
    volumes: str = "uniform",
    headroom: float | None = None,
) -> Scenario:
    """The paper's simulated network. Without `headroom`, a safe plan exists."""
    rng = random.Random(seed)
    topology = topologies.scale_free(switches, rng, irregular=irregular)
    return _sized(topology, random_flows(topology, flows, rng, volumes), rng, headroom)


def backbone(name: str, seed: int, *, headroom: float | None = None) -> Scenario:
    """One of SNDlib's networks, with its demands. Without `headroom`, a safe plan exists."""
    rng = random.Random(seed)
    topology, demands = topologies.backbone(name)
    return _sized(topology, routed_flows(topology, demands, rng), rng, headroom)


def many_blocks(seed: int, *, switches: int = 1000, blocks: int = 100) -> Scenario:
    """One flow that fills every link, through a row of blocks with a shared link after each.

    Some blocks are shortcuts, but the new path is never ahead of the old. So a safe plan exists:
    flip each block in the gap between the last old packet and the first new one.
    """
    inner = switches - 1 - 2 * blocks
    if blocks < 1 or inner < 2 * blocks:
        raise ValueError("each block needs four switches, and the flow one more")
    rng = random.Random(seed)
    names = (f"s{number}" for number in count(1))
    old = [next(names)]
    new = old.copy()
    topology: dict[LinkId, int] = {}
    lag = 0
    for block in range(blocks):
        size = (inner + block) // blocks
        sides = list(islice(names, size // 2)), list(islice(names, size - size // 2))
        join, onward = islice(names, 2)
        legs = [Path.through([old[-1], *side, join]) for side in sides]
        delays = _random_delays([*legs[0].links, *legs[1].links, LinkId(join, onward)], rng)
        first, second = (sum(delays[link] for link in leg.links) for leg in legs)
        if lag + second < first:
            sides, first, second = (sides[1], sides[0]), second, first
        lag += second - first
        topology |= delays
        old += *sides[0], join, onward
        new += *sides[1], join, onward
    return _sized(topology, [_long_flow(old, new)], rng, headroom=1)


def reversed_path(seed: int, *, switches: int = 1000) -> Scenario:
    """One flow that fills every link, and must visit the switches between its ends backwards.

    A safe plan exists: flip the second switch, let the path drain, and then flip the rest.
    """
    rng = random.Random(seed)
    old = [f"s{number + 1}" for number in range(switches)]
    flow = _long_flow(old, [old[0], *reversed(old[1:-1]), old[-1]])
    topology = _random_delays(flow.old.links + flow.new.links, rng)
    # The new path is no shortcut to the last link, or the flow would run into itself there.
    topology[flow.old.links[0]] = MILLISECOND
    return _sized(topology, [flow], rng, headroom=1)


def _long_flow(old: list[str], new: list[str]) -> Flow:
    return Flow("long", 500 * MBPS, Path.through(old), Path.through(new))


def _random_delays(links: Iterable[LinkId], rng: random.Random) -> dict[LinkId, int]:
    return {link: rng.randint(1, 50) * MILLISECOND for link in links}


def _sized(
    topology: Topology, flows: Sequence[Flow], rng: random.Random, headroom: float | None
) -> Scenario:
    if headroom is None:
        capacities, _ = hidden_peaks(topology, flows, rng)
    else:
        capacities = with_headroom(flows, headroom)
    return Scenario(network_of(topology, capacities), tuple(flows))
