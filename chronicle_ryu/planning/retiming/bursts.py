"""Room for real packets, in the flips of flows whose paths cross.

The model's traffic is steady and takes no time to send. A real packet is sent bit by bit, behind
others, and TCP keeps a queue standing. Mostly that only makes it late. But where a flow's two paths
cross, a late packet meets the next flip on the wrong side, and is sent back the way that it came or
skips a waypoint. A flow that this can happen to is *exposed*.

This is the last step of every live plan, however it was found and whatever time is left. It costs
next to nothing unless a flow is exposed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Link, LinkId
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Schedule, TimingProblem, from_zero, makespan
from chronicle_ryu.planning.retiming import dead_links, pacing
from chronicle_ryu.planning.retiming.spacing import space
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.loads import BYTE
from chronicle_ryu.planning.updates import Judged, flip_times, judge, judging_time, schedule_of
from chronicle_ryu.planning.verify.arrival_windows import possible_strays
from chronicle_ryu.planning.verify.stages import drained_at, stage_scenarios
from chronicle_ryu.planning.verify.windows import FOREVER

_Holds = Mapping[LinkId, int]  # how long each link may hold a packet up

_MTU, _FRAMING = 1500, 18  # bytes
_PATIENCE = 0.5  # the least seconds that one retiming may take


def allow_for_bursts(scenario: Scenario, safe: Plan) -> Plan:
    """The safe plan, retimed so that packets may wait in full buffers, in each of its stages."""
    if not safe.stages:
        return _with_room(scenario.with_paths(safe.chosen), safe, is_last=True)
    stages = []
    for stage, step in zip(safe.stages, stage_scenarios(scenario, safe.stages), strict=True):
        roomy = _with_room(step, stage, is_last=stage is safe.stages[-1])
        retimed = roomy.safe and roomy.updates != stage.updates
        stages.append(replace(roomy, settles_at=drained_at(step, roomy)) if retimed else roomy)
    refusals = (replace(stage, chosen=safe.chosen) for stage in stages if not stage.safe)
    return next(refusals, None) or replace(
        Plan.in_stages(stages, safe.chosen), utilisation=safe.utilisation
    )


def _with_room(scenario: Scenario, stage: Plan, *, is_last: bool) -> Plan:
    if not any(flow.moves and _crosses(flow) for flow in scenario.flows):
        return stage
    return _Stage(scenario, stage, is_last=is_last).with_room()


class _Stage:
    """A safe plan of one stage, and the search for a timing of it that exposes no flow."""

    def __init__(self, scenario: Scenario, safe: Plan, *, is_last: bool) -> None:
        self._scenario, self._safe, self._is_last = scenario, safe, is_last
        self._problem = TimingProblem.of(scenario)
        links = scenario.network.links
        self._frames = {name: _time_to_send(k, _two_frames(k)) for name, k in links.items()}
        self._full = {
            name: _time_to_send(k, _two_frames(k) + k.deepest_queue) for name, k in links.items()
        }

    def with_room(self) -> Plan:
        """Room for full buffers; or else for as many flows as can have it, and two frames."""
        schedule = given = schedule_of(self._problem, flip_times(self._safe))
        best, rank = None, (*self._exposure(given), 0)
        for holds in (self._full, self._frames):
            for retimed in self._retimings(schedule, holds):
                exposure = self._exposure(retimed)
                if (*exposure, 0) >= rank or _outage(retimed) > _outage(given):
                    continue
                judged = judge(self._scenario, retimed)
                if self._will_do(judged) and (*exposure, self._new_queues(judged)) < rank:
                    best, schedule, rank = judged, retimed, (*exposure, self._new_queues(judged))
                if not any(rank):
                    break
        return self._as_exposed(self._exposed(schedule, self._full), self._plan_of(best))

    def _retimings(self, schedule: Schedule, holds: _Holds) -> Iterator[Schedule]:
        """Other times for the flips, each in the switches' paces."""
        for retimed in self._with_waits(schedule, holds):
            if pacing.is_kept(self._scenario, retimed):
                yield from_zero(retimed)
            elif paced := pacing.retime(
                self._scenario, self._problem, retimed, self._deadline(), bursts=holds
            ):
                yield paced

    def _with_waits(self, schedule: Schedule, holds: _Holds) -> Iterator[Schedule]:
        """Every flip in its present order; then the exposed flows by themselves, at three times."""
        if not (exposed := self._exposed(schedule, holds)):
            return
        if spaced := space(self._scenario, self._problem, schedule, {}, self._deadline(), holds):
            yield spaced.schedule
        alone = self._alone({route: schedule[route] for route in exposed}, holds)
        if not alone:
            return
        others = {route: flips for route, flips in schedule.items() if route not in alone}
        yield others | alone
        if others:
            crossing = max(self._longest_trip(route, holds) for route in schedule)
            yield others | _delayed(alone, makespan(schedule) + crossing)
            yield alone | _delayed(others, makespan(alone) + crossing)

    def _alone(self, exposed: Schedule, holds: _Holds) -> dict[Route, Mapping[str, int]]:
        """Times that protect each flow, whatever the others do: in its own order, or backwards.

        An order may rely on one packet's being quicker than another, and then no wait will help.
        """
        from chronicle_ryu.planning.solvers.search.openings import backwards

        def from_the_end(route: Route) -> dict[str, int]:
            times = backwards(route, self._longest_trip(route, holds))
            return {block.switch: at for block, at in zip(route.blocks, times, strict=True)}

        found: dict[Route, Mapping[str, int]] = {}
        room = dict.fromkeys(self._problem.room, FOREVER)
        for times in (exposed.__getitem__, from_the_end):
            order = {route: times(route) for route in exposed if route not in found}
            problem = TimingProblem(tuple(order), room)
            if spaced := space(self._scenario, problem, order, {}, self._deadline(), holds):
                left = set(self._exposed(spaced.schedule, holds))
                found |= {r: flips for r, flips in spaced.schedule.items() if r not in left}
        return found

    def _exposed(self, schedule: Schedule, holds: _Holds) -> list[Route]:
        """The flows whose packets may stray if they are held up."""
        held = _held_up(self._scenario, holds)
        strays: dict[object, bool] = {}  # many flows have the same paths and times
        exposed = []
        for route, flips in schedule.items():
            if route.waits_for_bursts:
                flow = route.flow
                alike = flow.old, flow.new, flow.always_via, frozenset(flips.items())
                if alike not in strays:
                    strays[alike] = any(
                        possible_strays(held, Route.of(flow, held.network), flips, {})
                    )
                if strays[alike]:
                    exposed.append(route)
        return exposed

    def _exposure(self, schedule: Schedule) -> tuple[int, int]:
        """How many flows are exposed by a wait of two frames, and by full buffers."""
        exposed = {route: schedule[route] for route in self._exposed(schedule, self._full)}
        return len(self._exposed(exposed, self._frames)), len(exposed)

    def _will_do(self, judged: Judged) -> bool:
        return judged.verdict.safe and (self._is_last or judged.verdict.settles_at is not None)

    def _new_queues(self, judged: Judged) -> int:
        return len({q.link for q in judged.verdict.queues} - {q.link for q in self._safe.queues})

    def _longest_trip(self, route: Route, holds: _Holds) -> int:
        """No packet takes longer from one of a flow's flips to its last switch, errors included."""
        links, timing = self._scenario.network.links, self._scenario.timing
        hops = {*route.flow.old.links, *route.flow.new.links}
        error = max((timing.error_at(block.switch) for block in route.blocks), default=0)
        return route.longest + 2 * error + sum(holds[k] + links[k].delay_error for k in hops)

    def _deadline(self) -> float:
        return clock.now() + max(_PATIENCE, judging_time(self._problem.routes))

    def _plan_of(self, judged: Judged | None) -> Plan:
        if judged is None:
            return self._safe
        is_shortest = makespan(judged.schedule) <= self._safe.lower_bound
        return replace(
            self._safe,
            status=Status.OPTIMAL if is_shortest else Status.FEASIBLE,
            updates=judged.updates,
            queues=judged.verdict.queues,
            longest_wait=judged.verdict.longest_wait,
            reordered=judged.verdict.reordered,
            settles_at=judged.verdict.settles_at,
        )

    def _as_exposed(self, exposed: list[Route], made: Plan) -> Plan:
        """The plan is not called safe if a packet may be lost, and is refused for a waypoint."""
        if not exposed:
            return made
        guarded = [route for route in exposed if route.flow.always_via]
        names = format_list(route.flow.name for route in guarded or exposed)
        text = (
            f"the old and new paths of {names} cross, and no safe timing was found that waits for "
            f"full queues. A packet that is held up in a burst may "
            f"{'skip a waypoint' if guarded else 'be lost'}. Move by way of a path that crosses "
            "neither."
        )
        if guarded:
            return Plan(Status.UNKNOWN, reason=text, chosen=made.chosen)
        return replace(made, warnings=(*made.warnings, text), may_lose=True)


