"""Polling a switch for the byte counters of the flows that start at it."""

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.flow_mods import counted_rules
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.switches.channel import Channel, finish
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.switches.session import pause
from chronicle_ryu.model.units import MILLISECOND, SECOND

_SHORTEST_INTERVAL = SECOND
_INTERVAL_PER_FLOW = MILLISECOND


async def poll_counters(
    switches: Switches, routing: Routing, tables: Tables, channel: Channel
) -> None:
    """Poll less often the more flows there are, and never while a switch may be about to flip."""
    polled_at = switches.now
    while await pause(switches, channel, _SHORTEST_INTERVAL):
        names = routing.starting[channel.name]
        if not names or switches.now <= switches.commits_until:
            continue
        interval = len(routing.flows) * _INTERVAL_PER_FLOW - _SHORTEST_INTERVAL // 2
        can_wait = switches.now - polled_at < interval or tables.in_a_rush
        if can_wait and not routing.unmeasured(channel.name):
            continue
        polled_at = switches.now
        questions = rules.read_requests(channel.dialect, first_only=True)
        reading = channel.request("its counters", *questions, listing=len(names))
        await finish([reading])
        async for counted in switches.tasks.each(counted_rules(reading)):
            if name := names.get(rules.slot(counted.rule)):
                routing.rates.record(routing.flows[name], counted, reading.sent_at)
                if name in routing.rates.uncounted:
                    channel.note_shortcoming(
                        "keeps no byte counters: state a demand for the flows that start at it"
                    )
