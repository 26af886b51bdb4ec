"""Flows whose old path has a dead link lose packets until they flip, so they flip first.

For them the first safe moment matters more than the makespan. Each of their flips is pulled as
early as the other flows allow. If one still waits, the problem is solved again with all of them
held at 0, and the others fitted round them.
"""

from collections.abc import Mapping

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import (
    Schedule,
    TimingProblem,
)
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.loads import TimedLoads
from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.traffic.tracing import trace


def outage(schedule: Schedule) -> int:
    """How long the flows with a dead link wait for their flips, in all. The first flip is at 0."""
    return sum(at for route, flips in schedule.items() if route.broken for at in flips.values())


def hasten(
    problem: TimingProblem, schedule: Schedule, broken: list[Route], deadline: float
) -> Schedule:
    times = {route: dict(flips) for route, flips in schedule.items()}
    loads = TimedLoads()

    def count(route: Route, sign: int) -> None:
        loads.add(problem.streams(route, times[route]) or {}, sign * route.flow.demand)

    for route in times:
        count(route, 1)
    moved = True
    while moved:  # one flow's haste can make room for another
        moved = False
        for route in broken:
            count(route, -1)
            for switch in times[route]:
                for at in _earlier_moments(route, times[route], switch, loads):
                    if clock.now() > deadline:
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
    problem: TimingProblem, route: Route, flips: Mapping[str, int], loads: TimedLoads
) -> bool:
    streams = problem.streams(route, flips)
    if streams is None:
        return False
    loads.add(streams, route.flow.demand)
    fits = not any(any(loads[link].above(problem.room[link])) for link in streams)
    loads.add(streams, -route.flow.demand)
    return fits
