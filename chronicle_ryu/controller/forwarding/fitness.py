"""Whether a switch that has just connected can hold our rules at all."""

from dataclasses import replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.flow_mods import listed_rules
from chronicle_ryu.controller.forwarding.service_rules import PROBE_RULE
from chronicle_ryu.controller.switches.channel import Channel, Request, finish
from chronicle_ryu.model.match import make_match
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.messages import Command, FlowMod, RulesRequest

_NOT_WRITABLE = (
    errors.BAD_TABLE_ID,
    errors.EPERM,
    errors.FLOW_MOD_BAD_TABLE_ID,
    errors.FLOW_MOD_EPERM,
)
# No frame comes from a group address, so this rule meets none, and is no other application's.
_TRIAL = replace(PROBE_RULE, match=make_match(*PROBE_RULE.match, eth_src=0x03C470C470C4))


async def why_unfit(channel: Channel, first_write: Request, table: int) -> str | None:
    """What the switch lacks, judging by how it took the service rules."""
    if first_write.error and first_write.error.code in _NOT_WRITABLE:
        return (
            f"{channel.name} is not used: it lets no rule into table {table} "
            f"({errors.describe(first_write.error.code)}). Set `table` in the configuration's "
            "`controller` section to a writable table that packets reach"
        )
    if await _loses_cookies(channel):
        return (
            f"{channel.name} is not used: it does not store cookies, by which Chronicle tells its "
            "own rules from other applications'. Turn cookies on, or use firmware that has them"
        )
    return None


async def _loses_cookies(channel: Channel) -> bool:
    """A probe rule without our mark may be another application's, so a rule of our own decides."""
    if not await _is_unmarked(channel, rules.slot(PROBE_RULE)):
        return False
    await finish([channel.write("a rule", [FlowMod(Command.ADD, _TRIAL)])])
    unmarked = await _is_unmarked(channel, rules.slot(_TRIAL))
    channel.send(FlowMod(Command.DELETE_STRICT, replace(_TRIAL, actions=())))
    return unmarked


async def _is_unmarked(channel: Channel, slot: rules.Slot) -> bool:
    look = channel.request("a list of its rules", RulesRequest(match=slot[2]))
    await finish([look])
    return any(rules.slot(rule) == slot and not rules.is_ours(rule) for rule in listed_rules(look))
