"""How much a file may hold, and a quick look for a large file that holds more.

The parser meets a limit only after it has read all that comes before, which in a large file takes
many seconds and much memory. So a large file is first judged by its punctuation, at the speed of a
byte search. What passes is still held to the same limits, exactly, as it is parsed.
"""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

from chronicle_ryu.model.units import format_size

MOST_BYTES = 64_000_000
MOST_DEPTH = 32
MOST_VALUES = 10_000_000  # an alias counts for all that it repeats
MOST_FLOWS = 150_000
LONGEST_TEXT = 100_000  # characters in any key or value, read or not
LONGEST_VALUE = 1000  # and in one that is read

TOO_LARGE = f"the file is over the limit of {format_size(MOST_BYTES)}. Make it smaller."
TOO_DEEP = f"nesting is over the limit of {MOST_DEPTH} levels. Look for unclosed brackets."
TOO_MANY_VALUES = (
    f"the file expands to over the limit of {MOST_VALUES:,} values. Remove entries or aliases."
)
TOO_MANY_FLOWS = f"the flows are over the limit of {MOST_FLOWS:,}. Join some under wider matches."
TOO_LONG = f"a key or value is over the limit of {LONGEST_TEXT:,} characters. Shorten it."

_SMALL = 100_000  # bytes; the parser is through these in a fraction of a second
_PIECE = 1_000_000
_MOST_STEPS = 200_000  # of a loop in Python; what is left then is left to the parser

_COMMENTS = re.compile(rb"#.*")
_QUOTES_AND_COMMENTS = re.compile(rb"""#.*|"[^"\n]*"|'[^'\n]*'""")
_SQUARE = bytes.maketrans(b"{}", b"[]")
_BRACKET = re.compile(rb"[][{}]")
_ANCHOR = re.compile(rb"&(?<![^\s\[{,]&)([\w-]+)[ \t]*")
_ALIAS = re.compile(rb"\*(?<![^\s\[{,]\*)([\w-]+)")
_FAR_INDENT = re.compile(b"\n" + b" " * MOST_DEPTH)


def excess(data: bytes) -> str | None:
    """The limit that this UTF-8 text is plainly over, if any."""
    if len(data) <= _SMALL:
        return None
    if _has_endless_text(data):
        return TOO_LONG
    # Comments are slow to take out, so that is done only to confirm a finding.
    if _names(data) > MOST_FLOWS and sum(map(_names, _uncommented(data))) > MOST_FLOWS:
        return TOO_MANY_FLOWS
    values = _values(data)
    if values > MOST_VALUES and (values := sum(map(_values, _uncommented(data)))) > MOST_VALUES:
        return TOO_MANY_VALUES
    if brackets_too_deep(data) or _indented_too_deep(data):
        return TOO_DEEP
    room = MOST_VALUES - values
    if _repeats_over(data, room) and _repeats_over(b"".join(_uncommented(data)), room):
        return TOO_MANY_VALUES
    return None


def _pieces(data: bytes) -> Iterator[bytes]:
    """Whole lines where possible, a few at a time, since a substitution keeps every part."""
    start = 0
    while start < len(data):
        end = data.rfind(b"\n", start, start + _PIECE) + 1 or start + _PIECE
        yield data[start:end]
        start = end


def _uncommented(data: bytes) -> Iterator[bytes]:
    return (_COMMENTS.sub(b"", piece) for piece in _pieces(data))


def _has_endless_text(data: bytes) -> bool:
    """One line that goes on and on, or many lines that hold no key, entry or comment."""
    width = 4 * LONGEST_TEXT + 4  # a character takes up to four bytes
    stretches = (data[start : start + width] for start in range(0, len(data) - width, width))
    return any(
        not any(mark in stretch for mark in marks) and not stretch.isspace()
        for stretch in stretches
        for marks in (b",\n\r", b",:-#[]")
    )


def _names(data: bytes) -> int:
    """Estimate the number of flows by counting the key `name`, which only a flow has."""
    return data.count(b"name: ") + data.count(b'"name":') + data.count(b"'name':")


