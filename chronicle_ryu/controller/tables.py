"""Reading the switches' tables, and making them hold what the routing says."""

import logging
from collections.abc import Callable, Iterable, Mapping

from chronicle_ryu.controller import rules
from chronicle_ryu.controller.channel import Channel, Request, confirm, finish
from chronicle_ryu.controller.fabric import Fabric
from chronicle_ryu.controller.rules import Table
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.messages import FlowMod, Rule, RulesReply

log = logging.getLogger(__name__)

_RETRY_AFTER = 2 * SECOND


async def read_tables(fabric: Fabric, switches: Iterable[str]) -> dict[str, Table]:
    """Our rules on these switches. A switch that cannot be read is left out."""
    requests = [
        channel.request("a list of its rules", *rules.read_requests(channel.dialect))
        for switch in sorted(switches)
        if (channel := fabric.channels.get(switch))
    ]
    await finish(requests)
    return {request.channel.name: _table(request) for request in requests if request.succeeded}


async def write_rules(
    batches: Mapping[Channel, Iterable[Rule]], change: Callable[[Rule], FlowMod], what: str
) -> None:
    await confirm([channel.write(what, map(change, batch)) for channel, batch in batches.items()])


async def correct_tables(
    fabric: Fabric, switches: Iterable[str], found: dict[str, Table] | None = None
) -> list[str]:
    """Correct these switches' tables and read them back; returns what could not be put right.

    A table that is left wrong is tried again later, and whenever its switch reconnects.
    """
    names = sorted(switches)
    for switch in names:
        fabric.unchecked.pop(switch, None)
    fabric.trouble.update(dict.fromkeys(names, "its table is being checked"))
    if found is None:
        found = await read_tables(fabric, names)
    spared = fabric.routing.spared()
    wanted = {switch: fabric.routing.table(switch, spared[switch]) for switch in names}

    writes = {
        switch: fabric.channels[switch].write("a change to its rules", changes)
        for switch in names
        if switch in found and switch in fabric.channels
        if (changes := list(rules.corrections(found[switch], wanted[switch], spared[switch])))
    }
    await finish(list(writes.values()))
    found = {switch: table for switch, table in found.items() if switch not in writes}
    found |= await read_tables(fabric, writes)

    problems = []
    for switch in names:
        if switch in writes and not writes[switch].succeeded:
            problem = writes[switch].failure
        elif switch not in found:
            problem = f"the table of {switch} cannot be read; it is corrected once it can"
        elif any(rules.corrections(found[switch], wanted[switch], spared[switch])):
            problem = f"{switch} accepted a change to its rules, but its table does not show it"
        else:
            del fabric.trouble[switch]
            continue
        fabric.trouble[switch] = problem
        fabric.unchecked.setdefault(switch, fabric.now + _RETRY_AFTER)
        problems.append(problem)
    return problems


def _table(request: Request) -> Table:
    return {
        rules.slot(counted.rule): counted.rule
        for reply in request.replies
        if isinstance(reply, RulesReply)
        for counted in reply.rules
        if counted.rule.cookie & rules.MARK_MASK == rules.MARK
    }
