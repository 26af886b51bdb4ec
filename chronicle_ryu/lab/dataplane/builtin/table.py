"""One table of rules, with priorities, masks, cookies and counters.

Rules that look at the same bits of the same fields have one *shape*, and share a dictionary. A
lookup costs one probe for each shape, however many rules there are.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from chronicle_ryu.lab.dataplane.builtin.frames import ARP, ICMPS, IPV4, IPV6, TRANSPORTS
from chronicle_ryu.model.match import RULE_FIELD_TYPES, VLAN_PRESENT, Field, Match
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.messages import Command, CountedRule, ErrorCode, FlowMod, Rule

_Key = tuple[int, Match]  # a priority and a match: what makes a rule the same rule
_Shape = tuple[tuple[str, int], ...]  # each field's name and mask

# By the first word of a field's name: the field it depends on, and the values that will do.
_PREREQUISITES = {
    "ip": ("eth_type", (IPV4, IPV6)),
    "arp": ("eth_type", (ARP,)),
    "ipv4": ("eth_type", (IPV4,)),
    "ipv6": ("eth_type", (IPV6,)),
    **{name: ("ip_proto", (number,)) for number, name in (TRANSPORTS | ICMPS).items()},
}


@dataclass(slots=True)
class _Entry:
    rule: Rule
    packets: int = 0
    octets: int = 0
    notifies: bool = False


@dataclass(frozen=True, slots=True)
class Prepared:
    """Modifications that have been looked up, so that making them takes next to no time."""

    version: int  # of the table, for which they hold
    rules: list[tuple[_Entry, Rule]]


def match_problem(match: Match) -> ErrorCode | None:
    values = {field.name: field.value for field in match}
    for name in values:
        if name not in RULE_FIELD_TYPES:
            return errors.BAD_FIELD
        needed = _PREREQUISITES.get(name.partition("_")[0])
        if needed and values.get(needed[0]) not in needed[1]:
            return errors.BAD_PREREQ
    if "vlan_pcp" in values and not values.get("vlan_vid", 0) & VLAN_PRESENT:
        return errors.BAD_PREREQ
    return None


class FlowTable:
    """The built-in switch's one table, which holds up to `size` rules."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.removed: list[Rule] = []  # deleted rules that asked for a notice, until it is sent
        self._version = 0  # counts the entries that were put in or taken out
        self._entries: dict[_Key, _Entry] = {}
        self._shapes: dict[_Shape, dict[tuple[int, ...], dict[int, _Entry]]] = {}

    def rules(
        self, cookie: int = 0, cookie_mask: int = 0, match: Match = ()
    ) -> tuple[CountedRule, ...]:
        return tuple(
            CountedRule(entry.rule, entry.packets, entry.octets, entry.notifies)
            for entry in self._within(match)
            if not (entry.rule.cookie ^ cookie) & cookie_mask
        )

    def _within(self, match: Match) -> Iterable[_Entry]:
        """The entries that match no frame that `match` does not."""
        if not match:
            return self._entries.values()
        found: list[_Entry] = []
        for shape, by_values in self._shapes.items():
            names, masks = [name for name, _ in shape], dict(shape)
            if any(field.name not in masks or _mask(field) & ~masks[field.name] for field in match):
                continue
            fitting: Iterable[tuple[int, ...]] = by_values
            for field in match:
                at, mask, value = names.index(field.name), _mask(field), field.value
                fitting = [values for values in fitting if values[at] & mask == value]
            found += (entry for values in fitting for entry in by_values[values].values())
        return found

    def lookup(self, fields: Mapping[str, int], octets: int) -> Rule | None:
        """Return the rule that a frame meets, and count the frame against it."""
        best = None
        for shape, by_values in self._shapes.items():
            try:
                by_priority = by_values.get(tuple([fields[name] & mask for name, mask in shape]))
            except KeyError:
                continue
            if by_priority and (best is None or max(by_priority) > best.rule.priority):
                best = by_priority[max(by_priority)]
        if best is None:
            return None
        best.packets += 1
        best.octets += octets
        return best.rule

    def apply(self, changes: Iterable[FlowMod]) -> FlowMod | None:
        """Make every change in order, or else none: then return the one that found no room."""
        undo: list[tuple[_Key, _Entry | None]] = []
        removed = []
        for change in changes:
            for key, entry in self._effects(change):
                if entry is None and self._entries[key].notifies:
                    removed.append(self._entries[key].rule)
                undo.append((key, self._entries.get(key)))
                self._put(key, entry)
            if change.command == Command.ADD and len(self._entries) > self.size:
                for key, entry in reversed(undo):
                    self._put(key, entry)
                return change
        self.removed += removed
        return None

    def prepare(self, changes: Sequence[FlowMod]) -> Prepared | None:
        """Do the work of these changes ahead of time, if all of them are strict modifications."""
        if any(change.command != Command.MODIFY_STRICT for change in changes):
            return None
        effects = (effect for change in changes for effect in self._effects(change))
        return Prepared(self._version, [(self._entries[k], new.rule) for k, new in effects if new])

    def apply_prepared(self, prepared: Prepared) -> bool:
        """Returns False, and changes nothing, if rules have come or gone since."""
        if prepared.version != self._version:
            return False
        for entry, rule in prepared.rules:
            entry.rule = rule
        return True

    def _effects(self, change: FlowMod) -> list[tuple[_Key, _Entry | None]]:
        rule = change.rule
        own = rule.priority, rule.match
        if change.command == Command.ADD:
            old = self._entries.get(own) or _Entry(rule)
            return [(own, _Entry(rule, old.packets, old.octets, change.notify))]
        if change.command in (Command.MODIFY_STRICT, Command.DELETE_STRICT):
            keys = [own] if own in self._entries else []
        else:
            keys = [(each.rule.priority, each.rule.match) for each in self._within(rule.match)]
        chosen = [
            (key, entry)
            for key in keys
            if not ((entry := self._entries[key]).rule.cookie ^ rule.cookie) & change.cookie_mask
        ]
        if change.command >= Command.DELETE:
            return [(key, None) for key, _ in chosen]
        return [
            (key, replace(entry, rule=replace(entry.rule, actions=rule.actions)))
            for key, entry in chosen
        ]

    def _put(self, key: _Key, entry: _Entry | None) -> None:
        self._version += 1
        priority, match = key
        shape = tuple((field.name, _mask(field)) for field in match)
        values = tuple(field.value for field in match)
        by_values = self._shapes.setdefault(shape, {})
        by_priority = by_values.setdefault(values, {})
        if entry is not None:
            self._entries[key] = by_priority[priority] = entry
            return
        del self._entries[key], by_priority[priority]
        if not by_priority:
            del by_values[values]
        if not by_values:
            del self._shapes[shape]


def _mask(field: Field) -> int:
    return -1 if field.mask is None else field.mask
