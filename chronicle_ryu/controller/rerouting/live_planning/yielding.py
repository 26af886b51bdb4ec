"""Planning again with less for TCP, when the flows' full rates leave no plan.

The rates go down in steps, and not at once to nothing, so that path choice still has a reason to
spread the TCP flows. At each step they are first kept off the links of traffic that cannot back
off. Such traffic counts for less than it sends only where it loses the rest already, and then no
flow may come to lose more.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

from chronicle_ryu.controller.rerouting.live_planning.demands import (
    MINIMAL_RATE,
    SUBSTANTIAL,
    Demands,
    Rates,
    crossed,
    to_plan_on,
)
from chronicle_ryu.model.goals import FlowGoal, Goals, NamedLinks
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND, format_list, format_rate
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.traffic.blocks import carrying

# Given a scenario, a time limit in seconds, and whether a refusal is worth its ways out.
Planner = Callable[[Scenario, float, bool], Plan]

_STEPS = (Fraction(1, 2), Fraction(1, 3), Fraction(1, 5), Fraction(1, 16))  # of the full rates
_NO_WORSE = 1.01  # pings and the like may come along
_SHARE_OF_TIME = 0.25  # of what is left, for a try after which TCP can yield further
_OUT_OF_TIME = (
    0.6  # of a try's time: path choice gives up sooner, and the search for a timing later
)


def plan_yielding(scenario: Scenario, demands: Demands, planner: Planner) -> tuple[Plan, Rates]:
    """The first plan that is found, and the rates of the measured flows that it counts on.

    Without a plan, the refusal is that of the last try, whose cause no yielding removes. Only that
    try looks for ways out.
    """
    time_left = scenario.settings.time_limit / SECOND
    deadline = clock.now() + time_left
    *earlier, last = _tries(scenario, demands)
    share = _SHARE_OF_TIME if demands.tcp or demands.lost else 1
    answers: list[tuple[Plan, Rates]] = []

    def attempt(rates: Rates, goals: Goals, seconds: float, *, is_last: bool = False) -> bool:
        made = planner(replace(to_plan_on(scenario, rates), goals=goals), seconds, is_last)
        made = _more_loss(scenario, demands, made) or made
        answers.append((made, rates))
        return _can_run(made) and not _stranded(scenario, made)

    for rates, goals in earlier:
        allowed = time_left * share
        if attempt(rates, goals, allowed):
            return answers[-1]
        before, time_left = time_left, deadline - clock.now()
        if before - time_left >= _OUT_OF_TIME * allowed:
            break  # time is what is short, so the easiest try gets all the rest
    if time_left > 0:
        attempt(*last, time_left, is_last=True)
    # A repair may leave flows on dead links, and is then better than nothing.
    plans = [answer for answer in answers if _can_run(answer[0])]
    return min(plans, key=lambda answer: _stranded(scenario, answer[0]), default=answers[-1])


def _tries(scenario: Scenario, demands: Demands) -> Iterator[tuple[Rates, Goals]]:
    """The rates and the goals to plan with, from the most faithful to the easiest."""
    full, goals = dict(demands.counted), scenario.goals
    yield full, goals
    # Counting a flow for less does not make its link any emptier, so it meets no utilisation.
    tcp, lost = (frozenset(), {}) if goals.max_utilisation else (demands.tcp, demands.lost)
    firm = {name: demands.firm[name] - lost.get(name, 0) for name in tcp}
    if lost:
        full = full | {name: full[name] - rate for name, rate in lost.items()}
        yield full, goals
    if tcp:
        sparing = _sparing_streams(scenario, demands)
        for step in _STEPS:
            rates = full | {n: firm[n] + int((full[n] - firm[n]) * step) for n in tcp}
            if sparing != goals:
                yield rates, sparing
            yield rates, goals
    # Declared demands may fill a link to its last bit, and a minimal rate must not prevent that.
    idle = {name: 0 for name, rate in full.items() if rate == MINIMAL_RATE}
    has_declared = len(full) < len(scenario.flows)
    if tcp or (idle and has_declared):
        least = idle | firm
        staying = {f.name: least[f.name] for f in scenario.flows if f.name in least and f.new}
        yield full | staying, goals


def _sparing_streams(scenario: Scenario, demands: Demands) -> Goals:
    """The goals, and that no TCP whose path is open to choice joins a declared flow or a stream."""
    goals, links = scenario.goals, scenario.network.links
    if not goals:
        return goals
    named = {
        hop: NamedLinks(*hop)
        for flow in scenario.flows
        for hop in flow.new.links
        if flow.name not in demands.counted
        or demands.firm[flow.name] >= SUBSTANTIAL * links[hop].capacity
    }
    by_flow = dict(goals.by_flow)
    for flow in scenario.flows:
        if flow.name in demands.tcp and not flow.moves and flow.name not in goals.pinned:
            own = by_flow.get(flow.name, FlowGoal())
            if avoid := tuple(links for hop, links in named.items() if hop not in flow.old.links):
                by_flow[flow.name] = replace(own, avoid=own.avoid + avoid)
    return replace(goals, by_flow=by_flow)


def _more_loss(scenario: Scenario, demands: Demands, made: Plan) -> Plan | None:
    """A refusal, if the new paths make some flow lose more of its packets than it does now.

    The planner cannot see that where it is given a wider link or a smaller flow than the real one.
    """
    if not (made.safe and demands.counted):
        return None
    network, flows = scenario.network, scenario.with_paths(made.chosen).flows
    before, after, joined = Counter[LinkId](), Counter[LinkId](), set[LinkId]()
    for flow in flows:
        if firm := demands.firm.get(flow.name, flow.demand):
            sent = min(demands.sent.get(flow.name, firm), firm)
            before.update(dict.fromkeys(crossed(flow, network), sent))
            after.update(dict.fromkeys(carrying(flow.new, network), firm))
            joined.update(set(flow.new.links) - set(flow.old.links) if flow.moves else ())

    def fullness(hop: LinkId, loads: Counter[LinkId]) -> float:
        return loads[hop] / network.links[hop].capacity

    for hop in sorted((hop for hop in joined if fullness(hop, after) > 1), key=str):
        users = [f for f in flows if hop in f.new.links and demands.firm.get(f.name, f.demand)]
        # How full the fullest link is now, for the user that fares best.
        endured = min(
            max((fullness(k, before) for k in crossed(f, network)), default=0) for f in users
        )
        if fullness(hop, after) > endured * _NO_WORSE or endured <= 1:
            reason = (
                f"the new paths overload link {hop}, whatever the timing: "
                f"{format_rate(after[hop])} from {format_list(flow.name for flow in users)}, "
                f"with a capacity of {format_rate(network.links[hop].capacity)}."
            )
            status = Status.UNKNOWN if made.chosen else Status.INFEASIBLE  # other paths might do
            return Plan(status, reason=reason, chosen=made.chosen)
    return None


def _can_run(made: Plan) -> bool:
    return made.safe or made.status is Status.UNSAFE


def _stranded(scenario: Scenario, made: Plan) -> int:
    """How many flows the plan leaves on links that are down, though it was to move them off."""
    if not scenario.goals.avoid_down_links:
        return 0
    down = {hop for hop, link in scenario.network.links.items() if not link.up}
    paths = (made.chosen.get(flow.name, flow.new) for flow in scenario.flows)
    return sum(not down.isdisjoint(path.links) for path in paths)
