"""All that a page needs to draw one reroute, as JSON.

Links and flows are referred to by their place in `links` and `flows`. A step function is a list:
its value in the distant past, then each time at which it changes and its value from then on.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.traffic.blocks import Route, carrying
from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.traffic.tracing import Trace, route_of, trace
from chronicle_ryu.report import wording

PICTURE_FORMAT = 1

Document = dict[str, Any]
_Times = Mapping[str, Mapping[str, int]]  # by flow, then by switch


def picture_of(scenario: Scenario, plan: Plan) -> Document:
    """The picture of a plan that was made for a whole scenario."""
    named = set(plan.conflict.flows if plan.conflict else ())
    named.update(name for stage in plan.stages for name in stage.chosen)
    shown, steady = [], Counter[LinkId]()
    for flow in scenario.with_paths(plan.chosen).flows:
        if flow.new.is_open:
            continue  # no path was found for it
        if flow.moves or flow.name in named:
            shown.append(flow)
        else:
            steady.update(dict.fromkeys(carrying(flow.old, scenario.network), flow.demand))
    drawn = picture(scenario.network, shown, steady, plan.to_json())
    return drawn | {"assumed": str(scenario.assumed_errors)}


def picture(
    network: Network, flows: Iterable[Flow], steady: Mapping[LinkId, int], plan: Mapping[str, Any]
) -> Document:
    """The picture of a reroute, as JSON.

    `steady` is the load of all the flows that are not in `flows`; `plan` is a plan's JSON. If the
    plan has stages, `flows` has every flow that any of them moves, with its first and last paths,
    and the picture has a picture of each under "stages".
    """
    flows = tuple(flows)
    if "stages" not in plan:
        return _picture(network, flows, steady, plan)
    whole = _picture(network, flows, steady, {**plan, "updates": []})
    stages = list(_stages(network, flows, steady, plan["stages"]))
    stages = [
        stage | {"summary": text}
        for stage, text in zip(stages, wording.summaries(stages), strict=True)
    ]
    return whole | wording.staged_verdict(stages, plan) | {"stages": stages}


def _stages(
    network: Network, flows: Sequence[Flow], steady: Mapping[LinkId, int], stages: list[Document]
) -> Iterator[Document]:
    """A flow that waits is drawn where it waits."""
    links = {(Path(link[:2], (link,)).hops()[0], link.target): link for link in network.links}
    at = {flow.name: flow.old for flow in flows}
    for stage in stages:
        after = at | {name: _read_path(hops, links) for name, hops in stage["paths"].items()}
        present = (flow for flow in flows if at[flow.name] or after[flow.name])
        shown = [replace(flow, old=at[flow.name], new=after[flow.name]) for flow in present]
        yield _picture(network, shown, steady, stage)
        at = after


def _read_path(hops: Sequence[str], links: Mapping[tuple[str, str], LinkId]) -> Path:
    """The path that `Path.hops` wrote. `links` are by their hop as written, and their target."""
    switches, taken = list(hops[-1:]), []
    for hop in reversed(hops[:-1]):
        taken.append(links[hop, switches[-1]])
        switches.append(taken[-1].source)
    return Path(tuple(switches[::-1]), tuple(taken[::-1]))


def _picture(
    network: Network, flows: Sequence[Flow], steady: Mapping[LinkId, int], plan: Mapping[str, Any]
) -> Document:
    index = {link: place for place, link in enumerate(network.links)}
    schemes = _schemes(network, flows, steady, plan["updates"])
    ends = (end for link in network.links for end in link[:2])
    document = {
        "format": PICTURE_FORMAT,
        "status": plan["status"],
        "makespan_ns": plan.get("makespan_ns"),
        "warnings": list(plan.get("warnings", ())),
        "switches": sorted({*network.switches, *ends}),
        "positions": {name: list(each) for name, each in network.positions.items()},
        "links": [
            link.to_json() | {"name": str(name), "steady_bps": steady.get(name, 0)}
            for name, link in network.links.items()
        ],
        "flows": [
            {
                "name": flow.name,
                "demand_bps": flow.demand,
                "old": _path(flow.old, index),
                "new": _path(flow.new, index),
            }
            for flow in flows
        ],
        "plan": schemes.get("plan"),
        "at_once": schemes.get("at_once"),
        "conflict": _conflict(plan.get("conflict"), index),
    }
    return document | wording.verdict(document, plan)


def _schemes(
    network: Network, flows: Sequence[Flow], steady: Mapping[LinkId, int], updates: list[Document]
) -> dict[str, Document]:
    try:
        routes = [route_of(flow, network) for flow in flows]
    except InputError:  # a refusal can come before the delays are known
        return {}
    if not any(flow.moves for flow in flows):
        return {}
    together = {route.flow.name: {block.switch: 0 for block in route.blocks} for route in routes}
    schemes = {"at_once": _scheme(network, routes, steady, together, ideal_rules=True)}
    if updates:
        times: dict[str, dict[str, int]] = defaultdict(dict)
        for update in updates:
            times[update["flow"]][update["switch"]] = update["at_ns"]
        schemes["plan"] = _scheme(network, routes, steady, times, ideal_rules=False)
    return schemes


def _scheme(
    network: Network,
    routes: Sequence[Route],
    steady: Mapping[LinkId, int],
    times: _Times,
    *,
    ideal_rules: bool,
) -> Document:
    """What enters each link if the rules change at `times`: in all, and of each flow."""
    index = {link: place for place, link in enumerate(network.links)}
    loads = {link: Steps(steady.get(link, 0)) for link in network.links}
    flips: dict[tuple[int, str], list[int]] = defaultdict(list)
    streams, strays = [], []
    for place, route in enumerate(routes):
        flow, at = route.flow, times.get(route.flow.name, {})
        if flow.moves:
            traced = trace(route, at, ideal_rules=ideal_rules)
        else:
            traced = Trace({link: Steps(1) for link in carrying(flow.old, network)})
        for link, stream in traced.links.items():
            loads[link].add(stream, scale=flow.demand)
        streams.append([[index[link], _listed(stream)] for link, stream in traced.links.items()])
        if any(traced.looped.values()) or any(traced.dropped.values()):
            strays.append(place)
        for block in route.blocks:
            if block.switch in at:
                flips[at[block.switch], block.switch].append(place)
    listed = [_listed(load) for load in loads.values()]
    return {
        "flips": [
            {"at_ns": when, "switch": switch, "flows": places}
            for (when, switch), places in sorted(flips.items())
        ],
        "loads": listed,
        "peaks": [max(load[::2]) for load in listed],
        "streams": streams,  # in multiples of the flow's demand
        "strays": strays,  # the flows with packets that loop or find no rule
    }


def _listed(steps: Steps) -> list[int]:
    listed = [steps.initial]
    for time, change in sorted(steps.changes.items()):
        listed += time, listed[-1] + change
    return listed


def _path(path: Path, index: Mapping[LinkId, int]) -> Document:
    return {"switches": list(path.switches), "links": [index[link] for link in path.links]}


def _conflict(conflict: Document | None, index: Mapping[LinkId, int]) -> Document | None:
    if conflict is None:
        return None

    def place(link: Document) -> int:
        return index[LinkId(link["from"], link["to"], link["port"])]

    extra = {place(entry["link"]): entry["extra_bps"] for entry in conflict["extra_capacity"]}
    links = dict.fromkeys([*map(place, conflict["links"]), *extra])
    return {
        "flows": conflict["flows"],
        "links": [{"link": link, "extra_bps": extra.get(link)} for link in links],
    }