def _crosses(flow: Flow) -> bool:
    """Whether a flow's paths pass the switches that they share in different orders."""
    old, new = flow.old.switches, flow.new.switches
    shared = set(old).intersection(new)
    return [s for s in old if s in shared] != [s for s in new if s in shared]


def _outage(schedule: Schedule) -> int:
    """How long the flows that leave a dead link wait, but for those that have waypoints to keep."""
    return dead_links.outage({r: flips for r, flips in schedule.items() if not r.waits_for_bursts})


def _held_up(scenario: Scenario, holds: _Holds) -> Scenario:
    """The scenario in which each link's delay may be anything up to its hold longer."""
    links = {}
    for name, link in scenario.network.links.items():
        half = holds[name] // 2
        delay = None if link.delay is None else link.delay + half
        links[name] = replace(link, delay=delay, delay_error=link.delay_error + half)
    return replace(scenario, network=replace(scenario.network, links=links))


def _two_frames(link: Link) -> int:
    """The bytes of a packet of full size, and of the one ahead of it."""
    return 2 * ((link.mtu or _MTU) + _FRAMING)


def _time_to_send(link: Link, size: int) -> int:
    return -(-size * BYTE // max(link.capacity, 1))


def _delayed(schedule: Schedule, delay: int) -> dict[Route, Mapping[str, int]]:
    return {r: {s: at + delay for s, at in flips.items()} for r, flips in schedule.items()}
