"""The drains in the status: how far each place is from being safe to unplug."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.store.drains import Drain, passed
from chronicle_ryu.controller.store.record import Document
from chronicle_ryu.controller.topology.links import reachable
from chronicle_ryu.model.goals import NamedLinks, Place
from chronicle_ryu.model.units import format_list


def drains(state: NetworkState) -> list[Document]:
    by_place: dict[Place, list[Drain]] = defaultdict(list)
    for drain in state.routing.drains.lasting:
        by_place[drain.place].append(drain)
    return [_place(state, each) for each in by_place.values()]


def warnings(state: NetworkState, places: list[Document]) -> Iterator[str]:
    """`places` are the result of `drains`."""
    for each in places:
        if each["passing"]:
            yield f"{each['place']} is drained, but is passed by {format_list(each['passing'])}"
    if state.topology.hosts.learning and (apart := _held_apart(state)):
        held = format_list(each["place"] for each in places if each["hold"])
        yield (
            f"with {held} held drained, no path leads {format_list(apart, 4)}: the controller "
            "itself relays the packets of those switches' hosts, slowly"
        )


def _place(state: NetworkState, same: list[Drain]) -> Document:
    routing, drain, place = state.routing, same[0], same[0].place
    network = routing.network()
    drained = dict.fromkeys(drain.members(network), drain)
    cable = (
        replace(drain, place=replace(place, both_ways=True))
        if isinstance(place, NamedLinks)
        else drain
    )
    whole = set(cable.members(network))
    passing, staying = set[str](), set[str]()
    for flow in (*routing.flows.values(), *routing.waiting.values(), *routing.moving.values()):
        for path in (flow.old, flow.new) if flow.name in routing.moving else (flow.old,):
            if not (whole.isdisjoint(path.switches) and whole.isdisjoint(path.links)):
                (passing if passed(path, drained) else staying).add(flow.name)
    switches = [place] if isinstance(place, str) else [place.source, place.target]
    if passing:
        condition = "in use"
    elif any(switch not in state.switches.channels for switch in switches):
        condition = "not connected"
    elif routing.waiting or any(_may_have_old_rules(state, switch) for switch in switches):
        condition = "clearing"
    else:
        condition = "empty"
    return {
        "place": str(place),
        "switches": switches,
        "hold": any(each.hold for each in same),
        "reroutes": [each.reroute for each in same],
        "state": condition,
        "safe_to_unplug": condition == "empty" and not staying,
        "passing": sorted(passing),
        "staying": sorted(staying - passing),
    }


def _may_have_old_rules(state: NetworkState, switch: str) -> bool:
    tables = state.tables
    unclaimed = state.routing.unclaimed.get(switch)
    return switch in tables.unchecked or switch in tables.trouble or bool(unclaimed)


def _held_apart(state: NetworkState) -> list[str]:
    """The pairs of switches with hosts that only a held place joins."""
    network = state.topology.found()
    held = {each for each, drain in state.routing.drains.on(network).items() if drain.hold}
    hosts = state.topology.hosts.by_mac.values() if held else ()
    edges = {host.switch for host in hosts}
    return [
        f"from {first} to {last}"
        for first in sorted(edges)
        for last in sorted(edges & reachable(network, first) - reachable(network, first, held))
    ]
