"""The controller's state as the JSON documents that the API returns."""

from collections import defaultdict
from dataclasses import asdict
from functools import lru_cache
from operator import itemgetter

from chronicle_ryu.config.match import format_field
from chronicle_ryu.controller.core import Controller
from chronicle_ryu.controller.network_state import Fabric
from chronicle_ryu.controller.store.record import Document
from chronicle_ryu.controller.topology.links import declaration
from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.match import Match
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import format_dpid, format_list
from chronicle_ryu.openflow.messages import MAX_PORT

_field = lru_cache(maxsize=1 << 16)(format_field)


def status(controller: Controller) -> Document:
    fabric = controller.fabric
    missing = waiting_for(fabric)
    return {
        "ready": not missing,
        "waiting_for": missing,
        "warnings": _warnings(controller),
        "switches": [_switch(controller, name, dpid) for name, dpid in _dpids(fabric).items()],
    }


def topology(controller: Controller) -> Document:
    fabric = controller.fabric
    network = fabric.found_network(fresh=True)
    links = []
    for _, found in sorted(fabric.discovery.links.items()):
        declared, link = declaration(fabric.declared, found), network.links[found.id]
        measured = link.delay is not None and (declared is None or declared.delay is None)
        links.append(link.to_json() | {"measured": measured})
    return {
        "switches": [
            {"name": name, "dpid": format_dpid(dpid), "ports": _ports(fabric, name)}
            for name, dpid in _dpids(fabric).items()
        ],
        "hosts": [asdict(host) for host in fabric.declared.hosts.values()],
        "links": links,
    }


def flows(controller: Controller) -> Document:
    fabric = controller.fabric
    broken, greedy = fabric.broken_flows(), fabric.routing.meters.over
    return {
        "flows": [
            {
                "name": flow.name,
                "match": _match(flow.match),
                "to": flow.destination,
                "demand_bps": None if flow.demand == MEASURED else flow.demand,
                "rate_bps": fabric.routing.meters.rates.get(flow.name),
                "over_demand": flow.name in greedy,
                "path": flow.old.switches,
                "ports": [hop.port for hop in flow.old.links],
                "installed": _is_installed(fabric, flow),
                "down_links": [hop.to_json() for hop in broken.get(flow.name, ())],
            }
            for _, flow in sorted((fabric.routing.flows | fabric.routing.waiting).items())
        ]
    }


def _dpids(fabric: Fabric) -> dict[str, int]:
    declared = {name: switch.dpid for name, switch in fabric.declared.switches.items()}
    return declared | dict(
        sorted(((n, c.dpid) for n, c in fabric.channels.items()), key=itemgetter(1))
    )


def _ports(fabric: Fabric, switch: str) -> list[int]:
    ports = fabric.channels[switch].ports if switch in fabric.channels else ()
    return sorted(number for number in ports if number <= MAX_PORT)


def _match(match: Match | None) -> Document:
    return {field.name: _field(field) for field in match or ()}


def _switch(controller: Controller, name: str, dpid: int) -> Document:
    channel = controller.fabric.channels.get(name)
    clock = channel.timing.clock if channel else None
    return {
        "name": name,
        "dpid": format_dpid(dpid),
        "connected": channel is not None,
        "kind": channel.kind.name if channel else None,
        "keeps_time": channel.kind.keeps_time if channel else None,
        "clock_offset_ns": clock.value - controller.fabric.unix_offset if clock else None,
        "timing_error_ns": controller.fabric.timing_error(name) if channel else None,
    }


def _warnings(controller: Controller) -> list[str]:
    victims: dict[LinkId, list[str]] = defaultdict(list)
    for name, hops in controller.fabric.broken_flows().items():
        for hop in hops:
            victims[hop].append(name)
    fabric = controller.fabric
    greedy = sorted(fabric.routing.meters.over)
    return [
        *filter(None, [controller.reload_error]),
        *([f"more is sent than was declared by {format_list(greedy)}"] if greedy else []),
        *(f"link {hop} is down, and loses {format_list(names)}" for hop, names in victims.items()),
        *(f"a second switch claims the dpid of {name}" for name in controller.contested),
        *sorted(
            f"port {port} of {channel.name} floods the controller, and is muted"
            for channel, port, _ in controller.floods.muted
        ),
        *(
            f"reroute {reroute.id} cannot settle {format_list(sorted(reroute.unsettled))} yet"
            for reroute in controller.agenda.unsettled
            if reroute.state.finished
        ),
    ]


def _is_installed(fabric: Fabric, flow: Flow) -> bool:
    placed = flow.name in fabric.routing.flows and None not in (hop.port for hop in flow.old.links)
    return placed and all(
        name in fabric.channels and name not in fabric.unchecked and name not in fabric.trouble
        for name in flow.old.switches
    )


def waiting_for(fabric: Fabric) -> list[str]:
    links = fabric.discovery.links.values()
    found = {
        (k.source.switch, k.target.switch, port) for k in links for port in (k.source.port, None)
    }
    unmeasured = (k for k in links if k.up and not k.is_measured)
    return [
        *(f"switch {name}" for name in fabric.declared.switches if name not in fabric.channels),
        *(f"link {hop}" for hop in fabric.declared.links if hop not in found),
        *(
            f"the delay of {link.id}"
            for link in unmeasured
            if not ((declared := declaration(fabric.declared, link)) and declared.delay)
        ),
        *(f"the links of flow {name}" for name in fabric.routing.waiting),
        *(
            f"the rules of {name}" + (f" ({why})" if (why := fabric.trouble.get(name)) else "")
            for name in fabric.channels
            if name in fabric.unchecked or name in fabric.trouble
        ),
    ]
