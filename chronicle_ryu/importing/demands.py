"""Demands from a spreadsheet: a list with one in each row, or a traffic matrix."""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.document import displayable
from chronicle_ryu.config.syntax.reader import no_such
from chronicle_ryu.importing import sheets
from chronicle_ryu.importing.completion import cleaned
from chronicle_ryu.importing.draft import MBPS, Demand, Draft, refusal, text_of
from chronicle_ryu.importing.sheets import Row
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.units import format_list, format_rate

_HEADINGS = {  # the words that mark each column of a list
    "source": {"source", "src", "from", "origin", "ingress"},
    "target": {"target", "destination", "dst", "dest", "to", "egress", "sink"},
    "demand": {"demand", "rate", "traffic", "bandwidth", "bw", "volume", "value", "load"},
    "name": {"name", "flow"},
    "unit": {"unit", "units"},
}
_UNIT = re.compile(
    r"(?<![a-z])(?:[kmgt]i?)?(?:[bp]ps|(?:b|bits?|bytes?)[/_](?:s|sec)|bits?|bytes?|packets)(?![a-z])"
    r"|(?<![a-z])[kmgt]i?b(?![a-z])",
    re.I,
)
_TOTALS = {"total", "totals", "sum", "grand total"}
_NOTHING = {"", "-", "\N{EN DASH}", "\N{EM DASH}"}
_MOST_PROBLEMS = 20


class _Entry(NamedTuple):
    line: int
    source: str
    target: str
    amount: str
    unit: str  # the text around the amount that may name its unit
    name: str = ""


class Ends:
    """Where a demand may begin and end, by what a sheet may call it: hosts, or else switches."""

    def __init__(self, draft: Draft) -> None:
        self._kind = "host" if draft.hosts else "switch"
        self._names = list(draft.hosts or draft.graph)
        self._exact = set(self._names)
        self._alike: dict[str, list[str]] = {}
        for name in self._names:
            other = draft.hosts[name].get("ip") if draft.hosts else draft.graph.nodes[name]["label"]
            for word in {cleaned(each).casefold() for each in (name, other or name)} - {""}:
                self._alike.setdefault(word, []).append(name)

    def __contains__(self, text: object) -> bool:
        return cleaned(str(text)).casefold() in self._alike

    def named(self, text: str) -> str:
        found = [text] if text in self._exact else self._alike.get(cleaned(text).casefold(), [])
        if not found:
            raise values.BadValue(no_such(self._kind, text, self._names, "Check its spelling."))
        if len(found) > 1:
            raise values.BadValue(f'"{text}" is the label of {format_list(found)}. Write one.')
        return found[0]


def read_demands(data: bytes, file: str, draft: Draft, unit: int | None) -> list[Demand]:
    ends = Ends(draft)
    separator, rows = max(
        sheets.readings(text_of(data, file), file),
        key=lambda reading: (
            sum(cell in ends for row in reading[1][:50] for cell in row.cells)
            + sum(len(_columns(row)) > 1 for row in reading[1][:50])
        ),
    )
    written = list(_entries(rows, file, draft, ends))
    entries = [e for e in written if not (_is_total(e.source, ends) or _is_total(e.target, ends))]
    if len(entries) < len(written):
        draft.notes.append("The totals among the demands are left out.")
    mark = sheets.decimal_mark(entry.amount for entry in entries)
    if mark is None and separator == "," and not any("," in entry.amount for entry in entries):
        mark = "."  # where commas part the cells, a point is a decimal point
    problems: dict[str, Problem] = {}
    demands, plain = [], False
    for entry in entries:
        try:
            source, target = ends.named(entry.source), ends.named(entry.target)
            number, own_unit = sheets.amount(entry.amount, mark)
            stated = _unit(own_unit or entry.unit)
            plain |= bool(number) and not stated
            rate = round(number * (stated or unit or MBPS))
            if rate > values.LARGEST:
                raise values.BadValue(f'"{entry.amount}" is too large. Check its unit.')
            demands.append(Demand(source, target, rate, entry.name or None))
        except values.BadValue as error:
            problems.setdefault(str(error), Problem(displayable(str(error)), file, entry.line))
    if problems:
        raise InputError(list(problems.values())[:_MOST_PROBLEMS])
    if not demands:
        raise refusal("there are no demands under the headings. Add some.", file)
    if plain and not unit:
        draft.notes.append(f"In demands with no unit, 1 is read as {format_rate(MBPS)} (--unit).")
    return demands


def _is_total(text: str, ends: Container[str]) -> bool:
    return text.casefold().rstrip(":") in _TOTALS and text not in ends


def _unit(text: str) -> int | None:
    try:
        return values.rate(f"1{text.replace('_', '/')}") if text else None
    except values.BadValue:
        cause = f'"{text}" is not a unit of bits per second. Write one such as Mbps or Gbit/s.'
        raise values.BadValue(cause) from None


