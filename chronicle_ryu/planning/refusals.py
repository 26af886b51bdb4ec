"""Saying why there is no safe plan, and what would help."""

from collections.abc import Sequence
from dataclasses import replace

from chronicle_ryu.model.plan import Conflict, Plan, Status, WayOut
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list, format_rate
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.stage import StageSearch
from chronicle_ryu.planning.traffic.blocks import carrying
from chronicle_ryu.planning.traffic.loads import loads_after, staying_loads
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
    touched = {link for f in scenario.flows if f.moves for link in f.old.links + f.new.links}
    loads = loads_after(network, scenario.flows)
    over = {k: load - network.links[k].capacity for k, load in loads.items() if k in touched}
    extra = {link: excess for link, excess in over.items() if excess > 0}
    if not extra:
        return None
    users = {k: [f for f in scenario.flows if k in carrying(f.new, network)] for k in extra}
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


def no_plan(stage: StageSearch) -> Plan:
    """Why a search came to nothing. It is quick, and `refuted` can say more of a proof."""
    if stage.proof.refuted:
        return Plan(Status.INFEASIBLE, reason="however the flips are timed, a link is overloaded.")
    if stage.proof.deadlock:
        return _deadlocked(stage.proof.deadlock)
    faults = stage.found.best.verdict.faults if stage.found.best else ()
    timed_out = clock.now() >= stage.deadline
    breaches = [fault for fault in faults if isinstance(fault, TooFast)]
    if faults and len(breaches) == len(faults):
        return _too_fast(breaches[0], timed_out=timed_out)
    return _not_found(faults, uncertain=stage.uncertain, timed_out=timed_out)


def refuted(stage: StageSearch, deadline: float) -> Plan:
    """The few flows and links that a proof rests on."""
    network = stage.scenario.network
    if stage.overflowing:
        conflict = Conflict((stage.problem.routes[0].flow.name,), stage.overflowing, {})
    else:
        from chronicle_ryu.planning.solvers.exact import explain

        # The solver's capacity would do only with no error, and is too much with buffers.
        exact = not (stage.waits or stage.uncertain)
        conflict = explain(stage.relaxed, deadline, with_capacity=exact)
    # The solver counts from a link's room, which is above its capacity if it starts overloaded.
    staying = staying_loads(network, stage.scenario.flows)
    extra = {
        link: more + stage.problem.room[link] + staying[link] - network.links[link].capacity
        for link, more in conflict.extra_capacity.items()
    }
    flows, links = format_list(conflict.flows), format_list(conflict.links)
    noun = "link" if len(conflict.links) == 1 else "one of the links"
    reason = f"however the flips are timed, moving {flows} overloads {noun} {links}."
    return Plan(Status.INFEASIBLE, reason=reason, conflict=replace(conflict, extra_capacity=extra))


def with_ways_out(refusal: Plan, ways: Sequence[WayOut]) -> Plan:
    """The conflict and the way out by capacity come to name the same figures: the smaller."""
    conflict = refusal.conflict
    if conflict is None:
        return replace(refusal, ways_out=tuple(ways))
    offers = [conflict.extra_capacity, *(way.extra_capacity for way in ways)]
    extra = min(filter(None, offers), key=lambda more: sum(more.values()), default={})
    rates = format_list(f"{format_rate(more)} more on {link}" for link, more in extra.items())
    ways = [replace(w, text=rates, extra_capacity=extra) if w.extra_capacity else w for w in ways]
    return replace(
        refusal,
        reason=f"{refusal.reason} With {rates}, there is a safe plan." if extra else refusal.reason,
        conflict=replace(conflict, extra_capacity=extra),
        ways_out=tuple(ways),
    )


def _deadlocked(overload: Overload) -> Plan:
    reason = (
        f"there is a deadlock on link {overload.link}: no timing that was tried keeps "
        f"{format_list(overload.flows)} within the {format_rate(overload.capacity)} that it has "
        "for them. Try --algorithm auto, more capacity there, or another path for a flow."
    )
    return Plan(Status.UNKNOWN, reason=reason)


def _too_fast(breach: TooFast, *, timed_out: bool) -> Plan:
    reason = (
        f"no timing was found that is both safe and slow enough for switch {breach.switch}. In the "
        f"closest try, {breach}. Try {'a longer --time-limit, ' * timed_out}a switch that holds "
        "more bundles, more capacity, or fewer flows at a time."
    )
    return Plan(Status.UNKNOWN, reason=reason)


def _not_found(faults: Sequence[Violation], *, uncertain: bool, timed_out: bool) -> Plan:
    """`faults` are those of the closest try."""
    reason = "the time limit ran out." if timed_out else "every timing that was tried is unsafe."
    if faults:
        reason += f" In the closest try, {faults[0]}."
    remedies = ["a longer --time-limit"] * timed_out
    remedies += ["a larger buffer on that link, a smaller timing error"] * uncertain
    remedies += ["more capacity, other paths, or fewer flows at a time"]
    return Plan(Status.UNKNOWN, reason=f"{reason} Try {', '.join(remedies)}.")
