"""The cells and numbers of a CSV file, however a spreadsheet saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from chronicle_ryu.config.syntax.values import BadValue
from chronicle_ryu.importing.draft import refusal

_AMOUNT = re.compile(r"\+?([.,]?[0-9][0-9.,' \u2019]{0,40})([eE][-+]?[0-9]{1,2})?\s*([^\W\d].*)?")
_EXCEL_TEXT = re.compile(r'="(.*)"|\'([^\']*)')


class Row(NamedTuple):
    """A row that is not blank, without the empty cells at its end."""

    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def readings(text: str, file: str) -> Iterator[tuple[str, list[Row]]]:
    """Each separator that the text may have, and the rows that it would give."""
    separators = ",;\t|"
    if declared := re.match(r'\s*"?sep=(.)"?[,;\t ]*$', text, re.I | re.M):
        separators, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    for separator in separators:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [Row(reader.line_num, [_trimmed(cell) for cell in cells]) for cells in reader]
        except csv.Error as error:
            cause = f"this is not CSV: {error}. Look for an unclosed quote."
            raise refusal(cause, file, reader.line_num) from None
        for _, cells in rows:
            while cells and not cells[-1]:
                cells.pop()
        rows = [row for row in rows if row.cells and not row.cells[0].startswith("# ")]
        margin = min((next(n for n, c in enumerate(row.cells) if c) for row in rows), default=0)
        yield separator, [Row(line, cells[margin:]) for line, cells in rows]


def _trimmed(cell: str) -> str:
    visible = "".join(each for each in cell if unicodedata.category(each) != "Cf")
    cell = " ".join(unicodedata.normalize("NFKC", visible).split())
    return (found[1] or found[2] or "") if (found := _EXCEL_TEXT.fullmatch(cell)) else cell


def is_amount(cell: str) -> bool:
    return bool(_AMOUNT.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the first telling number has: 1,5 and 1.234.567 tell, and 1,234 does not."""
    for cell in cells:
        if found := _AMOUNT.fullmatch(cell):
            possible = [mark for mark in ".," if _value(found[1], mark) is not None]
            if len(possible) == 1:
                return possible[0]
    return None


def amount(cell: str, mark: str | None) -> tuple[Fraction, str]:
    """A cell's number, and the unit after it if any. `mark` is the file's decimal mark."""
    if not (found := _AMOUNT.fullmatch(cell)):
        raise BadValue(f'"{cell}" is not a rate. Write one such as 600 or 600Mbps.')
    possible = {_value(found[1], each) for each in mark or ".,"} - {None}
    if len(possible) > 1:
        digits = found[1].strip()
        raise BadValue(
            f'"{cell}" may have a decimal mark or a thousands separator. '
            f"Write {digits}0 for the first, or {re.sub('[.,]', '', digits)} for the second."
        )
    if (value := next(iter(possible), None)) is None:
        others = f' with the decimal mark "{mark}", which others here have' if mark else ""
        raise BadValue(f'"{cell}" is not a number{others}. Write them all alike.')
    return value * Fraction(f"1{found[2] or ''}"), found[3] or ""


def _value(digits: str, mark: str) -> Fraction | None:
    whole, _, fraction = digits.strip().partition(mark)
    grouped = r"[1-9][0-9]{0,2}([.,' \u2019])(?:[0-9]{2,3}\1)*[0-9]{3}"
    if re.fullmatch(f"[0-9]*|{grouped}", whole) and re.fullmatch("[0-9]*", fraction):
        return Fraction(f"0{re.sub('[^0-9]', '', whole)}.{fraction}0")
    return None
