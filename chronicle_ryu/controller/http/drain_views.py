"""The drains in the status: what keeps each place from being safe to unplug.

A place is safe to unplug when it has no obstacle. Whatever has not been looked at yet is one.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

from chronicle_ryu.controller.forwarding.foreign_traffic import ForeignRule, Use
from chronicle_ryu.controller.forwarding.shadows import describe
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.store.drains import Drain, passed
from chronicle_ryu.controller.store.record import Document
from chronicle_ryu.controller.topology.links import reachable
from chronicle_ryu.controller.topology.ports import Role, SwitchPort
from chronicle_ryu.model.goals import NamedLinks, Place
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import format_list
from chronicle_ryu.openflow.messages import MAX_PORT

Members = Collection[str | LinkId]


def drains(state: NetworkState) -> list[Document]:
    by_place: dict[Place, list[Drain]] = defaultdict(list)
    for drain in state.routing.drains.lasting:
        by_place[drain.place].append(drain)
    held = _held(state)
    apart = _apart(state, held)
    return [_DrainedPlace(state, each, held, apart).document() for each in by_place.values()]


def warnings(state: NetworkState, places: list[Document]) -> Iterator[str]:
    """`places` are the result of `drains`."""
    for each in places:
        if each["passing"]:
            yield f"{each['place']} is drained, but is passed by {format_list(each['passing'])}"
        if each["unused_rules"]:
            yield (
                f"{each['place']} is drained, but another application has rules for it that have "
                f"matched no packet so far: {format_list(each['unused_rules'], 2)}"
            )
    if apart := _apart(state, _held(state)):
        held = format_list(each["place"] for each in places if each["hold"])
        yield (
            f"with {held} held drained, no path leads {format_list(apart, 4)}: the controller "
            "itself relays the packets of those switches' hosts, slowly"
        )


class _DrainedPlace:
    """One drained switch or link, and all that unplugging it would cut."""

    def __init__(
        self, state: NetworkState, drains: list[Drain], held: Members, apart: list[str]
    ) -> None:
        """`held` are all the held switches and links, and `apart` is what they keep apart."""
        self._state = state
        self._drains = drains
        self._held = held
        self._all_apart = apart
        self._place = place = drains[0].place
        self._switches = drains[0].switches
        network = state.routing.network()
        self._drained = dict.fromkeys(drains[0].members(network), drains[0])
        cable = replace(place, both_ways=True) if isinstance(place, NamedLinks) else place
        self._whole = set(replace(drains[0], place=cable).members(network))  # in both directions

    def document(self) -> Document:
        passing, staying = self._flows()
        in_use = [f"it is passed by {format_list(passing)}"] if passing else []
        if carrying := self._foreign(Use.CARRIES):
            in_use.append(
                f"it carries another application's traffic, by {format_list(carrying, 2)}"
            )
        away = [name for name in self._switches if name not in self._state.switches.channels]
        unknown = [f"{name} is not connected to show its rules" for name in away] or self._unread()
        obstacles = [*in_use, *self._cuts(staying), *self._not_held(), *unknown]
        if in_use:
            condition = "in use"
        elif unknown:
            condition = "not connected" if away else "clearing"
        else:
            condition = "empty"
        return {
            "place": str(self._place),
            "switches": self._switches,
            "hold": any(each.hold for each in self._drains),
            "reroutes": [each.reroute for each in self._drains],
            "state": condition,
            "safe_to_unplug": not obstacles,
            "obstacles": obstacles,
            "passing": passing,
            "staying": staying,
            "unused_rules": self._foreign(Use.UNUSED),
        }

    def _flows(self) -> tuple[list[str], list[str]]:
        """The flows that pass it, and those that start or end there or take it the other way."""
        routing, whole = self._state.routing, self._whole
        passing, staying = set[str](), set[str]()
        for flow in (*routing.flows.values(), *routing.waiting.values(), *routing.moving.values()):
            for path in (flow.old, flow.new) if flow.name in routing.moving else (flow.old,):
                if not (whole.isdisjoint(path.switches) and whole.isdisjoint(path.links)):
                    (passing if passed(path, self._drained) else staying).add(flow.name)
        return sorted(passing), sorted(staying - passing)

    def _foreign(self, use: Use) -> list[str]:
        """Other applications' rules that bear on it and are in this use, for the operator."""
        return [
            f"a rule on {switch} ({_describe(self._state, each)})"
            for switch in self._switches
            if (channel := self._state.switches.channels.get(switch))
            for ports in [{k.port or 0 for k in self._links() if k.source == switch}]
            for each in self._state.foreign.on(channel) or ()
            if each.use is use and (isinstance(self._place, str) or each.may_leave_by(ports))
        ]

    def _links(self) -> list[LinkId]:
        return [each for each in self._whole if not isinstance(each, str)]

    def _cuts(self, staying: list[str]) -> Iterator[str]:
        """What would be cut off, though nothing passes."""
        if staying:
            how = "start or end there" if isinstance(self._place, str) else "take it the other way"
            yield f"that would cut the flows that {how}: {format_list(staying)}"
        if isinstance(self._place, str):
            yield from _hosts(self._state, self._place)
        if self._all_apart:
            with_it = _apart(self._state, {*self._held} - self._whole)
            needed = [pair for pair in self._all_apart if pair not in with_it]
            if needed := needed or _apart(self._state, self._whole):
                yield f"no other path leads {format_list(needed, 4)}, whose hosts would be cut off"

    def _not_held(self) -> Iterator[str]:
        if any(each not in self._held for each in self._whole):
            one_way = all(each in self._held for each in self._drained)
            what = "the other direction is not held" if one_way else "it is not held"
            yield f"{what}, so a path may take it at any time"

    def _unread(self) -> list[str]:
        """What is yet to be seen, of a place whose switches are connected."""
        state, links = self._state, self._links()
        channels = [state.switches.channels[name] for name in self._switches]
        if failures := [state.foreign.failures[c] for c in channels if c in state.foreign.failures]:
            return [f"other applications' rules cannot be read: {each}" for each in failures]
        if not self._whole or any(link.port is None for link in links):
            return ["the link has not been found"]
        if (
            state.routing.waiting
            or any(_may_have_old_rules(state, name) for name in self._switches)
            or any(state.foreign.on(channel) is None for channel in channels)
            or self._foreign(Use.UNDECIDED)
        ):
            return ["its rules are still being checked"]
        return []


