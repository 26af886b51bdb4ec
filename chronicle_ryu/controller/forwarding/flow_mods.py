"""Writing rules to switches, without replacing those of other applications."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.rules import Slot
from chronicle_ryu.controller.switches.channel import (
    Channel,
    Fault,
    Request,
    confirm,
    in_waves,
)
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import (
    CountedRule,
    FlowMod,
    Rule,
    RulesReply,
    RulesRequest,
)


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
    requests = [ask_for_foreign(channel, batch) for channel, batch in batches.items()]
    await confirm(requests)
    for request in requests:
        taken = foreign_slots(request)
        if taken and any(rules.slot(rule) in taken for rule in batches[request.channel]):
            raise Fault(occupied(request.channel.name))


def ask_for_foreign(channel: Channel, wanted: Sequence[Rule]) -> Request:
    """Ask the switch for any rule of another application's that one of these would replace."""
    questions = rules.FOREIGN_REQUESTS
    if len(wanted) <= len(questions) or channel.dialect is not Dialect.OF15:  # see `read_requests`
        questions = [RulesRequest(match=rule.match) for rule in wanted]
    return channel.request("a list of its rules", *questions)


def foreign_slots(request: Request) -> set[Slot]:
    return {rules.slot(rule) for rule in listed_rules(request) if not rules.is_ours(rule)}


def occupied(switch: str) -> str:
    """Why a rule cannot be added, for the operator."""
    return (
        f"another application has a rule on {switch} with the priority and match of one of "
        "Chronicle's. Give that rule another priority"
    )


def counted_rules(request: Request) -> Iterator[CountedRule]:
    for reply in request.replies:
        if isinstance(reply, RulesReply):
            yield from reply.rules


def listed_rules(request: Request) -> Iterator[Rule]:
    return (counted.rule for counted in counted_rules(request))
