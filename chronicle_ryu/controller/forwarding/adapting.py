"""Fitting rules to a switch, as they leave the controller and as they come back.

Inside the controller, our table is always table 0. The `table` setting swaps that number with
another on the wire, so a rule that an earlier setting left in table 0 shows up as a stray.
"""

from dataclasses import replace

from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.openflow.messages import (
    BundleAdd,
    FlowMod,
    Message,
    Rule,
    RuleRemoved,
    RulesReply,
)


def takes_notices(channel: Channel) -> bool:
    """EXT-340's ofsoftswitch13 crashes if its send queue fills, as many deletes could make it."""
    return not channel.kind.needs_nudging


def for_switch(channel: Channel, messages: list[Message], table: int) -> list[Message]:
    if not takes_notices(channel):
        messages = [replace(m, notify=False) if isinstance(m, FlowMod) else m for m in messages]
    return [swap_tables(message, table) for message in messages] if table else messages


def swap_tables(message: Message, table: int) -> Message:
    """The message with table 0 and `table` in each other's place."""

    def swap(rule: Rule) -> Rule:
        return replace(rule, table=table - rule.table) if rule.table in (0, table) else rule

    if not table:
        return message
    match message:
        case FlowMod() | RuleRemoved():
            return replace(message, rule=swap(message.rule))
        case BundleAdd():
            return replace(message, message=swap_tables(message.message, table))
        case RulesReply():
            listed = tuple(replace(each, rule=swap(each.rule)) for each in message.rules)
            return replace(message, rules=listed)
    return message