def _describe(state: NetworkState, foreign: ForeignRule) -> str:
    """With the table's number as the switch has it: the controller calls its own table 0."""
    own, table = state.switches.settings.table, foreign.rule.table
    return f"table {own - table if table in (0, own) else table}, {describe(foreign.rule)}"


def _hosts(state: NetworkState, switch: str) -> Iterator[str]:
    """A host that has not spoken is not known, but its port is up and leads to no switch."""
    known, roles = state.topology.hosts, state.topology.roles
    every = (*known.declared.values(), *known.by_mac.values())
    if hosts := {host.name: host.port for host in every if host.switch == switch}:
        yield f"it has hosts on it: {format_list(sorted(hosts))}"
    channel = state.switches.channels.get(switch)
    if silent := [
        port.number
        for port in (channel.ports.values() if channel else ())
        if port.up and port.number <= MAX_PORT and port.number not in hosts.values()
        if roles.role(SwitchPort(switch, port.number), state.now) is not Role.LINK
    ]:
        ports = f"port{'s' * (len(silent) > 1)} {format_list(sorted(silent))}"
        yield f"something that is no known switch, perhaps a silent host, is plugged into {ports}"


def _may_have_old_rules(state: NetworkState, switch: str) -> bool:
    tables = state.tables
    unclaimed = state.routing.unclaimed.get(switch)
    inherited = unclaimed or tables.wanted.inherited_others.get(switch)
    return not tables.is_checked(switch) or bool(tables.trouble(switch) or inherited)


def _held(state: NetworkState) -> set[str | LinkId]:
    drains = state.routing.drains
    drained = drains.on(state.routing.network(), without=drains.coming) if drains.lasting else {}
    return {each for each, drain in drained.items() if drain.hold}


def _apart(state: NetworkState, without: Members) -> list[str]:
    """The pairs of switches with hosts that only these places join, if all hosts are connected."""
    if not (without and state.topology.hosts.learning):
        return []
    network = state.topology.found()
    edges = {host.switch for host in state.topology.hosts.by_mac.values()}
    return [
        f"from {first} to {last}"
        for first in sorted(edges)
        for last in sorted(edges & reachable(network, first) - reachable(network, first, without))
    ]
