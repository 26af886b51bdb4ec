"""Why there are no paths. A refusal is proven only by an argument that covers every choice."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from math import inf

from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.goals import FlowGoal
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.path_checks import breaches
from chronicle_ryu.model.units import format_list, format_rate
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths.graph import Graph, OutOfTime, Wish, members
from chronicle_ryu.planning.paths.placement import Limits, Placement

_PROOF_TIME = 0.5  # seconds
_WIDTH = 8


class NoPaths(ChronicleError):
    """No paths were found that meet the goals. If `proven`, there are none."""

    def __init__(self, reason: str, proven: bool) -> None:
        super().__init__(reason, proven)
        self.reason, self.proven = reason, proven

    def __str__(self) -> str:
        return self.reason


def no_path(placement: Placement, name: str, limits: Limits) -> NoPaths:
    """For a flow that must move, and found no path even with other flows' load ignored."""
    flow, scenario = placement.flows[name], placement.scenario
    for switch in flow.always_via:
        if (
            switch in scenario.goals.drain
            and switch not in flow.new.switches[:1] + flow.new.switches[-1:]
        ):
            return NoPaths(
                f'{switch} cannot be drained: flow "{name}" has it in "always_via". Give the flow '
                'another waypoint, or none with "always_via: []".',
                proven=True,
            )
    if flow.new.is_open or name in scenario.goals.unrouted:
        start = f'flow "{name}" needs a path, but'
    else:
        breach = next(breaches(flow, flow.new, scenario))
        start = f'flow "{name}" must move, as its path {breach}, but'
    ends = f"from {flow.new.switches[0]} to {flow.new.switches[-1]}"
    if name not in placement.open:
        return NoPaths(f"{start} that path is stated. Change it, or leave it out.", proven=True)
    up = [link for link in limits if link not in placement.dead]
    wish = placement.wish(name)
    if not _may_reach(Wish(wish.source, wish.target, frozenset(), ()), _graph(placement, up)):
        return NoPaths(
            f'flow "{name}" needs a path, but no links that are up lead {ends}. Check the cables '
            "between them.",
            proven=True,
        )
    wide = [link for link in up if flow.demand <= limits[link]]
    if closed := _closed_in_the_way(placement, name, wide):
        return NoPaths(f"{start} the way that is left {ends} passes {closed}.", proven=True)
    if not _may_reach(wish, _graph(placement, up)):
        reason = f"{start} no path {ends} over links that are up meets its goals. Relax them."
        if flow.always_via:
            reason = (
                f"{start} no path {ends} over links that are up passes "
                f'{format_list(flow.always_via)} and meets its goals. Relax them, or "always_via".'
            )
        elif name not in scenario.goals.by_flow and not flow.new.is_open:
            reason = f"{start} no path {ends} over links that are up keeps off that."
        return NoPaths(reason, proven=True)
    if not _may_reach(wish, _graph(placement, wide)):
        return NoPaths(
            f"{start} each path {ends} that meets its goals has a link too small for its "
            f"{format_rate(flow.demand)}. Relax the goals, or add capacity.",
            proven=True,
        )
    if name not in placement.movable:
        cause = f"the delay of {format_list(placement.unmeasured(flow))} is not known. Declare it."
    elif not _may_reach(wish, _graph(placement, filter(placement.delays.__contains__, wide))):
        unknown = format_list(link for link in wide if link not in placement.delays)
        cause = f"each path {ends} needs a link whose delay is not known. Declare it for {unknown}."
    elif placement.rivals(name):
        cause = (
            f"no path {ends} was found that keeps off the switches of "
            f"{format_list(placement.rivals(name))}, whose match overlaps its own. Narrow a match."
        )
    else:
        cause = f'no path {ends} was found that visits no switch twice. State one as "new".'
    return NoPaths(f"{start} {cause}", proven=False)


