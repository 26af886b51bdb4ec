"""Flows whose old path has a dead link lose packets until they flip, so they flip first.

For them the first safe moment matters more than the makespan. Each of their flips is pulled as
early as the other flows allow. If one still waits, the problem is solved again with all of them
held at 0, and the others fitted round them.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.problem import (
    Board,
    Problem,
    Schedule,
    after_share,
    from_zero,
    makespan,
)
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.traffic.tracing import trace


def solve(run: Callable[[Problem, float], Board], problem: Problem, deadline: float) -> Board:
    broken = [route for route in problem.routes if route.broken]
    if not broken:
        return run(problem, deadline)
    board = run(problem, after_share(deadline, 0.5))
    if board.best is None:
        return board if board.refuted else run(problem, deadline)
    best = _hasten(problem, from_zero(board.best), broken, deadline)
    if any(at for route in broken for at in best[route].values()):
        best = run(replace(problem, urgent=frozenset(broken)), deadline).best or best
    board.best, board.makespan = best, makespan(best)
    return board


def _hasten(problem: Problem, schedule: Schedule, broken: list[Route], deadline: float) -> Schedule:
    times = {route: dict(flips) for route, flips in schedule.items()}
    loads: dict[LinkId, Steps] = defaultdict(Steps)

    def count(route: Route, sign: int) -> None:
        for link, stream in (problem.streams(route, times[route]) or {}).items():
            loads[link].add(stream, scale=sign * route.flow.demand)

    for route in times:
        count(route, 1)
    moved = True
    while moved:  # one flow's haste can make room for another
        moved = False
        for route in broken:
            count(route, -1)
            for switch in times[route]:
                for at in _earlier_moments(route, times[route], switch, loads):
                    if time.monotonic() > deadline:
                        return times
                    if _fits(problem, route, times[route] | {switch: at}, loads):
                        times[route][switch], moved = at, True
                        break
            count(route, 1)
    return times


def _earlier_moments(
    route: Route, flips: Mapping[str, int], switch: str, loads: Mapping[LinkId, Steps]
) -> list[int]:
    """0, and each time at which one of the flow's rises would meet a fall in others' load."""
    now = flips[switch]
    moments = {0} | {
        now - (rise - fall)
        for link, stream in trace(route, flips, ideal_rules=True).links.items()
        for rise, step in stream.changes.items()
        if step > 0
        for fall, change in loads[link].changes.items()
        if change < 0
    }
    return sorted(at for at in moments if 0 <= at < now)


def _fits(
    problem: Problem, route: Route, flips: Mapping[str, int], loads: Mapping[LinkId, Steps]
) -> bool:
    streams = problem.streams(route, flips)
    if streams is None:
        return False
    for link, stream in streams.items():
        load = Steps()
        load.add(loads[link])
        load.add(stream, scale=route.flow.demand)
        if any(load.above(problem.room[link])):
            return False
    return True
