"""The controller's state as the JSON documents that the API returns."""

import re
from collections import defaultdict
from dataclasses import asdict
from functools import lru_cache
from operator import itemgetter

from chronicle_ryu.config.match import format_field
from chronicle_ryu.controller.core import Controller
from chronicle_ryu.controller.health import (
    Condition,
    flow_conditions,
    has_its_rules,
    host_state,
    host_warnings,
)
from chronicle_ryu.controller.http import drain_views
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.store.record import Document, State
from chronicle_ryu.controller.topology.links import declaration
from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.match import Match
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import format_dpid, format_list
from chronicle_ryu.openflow.admission import admission_warnings
from chronicle_ryu.openflow.messages import MAX_PORT

_field = lru_cache(maxsize=1 << 16)(format_field)


def status(controller: Controller) -> Document:
    state = controller.state
    missing, drains = waiting_for(controller), drain_views.drains(state)
    return {
        "ready": not missing,
        "connect": _connect(state),
        "waiting_for": missing,
        "warnings": [*_warnings(controller), *drain_views.warnings(state, drains)],
        "drains": drains,
        "journal_on_disk": controller.journal_on_disk,
        "switches": [_switch(controller, name, dpid) for name, dpid in _dpids(state).items()],
    }


def topology(controller: Controller) -> Document:
    state = controller.state
    network = state.topology.found(fresh=True)
    links = []
    for _, found in sorted(state.topology.discovery.links.items()):
        if found.removed and not state.routing.users[found.id]:
            continue
        declared, link = declaration(state.topology.declared, found), network.links[found.id]
        measured = link.delay is not None and (declared is None or declared.delay is None)
        guesses = {
            "capacity_reported": link.capacity_reported,
            "buffer_assumed": link.buffer_assumed,
        }
        links.append(link.to_json() | {"measured": measured, "mtu": link.mtu} | guesses)
    return {
        "switches": [
            {"name": name, "dpid": format_dpid(dpid), "ports": _ports(state, name)}
            for name, dpid in _dpids(state).items()
        ],
        "connect": _connect(state),
        "hosts": [asdict(host) for host in state.topology.hosts.named().values()],
        "links": links,
        "positions": dict(state.topology.declared.positions),
    }


def hosts(controller: Controller) -> Document:
    state = controller.state
    known = state.topology.hosts
    every = {**known.declared, **{host.name: host for host in known.by_mac.values()}}
    in_order = sorted(every.values(), key=lambda h: (h.learnt, _in_natural_order(h.name)))
    return {
        "connect": _connect(state),
        "hosts": [asdict(host) | {"state": host_state(state, host)} for host in in_order],
    }


def flows(controller: Controller) -> Document:
    rates = controller.state.routing.rates.mean
    return {
        "flows": [
            flow(each, condition) | {"rate_bps": rates.get(each.name)}
            for each, condition in flow_conditions(controller.state)
        ]
    }


def flow(flow: Flow, condition: Condition) -> Document:
    """All of a flow's entry but its rate."""
    return {
        "name": flow.name,
        "match": _match(flow.match),
        "from": flow.source,
        "to": flow.destination,
        "learnt": flow.learnt,
        "twin": flow.twin,
        "always_via": flow.always_via,
        "demand_bps": None if flow.demand == MEASURED else flow.demand,
        "over_demand": condition.over_demand,
        "path": flow.old.switches,
        "ports": [hop.port for hop in flow.old.links],
        "installed": condition.installed,
        "state": condition.state,
        "down_links": [hop.to_json() for hop in condition.down_links],
    }


def _connect(state: NetworkState) -> str:
    return "all" if state.topology.hosts.learning else "declared"


def _in_natural_order(name: str) -> list[tuple[str, int]]:
    return [(text, int(number or 0)) for text, number in re.findall("([^0-9]*)([0-9]*)", name)]


def _why_silent(state: NetworkState) -> list[str]:
    """Why nothing is being forwarded, if that is so and not for want of traffic."""
    routing = state.routing
    if state.topology.hosts.learning or routing.flows or routing.waiting or routing.moving:
        return []
    cause = "no flow has a path yet" if routing.unrouted else "no flow is declared"
    return [
        f"nothing is being forwarded: {cause}, and `connect` is `declared`. Add flows, or put "
        "`controller: {connect: all}` in the configuration to let every host talk"
    ]


def _why_not_added(controller: Controller) -> list[str]:
    names, adding = controller.not_added, controller.adding
    if not (names and adding and adding.state.finished and adding.state is not State.DONE):
        return []
    cause = f": {adding.reason.rstrip('.')}" if adding.reason else ""
    return [
        f"the configuration's {format_list(names)} was not added, as reroute {adding.id} is "
        f"{adding.state.value}{cause}. It is tried again at the next reload"
    ]


