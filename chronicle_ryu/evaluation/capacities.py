"""How much each link can carry, which decides how hard a reroute is."""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction

from chronicle_ryu.evaluation.topologies import MBPS, Topology
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.traffic.tracing import trace

_IDLE_CAPACITY = 1000 * MBPS
_HORIZON = 3  # hidden flips fall within this many times the longest delay
_DRAWS = 200

Capacities = Mapping[LinkId, int]
HiddenSchedule = dict[str, dict[str, int]]  # the time of each flip, by flow name and switch


def network_of(topology: Topology, capacities: Capacities) -> Network:
    """The topology as a network. A link with no capacity given, as no flow uses it, gets 1 Gbps."""
    return Network.of(
        Link(link.source, link.target, capacities.get(link, _IDLE_CAPACITY), delay)
        for link, delay in topology.items()
    )


def with_headroom(flows: Sequence[Flow], headroom: float) -> Capacities:
    """The larger of each link's two steady loads, times `headroom`. No safe plan need exist."""
    before: Counter[LinkId] = Counter()
    after: Counter[LinkId] = Counter()
    for flow in flows:
        before.update(dict.fromkeys(flow.old.links, flow.demand))
        after.update(dict.fromkeys(flow.new.links, flow.demand))
    factor = Fraction(str(headroom))
    return {link: math.ceil(load * factor) for link, load in (before | after).items()}


def hidden_peaks(
    topology: Topology, flows: Sequence[Flow], rng: random.Random
) -> tuple[Capacities, HiddenSchedule]:
    """Each link's peak load under a random schedule, and that schedule, which is thereby safe."""
    network = network_of(topology, {})
    tick = math.gcd(*topology.values())
    times = range(0, _HORIZON * max(topology.values()) + 1, tick)
    loads: dict[LinkId, Steps] = defaultdict(Steps)
    schedule = {}
    for flow in flows:
        route = Route.of(flow, network)
        flips = schedule[flow.name] = _flips_without_loops(route, times, rng)
        for link, stream in trace(route, flips, ideal_rules=True).links.items():
            loads[link].add(stream, scale=flow.demand)
    peaks = {link: max(span.peak for span in load.above(0)) for link, load in loads.items()}
    return peaks, schedule


def _flips_without_loops(route: Route, times: range, rng: random.Random) -> dict[str, int]:
    for _ in range(_DRAWS):
        flips = {block.switch: rng.choice(times) for block in route.blocks}
        if not route.crosses or not any(trace(route, flips, ideal_rules=True).looped.values()):
            return flips
    # From the new path's end backwards, with time to drain between flips, nothing can loop.
    drain = sum(fork.old.delay + fork.new.delay for fork in route.forks)
    return {block.switch: turn * drain for turn, block in enumerate(reversed(route.blocks))}
