"""The rules that the switches are meant to hold. Features state them here, and write none.

A rule of ours that nobody wants is deleted. Two things keep the reconciler off a slot:

    a freeze     for as long as a flip, or an earlier step of an update, has yet to happen
    inheritance  what an earlier controller left is not deleted until this one has understood it
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.rules import Slot, Table
from chronicle_ryu.openflow.messages import Rule

Placed = Iterable[tuple[str, Rule]]  # rules, each with its switch
Slots = dict[str, set[Slot]]  # by switch


def slots_of(placed: Placed) -> Slots:
    slots: Slots = defaultdict(set)
    for switch, rule in placed:
        slots[switch].add(rules.slot(rule))
    return slots


@dataclass(eq=False)
class Freeze:
    """Slots that the reconciler leaves as they are, from some time on."""

    slots: Slots
    since: int | None = None


class WantedRules:
    """Each switch's table as it should be, and the slots that the reconciler has yet to see to."""

    def __init__(self) -> None:
        self.tables: dict[str, Table] = defaultdict(dict)
        self.changed: Slots = defaultdict(set)
        # Rules that drop for want of a known port. Any rule that is there may do better.
        self.stand_ins: Slots = defaultdict(set)
        # An earlier controller's rules, on each switch that has been read so far.
        self.inherited_learnt: dict[str, Table] = {}
        self.inherited_companions: dict[str, Table] = {}
        self.inherited_others: dict[str, Table] = {}
        self._freezes: list[Freeze] = []
        self._stated: dict[Hashable, set[tuple[str, Rule]]] = {}

    def want(self, placed: Placed, *, stand_in: bool = False) -> None:
        """Each rule takes the place of any that was wanted in its slot."""
        for switch, rule in placed:
            self.tables[switch][at := rules.slot(rule)] = rule
            self.changed[switch].add(at)
            if stand_in and not rule.actions:
                self.stand_ins[switch].add(at)
            elif switch in self.stand_ins:
                self.stand_ins[switch].discard(at)

    def drop(self, placed: Placed) -> None:
        """Cease to want these rules, unless others have taken their slots already."""
        for switch, rule in placed:
            if self.tables[switch].get(at := rules.slot(rule)) == rule:
                del self.tables[switch][at]
                self.changed[switch].add(at)

    def state(self, owner: Hashable, placed: Placed) -> Slots:
        """Make these all the rules that one owner wants. Returns the slots of the new ones."""
        before, now = self._stated.pop(owner, set()), set(placed)
        if now:
            self._stated[owner] = now
        self.drop(before - now)
        new = [(on, rule) for on, rule in now if self.tables[on].get(rules.slot(rule)) != rule]
        self.want(new)
        return slots_of(new)

    def freeze(self, slots: Slots, since: int | None = None) -> Freeze:
        self._freezes.append(freeze := Freeze(slots, since))
        return freeze

    def thaw(self, freeze: Freeze, slots: Slots | None = None) -> None:
        """End a freeze, or take only these slots out of it."""
        if slots is None:
            self._freezes.remove(freeze)
        for switch, some in (freeze.slots if slots is None else slots).items():
            self.changed[switch] |= some
            if slots is not None:
                freeze.slots[switch] -= some

    def unfrozen(self, switch: str, slots: set[Slot], now: int) -> set[Slot]:
        for freeze in self._freezes:
            if switch in freeze.slots and (freeze.since is None or freeze.since <= now):
                slots = slots - freeze.slots[switch]
        return slots

    def disinherit(self, inherited: dict[str, Table]) -> None:
        """Let go of these inherited rules. Those that nobody wants by now are deleted."""
        for switch, table in inherited.items():
            if stale := table.keys() - self.tables[switch].keys():
                self.changed[switch] |= stale
            table.clear()

    def is_met(self, switch: str, at: Slot, held: Rule | None) -> bool:
        """Whether a slot that holds this rule of ours, or none, needs no change."""
        wanted = self.tables[switch].get(at)
        if held == wanted or held is None:
            return held == wanted
        if wanted is not None:
            return at in self.stand_ins.get(switch, ())
        inherited = self.inherited_learnt, self.inherited_companions, self.inherited_others
        return any(at in each.get(switch, ()) for each in inherited)
