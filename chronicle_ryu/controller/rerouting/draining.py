"""How long packets may still be on their old paths after a flip, and deletes that wait for them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

from chronicle_ryu.controller.forwarding.moving import MovingRules
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.openflow.messages import Rule
from chronicle_ryu.planning.verify.queue_bounds import buffer_time

_LEAST_MARGIN = 20 * MILLISECOND


def drain_margin(switches: Switches) -> int:
    """The setting, or else twice as long as the worst switch may go on using an old rule."""
    if switches.settings.drain_margin is not None:
        return switches.settings.drain_margin
    lags = (switches.update_latency(s) + switches.timing_error(s) for s in switches.channels)
    return max(2 * max(lags, default=0), _LEAST_MARGIN)


def drain_time(network: Network, margin: int, flows: Iterable[Flow]) -> int:
    """How long after the last flip these flows may still have packets on their way from before.

    Every buffer is taken to be full. That covers a plan's longest wait, and also the queues that no
    plan foresaw: those of a fault, or of traffic that exceeds its demand.
    """
    links = network.links

    @cache
    def delay(hop: LinkId) -> int:
        if (link := links.get(hop)) is None:
            return 0
        wait = buffer_time(replace(link, buffer=link.deepest_queue))
        return (link.delay or 0) + link.delay_error + wait

    longest = 0
    for flow in flows:
        to_go = {(flow.new or flow.old).switches[-1]: 0}
        for hop in reversed(flow.new.links):
            to_go[hop.source] = delay(hop) + to_go[hop.target]
        longest = max(longest, *to_go.values())
        for hop in reversed(flow.old.links):
            onward = delay(hop) + to_go[hop.target]
            to_go.setdefault(hop.source, onward)
            longest = max(longest, onward)
    return longest + margin


def time_to_drain(state: NetworkState, flows: Sequence[Flow]) -> int:
    margin = drain_margin(state.switches) if flows else _LEAST_MARGIN
    return drain_time(state.routing.network(fresh=True), margin, flows)


async def withdraw(state: NetworkState, moving: MovingRules, flows: Sequence[Flow]) -> None:
    """Delete the rules of removed flows whose packets now ride a wider flow, a hop at a time.

    Wherever one of the rules is left, it still takes the wider flow's packets. Then the rest of its
    path must be there to deliver them.
    """
    routing, removed = state.routing, [flow for flow in flows if not flow.new]
    lowest = min((flow.rank for flow in routing.declared().values()), default=0) if removed else 0
    rounds: dict[int, list[tuple[str, Rule]]] = defaultdict(list)
    for flow in removed:
        for switch, rule in routing.rules_of(flow.name) if flow.rank > lowest else ():
            if hop := flow.old.switches.index(switch):
                rounds[hop].append((switch, rule))
    for _, placed in sorted(rounds.items()):
        await moving.delete(placed)
        await state.tasks.sleep_until(state.now + time_to_drain(state, flows))
