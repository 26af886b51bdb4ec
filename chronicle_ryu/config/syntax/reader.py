"""Sections checked against tables of keys.

A mistake is noted and reading goes on, so that one run shows them all. Whatever was wrong comes
back as None, and the checks that depend on it are skipped: one mistake gives one message.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

from chronicle_ryu.config.syntax.document import Items, KeyValues, Node, Text, displayable, is_null
from chronicle_ryu.config.syntax.limits import LONGEST_VALUE
from chronicle_ryu.config.syntax.values import BadValue
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.units import format_list

MOST_PROBLEMS = 200
_MOST_CANDIDATES = 2000  # to look for a near miss among more would take seconds for each mistake

T = TypeVar("T")


class Key(NamedTuple):
    """One key that a section may have: how its value is parsed, and whether it is required."""

    parse: Callable[[str], object] | None  # None hands over the node, for a list or a section
    example: str = ""
    required: bool = False
    mistaken: tuple[str, ...] = ()  # what other tools call it
    nullable: bool = True  # if optional, `null` means left out and is not a name

    def left_out_by(self, null: str) -> bool:
        return not null or (self.nullable and not self.required)


KeyTable = Mapping[str, Key]
Fields = dict[str, Any]  # the keys that were given; None where the value was wrong


class Reader:
    """Collects the problems of one file. `where` names the thing being read: 'flow "red"'."""

    def __init__(self, file: str) -> None:
        self.file = file
        self._problems: dict[Problem, None] = {}

    def report(self, line: int | None, message: str) -> None:
        self._problems[Problem(displayable(message), self.file, line)] = None
        if len(self._problems) == MOST_PROBLEMS:
            last = Problem(f"stopped after {MOST_PROBLEMS} problems. There may be more.", self.file)
            raise InputError([*self._in_order(), last])

    def finish(self) -> None:
        if self._problems:
            raise InputError(self._in_order())

    def _in_order(self) -> list[Problem]:
        return sorted(self._problems, key=lambda problem: problem.line or 0)

    def value(self, node: Node, parse: Callable[[str], T], where: str) -> T | None:
        if not isinstance(node, Text):
            self._expected("a single value", node, where)
            return None
        if len(node.text) > LONGEST_VALUE:
            cause = f"the value is over the limit of {LONGEST_VALUE:,} characters. Shorten it."
            self.report(node.line, f"{where}: {cause}")
            return None
        try:
            return parse(node.text.strip())
        except BadValue as error:
            self.report(node.line, f"{where}: {error}")
            return None

    def items(self, node: Node | None, where: str) -> list[Node]:
        if isinstance(node, Items):
            return node.items
        if node is not None:
            self._expected('a list, as [a, b] or with "- " before each entry', node, where)
        return []

    def pairs(self, node: Node | None, where: str) -> Mapping[str, tuple[int, Node]]:
        if isinstance(node, KeyValues):
            return node.pairs
        if node is not None:
            self._expected('keys and values, as "key: value"', node, where)
        return {}

    def section(
        self, node: Node | None, table: KeyTable, where: str, *, others: bool = False
    ) -> Fields:
        """Parse each key by the table. `others` lets keys that it does not list pass."""
        fields: Fields = {}
        pairs = self.pairs(node, where)
        for word, (line, child) in pairs.items():
            key = table.get(word)
            if key is None:
                if not others and not word.startswith("x-"):
                    meant = self._unknown(line, word, table, where)
                    if meant is not None and meant not in pairs:
                        fields[meant] = None
            elif isinstance(child, Text) and child.null and key.left_out_by(child.text):
                continue
            elif key.parse is None:
                fields[word] = child
            else:
                fields[word] = self.value(child, key.parse, f"{where}: {word}")
        if isinstance(node, KeyValues):
            for word, key in table.items():
                if key.required and word not in fields:
                    self.report(node.line, f"{where}: {missing(word, table)}")
        return fields

    def _unknown(self, line: int, word: str, table: KeyTable, where: str) -> str | None:
        spellings = {other: right for right, key in table.items() for other in key.mistaken}
        spellings |= {right: right for right in table}
        meant = spellings.get(closest(word.partition(":")[0], spellings) or "")
        if ":" in word:
            advice = "Put a space after the colon."
        elif meant is not None:
            advice = f'Did you mean "{meant}"?'
        elif word[:1].isdigit():
            advice = "Write numbers without commas."
        else:
            advice = f"The keys here are {format_list(table, most=30)}."
        self.report(line, f'{where}: unknown key "{word}". {advice}')
        return meant

    def _expected(self, shape: str, node: Node, where: str) -> None:
        if isinstance(node, Text):
            found = "nothing" if is_null(node) else f'"{node.text[:40]}"'
        else:
            found = "a list" if isinstance(node, Items) else "keys and values"
        self.report(node.line, f"{where}: found {found}. Write {shape}.")


def missing(word: str, table: KeyTable) -> str:
    return f'"{word}" is missing. Add it, as in "{word}: {table[word].example}".'


def line_of(node: Node, word: str) -> int:
    """The line of a key in a section, or the section's own if it has no such key."""
    return node.pairs[word][0] if isinstance(node, KeyValues) and word in node.pairs else node.line


def closest(word: str, known: Collection[str]) -> str | None:
    if len(known) > _MOST_CANDIDATES or len(word) > LONGEST_VALUE:
        return None
    from difflib import get_close_matches  # a correct file never needs it

    folded = {other.lower(): other for other in known}
    return next((folded[near] for near in get_close_matches(word.lower(), folded, 1, 0.7)), None)


def no_such(kind: str, word: str, known: Collection[str], otherwise: str) -> str:
    meant = closest(word, known)
    return f'there is no {kind} "{word}". ' + (f'Did you mean "{meant}"?' if meant else otherwise)
