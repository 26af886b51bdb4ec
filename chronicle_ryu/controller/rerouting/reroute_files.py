"""Reroute files that the controller writes itself. They are JSON, which is YAML too."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace

from chronicle_ryu.config.dump import flow_section
from chronicle_ryu.controller.rerouting.live_planning.demands import MINIMAL_RATE
from chronicle_ryu.controller.store.record import Document, Reroute, TooLate
from chronicle_ryu.model.flow import MEASURED, Flow

REPAIR = b"avoid_down_links: true\n"


def moving(flows: Iterable[Flow]) -> bytes:
    return _file({"name": flow.name, "new": flow.new.hops()} for flow in flows)


def undoing(reroute: Reroute, present: Mapping[str, Flow]) -> bytes:
    """The reroute that undoes this one.

    Each flow's `old` is where this one left it, so a flow that has moved since is refused.
    """
    if reroute.open:
        raise TooLate(
            f"Reroute {reroute.id} has not come to rest. Wait for it, or try "
            f"`chronicle cancel {reroute.id}`."
        )
    entries, used = [], json.loads(reroute.dumps())["demands_bps"]
    for flow in reroute.changed:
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
    if not entries:
        raise TooLate(f"Reroute {reroute.id} changed no flow, so there is nothing to undo.")
    return _file(entries)


def _file(flows: Iterable[Document]) -> bytes:
    lines = ",\n".join(json.dumps(flow, ensure_ascii=False) for flow in flows)
    return f'{{"flows": [\n{lines}\n]}}\n'.encode()
