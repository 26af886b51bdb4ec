"""Keeping the two directions of a flow on mirrored paths, where that fits."""

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.twins import link_back, path_back, twin_of
from chronicle_ryu.planning.paths.placement import Limits, Placement


def mirror_twins(placement: Placement, limits: Limits, *, move_others: bool) -> None:
    """Give each chosen path's twin the way back.

    A twin that could stay where it is follows only with `move_others`, and only if the two were on
    mirrored paths before.
    """
    chosen, one_way = placement.chosen(), placement.scenario.goals.one_way
    for name in chosen:
        flow = placement.flows[name]
        twin = twin_of(flow, placement.flows)
        if (
            not twin
            or twin.name not in placement.movable
            or not one_way.isdisjoint((name, twin.name))
        ):
            continue
        were_mirrored = path_back(flow.old, placement.scenario.network) == twin.old
        if twin.name in chosen or (move_others and were_mirrored):
            mirror(placement, flow, twin, limits)


def mirror(placement: Placement, flow: Flow, twin: Flow, limits: Limits) -> None:
    """Put the twin on the flow's path backwards; failing that, both on a path that suits both."""
    network = placement.scenario.network
    before = {each.name: placement.paths[each.name] for each in (flow, twin)}
    if path_back(before[flow.name], network) == before[twin.name]:
        return
    placement.lift(twin.name)
    if not _put_on_way_back(placement, before[flow.name], twin, limits):
        placement.lift(flow.name)
        path = placement.route(flow.name, limits, barred=_closed_backwards(placement, twin, limits))
        if path:
            placement.put(flow.name, path)
        if not (path and _put_on_way_back(placement, path, twin, limits)):
            placement.restore(before)


def _put_on_way_back(placement: Placement, path: Path, twin: Flow, limits: Limits) -> bool:
    back = path_back(path, placement.scenario.network)
    fits = placement.admits(twin.name, back, limits)
    if fits:
        placement.put(twin.name, back)
    return fits


def _closed_backwards(placement: Placement, twin: Flow, limits: Limits) -> list[str | LinkId]:
    """The switches that the twin may not pass, and the links whose way back it may not take."""
    network, barred = placement.scenario.network, placement.wish(twin.name).barred
    closed: list[str | LinkId] = [place for place in barred if isinstance(place, str)]
    for link in placement.delays:
        back = link_back(link, network)
        if back in barred or not placement.has_room(back, twin.demand, limits):
            closed.append(link)
    return closed
