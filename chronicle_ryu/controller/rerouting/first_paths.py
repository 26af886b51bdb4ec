"""Giving a first path to the declared flows that state none."""

from dataclasses import replace
from functools import partial

from chronicle_ryu.controller.forwarding.measuring.counters import wait_for_rates
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.live_planning.demands import Measurements, planning_demands
from chronicle_ryu.controller.store.serialization import write_flow
from chronicle_ryu.controller.topology.links import portable
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning import clock


async def route_new_flows(state: NetworkState) -> dict[str, str | None]:
    """Place every unrouted flow that has a path. Returns them, serialized for the journal."""
    await wait_for_rates(state.switches, state.routing)
    routing, present = state.routing, state.scenario(state.routing.flows.values())
    flows = dict(routing.unrouted)
    scenario = replace(present, flows=(*present.flows, *flows.values()), goals=routing.goals)
    try:
        paths, reasons = await state.tasks.offload(
            partial(_choose, scenario, routing.rates.snapshot(routing.flows))
        )
    except ChronicleError as error:
        paths, reasons = {}, dict.fromkeys(flows, str(error))
    routing.why_unrouted = reasons
    placed = {name: replace(flow, old=paths[name]) for name, flow in flows.items() if name in paths}
    await state.pairs.make_way(_choose, (replace(flow, new=flow.old) for flow in placed.values()))
    saved: dict[str, str | None] = {}
    for name, flow in placed.items():
        if routing.unrouted.get(name) is flows[name]:  # else its host has moved again
            routing.place(flow, flow.old)
            path = portable(flow.old, scenario.network)
            saved[name] = write_flow(replace(flow, old=path, new=path))
    state.pairs.has_moved(_choose)
    return saved


def _choose(scenario: Scenario, rates: Measurements) -> tuple[dict[str, Path], dict[str, str]]:
    from chronicle_ryu.planning.paths import first_paths  # only the planner's process needs it

    deadline = clock.now() + scenario.settings.time_limit / SECOND
    paths, reasons = first_paths(planning_demands(scenario, rates, strict=False), deadline)
    on_one_switch = {f.name: f.new for f in scenario.flows if not f.old and not f.new.is_open}
    return on_one_switch | paths, reasons
