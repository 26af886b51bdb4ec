"""Reading the switches' tables, and making them hold what the routing says."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.rules import Slot, Table
from chronicle_ryu.controller.network_state import Fabric
from chronicle_ryu.controller.switches.channel import (
    Channel,
    Fault,
    Request,
    confirm,
    finish,
    in_waves,
)
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import (
    Command,
    CountedRule,
    FlowMod,
    Rule,
    RulesReply,
    RulesRequest,
)

_RETRY_AFTER = 2 * SECOND
_SWITCH_WEIGHT = 20  # for Tasks.each


async def read_tables(fabric: Fabric, switches: Iterable[str]) -> dict[str, Table]:
    """Our rules on these switches. A switch that cannot be read is left out."""

    def size(channel: Channel) -> int:
        return fabric.routing.size(channel.name)

    def ask(channel: Channel) -> list[Request]:
        questions = rules.read_requests(channel.dialect)
        return [channel.request("a list of its rules", *questions, listing=size(channel))]

    channels = [fabric.channels[switch] for switch in sorted(switches) if switch in fabric.channels]
    requests = await in_waves(fabric.tasks, channels, size, ask)
    return {
        request.channel.name: {
            rules.slot(rule): rule
            for rule in _listed(request)
            if rules.is_ours(rule) and not rules.is_mute(rule)
        }
        async for request in fabric.tasks.each(requests, weight=lambda each: _SWITCH_WEIGHT)
        if request.succeeded
    }


async def write_rules(
    tasks: Tasks,
    batches: Mapping[Channel, Sequence[Rule]],
    change: Callable[[Rule], FlowMod],
    what: str,
) -> None:
    def write(channel: Channel) -> list[Request]:
        return [channel.write(what, map(change, batches[channel]))]

    await confirm(await in_waves(tasks, batches, lambda channel: len(batches[channel]), write))


async def require_vacancy(batches: Mapping[Channel, Sequence[Rule]]) -> None:
    """Raises Fault if adding these rules would replace one of another application's."""
    requests = [ask_after(channel, batch) for channel, batch in batches.items()]
    await confirm(requests)
    for request in requests:
        if (taken := foreign_slots(request)) and taken & {
            *map(rules.slot, batches[request.channel])
        }:
            raise Fault(_occupied(request.channel.name))


def ask_after(channel: Channel, wanted: Sequence[Rule]) -> Request:
    """A request whose answer has any other application's rule in the place of one of these."""
    questions = rules.FOREIGN_REQUESTS
    if len(wanted) <= len(questions) or channel.dialect is not Dialect.OF15:  # see `read_requests`
        questions = [RulesRequest(match=rule.match) for rule in wanted]
    return channel.request("a list of its rules", *questions)


def foreign_slots(request: Request) -> set[Slot]:
    return {rules.slot(rule) for rule in _listed(request) if not rules.is_ours(rule)}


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
    each = partial(fabric.tasks.each, names, lambda switch: _SWITCH_WEIGHT)
    wanted = {switch: fabric.routing.table(switch, spared[switch]) async for switch in each()}

    changes = {
        fabric.channels[switch]: needed
        async for switch in each()
        if switch in found and switch in fabric.channels
        if (needed := list(rules.corrections(found[switch], wanted[switch], spared[switch])))
    }
    failures = await _correct(fabric.tasks, changes)
    changed = {channel.name for channel in changes}
    found = {switch: table for switch, table in found.items() if switch not in changed}
    found |= await read_tables(fabric, changed)

    problems = []
    async for switch in each():
        if switch in failures:
            problem = failures[switch]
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


async def _correct(tasks: Tasks, changes: Mapping[Channel, Sequence[FlowMod]]) -> dict[str, str]:
    """Make every change that spares other applications' rules; returns the failures by switch."""
    looks = {
        channel: ask_after(channel, adds)
        for channel, needed in changes.items()
        if (adds := [change.rule for change in needed if change.command is Command.ADD])
    }
    await finish(list(looks.values()))
    failures = {}

    def write(channel: Channel) -> list[Request]:
        look = looks.get(channel)
        if look and not look.succeeded:
            failures[channel.name] = look.failure
            return []
        taken = foreign_slots(look) if look else set()
        allowed = [change for change in changes[channel] if rules.slot(change.rule) not in taken]
        if len(allowed) < len(changes[channel]):
            failures[channel.name] = _occupied(channel.name)
        return [channel.write("a change to its rules", allowed)]

    writes = await in_waves(tasks, changes, lambda channel: len(changes[channel]), write)
    return failures | {each.channel.name: each.failure for each in writes if not each.succeeded}


def _occupied(switch: str) -> str:
    return (
        f"another application has a rule on {switch} with the priority and match of one of "
        "Chronicle's. Give that rule another priority"
    )


def counted_rules(request: Request) -> Iterator[CountedRule]:
    for reply in request.replies:
        if isinstance(reply, RulesReply):
            yield from reply.rules


def _listed(request: Request) -> Iterator[Rule]:
    return (counted.rule for counted in counted_rules(request))
