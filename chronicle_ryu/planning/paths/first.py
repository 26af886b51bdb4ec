"""The first paths of flows that name only their hosts. No other flow moves for them."""

from dataclasses import replace

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.twins import path_back, twin_of
from chronicle_ryu.planning.paths import refusals
from chronicle_ryu.planning.paths.graph import OutOfTime
from chronicle_ryu.planning.paths.placement import Placement
from chronicle_ryu.planning.paths.twins import mirror


def first_paths(scenario: Scenario, deadline: float) -> tuple[dict[str, Path], dict[str, str]]:
    """Paths for the open flows, largest first, and the reason for each that found none.

    They meet the scenario's goals for those flows. `deadline` is by `clock.now`.
    """
    network = _with_guessed_delays(scenario.network)
    flows = tuple(_on_known_links(flow, network) for flow in scenario.flows)
    placement = Placement(replace(scenario, network=network, flows=flows), deadline)
    waiting = [flow for flow in flows if not flow.old and flow.new and not flow.new.links]
    placed: dict[str, None] = {}
    reasons = {}
    try:
        for flow in sorted(waiting, key=lambda flow: -flow.demand):
            if _place(placement, flow):
                placed[flow.name] = None
                twin = twin_of(flow, placement.flows)
                if twin and twin.name in placed:
                    _mirror(placement, twin, flow)
            else:
                reasons[flow.name] = refusals.no_first_path(placement, flow.name)
    except OutOfTime:
        late = (flow.name for flow in waiting if flow.name not in placed)
        reasons = {name: reasons.get(name, "time ran out while choosing paths.") for name in late}
    return {name: placement.paths[name] for name in placed}, reasons


def _place(placement: Placement, flow: Flow) -> bool:
    """A flow whose twin already has a path takes the way back, if that fits."""
    placement.lift(flow.name)
    twin = twin_of(flow, placement.flows)
    there = placement.paths[twin.name] if twin else None
    path = path_back(there, placement.scenario.network) if there and there.links else None
    if not (path and placement.admits(flow.name, path, placement.capacity)):
        path = placement.route(flow.name, placement.capacity)
    placement.put(flow.name, path or flow.new)
    return path is not None


def _mirror(placement: Placement, flow: Flow, twin: Flow) -> None:
    before = {each.name: placement.paths[each.name] for each in (flow, twin)}
    try:
        mirror(placement, flow, twin, placement.capacity)
    except OutOfTime:
        placement.restore(before)
        raise


def _with_guessed_delays(network: Network) -> Network:
    """A first path needs no timing, so a link that is not measured yet counts as an average one."""
    delays = [link.delay for link in network.links.values() if link.delay is not None]
    guess = sum(delays) // len(delays) if delays else 1
    links = {
        hop: replace(link, delay=guess, delay_error=guess) if link.delay is None else link
        for hop, link in network.links.items()
    }
    return replace(network, links=links)


def _on_known_links(flow: Flow, network: Network) -> Flow:
    """A flow may wait for links that have not been found. It loads the others all the same."""
    if all(hop in network.links for hop in flow.old.links + flow.new.links):
        return flow
    old, new = (
        Path(path.switches, tuple(hop for hop in path.links if hop in network.links))
        for path in (flow.old, flow.new)
    )
    return replace(flow, old=old, new=new)