def _why_not_repaired(controller: Controller) -> list[str]:
    names, why = sorted(controller.repairs.stranded), controller.repairs.why_stranded
    return (
        [f"{format_list(names)} cannot be repaired yet: {why.rstrip('.')}"] if names and why else []
    )


def _dpids(state: NetworkState) -> dict[str, int]:
    declared = {name: switch.dpid for name, switch in state.topology.declared.switches.items()}
    return declared | dict(
        sorted(((n, c.dpid) for n, c in state.switches.channels.items()), key=itemgetter(1))
    )


def _ports(state: NetworkState, switch: str) -> list[int]:
    ports = state.switches.channels[switch].ports if switch in state.switches.channels else ()
    return sorted(number for number in ports if number <= MAX_PORT)


def _match(match: Match | None) -> Document:
    return {field.name: _field(field) for field in match or ()}


def _switch(controller: Controller, name: str, dpid: int) -> Document:
    channel = controller.state.switches.channels.get(name)
    clock = channel.timing.clock if channel else None
    return {
        "name": name,
        "dpid": format_dpid(dpid),
        "connected": channel is not None,
        "kind": channel.kind.name if channel else None,
        "keeps_time": channel.kind.keeps_time if channel else None,
        "clock_offset_ns": clock.value - controller.state.tasks.unix_offset if clock else None,
        "timing_error_ns": controller.state.switches.timing_error(name) if channel else None,
    }


def _warnings(controller: Controller) -> list[str]:
    losing: dict[LinkId, list[str]] = defaultdict(list)
    for name, hops in controller.state.routing.broken_flows().items():
        for hop in hops:
            losing[hop].append(name)
    state = controller.state
    over_demand, captured = sorted(state.routing.rates.over), state.pairs.captured()
    unheard = state.topology.hosts.learning and not state.switches.arrivals
    return [
        *filter(None, [controller.reload_error]),
        *map(str, filter(None, [controller.reroutes.journal_error])),
        *admission_warnings(),
        *_why_not_added(controller),
        *_why_silent(state),
        *(["nothing is being forwarded: no switch has connected"] if unheard else []),
        *host_warnings(state),
        *state.topology.hosts.complaints(state.now),
        *state.tables.warnings(),
        *(
            f"{name} {what}"
            for name, each in state.switches.channels.items()
            for what in each.shortcomings
        ),
        *(
            [f"a declared flow takes some packets of {format_list(captured)} on the way"]
            if captured
            else []
        ),
        *([f"more is sent than was declared by {format_list(over_demand)}"] if over_demand else []),
        *(f"link {hop} is down, and loses {format_list(names)}" for hop, names in losing.items()),
        *_why_not_repaired(controller),
        *controller.dpid_clashes.values(),
        *sorted(
            f"port {port} of {channel.name} floods the controller, and is muted"
            for channel, port, _ in controller.packet_in_limit.muted
        ),
        *(
            f"reroute {reroute.id} cannot settle {format_list(sorted(reroute.unsettled))} yet"
            for reroute in controller.reroutes.unsettled
            if reroute.state.finished
        ),
    ]


def waiting_for(controller: Controller) -> list[str]:
    state, adding = controller.state, controller.adding
    links = state.topology.discovery.links.values()
    found = {
        (k.source.switch, k.target.switch, port)
        for k in links
        for port in (k.source.port, k.declared_as[0].port, None)
    }
    unmeasured = (k for k in links if k.up and not k.is_measured)
    return [
        *(
            f"switch {name}"
            for name in state.topology.declared.switches
            if name not in state.switches.channels
        ),
        *(f"link {hop}" for hop in state.topology.declared.links if hop not in found),
        *(
            f"the delay of {link.id}"
            for link in unmeasured
            if not ((declared := declaration(state.topology.declared, link)) and declared.delay)
        ),
        *(
            [f"reroute {adding.id}, which adds the configuration's new flows"]
            if adding and not adding.state.finished
            else []
        ),
        *(f"the links of flow {name}" for name in state.routing.waiting),
        *(
            f"a path for flow {name}"
            + (f" ({why})" if (why := state.routing.why_unrouted.get(name)) else "")
            for name in state.routing.unrouted
        ),
        *(
            ["the learnt flows that are on the switches"]
            if any(state.routing.unclaimed.values())
            else []
        ),
        *(
            f"the rules of {name}" + (f" ({why})" if (why := state.tables.trouble(name)) else "")
            for name in state.switches.channels
            if not has_its_rules(state, name)
        ),
    ]
