"""Making one switch's table hold the wanted rules. Flips aside, nothing else writes to it.

It works in rounds, one at a time, so a reading is never older than a write:

    read what is in doubt -> look for foreign rules in the way -> write what differs
        -> read that back, if the table had to be read or the switch refused something

A slot that is left wrong is `unmet`, with the reason. It is tried again when something else is
wanted there, or a later reading shows that nothing stands in the way.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.adapting import takes_notices
from chronicle_ryu.controller.forwarding.companions.fragments import is_for_fragments
from chronicle_ryu.controller.forwarding.companions.neighbours import is_neighbour_cookie
from chronicle_ryu.controller.forwarding.findings import Findings
from chronicle_ryu.controller.forwarding.listings import ask_for_foreign, list_slots, list_table
from chronicle_ryu.controller.forwarding.rules import Slot, Table
from chronicle_ryu.controller.forwarding.service_rules import PROBE_SLOT
from chronicle_ryu.controller.forwarding.wanted import WantedRules
from chronicle_ryu.controller.switches.channel import Channel, Fault, finish
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.messages import Command, Rule

FREE_MENDS = 5  # of one rule, before we back off
_FIRST_PAUSE = 5 * SECOND
_MOST_DOUBLINGS = 6
_FORGIVEN_AFTER = 30 * SECOND
_MOST_ASKED_SINGLY = 32

_Contents = dict[Slot, Rule | None]


def slot_taken(switch: str) -> str:
    return (
        f"another application has a rule on {switch} with the priority and match of one of "
        "Chronicle's. Give that rule another priority"
    )


@dataclass
class _Fight:
    """How often another hand has spoilt one slot lately, and when it may be put right next."""

    mends: int = 0
    next_at: int = 0

    def count_mend(self, now: int) -> None:
        self.mends += 1
        doublings = min(self.mends - FREE_MENDS, _MOST_DOUBLINGS)
        self.next_at = now + (_FIRST_PAUSE << doublings if doublings >= 0 else 0)


class Reconciler:
    """Keeps one switch's table as it is wanted."""

    def __init__(
        self, switch: str, switches: Switches, wanted: WantedRules, findings: Findings
    ) -> None:
        self.held: Table = {}  # our rules, as last read or written
        self.foreign: Table = {}
        self.unmet: dict[Slot, str] = {}
        self.unreadable: str | None = None  # why the last round came to nothing
        self.is_working = False
        self._name = switch
        self._switches = switches
        self._wanted = wanted
        self._findings = findings
        self._read_on: Channel | None = None  # the connection on which `held` is known to be true
        self._doubted: set[Slot] = set()
        self._doubts_all = False
        self._begun = self._ended = 0  # rounds
        self._last_asked_for = 0  # a round
        self._fights: dict[Slot, _Fight] = {}
        self._flagged: set[Slot] = set()  # written again for the notice flag, on that connection

    @property
    def is_known(self) -> bool:
        """Whether `held` is the table of the switch as it is connected now."""
        channel = self._switches.channels.get(self._name)
        return channel is not None and channel is self._read_on

    @property
    def is_at_rest(self) -> bool:
        """Whether the table is known, and all that is wanted there has been tried."""
        return self.is_known and not self.is_working and self._name not in self._wanted.changed

    def counts_on(self, rule: Rule) -> bool:
        """Whether this rule is wanted, and is taken to be there."""
        at = rules.slot(rule)
        return rules.is_ours(rule) and at in self.held and at in self._wanted.tables[self._name]

    def ask(self, doubted: Collection[Slot] | None = ()) -> Callable[[], bool]:
        """Ask for a round that first reads these slots, or with None, all.

        Returns what tells whether that round is over. A switch that is away has none.
        """
        self._doubts_all |= doubted is None
        self._doubted.update(doubted or ())
        number = self._last_asked_for = self._begun + 1
        if not self.is_working:
            self.is_working = True
            self._switches.tasks.start(self._work())
        return lambda: self._ended >= number

    def write_at_once(self, slots: Collection[Slot]) -> None:
        """Add rules without waiting for any answer, which would be queued behind a flood."""
        wanted, channel = self._wanted.tables[self._name], self._switches.channels.get(self._name)
        for at in slots:
            if channel and at not in self.foreign:
                channel.send(rules.add(wanted[at]))
                self.held[at] = wanted[at]

    async def _work(self) -> None:
        while self._begun < self._last_asked_for:
            self._begun += 1
            changed = self._wanted.changed.pop(self._name, set())
            try:
                await self._round(self._switches.channel(self._name), changed)
                self.unreadable = None
            except Fault as fault:
                self._read_on, self.unreadable = None, str(fault)
            self._ended = self._begun
        self.is_working = False

    async def _round(self, channel: Channel, changed: set[Slot]) -> None:
        has_reconnected = channel is not self._read_on
        doubted = None if self._doubts_all or has_reconnected else self._doubted
        self._doubted, self._doubts_all = set(), False
        unmet, spoilt = dict(self.unmet), dict[Slot, str]()
        if was_read := doubted is None or bool(doubted):
            before = await self._read(channel, doubted)
            if doubted and PROBE_SLOT in before and PROBE_SLOT not in self.held:  # perhaps wiped
                before, doubted = await self._read(channel, None) | before, None
            spoilt = self._spoilt(before)
            changed |= self._worth_a_try(
                self._differing() if doubted is None else {*before, *doubted}
            )
        # The service rules of a switch that has reconnected are back already.
        was_wiped = bool(spoilt) and not any(map(rules.is_a_flows, self.held.values()))
        was_wiped &= PROBE_SLOT in spoilt or has_reconnected

        written, refusal = await self._write(channel, changed)
        if written and (refusal or was_read):
            await self._read(channel, written.keys())
        for at, rule in written.items():
            if self.held.get(at) != rule:
                self.unmet[at] = refusal or (
                    f"{self._name} accepted a change to its rules, but its table does not show it"
                )
        wrong = self._wrong(set(self.unmet))
        self.unmet = {at: why for at, why in self.unmet.items() if at in wrong}
        mended = {at: how for at, how in spoilt.items() if at in written and at not in self.unmet}
        for at in mended:
            self._fights.setdefault(at, _Fight()).count_mend(self._switches.now)
        self._findings.mended(self._name, mended, wiped=was_wiped)
        if doubted is None or self.unmet != unmet:
            self._findings.record(self._name, self.unmet, self.held, self.foreign)

    async def _read(self, channel: Channel, slots: Collection[Slot] | None) -> _Contents:
        """Bring `held` up to date. Returns what it had before, where that was untrue."""
        was = self.held
        if slots and len(slots) <= _MOST_ASKED_SINGLY and all(match for _, _, match in slots):
            found = await list_slots(channel, slots)
            before = {at: was.get(at) for at in slots if was.get(at) != found.ours.get(at)}
            for at in slots:
                was.pop(at, None)
                self.foreign.pop(at, None)
            was.update((at, found.ours[at]) for at in slots if at in found.ours)
            self.foreign.update(found.foreign)
            return before

        wanted = self._wanted.tables[self._name]
        found = await list_table(channel, wanted, len(was or wanted) + len(self.foreign))
        self.held, self.foreign = found.ours, found.foreign
        if self._name not in self._wanted.inherited_others:
            self._inherit()
            was = self.held
        if channel is not self._read_on:
            self._read_on, self._flagged, self._fights = channel, set(), {}
        self._ask_for_notices(channel, found.unflagged & self.held.keys())
        if was == self.held:
            return {}
        return {at: was.get(at) for at in {*was, *self.held} if was.get(at) != self.held.get(at)}

    def _inherit(self) -> None:
        """Sort what an earlier controller left, for the features that will understand it."""
        wanted, switch = self._wanted, self._name
        kinds = wanted.inherited_learnt, wanted.inherited_companions, wanted.inherited_others
        learnt, companions, others = (kind.setdefault(switch, {}) for kind in kinds)
        for at, rule in self.held.items():
            if is_neighbour_cookie(rule.cookie) or is_for_fragments(rule):
                companions[at] = rule
            elif at not in wanted.tables[switch] and not rules.is_temporary(rule):
                (learnt if rules.is_learnt(rule) else others)[at] = rule

    def _ask_for_notices(self, channel: Channel, unflagged: set[Slot]) -> None:
        """Add once more the rules that lack the flag. An add takes a rule's place with no gap."""
        wanted = self._wanted.tables[self._name]
        self._flagged &= unflagged
        for at in self._unfrozen(unflagged - self._flagged) if takes_notices(channel) else ():
            if wanted.get(at) == self.held[at]:
                self._flagged.add(at)
                channel.send(rules.add(wanted[at]))

    def _spoilt(self, before: _Contents) -> dict[Slot, str]:
        """The slots that were right until another hand changed them, each with how it did."""
        wanted = self._wanted.tables[self._name]
        how = {}
        for at in self._wrong(set(before)):
            rule = wanted.get(at) or self.held[at]
            if before[at] == wanted.get(at) and not rules.is_temporary(rule):
                how[at] = (
                    "stray" if at not in wanted else "changed" if at in self.held else "missing"
                )
        return how

    def _worth_a_try(self, slots: set[Slot]) -> set[Slot]:
        """Those of them that are wrong, but for any that something else keeps spoiling."""
        now, fights = self._switches.now, self._fights
        for at in [at for at, fight in fights.items() if now >= fight.next_at + _FORGIVEN_AFTER]:
            del fights[at]
        due = self._wrong(slots)
        for at in due & fights.keys():
            if now < fights[at].next_at:
                due.remove(at)
                self.unmet[at] = (
                    f"something keeps deleting or changing rules on {self._name}; Chronicle has "
                    "backed off, and will try again later"
                )
        return due

    async def _write(self, channel: Channel, slots: set[Slot]) -> tuple[_Contents, str | None]:
        """Returns what was sent for each slot, and the switch's refusal if there was one."""
        wanted = self._wanted.tables[self._name]
        slots = self._wrong(slots)
        if adds := slots & wanted.keys():
            found = await ask_for_foreign(channel, adds)
            for at in adds & self.foreign.keys():
                del self.foreign[at]
            self.foreign.update(found.foreign)
            for at in adds & found.foreign.keys():
                self.held.pop(at, None)
                slots.remove(at)
                self.unmet[at] = slot_taken(self._name)
            # Whatever has changed meanwhile is for the next round.
            slots = self._unfrozen(slots - self._wanted.changed.get(self._name, set()))
        if not slots:
            return {}, None
        written = {at: wanted.get(at) for at in slots}
        changes = list(rules.corrections(self.held, written))
        is_new = any(change.command is Command.ADD for change in changes)
        request = channel.write("a new rule" if is_new else "the removal of a rule", changes)
        await finish([request])
        if request.answered_at is None:
            raise request.fault
        for at, rule in written.items():
            self.held.pop(at, None)
            if rule is not None:
                self.held[at] = rule
        return written, None if request.succeeded else request.failure

    def _differing(self) -> set[Slot]:
        wanted, held = self._wanted.tables[self._name], self.held
        return {at for at, rule in wanted.items() if held.get(at) != rule} | (
            held.keys() - wanted.keys()
        )

    def _wrong(self, slots: set[Slot]) -> set[Slot]:
        is_met, held = self._wanted.is_met, self.held
        return {at for at in self._unfrozen(slots) if not is_met(self._name, at, held.get(at))}

    def _unfrozen(self, slots: set[Slot]) -> set[Slot]:
        return self._wanted.unfrozen(self._name, slots, self._switches.now)
