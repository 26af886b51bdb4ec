"""Why there are no paths. A refusal is proven only by an argument that covers every choice."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.goals import FlowGoal
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.path_checks import breaches
from chronicle_ryu.model.units import format_list, format_rate
from chronicle_ryu.planning.paths.cuts import Cut, graph_of
from chronicle_ryu.planning.paths.graph import OutOfTime, Wish, members
from chronicle_ryu.planning.paths.placement import Limits, Placement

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
    if not graph_of(placement, up).may_reach(Wish(wish.source, wish.target, frozenset(), ())):
        return NoPaths(
            f'flow "{name}" needs a path, but no links that are up lead {ends}. Check the cables '
            "between them.",
            proven=True,
        )
    wide = [link for link in up if flow.demand <= limits[link]]
    if closed := _closed_in_the_way(placement, name, wide):
        return NoPaths(f"{start} the way that is left {ends} passes {closed}.", proven=True)
    if not graph_of(placement, up).may_reach(wish):
        reason = f"{start} no path {ends} over links that are up meets its goals. Relax them."
        if flow.always_via:
            reason = (
                f"{start} no path {ends} over links that are up passes "
                f'{format_list(flow.always_via)} and meets its goals. Relax them, or "always_via".'
            )
        elif name not in scenario.goals.by_flow and not flow.new.is_open:
            reason = f"{start} no path {ends} over links that are up keeps off that."
        return NoPaths(reason, proven=True)
    if not graph_of(placement, wide).may_reach(wish):
        goals = scenario.goals
        if name in goals.by_flow or goals.drain or goals.max_utilisation:
            paths, advice = f"each path {ends} that meets its goals", "Relax the goals, or add"
        else:
            paths, advice = f"each path {ends}", "Add"
        rate = format_rate(flow.demand)
        reason = f"{start} {paths} has a link too small for its {rate}. {advice} capacity."
        return NoPaths(reason, proven=True)
    if name not in placement.movable:
        cause = f"the delay of {format_list(placement.unmeasured(flow))} is not known. Declare it."
    elif not graph_of(placement, filter(placement.delays.__contains__, wide)).may_reach(wish):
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


def too_small(placement: Placement, cut: Cut, limits: Limits) -> NoPaths:
    """For links that cannot hold what has no way round them."""
    if len(cut.links) == 1:
        links, bound, together = f"link {cut.links[0]}", "its capacity", ""
    else:
        links, bound, together = f"links {format_list(cut.links)}", "their capacity", " in all"
    if any(limits[link] != placement.capacity[link] for link in cut.links):
        bound = '"max_utilisation"'
    return NoPaths(
        f"{links} must carry {format_rate(cut.load)} from {format_list(cut.flows)}, for want of "
        f"another path, and {bound} allows {format_rate(cut.room)}{together}. Relax the goals, or "
        f"add capacity.{_another_way(placement, cut.flows, cut.links)}",
        proven=True,
    )


def no_room(placement: Placement, cut: Cut, limits: Limits) -> NoPaths:
    """For a cut of one link, which a search has left over its limit."""
    if cut.is_too_small:
        return too_small(placement, cut, limits)
    (link,) = cut.links
    bound = "its capacity" if limits[link] == placement.capacity[link] else '"max_utilisation"'
    return NoPaths(
        f"no paths were found that fit: link {link} is left with "
        f"{format_rate(placement.load[link])} from {format_list(placement.users[link])}, and "
        f"{bound} allows {format_rate(limits[link])}. Relax the goals, add capacity, or state some "
        f"paths yourself.{_another_way(placement, cut.flows, cut.links)}",
        proven=False,
    )


def _another_way(placement: Placement, names: Iterable[str], cut: Sequence[LinkId]) -> str:
    """A sentence on the closed places that keep one of these flows from going round the cut."""
    network = placement.scenario.network
    if not (network.closed or network.full):
        return ""
    others = [hop for hop in network.links if hop not in cut and hop not in placement.dead]
    unlike = {placement.kind(name): name for name in names if name in placement.open}
    causes = (_closed_in_the_way(placement, name, others) for name in unlike.values())
    return next((f" Another way passes {cause}." for cause in causes if cause), "")


def _closed_in_the_way(placement: Placement, name: str, links: Collection[LinkId]) -> str | None:
    """If only closed or full places keep the flow from a path over these links: some, with why."""
    network, goals = placement.scenario.network, placement.scenario.goals
    full = network.full.difference(placement.flows[name].old.switches)
    closed: dict[str | LinkId, str] = dict.fromkeys(full, "has a full table")
    closed.update(network.closed)
    if not closed or (graph := graph_of(placement, links)).may_reach(placement.wish(name)):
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
