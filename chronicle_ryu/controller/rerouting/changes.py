"""What each kind of request asks for. That is worked out afresh each time that it is planned.

A flow that a drain moved returns from wherever it is by then, if its earlier path can take it. Any
other change is undone only if the flow is still as its reroute left it.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from chronicle_ryu.config import read_place
from chronicle_ryu.config.network import switch_by_dpid
from chronicle_ryu.controller.forwarding.loads import LinkLoads
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.live_planning.asked import Change
from chronicle_ryu.controller.rerouting.live_planning.demands import MINIMAL_RATE
from chronicle_ryu.controller.store.drains import (
    Drain,
    DrainChange,
    Drained,
    EarlierPath,
    oldest_paths,
    passed,
)
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Options, Reroute, State
from chronicle_ryu.controller.store.requests import (
    ApplyFile,
    DrainPlace,
    MoveFlows,
    RollBack,
    Undrain,
)
from chronicle_ryu.controller.topology.links import resolve
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path
from chronicle_ryu.model.goals import Goals, NamedLinks, Place
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.units import format_list


def change_for(
    state: NetworkState, reroutes: RerouteQueue, reroute: Reroute, names: frozenset[str] | None
) -> Change:
    """`names` are those in its file. Raises InputError if the request cannot be met."""
    routing = state.routing
    match reroute.request:
        case ApplyFile(text):
            return Change(names, file=(text, reroute.name))
        case MoveFlows(flows):
            moves = [
                replace(routing.flows[f.name], new=f.new) for f in flows if f.name in routing.flows
            ]
            return _moving([*moves, *(f for f in flows if not (f.old or routing.has(f.name)))])
        case DrainPlace(ends):
            network = replace(routing.network(), switches=state.switches.known())
            drain = Drain(reroute.id, read_place(ends, network), hold=True)
            users = frozenset(routing.using(drain.members(network)))
            return Change(users, goals=Goals(drain=(drain.place,)))
        case Undrain(ends, restore):
            return _undrain(state, ends, restore=restore)
        case RollBack(number) if undone := reroutes.find(number):
            return _rollback(state, reroute.id, undone)
    return Change()  # a repair from before a restart is planned afresh, if it is still needed


def follow_up(
    state: NetworkState, reroutes: RerouteQueue, ended: Reroute, *, settled_late: bool
) -> None:
    """Ask for a way off the detours where a reroute that could not read a switch has left flows.

    They go back if they can, and else onward: a flow that leaves a detour for a shorter path
    overlaps its own packets where the two meet, so only one way may be safe. Those of a drain only
    go onward, as the place may have been unplugged by now.
    """
    request, options = ended.request, Options(detours=True)
    failed = ended if settled_late and ended.parked else None
    if failed and not failed.drains.begun:
        back = RollBack(failed.id, else_onward=True)
        reroutes.save(reroutes.add(back, f"rollback of {failed.id}", options))
        return
    if isinstance(request, RollBack) and request.else_onward and ended.state is State.REFUSED:
        failed = reroutes.find(request.number)
    path = state.routing.path
    rest = tuple(f for f in (failed.flows if failed else ()) if f.new and path(f.name))
    if failed and all(path(f.name) == failed.outcome[f.name] for f in rest):  # nobody moved one
        reroutes.save(reroutes.add(MoveFlows(rest), f"rest of {failed.id}", options))


def _moving(
    flows: Sequence[Flow], drains: DrainChange | None = None, notes: Sequence[str] = ()
) -> Change:
    names = frozenset(flow.name for flow in flows) if all(flow.old for flow in flows) else None
    return Change(names, flows, drains=drains or DrainChange(), notes=notes)


def _undrain(state: NetworkState, ends: Sequence[str], *, restore: bool) -> Change:
    """End every drain of a switch, or of the links between two."""
    network = replace(state.routing.network(), switches=state.switches.known())
    lasting = state.routing.drains.lasting
    ended = [drain for drain in lasting if _is_meant(drain.place, ends, network)]
    if not ended:
        places = format_list(dict.fromkeys(drain.place for drain in lasting))
        known = f"The drained places are: {places}." if lasting else "Nothing is."
        raise InputError(f"{' <-> '.join(ends)} is not drained. {known}")
    if not restore:
        ended = [replace(drain, earlier={}) for drain in ended]
    returning, staying, notes = _returning(state, ended)
    return _moving(returning, DrainChange((), tuple(ended), staying), notes)


def _rollback(state: NetworkState, number: int, undone: Reroute) -> Change:
    """Reroute `number` is to undo a finished one, with the drains that it began or ended."""
    routing, change = state.routing, undone.drains
    displaced = oldest_paths(change.begun)
    others = [flow for flow in undone.changed if flow.name not in displaced]
    _check_unchanged(state, undone, others)

    # Draining a place again adds nothing but perhaps a hold, so the repeats end with the first.
    own = {drain.place for drain in routing.drains.lasting if drain.reroute == undone.id}
    ended = [
        drain
        for drain in routing.drains.lasting
        if drain.place in own and drain.reroute >= undone.id
        if drain.reroute == undone.id or not drain.hold
    ]
    ended += (drain for drain in change.begun if drain not in ended)  # undrained since
    returning, staying, notes = _returning(state, ended)

    restored = oldest_paths(change.ended)
    earlier = {f.name: EarlierPath(number, f.new) for f in others if f.name in restored}
    begun = {Drain(number, drain.place, drain.hold, earlier): None for drain in change.ended}
    flows = {flow.name: flow for flow in (*returning, *_put_back(undone, others, routing.flows))}
    return _moving([*flows.values()], DrainChange(tuple(begun), tuple(ended), staying), notes)


def _put_back(
    undone: Reroute, changed: Iterable[Flow], present: Mapping[str, Flow]
) -> Iterator[Flow]:
    """Each flow as a reroute found it, but for what has been restated since."""
    used = json.loads(undone.planning or "{}").get("demands_bps", {})
    for flow in changed:
        name, now = flow.name, present.get(flow.name)
        if flow.learnt and not (now and now.old == undone.outcome[name]):
            continue  # it has gone idle, or been learnt afresh
        demand = undone.earlier_demands.get(name, (now or flow).demand)
        if now is None and demand == MEASURED:  # a flow that is gone cannot be measured
            demand = used.get(name, MINIMAL_RATE)
        waypoints = undone.earlier_waypoints.get(name, (now or flow).always_via)
        if now or flow.old:
            old = now.old if now else NO_PATH
            yield replace(now or flow, demand=demand, old=old, new=flow.old, always_via=waypoints)


def drains_of(
    reroute: Reroute, places: Iterable[Place], chosen: Mapping[str, Path], network: Network
) -> tuple[Drain, ...]:
    """The drains that a planned reroute begins. A flow that only makes room goes with them all."""
    restated = {*reroute.earlier_demands, *reroute.earlier_waypoints}
    moved = [
        f
        for f in reroute.flows
        if f.old and f.moves and f.name in chosen and f.name not in restated
    ]
    drains = [Drain(reroute.id, _in_order(place), reroute.options.hold) for place in places]
    every = {member: drain for drain in drains for member in drain.members(network)}
    causes = {flow.name: passed(flow.old, every) or drains for flow in moved}
    return tuple(
        replace(
            drain,
            earlier={
                f.name: EarlierPath(reroute.id, f.old) for f in moved if drain in causes[f.name]
            },
        )
        for drain in dict.fromkeys(drains)
    )


def _in_order(place: Place) -> Place:
    """A link is the same place from either end."""
    if isinstance(place, NamedLinks) and place.both_ways and place.source > place.target:
        return place.reversed()
    return place


def _is_meant(place: Place, ends: Sequence[str], network: Network) -> bool:
    """Whether these words name the place. With a port, they name only drains of that cable."""
    words = [switch_by_dpid(end, network) or end for end in ends]
    if isinstance(place, str):
        return words == [place]
    links = [network.links[hop] for hop in place.links(network)]
    cables = (
        NamedLinks(link.source, link.target, link.source_port, link.target_port) for link in links
    )
    for named in (place, *cables):
        source = named.source, f"{named.source}:{named.source_port}"
        target = named.target, f"{named.target}:{named.target_port}"
        if any(words in ([one, other], [other, one]) for one in source for other in target):
            return True
    return False


def _check_unchanged(state: NetworkState, undone: Reroute, flows: Iterable[Flow]) -> None:
    links, problems = state.routing.network().links, []
    for flow in flows:
        left, now = undone.outcome[flow.name], state.routing.path(flow.name)
        if flow.learnt and now != left:
            continue  # it has gone idle, or been learnt afresh
        if now.switches not in (left.switches, flow.old.switches):
            was = f"left it on {left}, which is not the installed path" if left else "removed it"
            fate = f"It is now on {now}" if now else "It has been removed since"
            problems.append(f"reroute {undone.id} {was}. {fate}")
        elif down := [hop for hop in flow.old.links if hop in links and not links[hop].up]:
            if now == flow.old:
                continue
            problems.append(f"its earlier path takes {format_list(down)}, which is down")
        else:
            continue
        problems[-1] = f'flow "{flow.name}" cannot be rolled back: {problems[-1]}.'
    if problems:
        raise InputError(map(Problem, problems))


def _returning(
    state: NetworkState, ended: Sequence[Drain]
) -> tuple[list[Flow], tuple[str, ...], list[str]]:
    """The flows that can return, the names of those that cannot, and why not."""
    routing, network = state.routing, state.scenario((), ending=ended).network
    drained = routing.drains.on(network, without=ended)
    returning, obstacles = {}, {}
    for name, (_, earlier) in oldest_paths(ended).items():
        flow, path = routing.flows.get(name), resolve(earlier, network)
        if flow is None or flow.old == path or _ends(flow.old) != _ends(path):
            continue  # it has gone, or is back, or a host of its has moved
        if obstacle := _obstacle(flow, path, network, drained):
            obstacles[name] = obstacle
        else:
            returning[name] = replace(flow, new=path)
    for name, hop in _without_room(returning, routing.loads, network).items():
        obstacles[name] = f"has no room at {hop}"
        del returning[name]
    names: dict[str, list[str]] = {}
    for name, obstacle in sorted(obstacles.items()):
        names.setdefault(obstacle, []).append(name)
    notes = [f"{format_list(n)} cannot return: the earlier path {why}" for why, n in names.items()]
    return sorted(returning.values(), key=lambda flow: flow.name), tuple(obstacles), notes


def _ends(path: Path) -> tuple[str, str]:
    return path.switches[0], path.switches[-1]


def _obstacle(flow: Flow, path: Path, network: Network, drained: Drained) -> str | None:
    """Why the flow cannot take this path, worded to follow "the path"."""
    for drain in passed(path, drained):
        return f"passes {drain.place}, which {drain.condition}"
    for switch in path.switches[1:-1]:
        if switch in network.closed:
            return f"passes {switch}, which {network.closed[switch]}"
    for hop in path.links:
        if hop not in network.links or not network.links[hop].up:
            return f"passes {hop}, which is down"
    missed = flow.missed_waypoints(path)
    return f"misses the waypoint {missed[0]}" if missed else None


def _without_room(
    returning: Mapping[str, Flow], loads: LinkLoads, network: Network
) -> dict[str, LinkId]:
    """The flows that must stay for the others to fit, each with a full link."""
    load = loads.on_link.copy()

    def move(flow: Flow, source: Path, target: Path) -> None:
        load.subtract(dict.fromkeys(source.links, loads.rate(flow.name)))
        load.update(dict.fromkeys(target.links, loads.rate(flow.name)))

    for flow in returning.values():
        move(flow, flow.old, flow.new)
    staying: dict[str, LinkId] = {}
    count = None
    while count != len(staying):  # one that stays may take the room that another counted on
        count = len(staying)
        for flow in returning.values():
            joined = (hop for hop in flow.new.links if hop not in flow.old.links)
            full = next((hop for hop in joined if load[hop] > network.links[hop].capacity), None)
            if full and loads.rate(flow.name) and flow.name not in staying:
                staying[flow.name] = full
                move(flow, flow.new, flow.old)
    return staying
