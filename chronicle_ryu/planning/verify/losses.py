"""How many bytes of each flow a plan would lose to full queues, if every update landed on time."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.traffic import fluid
from chronicle_ryu.planning.traffic.blocks import carrying
from chronicle_ryu.planning.traffic.loads import BYTE, TimedLoads
from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.traffic.tracing import route_of, trace
from chronicle_ryu.planning.verify.update_list import read_updates

Times = Mapping[str, Mapping[str, int]]

_EXACT_WORK = 150_000  # see fluid.simulate
_TICKS = (2000, 200, 20)  # in a plan's span
_THOROUGH_WORK = 1_000_000


def losses(
    scenario: Scenario, updates: Iterable[Update], *, thorough: bool = False
) -> dict[str, int]:
    """Exact, with queues followed downstream, unless that is too much work.

    Then each link is taken by itself, which counts a packet that two links would drop twice. If
    `thorough`, the queues are followed in steps of time before it comes to that.
    """
    times = read_updates(scenario, updates)[0]
    moments = [at for each in times.values() for at in each.values()]
    span = max(moments, default=0) - min(moments, default=0)
    attempts = [(_EXACT_WORK, 0), *((_THOROUGH_WORK, span // n + 1) for n in _TICKS if thorough)]
    for work, tick in attempts:
        with contextlib.suppress(fluid.TooLong):
            return _in_bytes(fluid.simulate(scenario, times, work, tick).lost)
    return _in_bytes(_link_by_link(scenario, times))


def _link_by_link(scenario: Scenario, times: Times) -> Mapping[str, float]:
    network, loads = scenario.network, TimedLoads()
    users: dict[LinkId, list[tuple[Flow, Steps]]] = defaultdict(list)
    for flow in scenario.flows:
        if flow.moves:
            streams = trace(route_of(flow, network), times[flow.name]).links
        else:
            streams = dict.fromkeys(carrying(flow.old, network), Steps(1))
        loads.add(streams, flow.demand)
        for name, stream in streams.items():
            users[name].append((flow, stream))
    lost: dict[str, float] = defaultdict(float)
    for name, load in loads.items():
        link = network.links[name]
        buffer = (link.buffer or 0) * BYTE if load.initial <= link.capacity else 0
        moments = sorted({at for _, stream in users[name] for at in stream.changes})
        dropped = _dropped_so_far(load, moments, max(link.capacity, load.initial), buffer)
        total = max(dropped.values(), default=0)
        for flow, stream in users[name] if total else ():
            later = (step * (total - dropped[at]) for at, step in stream.changes.items())
            lost[flow.name] += flow.demand * (stream.initial * total + math.fsum(later)) / BYTE
    return lost


def _dropped_so_far(load: Steps, moments: list[int], rate: int, buffer: int) -> dict[int, float]:
    """By each moment, how many nanoseconds' worth of any one sender's traffic has been dropped."""
    dropped = dict.fromkeys(moments[:1], 0.0)
    level, queue = load.initial, 0
    for start, end in pairwise(moments):
        level += load.changes.get(start, 0)
        queue = max(queue + (level - rate) * (end - start), 0)
        dropped[end] = dropped[start] + ((queue - buffer) / level if queue > buffer else 0)
        queue = min(queue, buffer)
    return dropped


def _in_bytes(lost: Mapping[str, float]) -> dict[str, int]:
    return {name: round(size) for name, size in lost.items() if round(size) > 0}
