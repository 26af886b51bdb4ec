"""Asking a switch for its rules: ours, and other applications'.

A rule is *foreign* if its cookie lacks our mark. Flips and deletes are limited to that mark, but an
add would replace a foreign rule in its slot, so each is preceded by `ask_for_foreign`.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.rules import Slot, Table
from chronicle_ryu.controller.switches.channel import Channel, Request, confirm, finish
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import (
    CountedRule,
    RuleCount,
    RuleCountRequest,
    RulesReply,
    RulesRequest,
)

MOST_FOREIGN_13 = 400  # rules that are sure to fit one reply; see `rules.read_requests`
_LIST = "a list of its rules"


@dataclass
class Listing:
    """What a table held, in some slots or in all."""

    ours: Table = field(default_factory=dict)
    foreign: Table = field(default_factory=dict)
    unflagged: set[Slot] = field(default_factory=set)  # ours, whose removal would give no notice

    @classmethod
    async def of(cls, request: Request) -> "Listing":
        """Raises Fault unless the switch answers."""
        await confirm([request])
        listing = cls()
        for counted in counted_rules(request):
            at = rules.slot(counted.rule)
            (listing.ours if rules.is_ours(counted.rule) else listing.foreign)[at] = counted.rule
            if not counted.notifies:
                listing.unflagged.add(at)
        return listing


async def list_slots(channel: Channel, slots: Collection[Slot]) -> Listing:
    """A few slots, and any whose matches are narrower."""
    questions = (RulesRequest(match=match) for _, _, match in slots)
    return await Listing.of(channel.request(_LIST, *questions))


async def list_table(channel: Channel, wanted: Table, size: int) -> Listing:
    """The whole table, which has about `size` rules."""
    if channel.dialect is Dialect.OF15:
        return await Listing.of(channel.request(_LIST, RulesRequest(), listing=size))
    count = channel.request("a count of its rules", RuleCountRequest())
    questions = rules.read_requests(channel.dialect)
    listing = await Listing.of(channel.request(_LIST, *questions, listing=size))
    await finish([count])
    others = rule_count(count) - len(listing.ours)
    if count.succeeded and others <= MOST_FOREIGN_13:
        if others > 0:
            request = channel.request(_LIST, *rules.FOREIGN_REQUESTS, listing=others)
            listing.foreign = (await Listing.of(request)).foreign
    elif missing := wanted.keys() - listing.ours.keys():  # those in the place of ours, at least
        listing.foreign = (await ask_for_foreign(channel, missing)).foreign
    return listing


async def ask_for_foreign(channel: Channel, slots: Collection[Slot]) -> Listing:
    """A listing that has every foreign rule in these slots."""
    few = len(slots) <= len(rules.FOREIGN_REQUESTS) and all(match for _, _, match in slots)
    if few or channel.dialect is not Dialect.OF15:  # see `rules.read_requests`
        return await list_slots(channel, slots)
    return await Listing.of(channel.request(_LIST, *rules.FOREIGN_REQUESTS))


def rule_count(request: Request) -> int:
    return sum(reply.rules for reply in request.replies if isinstance(reply, RuleCount))


def counted_rules(request: Request) -> Iterator[CountedRule]:
    for reply in request.replies:
        if isinstance(reply, RulesReply):
            yield from reply.rules