def no_first_path(placement: Placement, name: str) -> str:
    """For an open flow that found no path, with every other flow staying where it is."""
    flow, here = placement.flows[name], placement.lift(name)
    try:
        crowded = placement.route(name, placement.capacity, {})
    finally:
        placement.put(name, here)
    if not crowded:
        return no_path(placement, name, placement.capacity).reason
    full = (
        link
        for link in crowded.links
        if not placement.has_room(link, flow.demand, placement.capacity)
    )
    return (
        f'flow "{name}" needs a path, but none has room for its {format_rate(flow.demand)}: the '
        f"best is too full at {format_list(full)}. Lower a demand, move other flows, or add "
        "capacity."
    )


def no_room(placement: Placement, must: Collection[str], link: LinkId, limits: Limits) -> NoPaths:
    """For a link that stays over its limit."""
    bound = "its capacity" if limits[link] == placement.capacity[link] else '"max_utilisation"'
    users = placement.users[link]
    detours = _graph(
        placement, (hop for hop in limits if hop != link and hop not in placement.dead)
    )

    def is_captive(name: str) -> bool:
        if name not in placement.open:
            return True
        may_stay_away = name not in must and link not in placement.carrying(
            placement.flows[name].old
        )
        return not may_stay_away and not _may_reach(placement.wish(name), detours)

    captive = list(filter(is_captive, users))
    # If every flow on it is free to stay, the link may keep an overload that it had before.
    binding = bool(placement.scenario.goals.max_utilisation) or any(
        name in must or placement.flows[name].moves for name in captive
    )
    load = sum(placement.flows[name].demand for name in captive)
    others = [hop for hop in limits if hop != link and hop not in placement.dead]
    causes = (
        _closed_in_the_way(placement, name, others) for name in captive if name in placement.open
    )
    closed = next((f" Another way passes {cause}." for cause in causes if cause), "")
    if binding and load > limits[link]:
        return NoPaths(
            f"link {link} must carry {format_rate(load)} from {format_list(captive)}, for want of "
            f"another path, and {bound} allows {format_rate(limits[link])}. Relax the goals, or "
            f"add capacity.{closed}",
            proven=True,
        )
    return NoPaths(
        f"no paths were found that fit: link {link} is left with "
        f"{format_rate(placement.load[link])} from {format_list(users)}, and {bound} allows "
        f"{format_rate(limits[link])}. Relax the goals, add capacity, or state some paths "
        f"yourself.{closed}",
        proven=False,
    )


def _closed_in_the_way(placement: Placement, name: str, links: Collection[LinkId]) -> str | None:
    """If only closed or full places keep the flow from a path over these links: some, with why."""
    network, goals = placement.scenario.network, placement.scenario.goals
    full = network.full.difference(placement.flows[name].old.switches)
    closed: dict[str | LinkId, str] = dict.fromkeys(full, "has a full table")
    closed.update(network.closed)
    if not closed or _may_reach(placement.wish(name), graph := _graph(placement, links)):
        return None
    own = members((*goals.drain, *goals.by_flow.get(name, FlowGoal()).avoid), network)
    try:
        path = graph.best(
            replace(placement.wish(name), barred=own),
            lambda link, arrival: len(links) * (link in closed or link.target in closed),
            _WIDTH,
        )
    except OutOfTime:
        return None
    steps: tuple[str | LinkId, ...] = (*path.switches[1:-1], *path.links) if path else ()
    return ", and ".join(f"{each}, which {closed[each]}" for each in steps if each in closed)


def _graph(placement: Placement, links: Iterable[LinkId]) -> Graph:
    return Graph(dict.fromkeys(links, 1), min(placement.deadline, clock.now() + _PROOF_TIME))


def _may_reach(wish: Wish, graph: Graph) -> bool:
    """False only if no simple path in the graph meets the wish."""
    try:
        return graph.best(wish, lambda link, arrival: 0, inf if wish.has_stops else 1) is not None
    except OutOfTime:
        return True
