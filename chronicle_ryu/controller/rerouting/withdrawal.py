"""Deleting the rules of a removed flow whose packets now ride a wider flow."""

from collections import defaultdict
from collections.abc import Iterable

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.flow_mods import write_rules
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.openflow.messages import Rule


async def withdraw(state: NetworkState, flows: Iterable[Flow], drain_time: int) -> None:
    """Delete from the first switch on, a hop at a time.

    Wherever one of the rules is left, it still takes the wider flow's packets. Then the rest of its
    path must be there to deliver them.
    """
    lowest = min((flow.rank for flow in state.routing.declared().values()), default=0)
    rounds: dict[int, dict[Channel, list[Rule]]] = defaultdict(lambda: defaultdict(list))
    for flow in flows:
        if not flow.new and flow.rank > lowest:
            along = rules.path_rules(flow, flow.old, state.topology.declared.hosts)
            for hop, switch in enumerate(flow.old.switches[1:]):
                rounds[hop][state.switches.channel(switch)].append(along[switch])
    for _, batches in sorted(rounds.items()):
        await write_rules(state.tasks, batches, rules.delete, "the removal of a flow")
        await state.tasks.sleep_until(state.now + drain_time)
