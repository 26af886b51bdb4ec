"""Flows and reroutes as the JSON that the journal keeps. A change here needs a migration there."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, astuple, fields
from functools import partial
from typing import Any, NamedTuple

from chronicle_ryu.controller.store.drains import Drain, DrainChange, EarlierPath
from chronicle_ryu.controller.store.record import (
    Commit,
    Document,
    Options,
    Reroute,
    Scheme,
    Stage,
    State,
)
from chronicle_ryu.controller.store.requests import (
    ApplyFile,
    DrainPlace,
    MoveFlows,
    Repair,
    RerouteRequest,
    RollBack,
    Undrain,
)
from chronicle_ryu.model.errors import Problem
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import NamedLinks
from chronicle_ryu.model.match import Field
from chronicle_ryu.model.network import Host, LinkId


class StoredFlow(NamedTuple):
    """One flow in the journal."""

    configured: Flow | None  # as the configuration last had it
    current: Flow | None  # None once a reroute has removed it


def write_flow(flow: Flow | None) -> str | None:
    return None if flow is None else json.dumps(_flow_json(flow))


def read_flow(text: str | None) -> Flow | None:
    return None if text is None else _flow(json.loads(text))


def write_drain(drain: Drain) -> str:
    return json.dumps(_drain_json(drain))


def read_drain(text: str) -> Drain:
    return _drain(json.loads(text))


def parts(reroute: Reroute) -> Iterator[tuple[str, Callable[[], bytes]]]:
    """The large parts, which are written only if `reroute.saved` lacks them, and how to."""
    request = reroute.request
    if isinstance(request, ApplyFile):
        yield "file", lambda: request.text
    if isinstance(request, MoveFlows):
        yield "moves", partial(_write_flows, request.flows)
    if reroute.planning is not None:
        yield "flows", partial(_write_flows, reroute.flows)
        yield "planning", (reroute.planning or "").encode
    if reroute.drains:
        yield "drains", partial(_write_change, reroute.drains)
    if reroute.replanned:
        yield "replanned", partial(_write_flows, reroute.replanned)
    for number, stage in enumerate(reroute.stages, 1):
        yield f"stage {number}", partial(_write_flows, stage.flows)


def write_progress(reroute: Reroute) -> str:
    return json.dumps(
        {
            "options": asdict(reroute.options) | {"scheme": reroute.options.scheme.value},
            "request": _request_json(reroute.request),
            "problems": [[p.message, p.file, p.line] for p in reroute.problems],
            "notes": reroute.notes,
            "timeline": reroute.timeline,
            "commits": [
                [c.switch, c.at, c.flows, c.observed, c.stage, c.allowed, c.spread]
                for c in reroute.commits
            ],
            "stages": [[s.back, s.more, s.settles_at, s.start] for s in reroute.stages],
            "untimed": reroute.untimed,
            "earlier_demands": reroute.earlier_demands,
            "earlier_waypoints": reroute.earlier_waypoints,
            "outcome": {name: _path_json(path) for name, path in reroute.outcome.items()},
            "unsettled": sorted(reroute.unsettled),
            "onward": reroute.onward,
            "cancelled": reroute.cancelled,
            "fault": reroute.fault,
            "broken": reroute.broken,
        }
    )


def read_reroute(summary: Document, text: str, parts: Mapping[str, bytes]) -> Reroute:
    progress = json.loads(text)
    options, waypoints = progress["options"], progress.get("earlier_waypoints", {})
    options = {"hold": False} | options | {"scheme": Scheme(options["scheme"])}  # as in journal 1
    return Reroute(
        summary["id"],
        summary["name"],
        _request(progress.get("request", options), parts),
        Options(**{f.name: options[f.name] for f in fields(Options) if f.name in options}),
        state=State(summary["state"]),
        reason=summary["reason"],
        submitted_at=summary["submitted_ns"],
        start=summary["start_ns"],
        planning_time=summary["planning_ns"],
        problems=tuple(Problem(*problem) for problem in progress["problems"]),
        notes=progress["notes"],
        timeline=progress["timeline"],
        flows=_read_flows(parts.get("flows")),
        drains=_read_change(parts["drains"]) if "drains" in parts else DrainChange(),
        replanned=_read_flows(parts.get("replanned")),
        stages=[
            Stage(_read_flows(parts[f"stage {number}"]), *stage)
            for number, stage in enumerate(progress.get("stages", ()), 1)
        ],
        planning=parts["planning"].decode() if "planning" in parts else None,
        commits=[Commit(*commit) for commit in progress["commits"]],
        untimed=progress["untimed"],
        earlier_demands=progress["earlier_demands"],
        earlier_waypoints={name: tuple(switches) for name, switches in waypoints.items()},
        outcome={name: _path(path) for name, path in progress["outcome"].items()},
        unsettled=set(progress["unsettled"]),
        onward=progress["onward"],
        cancelled=progress["cancelled"],
        fault=progress["fault"],
        broken=progress.get("broken"),
        saved=set(parts),
    )


def _request_json(request: RerouteRequest) -> Document:
    match request:
        case DrainPlace(ends):
            return {"drain": ends}
        case Undrain(ends, restore):
            return {"undrain": ends, "restore": restore}
        case RollBack(number, else_onward):
            return {"undoes": number, "else_onward": else_onward}
        case Repair(makes_room):
            return {"repair": True, "makes_room": makes_room}
    return {}  # it has a part of its own


def _request(said: Document, parts: Mapping[str, bytes]) -> RerouteRequest:
    """Journals 1 and 2 have the same keys among the options."""
    if said.get("drain"):
        return DrainPlace(tuple(said["drain"]))
    if said.get("undrain"):
        return Undrain(tuple(said["undrain"]), said["restore"])
    if said.get("undoes"):
        return RollBack(said["undoes"], said.get("else_onward", False))
    if said.get("repair"):
        return Repair(said.get("makes_room", True))
    return MoveFlows(_read_flows(parts["moves"])) if "moves" in parts else ApplyFile(parts["file"])


def _write_change(change: DrainChange) -> bytes:
    begun, ended = (list(map(_drain_json, drains)) for drains in (change.begun, change.ended))
    return json.dumps([begun, ended, change.staying]).encode()


def _read_change(part: bytes) -> DrainChange:
    begun, ended, staying = json.loads(part)
    return DrainChange(tuple(map(_drain, begun)), tuple(map(_drain, ended)), tuple(staying))


def _drain_json(drain: Drain) -> Document:
    return {
        "reroute": drain.reroute,
        "place": drain.place if isinstance(drain.place, str) else astuple(drain.place),
        "hold": drain.hold,
        "earlier": {name: [e.until, _path_json(e.path)] for name, e in drain.earlier.items()},
    }


def _drain(document: Document) -> Drain:
    place, earlier = document["place"], document["earlier"]
    return Drain(
        document["reroute"],
        place if isinstance(place, str) else NamedLinks(*place),
        document["hold"],
        {name: EarlierPath(until, _path(path)) for name, (until, path) in earlier.items()},
    )


def _write_flows(flows: Iterable[Flow]) -> bytes:
    return json.dumps([_flow_json(flow) for flow in flows]).encode()


def _read_flows(part: bytes | None) -> tuple[Flow, ...]:
    return tuple(map(_flow, json.loads(part or b"[]")))


def _flow_json(flow: Flow) -> Document:
    optional = {
        "from": flow.source,
        "rank": flow.rank,
        "twin": flow.twin,
        "hosts": flow.hosts and [host and _host_json(host) for host in flow.hosts],
        "learnt": flow.learnt,
        "always_via": flow.always_via,
    }
    return {key: value for key, value in optional.items() if value} | {
        "name": flow.name,
        "demand": flow.demand,
        "old": _path_json(flow.old),
        "new": _path_json(flow.new),
        "match": flow.match,
        "to": flow.destination,
    }


def _flow(document: Document) -> Flow:
    return Flow(
        document["name"],
        document["demand"],
        _path(document["old"]),
        _path(document["new"]),
        tuple(Field(*field) for field in document["match"]),
        document["to"],
        source=document.get("from"),
        rank=document.get("rank", 0),
        twin=document.get("twin"),
        hosts=_hosts(*document["hosts"]) if "hosts" in document else None,
        learnt=document.get("learnt", False),
        always_via=tuple(document.get("always_via", ())),
    )


def _host_json(host: Host) -> list[Any]:
    return [host.name, host.switch, host.port, host.ip, host.mac, host.learnt]


def _hosts(source: list[Any] | None, destination: list[Any]) -> tuple[Host | None, Host]:
    return Host(*source) if source else None, Host(*destination)


def _path_json(path: Path) -> list[Any]:
    return [path.switches, [hop.port for hop in path.links]]


def _path(document: list[Any]) -> Path:
    switches, ports = document
    return Path(tuple(switches), tuple(map(LinkId, switches, switches[1:], ports)))
