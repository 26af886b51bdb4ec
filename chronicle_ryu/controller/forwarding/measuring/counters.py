"""Reading the flows' byte counters: in turn, and afresh for a plan."""

from collections.abc import Callable, Collection, Iterable

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.listings import counted_rules
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.switches.channel import Channel, finish
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.switches.session import pause
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.units import MILLISECOND, SECOND

_SHORTEST_INTERVAL = SECOND
_INTERVAL_PER_FLOW = MILLISECOND
_URGENT_INTERVAL = 125 * MILLISECOND  # while a plan waits
_TIME_TO_MEASURE = 6 * SECOND


async def poll_counters(
    switches: Switches, routing: Routing, tables: Tables, channel: Channel
) -> None:
    """Poll less often the more flows there are, and never while a switch may be about to flip."""
    polled_at = switches.now
    while await pause(switches, channel, _SHORTEST_INTERVAL):
        if not routing.starting[channel.name] or switches.now <= switches.commits_until:
            continue
        interval = len(routing.flows) * _INTERVAL_PER_FLOW - _SHORTEST_INTERVAL // 2
        if switches.now - polled_at >= interval and not tables.in_a_rush:
            polled_at = switches.now
            await _read_counters(switches, routing, channel)


async def wait_for_rates(
    switches: Switches, routing: Routing, cancelled: Callable[[], bool] = bool
) -> None:
    """Wait for the rates that are not known yet, which takes 2 s after a flow begins to send."""
    began, rates = switches.now, routing.rates

    def pending(names: Iterable[str]) -> dict[str, str]:
        """Each with its first switch. A flow whose rule cannot be read is soon given up."""
        flows = (routing.flows[name] for name in names if name in rates.pending)
        is_early = switches.now - began < _SHORTEST_INTERVAL
        return {
            flow.name: flow.old.switches[0]
            for flow in flows
            if flow.old.links and (is_early or rates.was_read(flow.name))
            if flow.old.switches[0] in switches.channels
        }

    for _ in range(2):  # once more for the flows that began meanwhile; some always may
        awaited = pending(rates.pending)
        while awaited and switches.now < began + _TIME_TO_MEASURE and not cancelled():
            next_reading = switches.now + _URGENT_INTERVAL
            await read_afresh(switches, routing, set(awaited.values()))
            if awaited := pending(awaited):
                await switches.tasks.sleep_until(next_reading)


def read_afresh(
    switches: Switches, routing: Routing, names: Iterable[str], only: Collection[Flow] = ()
) -> Until:
    """Ask these switches now for all their flows' counters, or `only` for these flows'.

    Await the result for the answers. A switch that does not answer holds up nothing for long.
    """
    unread = {name for name in names if routing.starting[name] and name in switches.channels}

    async def read(name: str) -> None:
        own = [flow for flow in only if flow.old.switches[0] == name]
        await _read_counters(switches, routing, switches.channels[name], own)
        unread.remove(name)

    for name in sorted(unread):
        switches.tasks.start(read(name))
    patience = _SHORTEST_INTERVAL + len(only or routing.flows) * _INTERVAL_PER_FLOW // 4
    return Until(lambda: not unread, switches.now + patience)


async def _read_counters(
    switches: Switches, routing: Routing, channel: Channel, only: Collection[Flow] = ()
) -> None:
    """Those of the flows that start at this switch, or `only` of these."""
    names = routing.starting[channel.name]
    questions = [rules.counter_request(flow) for flow in only] or rules.read_requests(
        channel.dialect, first_only=True
    )
    reading = channel.request("its counters", *questions, listing=len(only or names))
    await finish([reading])
    totals = routing.totals[channel.name].of(counted_rules(reading), names, whole=not only)
    async for counted in switches.tasks.each(totals):
        if name := names.get(rules.slot(counted.rule)):
            routing.rates.record(routing.flows[name], counted, reading.sent_at)
            if name in routing.rates.uncounted:
                channel.note_shortcoming(
                    "keeps no byte counters: state a demand for the flows that start at it"
                )
