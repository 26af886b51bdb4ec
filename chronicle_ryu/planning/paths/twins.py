"""Keeping the two directions of a flow on mirrored paths, where that fits."""

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.twins import link_back, path_back, twin_of
from chronicle_ryu.planning.paths.layout import Layout, Limits


def mirror_twins(layout: Layout, limits: Limits, *, move_others: bool) -> None:
    """Give each chosen path's twin the way back.

    A twin that could stay where it is follows only with `move_others`, and only if the two were on
    mirrored paths before.
    """
    chosen, one_way = layout.chosen(), layout.scenario.goals.one_way
    for name in chosen:
        flow = layout.flows[name]
        twin = twin_of(flow, layout.flows)
        if not twin or twin.name not in layout.movable or not one_way.isdisjoint((name, twin.name)):
            continue
        were_mirrored = path_back(flow.old, layout.scenario.network) == twin.old
        if twin.name in chosen or (move_others and were_mirrored):
            mirror(layout, flow, twin, limits)


def mirror(layout: Layout, flow: Flow, twin: Flow, limits: Limits) -> None:
    """Put the twin on the flow's path backwards; failing that, both on a path that suits both."""
    network = layout.scenario.network
    before = {each.name: layout.paths[each.name] for each in (flow, twin)}
    if path_back(before[flow.name], network) == before[twin.name]:
        return
    layout.lift(twin.name)
    if not _put_on_way_back(layout, before[flow.name], twin, limits):
        layout.lift(flow.name)
        path = layout.route(flow.name, limits, barred=_closed_backwards(layout, twin, limits))
        if path:
            layout.put(flow.name, path)
        if not (path and _put_on_way_back(layout, path, twin, limits)):
            layout.restore(before)


def _put_on_way_back(layout: Layout, path: Path, twin: Flow, limits: Limits) -> bool:
    back = path_back(path, layout.scenario.network)
    fits = layout.admits(twin.name, back, limits)
    if fits:
        layout.put(twin.name, back)
    return fits


def _closed_backwards(layout: Layout, twin: Flow, limits: Limits) -> list[str | LinkId]:
    """The switches that the twin may not pass, and the links whose way back it may not take."""
    network, barred = layout.scenario.network, layout.wish(twin.name).barred
    closed: list[str | LinkId] = [place for place in barred if isinstance(place, str)]
    for link in layout.delays:
        back = link_back(link, network)
        if back in barred or not layout.has_room(back, twin.demand, limits):
            closed.append(link)
    return closed
