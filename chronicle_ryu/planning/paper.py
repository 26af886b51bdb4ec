"""The paper's Algorithm 2: a timed update sequence from update blocks.

    line 1        the blocks                                    blocks.Route
    lines 2-7     relate them, adjust their times, deadlocks    adjustment.adjust
    line 8        the resource dependency graph                 dependencies.DependencyGraph
    lines 9-16    rounds of independent blocks                  _update_independent_blocks
    lines 17-20   the dependent blocks that remain              adjustment.adjust

When adjusting alone leaves nothing overloaded, that is the schedule: rounds could only add waits.
The paper gives up at the first deadlock. But a deadlock may come of an earlier choice of which
block yields, so this tries again with other choices, and its failure proves nothing.
"""

import time
from collections.abc import Callable, Sequence
from random import Random

from chronicle_ryu.model.network import Network
from chronicle_ryu.model.units import format_list, format_rate
from chronicle_ryu.planning.adjustment import adjust
from chronicle_ryu.planning.blocks import Route
from chronicle_ryu.planning.dependencies import DependencyGraph
from chronicle_ryu.planning.extended import ExtendedNetwork, Flips

_ATTEMPTS = 40


class NoSchedule(Exception):
    """None was found. The text says why."""


def schedule(network: Network, routes: Sequence[Route], time_limit: float) -> dict[Route, Flips]:
    """Flip times for flows that fit the network both on their old and on their new paths."""
    deadline = time.monotonic() + time_limit
    deadlock = ""

    def tick() -> None:
        if time.monotonic() > deadline:
            hint = f" The last attempt ended in {deadlock}." if deadlock else ""
            raise NoSchedule(
                f"the time limit of {time_limit:g} s ran out; a longer one may help.{hint}"
            )

    random = Random(0)
    for attempt in range(_ATTEMPTS):
        extended = ExtendedNetwork(network, routes)
        start = 0
        if attempt % 2:
            graph = DependencyGraph(network, routes)
            start = _update_independent_blocks(graph, extended, random, tick)
        overload = adjust(extended, start, random, tick)
        if overload is None:
            return extended.flips
        deadlock = (
            f"a deadlock on link {overload.link}: no timing that was tried keeps "
            f"{format_list(overload.flows)} within its {format_rate(overload.capacity)}"
        )
    raise NoSchedule(
        f"every attempt failed, the last with {deadlock}. "
        "More capacity there, or another path for a flow, may help."
    )


def _update_independent_blocks(
    graph: DependencyGraph, extended: ExtendedNetwork, random: Random, tick: Callable[[], None]
) -> int:
    """Flip, round by round, what can move on its own. Return when the last round has drained."""
    now = 0
    while True:
        blocks = graph.independent_blocks()
        random.shuffle(blocks)
        drains = []
        for block in blocks:
            tick()
            if (drain := graph.update(block, now, extended)) is not None:
                drains.append(drain)
        if not drains:
            return now
        now += max(drains)
