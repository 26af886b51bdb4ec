"""From the times of the flips to all of a plan's updates.

A rule is added before the first packet can come to it, and deleted after the last can, with any
error in timing or delay and behind full buffers. A flow that is removed has left the network
before the first flip; one that is added starts as soon as its links have room for good.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Op, Plan, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Schedule, TimingProblem, from_zero
from chronicle_ryu.planning.traffic.blocks import Route, differing_rules
from chronicle_ryu.planning.traffic.one_flip import OneFlip
from chronicle_ryu.planning.traffic.tracing import route_of
from chronicle_ryu.planning.verify.arrival_windows import Waits, reach, real_times
from chronicle_ryu.planning.verify.one_flip_bounds import rule_deadlines
from chronicle_ryu.planning.verify.queue_bounds import load_ceilings, longest_wait
from chronicle_ryu.planning.verify.verifier import Verdict, verify
from chronicle_ryu.planning.verify.windows import Windows, is_finite

Flips = Mapping[tuple[str, str], int]  # the time of each, by its flow and its switch

_JUDGING = 0.0002  # seconds for each fork, as work is counted


class Judged(NamedTuple):
    """A schedule, all of the updates that follow from it, and the verifier's word on them."""

    schedule: Schedule
    updates: tuple[Update, ...]
    verdict: Verdict


def judging_time(routes: Iterable[Route]) -> float:
    """About how many seconds a verdict takes, once it has queues to bound."""
    return _JUDGING * sum(len(route.forks) + 1 for route in routes)


def judge(scenario: Scenario, schedule: Schedule) -> Judged:
    clock.spend(judging_time(schedule))
    schedule = from_zero(schedule)
    updates = updates_for(scenario, schedule)
    verdict = verify(scenario, updates, schedule)
    if verdict.queues and not verdict.safe and any(not flow.old for flow in scenario.flows):
        # The added flows may have come too soon for the queues that the others leave behind.
        others = replace(scenario, flows=tuple(flow for flow in scenario.flows if flow.old))
        alone = verify(others, updates_for(others, schedule))
        if alone.safe and alone.settles_at:
            updates = updates_for(scenario, schedule, admit_from=alone.settles_at)
            verdict = verify(scenario, updates)
    return Judged(schedule, updates, verdict)


def flip_times(plan: Plan) -> Flips:
    return {(flip.flow, flip.switch): flip.at for flip in plan.flips}


def schedule_of(problem: TimingProblem, flips: Flips) -> Schedule:
    """These times, as a schedule for the problem's flows."""
    return {
        route: {block.switch: flips[route.flow.name, block.switch] for block in route.blocks}
        for route in problem.routes
    }


def judge_flips(scenario: Scenario, flips: Flips) -> Judged:
    """The verifier's word on these times for the scenario's flips."""
    return judge(scenario, schedule_of(TimingProblem.of(scenario), flips))


def updates_for(scenario: Scenario, schedule: Schedule, admit_from: int = 0) -> tuple[Update, ...]:
    """The adds, flips and deletes in order of time, with the first flip at 0."""
    links = scenario.network.links
    longest = {name: longest_wait(link) for name, link in links.items() if link.buffer}
    waits = {name: Windows.always(wait) for name, wait in longest.items()}
    times = dict(from_zero(schedule))
    times |= _admissions(scenario, times, admit_from)
    updates: list[Update] = []
    for route, flips in times.items():
        if flip := OneFlip.of(route):
            name, switch = route.flow.name, flip.block.switch
            adds, deletes = rule_deadlines(scenario, flip, flips[switch], longest)
            updates.append(Update(name, switch, Op.MODIFY, flips[switch]))
            updates += [Update(name, each, Op.ADD, min(0, at)) for each, at in adds.items()]
            updates += [Update(name, each, Op.DELETE, at) for each, at in deletes.items()]
        else:
            updates += _updates(scenario, route, flips, waits)
    order = list(Op).index
    return tuple(sorted(updates, key=lambda u: (u.at, order(u.op), u.switch, u.flow)))


def _updates(
    scenario: Scenario, route: Route, times: Mapping[str, int], waits: Waits
) -> Iterator[Update]:
    arrivals, _ = reach(scenario, route, times, waits)
    for switch, op in differing_rules(route.flow).items():
        error = scenario.timing.error_at(switch)
        moments = [at for w in real_times(arrivals[switch]).each for at in w[:2] if is_finite(at)]
        if switch in times:
            at = times[switch]
        elif op is Op.ADD:
            at = min(0, min(moments, default=error) - error)
        else:  # no packet comes to a switch beyond a dead link, so its rule can go at any time
            at = max(moments or times.values()) + error
        yield Update(route.flow.name, switch, op, at)


def _admissions(scenario: Scenario, schedule: Schedule, admit_from: int) -> Schedule:
    """When the first rule of each removed flow is deleted, and that of each added flow added."""
    network, timing = scenario.network, scenario.timing
    routes = [route_of(f, network) for f in scenario.flows if f.moves and not (f.old and f.new)]
    if not routes:
        return {}
    removed = [route for route in routes if route.flow.old]
    added = [route for route in routes if route.flow.new]
    links = {link for route in routes for link, _, _ in _entries(scenario, route)}
    ceilings = load_ceilings(scenario, schedule, links)
    earliest = -max([timing.error, *timing.by_switch.values()])  # no flip lands before this

    times = {}
    for route in removed:
        lead = (
            min([earliest, *ceilings[link].changes]) - offset - error
            for link, offset, error in _entries(scenario, route)
        )
        times[route] = {route.flow.old.switches[0]: min(lead, default=0)}

    for route in added:
        for link, _, _ in _entries(scenario, route):
            ceilings[link].initial += route.flow.demand
    clear = {
        link: max(
            [
                earliest,
                *(s.end for s in load.above(network.links[link].capacity) if s.end is not None),
            ]
        )
        for link, load in ceilings.items()
    }
    for route in added:
        lag = (clear[link] - offset + error for link, offset, error in _entries(scenario, route))
        times[route] = {
            route.flow.new.switches[0]: max([admit_from and admit_from - earliest, *lag])
        }
    return times


def _entries(scenario: Scenario, route: Route) -> Iterator[tuple[LinkId, int, int]]:
    """Each link of an added or removed flow, how long after the first switch's update the link
    feels it, and how far off that may be."""
    for fork in route.forks:
        error = scenario.timing.error_at(fork.switch)
        for link, offset in fork.old.hops + fork.new.hops:
            yield link, offset, error
            error += scenario.network.links[link].delay_error