def _unit_in(*texts: str) -> str:
    """The unit that the first of these headings and titles names, as "Demand (Gbps)" does."""
    found = next(filter(None, map(_UNIT.search, texts)), None)
    if found and found[0].isupper() and found[0].endswith(("BPS", "BIT/S")):
        return found[0].lower()  # in a heading in capitals, B does not stand for bytes
    return found[0] if found else ""


def _columns(row: Row) -> dict[str, list[int]]:
    """The columns that a row would head, by what they hold."""
    columns: dict[str, list[int]] = {}
    for column, cell in enumerate(row.cells):
        words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", cell).lower()))
        role = next((role for role, marks in _HEADINGS.items() if words & marks), None)
        if role in (None, "name", "unit") and _UNIT.search(cell) and not sheets.is_amount(cell):
            role = "demand"
        if role:
            columns.setdefault(role, []).append(column)
    return columns


def _entries(rows: list[Row], file: str, draft: Draft, ends: Ends) -> Iterator[_Entry]:
    """Find where the table begins, below any titles, and which of the two layouts it has."""
    for at, row in enumerate(rows):
        titles = " ".join(cell for above in rows[:at] for cell in above.cells)
        columns, known = _columns(row), [cell in ends for cell in row.cells]
        if {"source", "target"} <= columns.keys() and ("demand" in columns or not any(known)):
            return _list(row, rows[at + 1 :], titles, file, draft)
        if len(known) == 3 and sheets.is_amount(row.cells[2]) and _is_demand(known):
            draft.notes.append("With no headings, the columns are read as source, target, demand.")
            return _list(
                Row(row.line, ["source", "target", "demand"]), rows[at:], titles, file, draft
            )
        if not known[0] and any(known[1:]):
            draft.notes.append("In the traffic matrix, each row sends to the columns.")
            return _matrix(row, rows[at + 1 :], titles, file)
        if any(known) or sum(map(bool, row.cells)) > 2:
            break
    cause = (
        'no demands begin here. Head a list with "source,target,demand", or put the network\'s '
        f"own names, such as {next(iter(draft.hosts or draft.graph))}, around a matrix."
    )
    raise refusal(cause, file, row.line if rows else None)


def _is_demand(known: list[bool]) -> bool:
    """Whether three cells are a demand, perhaps misspelt, and not the head of a small matrix."""
    return known[0] or (known[1] and not known[2])


def _list(head: Row, rows: list[Row], titles: str, file: str, draft: Draft) -> Iterator[_Entry]:
    columns = _columns(head)
    for role in "source", "target", "demand":
        if len(found := columns.get(role, [])) != 1:
            has = format_list(f'"{head.cells[n]}"' for n in found) or "no column"
            cause = f'{has} could be the {role}. Head just one column "{role}".'
            raise refusal(cause, file, head.line)
    source, target, amount, name, unit = (columns.get(role, [None])[0] for role in _HEADINGS)
    used = source, target, amount, name, unit
    others = [f'"{cell}"' for n, cell in enumerate(head.cells) if cell and n not in used]
    draft.note("Other columns of the demands are not read", others)
    heading, empty = _unit_in(head.cell(amount), titles), []
    for row in rows:
        _check_width(row, head, file)
        if row.cells == head.cells or _NOTHING.issuperset(row.cells):
            continue
        if not row.cell(source) and _UNIT.fullmatch(row.cell(amount).strip("()[]")):
            heading = _unit_in(row.cell(amount))  # a row of units, under the headings
        elif _is_total(next(filter(None, row.cells)), ()) and not row.cell(target):
            yield _Entry(row.line, "total", "", "", "")
        elif not (row.cell(source) and row.cell(target)):
            raise refusal("this row lacks a source or a target. Fill it in.", file, row.line)
        elif row.cell(amount) in _NOTHING:
            empty.append(f"line {row.line}")
        else:
            ends, its_unit = (row.cell(source), row.cell(target)), row.cell(unit) or heading
            yield _Entry(row.line, *ends, row.cell(amount), its_unit, row.cell(name))
    draft.note("Rows with no demand are left out", empty)


def _matrix(head: Row, rows: list[Row], titles: str, file: str) -> Iterator[_Entry]:
    unit = _unit_in(head.cells[0], titles)
    for row in rows:
        _check_width(row, head, file)
        if len(row.cells) == 1 and row.cells[0] not in head.cells:
            cause = f'"{row.cells[0]}" has no demands, and heads no column. Remove the row.'
            raise refusal(cause, file, row.line)
        for target, cell in zip(head.cells[1:], row.cells[1:], strict=False):
            if cell not in _NOTHING and row.cells != head.cells:
                yield _Entry(row.line, row.cells[0], target, cell, unit)


def _check_width(row: Row, head: Row, file: str) -> None:
    if len(row.cells) > len(head.cells):
        raise refusal(
            f"this row has {len(row.cells)} cells, and the table has {len(head.cells)} columns. "
            "Put quotes around a name or a number that has a comma.",
            file,
            row.line,
        )
