"""A problem that every safe plan solves, however it uses the buffers. See docs/internals/proofs.md.

A plan that is safe under errors is safe without them, so errors are left out. Suppose that, if no
packet waited, a link's load would be `excess` above its capacity for a time `t`. Those packets do
arrive within `t + wait`, where `wait` bounds the queues upstream. So the link overflows once

    excess * t > buffer + capacity * wait + diverted

where `diverted` bounds the packets that a wait takes past a flip, and so onto another leg. Shorter
overlaps are let through by a negative guard, and smaller excesses by more room.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.traffic import fluid
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.loads import BYTE, loads_before, staying_loads
from chronicle_ryu.planning.traffic.tracing import route_of
from chronicle_ryu.planning.updates import updates_for
from chronicle_ryu.planning.verify.queue_bounds import buffer_time, crowded_links

_MOST_SUMS = 2000  # of demands, in looking for a link's least excess
_EXACT_WORK = 150_000  # see fluid.simulate


def longest_waits(scenario: Scenario, problem: TimingProblem | None = None) -> dict[LinkId, int]:
    """The links at which some plan could make a packet wait, and for how long."""
    network = scenario.network
    if not any(link.buffer for link in network.links.values()):
        return {}
    turns: dict[tuple[LinkId, LinkId], None] = {}
    for flow in scenario.flows:
        for path in (flow.old, flow.new):
            leaving = dict(zip(path.switches, path.links, strict=False))
            for link in flow.old.links + flow.new.links:
                if later := leaving.get(link[1]):
                    turns[link, later] = None
    following: dict[LinkId, list[LinkId]] = defaultdict(list)
    for link, later in turns:
        following[link].append(later)
    known = {id(route.flow): route for route in problem.routes} if problem else {}
    moving = [known.get(id(f)) or route_of(f, network) for f in scenario.flows if f.moves]
    # What leaves a queue comes in a burst, which may queue at any link further on.
    reached = [link for link in crowded_links(scenario, moving) if network.links[link].buffer]
    seen = set(reached)
    for link in reached:
        fresh = [later for later in following[link] if later not in seen]
        seen.update(fresh)
        reached += fresh
    before = loads_before(network, scenario.flows)
    links = (network.links[link] for link in reached)
    return {k.id: buffer_time(k) for k in links if k.buffer and before[k.id] <= k.capacity}


def relaxed(
    scenario: Scenario, problem: TimingProblem, waits: Mapping[LinkId, int]
) -> TimingProblem:
    """`waits` are from `longest_waits`. Bounds and refutations of the result hold for any plan."""
    if not waits:
        return problem
    links = scenario.network.links
    # A wait may save a packet from a loop, so nothing is claimed of flows that could have both.
    routes = [r for r in problem.routes if not r.crosses or waits.keys().isdisjoint(_links(r))]
    upstream, diverted = _delays(scenario, routes, waits)
    staying = staying_loads(scenario.network, scenario.flows)
    users = defaultdict(list)
    for route in routes:
        for link in _links(route):
            users[link].append(route)
    delays = [links[link].delay or 0 for link in users]
    longest_guard = max(sum(delays) // max(len(delays), 1), 1)

    room, guards = dict(problem.room), {}
    for link in crowded_links(scenario, routes):
        buffer = (links[link].buffer or 0) * BYTE if link in waits else 0
        if allowance := buffer + (room[link] + staying[link]) * upstream[link] + diverted[link]:
            excess = _least_excess(users[link], room[link])
            # A guard longer than the overlaps proves nothing. More room then proves more.
            if (needed := -(-allowance // longest_guard)) > excess:
                excess = _least_excess(users[link], room[link] + needed - 1) + needed - 1
                room[link] += needed - 1
            guards[link] = -allowance // excess
    return replace(problem, routes=tuple(routes), room=room, guards=guards)


def only_flip_overflows(scenario: Scenario, problem: TimingProblem) -> tuple[LinkId, ...]:
    """With one flip there is nothing to time, and one exact run shows which links must overflow."""
    moving = [flow for flow in scenario.flows if flow.moves]
    if len(moving) != 1 or sum(len(route.blocks) for route in problem.routes) != 1:
        return ()
    times = {update.switch: update.at for update in updates_for(scenario, problem.at_once())}
    try:
        queues = fluid.simulate(scenario, {moving[0].name: times}, _EXACT_WORK).queues
    except fluid.TooLong:
        return ()
    links = scenario.network.links
    return tuple(link for link, size in queues.items() if size > (links[link].buffer or 0))


def _delays(
    scenario: Scenario, routes: Iterable[Route], waits: Mapping[LinkId, int]
) -> tuple[Counter[LinkId], Counter[LinkId]]:
    """For each link: how late a packet can come, and how much traffic waits can keep off it."""
    upstream, diverted = Counter[LinkId](), Counter[LinkId]()

    def follow(links: Iterable[LinkId], late: int) -> int:
        for link in links:
            upstream[link] = max(upstream[link], late)
            late += waits.get(link, 0)
        return late

    for path in dict.fromkeys(flow.old for flow in scenario.flows if not flow.moves):
        follow(path.links, 0)
    for route in routes:
        late, walks, doubtful = 0, 1, 0
        for fork in route.forks:
            if fork.old != fork.new:  # on each walk, those due just before the flip may come after
                doubtful, walks = doubtful + walks * late, 2 * walks
            legs = [[link for link, _ in leg.hops] for leg in (fork.old, fork.new)]
            for link in dict.fromkeys(legs[0] + legs[1]):
                diverted[link] += doubtful * route.flow.demand
            late = max(follow(leg, late) for leg in legs)
    return upstream, diverted


def _least_excess(users: list[Route], room: int) -> int:
    """No load of these flows is above `room` by less. A flow may be on a link several times."""
    step = math.gcd(*(route.flow.demand for route in users)) or 1
    sums = {0}
    for route in users:
        copies = range(min(1 << len(route.blocks), _MOST_SUMS) + 1)
        if len(sums) * len(copies) > _MOST_SUMS:
            return step - room % step
        sums = {
            total + n * route.flow.demand for total in sums if total <= room for n in copies
        } | {total for total in sums if total > room}
    return min((total - room for total in sums if total > room), default=step - room % step)


def _links(route: Route) -> dict[LinkId, None]:
    return dict.fromkeys(route.flow.old.links + route.flow.new.links)
