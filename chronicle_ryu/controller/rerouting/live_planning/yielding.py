"""Planning again with less for the greedy flows, when their full rates leave no plan.

The rates go down in steps, and not at once to nothing, so that path choice still has a reason to
spread the greedy flows. At each step they are first kept off the links of declared flows.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

from chronicle_ryu.controller.rerouting.live_planning.demands import (
    MINIMAL_RATE,
    Demands,
    Rates,
    with_demands,
)
from chronicle_ryu.model.goals import FlowGoal, Goals, NamedLinks
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.refusals import overloaded_end

# Given a scenario, a time limit in seconds, and whether a refusal is worth its ways out.
Planner = Callable[[Scenario, float, bool], Plan]

_STEPS = (Fraction(1, 2), Fraction(1, 3), Fraction(1, 5), Fraction(1, 16))  # of the full rates
_SHARE_OF_TIME = 0.25  # of what is left, for a try after which greedy flows can yield further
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
    share = _SHARE_OF_TIME if demands.greedy else 1
    answers: list[tuple[Plan, Rates]] = []

    def attempt(rates: Rates, goals: Goals, seconds: float, *, is_last: bool = False) -> bool:
        made = planner(replace(with_demands(scenario, rates), goals=goals), seconds, is_last)
        made = _too_small_a_link(scenario, demands, made) or made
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
    # A greedy flow fills its link whatever it is counted for, so yielding meets no utilisation.
    greedy = frozenset() if goals.max_utilisation else demands.greedy
    if greedy:
        sparing = _sparing_declared_flows(scenario, demands)
        for step in _STEPS:
            rates = full | {name: int(full[name] * step) for name in greedy}
            if sparing != goals:
                yield rates, sparing
            yield rates, goals
    # Declared demands may fill a link to its last bit, and a minimal rate must not prevent that.
    idle = {name for name, rate in full.items() if rate == MINIMAL_RATE}
    has_declared = len(full) < len(scenario.flows)
    if greedy or (idle and has_declared):
        yielding = greedy | idle
        yield full | {f.name: 0 for f in scenario.flows if f.name in yielding and f.new}, goals


def _sparing_declared_flows(scenario: Scenario, demands: Demands) -> Goals:
    """The goals, and that no greedy flow whose path is open to choice joins a declared flow."""
    goals = scenario.goals
    if not goals:
        return goals
    declared = (flow for flow in scenario.flows if flow.name not in demands.counted)
    named = {hop: NamedLinks(*hop) for flow in declared for hop in flow.new.links}
    by_flow = dict(goals.by_flow)
    for flow in scenario.flows:
        if flow.name in demands.greedy and not flow.moves and flow.name not in goals.pinned:
            own = by_flow.get(flow.name, FlowGoal())
            if avoid := tuple(links for hop, links in named.items() if hop not in flow.old.links):
                by_flow[flow.name] = replace(own, avoid=own.avoid + avoid)
    return replace(goals, by_flow=by_flow)


def _too_small_a_link(scenario: Scenario, demands: Demands, made: Plan) -> Plan | None:
    """A refusal, if measured flows that are not greedy really send more than a link can carry.

    The planner misses that where they count for less, because declared demands reserve their room.
    """
    steady = {name: rate for name, rate in demands.sent.items() if name not in demands.greedy}
    if not made.safe or all(rate <= demands.counted[name] for name, rate in steady.items()):
        return None
    flows = tuple(flow for flow in scenario.with_paths(made.chosen).flows if flow.name in steady)
    refusal = overloaded_end(with_demands(replace(scenario, flows=flows), steady))
    if refusal and made.chosen:  # other paths might do
        return replace(refusal, status=Status.UNKNOWN, chosen=made.chosen)
    return refusal


def _can_run(made: Plan) -> bool:
    return made.safe or made.status is Status.UNSAFE


def _stranded(scenario: Scenario, made: Plan) -> int:
    """How many flows the plan leaves on links that are down, though it was to move them off."""
    if not scenario.goals.avoid_down_links:
        return 0
    down = {hop for hop, link in scenario.network.links.items() if not link.up}
    paths = (made.chosen.get(flow.name, flow.new) for flow in scenario.flows)
    return sum(not down.isdisjoint(path.links) for path in paths)
