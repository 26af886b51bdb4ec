"""Reroute files that the controller writes itself. They are JSON, which is YAML too."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from chronicle_ryu.config.dump import flow_section
from chronicle_ryu.controller.rerouting.live_planning.demands import MINIMAL_RATE
from chronicle_ryu.controller.store.record import Document, Reroute, State, TooLate
from chronicle_ryu.model.flow import MEASURED, Flow


def repairing(obstacles: Mapping[str, list[str]]) -> bytes:
    """Flows are to leave the links that are down, and these ones these switches too."""
    flows = [{"name": name, "avoid": switches} for name, switches in obstacles.items()]
    return json.dumps({"avoid_down_links": True, "flows": flows}, ensure_ascii=False).encode()


def moving(flows: Iterable[Flow]) -> bytes:
    return _file(map(_move, flows))


def adding(flows: Iterable[Flow]) -> bytes:
    return _file(map(flow_section, flows))


def draining(ends: Sequence[str]) -> bytes:
    """Of a switch, or of the link between two."""
    return json.dumps({"drain": [ends[0] if len(ends) == 1 else {"between": ends}]}).encode()


def check_undoable(reroute: Reroute) -> None:
    if reroute.open:
        raise TooLate(
            f"Reroute {reroute.id} has not come to rest. Wait for it, or try "
            f"`chronicle cancel {reroute.id}`."
        )
    if not (reroute.changed or (reroute.drains and reroute.state in (State.DONE, State.FAILED))):
        raise TooLate(f"Reroute {reroute.id} changed no flow, so there is nothing to undo.")


def undoing(
    reroute: Reroute, present: Mapping[str, Flow], changed: Iterable[Flow], moves: Iterable[Flow]
) -> bytes:
    """The reroute that undoes what this one did to the `changed` flows, and makes these `moves`."""
    entries, used = list(map(_move, moves)), json.loads(reroute.dumps())["demands_bps"]
    for flow in changed:
        left = reroute.outcome[flow.name]
        if flow.learnt and not (flow.name in present and present[flow.name].old == left):
            continue  # it has gone idle, or been learnt afresh
        demand = reroute.earlier_demands.get(flow.name, flow.demand)
        entry = flow_section(replace(flow, demand=demand, old=left, new=flow.old))
        if not left and demand == MEASURED:  # a flow that is gone cannot be measured
            entry["demand"] = f"{used.get(flow.name, MINIMAL_RATE)}bps"
        if left and demand == flow.demand:
            del entry["demand"]  # it may have been restated since
        entry.pop("always_via", None)  # likewise
        if flow.old and (flow.name in reroute.earlier_waypoints or (flow.always_via and not left)):
            entry["always_via"] = reroute.earlier_waypoints.get(flow.name, flow.always_via)
        entries.append(entry)
    return _file(entries)


def _move(flow: Flow) -> Document:
    """One direction: a twin moves only if it is named too."""
    entry: Document = {"name": flow.name, "new": flow.new.hops()}
    return entry | {"both_ways": False} if flow.twin else entry


def _file(flows: Iterable[Document]) -> bytes:
    lines = ",\n".join(json.dumps(flow, ensure_ascii=False) for flow in flows)
    return f'{{"flows": [\n{lines}\n]}}\n'.encode()