def _values(data: bytes) -> int:
    """Estimate the number of values from the punctuation.

    Each entry follows a comma, a dash or a bracket; each pair adds a key and a value.
    """
    marks = data.translate(None, _all_but(b",[{:"))
    others = len(marks) - marks.count(b":") + data.count(b"- ") + data.count(b"-\n")
    spaced = data.count(b": ") + data.count(b":\n")
    pairs = spaced or data.count(b'":')  # compact JSON has no space after a colon
    return others + 2 * pairs


def _all_but(kept: bytes) -> bytes:
    return bytes(set(range(256)) - set(kept))


def brackets_too_deep(data: bytes) -> bool:
    if not _nests_too_deep(data):
        return False
    marks = data.translate(None, _all_but(b"[]{}\"'#\n")).replace(b'""', b"")
    if not _nests_too_deep(b"".join(_QUOTES_AND_COMMENTS.sub(b"", p) for p in _pieces(marks))):
        return False
    # Outside brackets, a name such as a[0 needs no quotes and opens nothing.
    first = (found.start() for found in islice(re.finditer(rb"\[|\{", data), _MOST_STEPS))
    return not any(data[at - 1 : at].isalnum() for at in first)


def _nests_too_deep(data: bytes) -> bool:
    brackets = data.translate(_SQUARE, _all_but(b"[]{}"))
    for _ in range(MOST_DEPTH):  # each round takes out the innermost pairs
        if b"[" * (MOST_DEPTH + 1) in brackets:
            return True
        if b"[]" not in brackets:
            return False
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets


def _indented_too_deep(data: bytes) -> bool:
    if (at := data.find(b"- " * (MOST_DEPTH + 1))) >= 0:
        before = data[data.rfind(b"\n", 0, at) + 1 : at]
        if not before.strip():
            return True
    for found in islice(_FAR_INDENT.finditer(data), 1000):
        lines = data[max(found.start() - 10_000, 0) : found.start() + 10_000].split(b"\n")[1:]
        steps = 0
        for line, below in pairwise(lines):
            opens = line.rstrip().endswith((b":", b"-")) and b"#" not in line
            steps = steps + 1 if opens and _indent(below) > _indent(line) else 0
            if steps > MOST_DEPTH:
                return True
    return False


def _indent(line: bytes) -> int:
    return len(line) - len(line.lstrip(b" "))


def _repeats_over(data: bytes, room: int) -> bool:
    """Whether the aliases stand for more than `room` values."""
    if b"&" not in data:
        return False
    sizes: dict[bytes, int] = {}
    steps = _MOST_STEPS

    def repeated(text: bytes) -> int:
        return sum(sizes.get(name, 0) for piece in _pieces(text) for name in _ALIAS.findall(piece))

    done = 0
    for anchor in _ANCHOR.finditer(data):
        room -= repeated(data[done : anchor.start()])
        done = anchor.start()
        body = _anchored(data[anchor.end() : anchor.end() + _SMALL], _column(data, done))
        steps -= 20 + len(body) // 4
        if room < 0 or steps < 0:
            break
        sizes[anchor[1]] = _values(body) + repeated(body)
    return room < 0 or repeated(data[done:]) > room


def _column(data: bytes, at: int) -> int:
    """The indentation of the key, or else the dash, that an anchor follows."""
    line = data[max(at - LONGEST_VALUE, 0) : at].rpartition(b"\n")[2]
    key = line.lstrip(b" -")
    return len(line) - len(key) if key else _indent(line)


def _anchored(after: bytes, column: int) -> bytes:
    """The list or section with which `after` starts."""
    if after.startswith((b"[", b"{")):
        depth = 0
        for bracket in _BRACKET.finditer(after):
            depth += 1 if bracket[0] in b"[{" else -1
            if not depth:
                return after[: bracket.end()]
        return after
    if after.startswith((b"\n", b"\r")):
        end = re.search(rb"\n {0,%d}\S" % column, after)
        return after[: end.start()] if end else after
    return b""
