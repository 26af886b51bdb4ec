"""From the times of the flips to all of a plan's updates.

A rule is added before the first packet can come to it, and deleted after the last can, with any
error in timing or delay and behind full buffers. A flow that is removed has left the network
before the first flip; one that is added starts as soon as its links have room for good.
"""

from collections.abc import Iterator, Mapping

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import risk
from chronicle_ryu.planning.blocks import Route, differing_rules
from chronicle_ryu.planning.problem import Schedule, from_zero
from chronicle_ryu.planning.reach import reach
from chronicle_ryu.planning.tracing import route_of


def updates_for(scenario: Scenario, schedule: Schedule) -> tuple[Update, ...]:
    """The adds, flips and deletes in order of time, with the first flip at 0."""
    waits = risk.buffer_times(scenario.network) if risk.is_uncertain(scenario) else {}
    times = dict(from_zero(schedule))
    times |= _admissions(scenario, times)
    updates = (u for route, at in times.items() for u in _updates(scenario, route, at, waits))
    order = {op: position for position, op in enumerate(Op)}
    return tuple(sorted(updates, key=lambda u: (u.at, order[u.op], u.switch, u.flow)))


def _updates(
    scenario: Scenario, route: Route, times: Mapping[str, int], waits: Mapping[LinkId, int]
) -> Iterator[Update]:
    arrivals, _ = reach(scenario, route, times, waits)
    for switch, op in differing_rules(route.flow).items():
        error = scenario.timing.error_at(switch)
        moments = arrivals[switch].changes
        if switch in times:
            at = times[switch]
        elif op is Op.ADD:
            at = min(0, min(moments, default=error) - error)
        else:  # no packet comes to a switch beyond a dead link, so its rule can go at any time
            at = max(moments or times.values()) + error
        yield Update(route.flow.name, switch, op, at)


def _admissions(scenario: Scenario, schedule: Schedule) -> Schedule:
    """When the first rule of each removed flow is deleted, and that of each added flow added."""
    network, timing = scenario.network, scenario.timing
    routes = [route_of(f, network) for f in scenario.flows if f.moves and not (f.old and f.new)]
    if not routes:
        return {}
    removed = [route for route in routes if route.flow.old]
    added = [route for route in routes if route.flow.new]
    links = {link for route in routes for link, _, _ in _entries(scenario, route)}
    ceilings = {k: load.ceiling() for k, load in risk.loads(scenario, schedule, links).items()}
    dawn = -max([timing.error, *timing.by_switch.values()])  # no flip lands before this

    times = {}
    for route in removed:
        lead = (
            min([dawn, *ceilings[link].changes]) - offset - error
            for link, offset, error in _entries(scenario, route)
        )
        times[route] = {route.flow.old.switches[0]: min(lead, default=0)}

    for route in added:
        for link, _, _ in _entries(scenario, route):
            ceilings[link].initial += route.flow.demand
    clear = {
        link: max(
            [dawn, *(s.end for s in load.above(network.links[link].capacity) if s.end is not None)]
        )
        for link, load in ceilings.items()
    }
    for route in added:
        lag = (clear[link] - offset + error for link, offset, error in _entries(scenario, route))
        times[route] = {route.flow.new.switches[0]: max([0, *lag])}
    return times


def _entries(scenario: Scenario, route: Route) -> Iterator[tuple[LinkId, int, int]]:
    """Each link of an added or removed flow, how long after the first switch's update the link
    feels it, and how far off that may be."""
    for fork in route.forks:
        error = scenario.timing.error_at(fork.switch)
        for link, offset in fork.old.hops + fork.new.hops:
            yield link, offset, error
            error += scenario.network.links[link].delay_error
