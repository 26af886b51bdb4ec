"""Trying whether a switch that has just connected can hold our rules at all.

That comes before it is used, or has a name to want rules under. The service rules serve as the
trial, so that its links can be looked for at once.
"""

from collections.abc import Sequence
from dataclasses import replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.listings import ask_for_foreign, list_slots
from chronicle_ryu.controller.forwarding.service_rules import PROBE_SLOT, TRIAL_RULE
from chronicle_ryu.controller.switches.channel import Channel, finish
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.messages import Command, FlowMod, Rule

_NOT_WRITABLE = (
    errors.BAD_TABLE_ID,
    errors.EPERM,
    errors.FLOW_MOD_BAD_TABLE_ID,
    errors.FLOW_MOD_EPERM,
)


async def why_unfit(channel: Channel, services: Sequence[Rule], table: int) -> str | None:
    """Add the service rules that have a place, and say what the switch lacks, if anything."""
    taken = (await ask_for_foreign(channel, [rules.slot(rule) for rule in services])).foreign
    adds = (rules.add(rule) for rule in services if rules.slot(rule) not in taken)
    first_write = channel.write("the rules for probes and ARP", [rules.delete_temporary(), *adds])
    await finish([first_write])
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
    if not await _is_unmarked(channel, PROBE_SLOT):
        return False
    await finish([channel.write("a rule", [FlowMod(Command.ADD, TRIAL_RULE)])])
    unmarked = await _is_unmarked(channel, rules.slot(TRIAL_RULE))
    channel.send(FlowMod(Command.DELETE_STRICT, replace(TRIAL_RULE, actions=())))
    return unmarked


async def _is_unmarked(channel: Channel, slot: rules.Slot) -> bool:
    return slot in (await list_slots(channel, [slot])).foreign
