"""A verified plan that moves as many broken flows as fit, found quickly since they are losing.

1. Place the flows in room that is free already.
2. If some are left, try to fit them as well: in room that the others vacate, or that healthy flows
   make. Drop this if it has no safe timing.
3. Flip everything at once if that is safe, as it nearly always is; else search for a timing.
4. If there is none, shun the paths that are to blame, and begin again.
"""

from bisect import bisect_left
from collections.abc import Collection, Mapping
from dataclasses import replace

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.batches import WholeBatches
from chronicle_ryu.planning.paths.repair import RepairPaths
from chronicle_ryu.planning.planner import plan, plan_of
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.retiming.bursts import allow_for_bursts
from chronicle_ryu.planning.updates import Judged, judge
from chronicle_ryu.planning.verify.violations import Overflow, Overload, Stray

NO_PATH_FOUND = "no working path was found for"
_Moves = Mapping[str, Path]

# Work, and not time, limits a search for a timing, so that a busy machine leaves no flow behind.
_GLANCE, _LEAST_WORK, _WORK_PER_FLOW = 20, 100, 2
_TRIES_TO_MAKE_ROOM = 4


def plan_repair(
    scenario: Scenario, broken: Collection[str], time_limit: float, *, make_room: bool
) -> Plan:
    """Move as many of the `broken` flows as fit. A warning names those that are left.

    No flow of the scenario moves on entry. With `make_room`, healthy flows that are not pinned may
    move too. `time_limit`, in seconds, limits only the search for those moves.
    """
    found = _with_room_made(scenario, broken, time_limit) if make_room else None
    made, paths = found or _in_the_room_there_is(scenario, broken)
    if not (left := sorted(paths.left)):
        return made
    reason = paths.why_left(left[0])
    if not paths.moves:
        return Plan(Status.UNKNOWN, reason=reason)
    warning = f"{NO_PATH_FOUND} {format_list(left)}: {reason}"
    return replace(made, warnings=(*made.warnings, warning))


def _with_room_made(
    scenario: Scenario, broken: Collection[str], time_limit: float
) -> tuple[Plan, RepairPaths] | None:
    """None if moving healthy flows repairs no more, or no safe timing is found for it."""
    paths, deadline = RepairPaths(scenario, broken), clock.now() + time_limit
    paths.place_in_free_room()
    left_at_first = len(paths.left)
    for _ in range(_TRIES_TO_MAKE_ROOM):
        paths.place_in_vacated_room()
        if paths.left:
            paths.make_room(clock.after_share(deadline, 0.4))
        if len(paths.left) >= left_at_first:
            break
        routed, seconds = scenario.with_paths(paths.moves), (deadline - clock.now()) / 2
        detours = scenario.settings.detours
        made = plan(
            routed, "auto", seconds, detours=detours, explain=False, awaited=True, bursty=True
        )
        if made.safe:
            return replace(made, chosen=paths.moves), paths
        suspects = [name for names in _suspects(scenario, paths.moves) for name in names]
        paths.shun(paths.healthy(suspects) or suspects)
        paths.place_in_free_room()
    return None


def _in_the_room_there_is(scenario: Scenario, broken: Collection[str]) -> tuple[Plan, RepairPaths]:
    paths = RepairPaths(scenario, broken)
    while True:
        paths.place_in_free_room()
        free = dict(paths.moves)
        if paths.place_in_vacated_room():
            if (made := _timed(scenario, paths.moves, thorough=False)).safe:
                return made, paths
            paths.go_back_to(free)
        if (made := _timed(scenario, free, thorough=True)).safe:
            return made, paths
        paths.shun(_to_blame(scenario, free))


def _timed(scenario: Scenario, moves: _Moves, *, thorough: bool) -> Plan:
    """A plan for these moves, with like flows as one. If `thorough`, they may also go in turns."""
    batches = WholeBatches(scenario, moves)
    made = plan_of(batches.scenario, _at_once(batches.scenario))
    if made.safe:
        made = allow_for_bursts(batches.scenario, made)
    if not made.safe:
        made = _searched(batches.scenario, thorough=thorough)
    if made.safe:
        made = batches.for_each_flow(made)
    elif thorough and not batches.names.keys() >= moves.keys():
        made = _searched(scenario.with_paths(moves), thorough=True)
    return replace(made, chosen=moves)


def _at_once(routed: Scenario) -> Judged:
    return judge(routed, TimingProblem.of(routed).at_once())


def _searched(routed: Scenario, *, thorough: bool) -> Plan:
    moving = sum(flow.moves for flow in routed.flows)
    work = _LEAST_WORK + _WORK_PER_FLOW * moving if thorough else _GLANCE
    return plan(routed, work=work, explain=False, awaited=True, bursty=True)


def _suspects(scenario: Scenario, moves: _Moves) -> list[list[str]]:
    """The batches that have a part in what goes wrong if all flip at once, fewest flips first."""
    batches = WholeBatches(scenario, moves)
    schedule, _, verdict = _at_once(batches.scenario)
    strays = {fault.flow for fault in verdict.faults if isinstance(fault, Stray)}
    links = {fault.link for fault in verdict.faults if isinstance(fault, Overload)}
    links |= {fault.queue.link for fault in verdict.faults if isinstance(fault, Overflow)}
    routes = sorted(schedule, key=lambda route: (len(route.blocks), route.flow.demand))
    suspects = [
        route
        for route in routes
        if route.flow.name in strays
        or route.waits_for_bursts
        or not links.isdisjoint(route.flow.old.links + route.flow.new.links)
    ]
    return [batches.names[route.flow.name] for route in suspects or routes]


def _to_blame(scenario: Scenario, moves: _Moves) -> list[str]:
    """The suspects that cannot move beside those before them; or else the last of them."""
    demands = {flow.name: flow.demand for flow in scenario.flows}
    cleared: list[str] = []
    blamed: list[str] = []

    def cannot_move(names: list[str]) -> bool:
        return not _timed(scenario, {n: moves[n] for n in cleared + names}, thorough=True).safe

    def how_many_can_move(names: list[str]) -> int:
        if not cannot_move(names):
            return len(names)
        if len(names) == 1 or cannot_move(names[:1]):
            return 0
        return 1 + bisect_left(range(2, len(names)), True, key=lambda n: cannot_move(names[:n]))

    suspects = _suspects(scenario, moves)
    for batch in suspects:
        names = sorted(batch, key=demands.__getitem__)
        count = how_many_can_move(names)
        cleared += names[:count]
        blamed += names[count:]
    return blamed or suspects[-1]
