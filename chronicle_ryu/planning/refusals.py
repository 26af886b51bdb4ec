"""Saying why there is no safe plan, and what would help."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Conflict, Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list, format_rate, format_size
from chronicle_ryu.planning.problem import Problem
from chronicle_ryu.planning.traffic.blocks import carrying
from chronicle_ryu.planning.verify.violations import Overload, TooFast, Violation


def dead_end(scenario: Scenario) -> Plan | None:
    """A refusal, if some flow is to move onto a link that is down."""
    for flow in scenario.flows:
        for link in flow.new.links if flow.moves else ():
            if not scenario.network.links[link].up:
                reason = f"the new path of {flow.name} takes link {link}, which is down."
                conflict = Conflict((flow.name,), (link,), {})
                return Plan(Status.INFEASIBLE, reason=reason, conflict=conflict)
    return None


def overloaded_end(scenario: Scenario) -> Plan | None:
    """A refusal, if the new paths overload a link that the reroute has to do with."""
    network = scenario.network
    users: dict[LinkId, list[Flow]] = defaultdict(list)
    touched: set[LinkId] = set()
    for flow in scenario.flows:
        for link in carrying(flow.new, network):
            users[link].append(flow)
        if flow.moves:
            touched.update(flow.old.links, flow.new.links)
    loads = {link: sum(f.demand for f in flows) for link, flows in users.items() if link in touched}
    over = {link: load - network.links[link].capacity for link, load in loads.items()}
    extra = {link: excess for link, excess in over.items() if excess > 0}
    if not extra:
        return None
    link, *others = extra
    reason = (
        f"the new paths overload link {link}, whatever the timing: {format_rate(loads[link])} "
        f"from {format_list(flow.name for flow in users[link])}, with a capacity of "
        f"{format_rate(network.links[link].capacity)}."
    )
    if others:
        reason += f" They also overload {format_list(others)}."
    names = dict.fromkeys(flow.name for link in extra for flow in users[link])
    conflict = Conflict(tuple(names), tuple(extra), extra)
    return Plan(Status.INFEASIBLE, reason=reason, conflict=conflict)


def refuted(scenario: Scenario, problem: Problem, conflict: Conflict) -> Plan:
    # The solver counts from a link's room, which is above its capacity if it starts overloaded.
    network, extra = scenario.network, dict(conflict.extra_capacity)
    for link in extra:
        staying = (f for f in scenario.flows if not f.moves and link in carrying(f.old, network))
        extra[link] += problem.room[link] + sum(f.demand for f in staying)
        extra[link] -= network.links[link].capacity
    conflict = replace(conflict, extra_capacity=extra)
    flows, links = format_list(conflict.flows), format_list(conflict.links)
    noun = "link" if len(conflict.links) == 1 else "one of the links"
    reason = f"however the flips are timed, moving {flows} overloads {noun} {links}."
    if conflict.extra_capacity:
        extras = conflict.extra_capacity.items()
        more = format_list(f"{format_rate(extra)} more on {link}" for link, extra in extras)
        reason += f" With {more}, there is a safe plan."
    return Plan(Status.INFEASIBLE, reason=reason, conflict=conflict)


def with_buffer_advice(refusal: Plan, buffers: Mapping[LinkId, int]) -> Plan:
    """The refusal, and that there is a safe plan once the links have these buffers."""
    sizes = format_list(f"{format_size(size)} on {link}" for link, size in buffers.items())
    return replace(refusal, reason=f'{refusal.reason} A "buffer" of {sizes} would do.')


def deadlocked(overload: Overload) -> Plan:
    reason = (
        f"there is a deadlock on link {overload.link}: no timing that was tried keeps "
        f"{format_list(overload.flows)} within the {format_rate(overload.capacity)} that it has "
        "for them. Try --algorithm auto, more capacity there, or another path for a flow."
    )
    return Plan(Status.UNKNOWN, reason=reason)


def too_fast(breach: TooFast, *, timed_out: bool) -> Plan:
    reason = (
        f"no timing was found that is both safe and slow enough for switch {breach.switch}. In the "
        f"closest try, {breach}. Try {'a longer --time-limit, ' * timed_out}a switch that holds "
        "more bundles, more capacity, or fewer flows at a time."
    )
    return Plan(Status.UNKNOWN, reason=reason)


def not_found(faults: Sequence[Violation], *, uncertain: bool, timed_out: bool) -> Plan:
    """`faults` are those of the closest try."""
    reason = "the time limit ran out." if timed_out else "every timing that was tried is unsafe."
    if faults:
        reason += f" In the closest try, {faults[0]}."
    remedies = ["a longer --time-limit"] * timed_out
    remedies += ["a larger buffer on that link, a smaller timing error"] * uncertain
    remedies += ["more capacity, other paths, or fewer flows at a time"]
    return Plan(Status.UNKNOWN, reason=f"{reason} Try {', '.join(remedies)}.")
