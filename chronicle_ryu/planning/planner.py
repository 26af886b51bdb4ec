"""From a scenario to a verified plan. An algorithm chooses the flips; the rest follows."""

from collections.abc import Mapping, Sequence

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Op, Plan, Status, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list, format_rate
from chronicle_ryu.planning import paper
from chronicle_ryu.planning.blocks import Route, differing_rules
from chronicle_ryu.planning.extended import Flips
from chronicle_ryu.planning.tracing import trace
from chronicle_ryu.planning.verifier import verify

ALGORITHMS = {"auto": paper.schedule, "paper": paper.schedule}


def plan(scenario: Scenario, algorithm: str = "auto", time_limit: float = 10.0) -> Plan:
    """Search for up to `time_limit` seconds. A plan that is called safe has been verified."""
    if algorithm not in ALGORITHMS:
        raise InputError(f'no algorithm "{algorithm}". There are {format_list(ALGORITHMS)}.')
    routes = [Route.of(flow, scenario.network) for flow in scenario.flows]
    try:
        _check_steady_states(scenario.network, routes)
        updates = _updates(ALGORITHMS[algorithm](scenario.network, routes, time_limit))
    except paper.NoSchedule as failure:
        return Plan(Status.UNKNOWN, reason=str(failure))
    if faults := verify(scenario, updates).faults:
        return Plan(Status.UNKNOWN, reason=f"the plan that was found is unsafe: {faults[0]}.")
    feasible = Plan(Status.FEASIBLE, updates)
    return feasible if feasible.makespan else Plan(Status.OPTIMAL, updates)


def at_once(scenario: Scenario) -> tuple[Update, ...]:
    """Every flip at 0, for comparison. It is not verified, and often unsafe."""
    routes = (Route.of(flow, scenario.network) for flow in scenario.flows)
    return _updates({route: {block.switch: 0 for block in route.blocks} for route in routes})


def _check_steady_states(network: Network, routes: Sequence[Route]) -> None:
    for side in ("old", "new"):
        users = {link: list[Route]() for link in network.links}
        for route in routes:
            for link in (route.flow.old if side == "old" else route.flow.new).links:
                users[link].append(route)
        for link, sharing in users.items():
            load, capacity = sum(r.flow.demand for r in sharing), network.links[link].capacity
            if load > capacity:
                raise paper.NoSchedule(
                    f"the {side} paths overload link {link}, whatever the timing: "
                    f"{format_rate(load)} from {format_list(r.flow.name for r in sharing)}, "
                    f"with a capacity of {format_rate(capacity)}."
                )


def _updates(schedule: Mapping[Route, Flips]) -> tuple[Update, ...]:
    """Put the first flip and the adds at 0, and each delete just after its last packet."""
    first = min((at for flips in schedule.values() for at in flips.values()), default=0)
    updates = []
    for route, flips in schedule.items():
        times = {switch: at - first for switch, at in flips.items()}
        streams = trace(route, times, ideal_rules=True).links
        old_links = {link.source: link for link in route.flow.old.links}
        for switch, op in differing_rules(route.flow).items():
            at = (
                max(streams[old_links[switch]].changes) if op is Op.DELETE else times.get(switch, 0)
            )
            updates.append(Update(route.flow.name, switch, op, at))
    order = list(Op)
    return tuple(sorted(updates, key=lambda u: (u.at, order.index(u.op), u.switch, u.flow)))
