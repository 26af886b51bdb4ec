"""The controller's state as the JSON documents that the API returns."""

from typing import Any

from chronicle_ryu.controller.core import Controller
from chronicle_ryu.controller.fabric import Fabric
from chronicle_ryu.controller.reroute import Reroute
from chronicle_ryu.controller.topology import declaration
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Link
from chronicle_ryu.model.units import format_dpid

Document = dict[str, Any]


def status(controller: Controller) -> Document:
    fabric = controller.fabric
    dpids = {name: switch.dpid for name, switch in fabric.declared.switches.items()}
    dpids |= {name: channel.dpid for name, channel in fabric.channels.items()}
    waiting_for = _waiting_for(fabric)
    return {
        "ready": not waiting_for,
        "waiting_for": waiting_for,
        "switches": [_switch(controller, name, dpid) for name, dpid in dpids.items()],
    }


def topology(controller: Controller) -> Document:
    fabric = controller.fabric
    network = fabric.found_network()
    links = []
    for _, found in sorted(fabric.discovery.links.items()):
        declared, link = declaration(fabric.declared, found), network.links[found.id]
        measured = link.delay is not None and (declared is None or declared.delay is None)
        links.append(_link(link) | {"measured": measured})
    return {"links": links}


def flows(controller: Controller) -> Document:
    fabric = controller.fabric
    return {
        "flows": [
            {
                "name": flow.name,
                "demand_bps": flow.demand,
                "path": flow.old.switches,
                "installed": _is_installed(fabric, flow),
            }
            for _, flow in sorted((fabric.routing.flows | fabric.routing.waiting).items())
        ]
    }


def reroute(record: Reroute) -> Document:
    return {
        "id": record.id,
        "name": record.name,
        "scheme": record.options.scheme.value,
        "state": record.state.value,
        "finished": record.state.finished,
        "reason": record.reason,
        "problems": [
            {"file": problem.file, "line": problem.line, "message": problem.message}
            for problem in record.problems
        ],
        "timed_by_controller": record.untimed,
        "notes": record.notes,
        "submitted_ns": record.submitted_at,
        "start_ns": record.start,
        "flows": [
            {
                "name": flow.name,
                "old": flow.old.switches,
                "new": flow.new.switches,
                "outcome": record.outcome[flow.name].switches if record.outcome else None,
            }
            for flow in record.flows
        ],
        "links": [_link(link) for link in record.links],
        "plan": record.plan.to_json() if record.plan else None,
        "commits": [
            {
                "switch": commit.switch,
                "flows": commit.flows,
                "at_ns": commit.at,
                "observed_ns": commit.observed,
            }
            for commit in record.commits
        ],
    }


def _switch(controller: Controller, name: str, dpid: int) -> Document:
    channel = controller.fabric.channels.get(name)
    clock = channel.timing.clock if channel else None
    return {
        "name": name,
        "dpid": format_dpid(dpid),
        "connected": channel is not None,
        "kind": channel.kind.name if channel else None,
        "keeps_time": channel.kind.keeps_time if channel else None,
        "clock_offset_ns": clock.value - controller.unix_offset if clock else None,
        "timing_error_ns": controller.fabric.timing_error(name) if channel else None,
    }


def _link(link: Link) -> Document:
    return {
        "from": link.source,
        "to": link.target,
        "from_port": link.source_port,
        "to_port": link.target_port,
        "up": link.up,
        "capacity_bps": link.capacity,
        "delay_ns": link.delay,
        "delay_error_ns": None if link.delay is None else link.delay_error,
        "buffer_bytes": link.buffer,
    }


def _is_installed(fabric: Fabric, flow: Flow) -> bool:
    placed = flow.name in fabric.routing.flows and None not in (hop.port for hop in flow.old.links)
    return placed and all(
        name in fabric.channels and name not in fabric.unchecked and name not in fabric.trouble
        for name in flow.old.switches
    )


def _waiting_for(fabric: Fabric) -> list[str]:
    network = fabric.found_network()
    return [
        *(f"switch {name}" for name in fabric.declared.switches if name not in fabric.channels),
        *(f"link {hop}" for hop in fabric.declared.links if not network.links_between(*hop)),
        *(
            f"the delay of {link.id}"
            for link in network.links.values()
            if link.up and not link.delay
        ),
        *(f"the links of flow {name}" for name in fabric.routing.waiting),
        *(
            f"the rules of {name}" + (f" ({why})" if (why := fabric.trouble.get(name)) else "")
            for name in fabric.channels
            if name in fabric.unchecked or name in fabric.trouble
        ),
    ]
