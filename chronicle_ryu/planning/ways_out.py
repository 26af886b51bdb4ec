"""The cheapest changes with which a refused reroute could go ahead. Each is checked."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Protocol

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Plan, WayOut
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list, format_losses, format_rate, format_size
from chronicle_ryu.planning.problem import Schedule, TimingProblem
from chronicle_ryu.planning.updates import judge
from chronicle_ryu.planning.verify.verifier import Verdict
from chronicle_ryu.planning.verify.violations import Overflow, Overload

_ATTEMPTS = 8  # making room in one place may move the trouble to the next
_HALVINGS = 14
_FLOWS_TO_TRY = 4
_AMPLE_BUFFER = 1 << 40


class Replan(Protocol):
    """Plans the refused scenario again, in the little time that is left."""

    def __call__(self, *, detours: bool = False, allow_overload: bool = False) -> Plan | None:
        """None if that has been tried already, or there is no time for it."""


def ways_out(
    scenario: Scenario,
    closest: Schedule,
    replan: Replan,
    is_over: Callable[[], bool],
) -> tuple[WayOut, ...]:
    """`closest` is the schedule that came nearest to being safe."""
    found: list[WayOut] = []
    for find in (_more_buffer, _more_capacity, _less_demand):
        if (not found or not is_over()) and (way := find(scenario, closest, is_over)):
            found.append(way)
    if (staged := replan(detours=True)) and staged.safe:
        found.append(WayOut("detours", f"--detours, in {len(staged.stages)} stages"))
    if (lossy := replan(allow_overload=True)) and lossy.updates:
        cost = format_losses(lossy.lost) or "nothing if every flip is on time"
        found.append(WayOut("overload", f"--allow-overload, which loses {cost}", lost=lossy.lost))
    return tuple(found)


def _more_buffer(
    scenario: Scenario, schedule: Schedule, is_over: Callable[[], bool]
) -> WayOut | None:
    links = scenario.network.links
    ample = _with(scenario, "buffer", dict.fromkeys(links, _AMPLE_BUFFER))
    verdict = judge(ample, schedule).verdict
    needed = {
        queue.link: _rounded_up(queue.size, least_unit=1000)
        for queue in verdict.queues
        if queue.size > (links[queue.link].buffer or 0)
    }
    if not (verdict.safe and needed and _is_safe(_with(scenario, "buffer", needed), schedule)):
        return None
    sizes = format_list(f"{format_size(size)} on {link}" for link, size in needed.items())
    return WayOut("buffer", f"a buffer of {sizes}", buffers=needed)


def _more_capacity(
    scenario: Scenario, schedule: Schedule, is_over: Callable[[], bool]
) -> WayOut | None:
    links = scenario.network.links
    extra: dict[LinkId, int] = {}

    def widened(more: Mapping[LinkId, int]) -> Scenario:
        return _with(scenario, "capacity", {k: links[k].capacity + n for k, n in more.items()})

    for _ in range(_ATTEMPTS):
        verdict = judge(widened(extra), schedule).verdict
        if verdict.safe or is_over() or not (short := list(_overflowing(verdict))):
            break
        for link in short:
            moving = (f for f in scenario.flows if f.moves and link in f.old.links + f.new.links)
            extra[link] = (
                2 * extra.get(link, 0) or sum(f.demand for f in moving) or links[link].capacity
            )
    if not (verdict.safe and extra):
        return None

    def will_do(link: LinkId, more: int) -> bool:
        return _is_safe(widened(extra | {link: more}), schedule)

    for link, enough in list(extra.items()):
        if not is_over() and will_do(link, 0):
            del extra[link]
        else:
            extra[link] = _least(enough, partial(will_do, link), is_over)
    rates = format_list(f"{format_rate(more)} more on {link}" for link, more in extra.items())
    return WayOut("capacity", rates, extra_capacity=extra)


def _less_demand(
    scenario: Scenario, schedule: Schedule, is_over: Callable[[], bool]
) -> WayOut | None:
    """The one flow that must give up the least."""
    short = set(_overflowing(judge(scenario, schedule).verdict))
    suspects = [f for f in scenario.flows if not short.isdisjoint(f.old.links + f.new.links)]
    by_name = {route.flow.name: flips for route, flips in schedule.items()}
    best: tuple[int, str, int] | None = None
    for flow in sorted(suspects, key=lambda flow: -flow.demand)[:_FLOWS_TO_TRY]:

        def will_do(cut: int, name: str = flow.name) -> bool:
            flows = (
                replace(f, demand=f.demand - cut) if f.name == name else f for f in scenario.flows
            )
            slower = replace(scenario, flows=tuple(flows))
            routes = TimingProblem.of(slower).routes
            return _is_safe(slower, {route: by_name[route.flow.name] for route in routes})

        most = flow.demand * 9 // 10 if best is None else min(flow.demand * 9 // 10, best[0] - 1)
        if not is_over() and most > 0 and will_do(most):
            cut = _least(most, will_do, is_over)
            best = cut, flow.name, flow.demand - cut
    if best is None:
        return None
    _, name, demand = best
    return WayOut("demand", f"{name} at {format_rate(demand)}", demands={name: demand})


def _least(enough: int, will_do: Callable[[int], bool], is_over: Callable[[], bool]) -> int:
    """The least round number that will do, given one that does."""
    too_little = 0
    for _ in range(_HALVINGS):
        middle = _rounded_up((too_little + enough) // 2)
        if is_over() or not too_little < middle < enough:
            break
        too_little, enough = (too_little, middle) if will_do(middle) else (middle, enough)
    return enough


def _rounded_up(number: int, least_unit: int = 1) -> int:
    """To two significant digits."""
    unit: int = max(10 ** max(len(str(number)) - 2, 0), least_unit)
    return -(-number // unit) * unit


def _overflowing(verdict: Verdict) -> Iterator[LinkId]:
    faults = (fault for fault in verdict.faults if isinstance(fault, Overload | Overflow))
    return iter({f.link if isinstance(f, Overload) else f.queue.link: None for f in faults})


def _is_safe(scenario: Scenario, schedule: Schedule) -> bool:
    return judge(scenario, schedule).verdict.safe


def _with(scenario: Scenario, field: str, values: Mapping[LinkId, int]) -> Scenario:
    links = dict(scenario.network.links)
    for link, value in values.items():
        links[link] = replace(links[link], **{field: value})  # type: ignore[arg-type]
    return replace(scenario, network=replace(scenario.network, links=links))
