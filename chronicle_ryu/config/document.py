"""Bytes to a tree of text that remembers its lines.

YAML's own typing would turn the name `no` into False and a MAC address into a base-60 number, so
every scalar stays as it was typed. The tree is built from the parser's events, without recursion,
which lets the limits below stop a runaway file before it fills the stack or the memory.
"""

import codecs
import gc
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import yaml

from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.units import format_size

MOST_BYTES = 64_000_000
MOST_DEPTH = 32
MOST_VALUES = 10_000_000  # an alias counts for all that it repeats

FilePath = str | os.PathLike[str]

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f]")
# Western text has its accents among ASCII letters. A run of high bytes is some other code page,
# and a well-formed pair of them is UTF-8 that is damaged elsewhere.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_ESCAPED_PAIR = re.compile(r"(?<!\\)\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")


@dataclass(slots=True)
class Text:
    line: int
    text: str
    null: bool = False  # YAML would read it as no value


@dataclass(slots=True)
class Items:
    line: int
    items: list["Node"]


@dataclass(slots=True)
class Pairs:
    line: int
    pairs: dict[str, tuple[int, "Node"]]  # each key's line and value


Node = Text | Items | Pairs
Report = Callable[[int, str], None]


def read_file(path: FilePath) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        cause = "there is no such file. Check the path."
    except IsADirectoryError:
        cause = "this is a directory. Name a file in it."
    except OSError as error:
        cause = f"the file cannot be read: {error.strerror}."
    raise InputError([Problem(cause, os.fspath(path))])


def parse(data: bytes, name: str, report: Report) -> Node:
    """Mistakes that leave the rest readable go to `report`; the others raise InputError."""
    if len(data) > MOST_BYTES:
        _refuse(name, None, f"the file is over the limit of {format_size(MOST_BYTES)}.")
    text = _decode(data, name)
    try:
        return _compose(iter(_LOADER(text).get_event, None), name, report)
    except yaml.MarkedYAMLError as error:
        _refuse(name, *_explain(error, text))
    except yaml.YAMLError as error:
        _refuse(name, None, f"this is not YAML: {str(error).splitlines()[0]}.")


def _refuse(name: str, line: int | None, message: str) -> NoReturn:
    raise InputError([Problem(message, name, line)])


def _decode(data: bytes, name: str) -> str:
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if found := _CONTROL_CHARACTER.search(text):
            _refuse(
                name,
                text.count("\n", 0, found.start()) + 1,
                f"the character U+{ord(found[0]):04X} is not text. Save the file as plain UTF-8.",
            )
        if text.lstrip().startswith("{"):
            # JSON escapes some characters as two halves, which YAML does not join.
            text = _ESCAPED_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
        return text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    _refuse(name, None, "the file's encoding is unknown or damaged. Save it as plain UTF-8.")


def _encodings(data: bytes) -> tuple[str, ...]:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return (encoding,)
    if b"\0" in data[:2]:  # an ASCII character in UTF-16
        return ("utf-16-le" if data[0] else "utf-16-be",)
    return ("utf-8",) if data.isascii() or _NOT_WESTERN.search(data) else ("utf-8", "cp1252")


@contextmanager
def without_collection() -> Iterator[None]:
    """A file's tree has no cycles, and looking for them as it grows would double the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _compose(events: Iterator[Any], name: str, report: Report) -> Node:
    anchors: dict[str, tuple[Node, int]] = {}  # each with the number of values in it
    unfinished: list[tuple[Any, int, list[Node]]] = []
    children: list[Node] = []
    values = 0
    node: Node
    for event in events:
        kind, line = type(event), event.start_mark.line + 1
        if kind is yaml.ScalarEvent:
            node = Text(line, event.value, event.value in _NULLS and not event.style)
            values += 1
            if event.anchor:
                anchors[event.anchor] = node, 1
        elif kind is yaml.SequenceStartEvent or kind is yaml.MappingStartEvent:
            if len(unfinished) == MOST_DEPTH:
                _refuse(name, line, f"nesting is over the limit of {MOST_DEPTH} levels.")
            unfinished.append((event, values, children))
            children = []
            values += 1
            continue
        elif kind is yaml.SequenceEndEvent or kind is yaml.MappingEndEvent:
            start, before, siblings = unfinished.pop()
            line = start.start_mark.line + 1
            listed = kind is yaml.SequenceEndEvent
            node = Items(line, children) if listed else _pair_up(line, children, report)
            children = siblings
            if start.anchor:
                anchors[start.anchor] = node, values - before
        elif kind is yaml.AliasEvent:
            if event.anchor not in anchors:
                anchor = event.anchor
                _refuse(name, line, f"*{anchor} stands for nothing. Define &{anchor} before it.")
            node, size = anchors[event.anchor]
            values += size
        else:
            continue
        if values > MOST_VALUES:
            _refuse(name, line, f"the file expands to over the limit of {MOST_VALUES:,} values.")
        children.append(node)

    documents = [child for child in children if not is_null(child)]
    if not documents:
        _refuse(name, None, "the file is empty.")
    if len(documents) > 1:
        _refuse(name, documents[1].line, 'a second document starts here. Remove the "---".')
    return documents[0]


def is_null(node: Node) -> bool:
    return isinstance(node, Text) and node.null


def _pair_up(line: int, children: list[Node], report: Report) -> Pairs:
    pairs: dict[str, tuple[int, Node]] = {}
    merged: list[Node] = []
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key, Text):
            report(key.line, "a key must be plain text. Look for a stray bracket or brace.")
        elif (word := key.text.strip()) == "<<":
            merged += value.items if isinstance(value, Items) else [value]
        elif word in pairs:
            report(key.line, f'"{word}" is already given on line {pairs[word][0]}. Keep one.')
        else:
            pairs[word] = key.line, value
    for source in merged:
        if isinstance(source, Pairs):
            pairs = source.pairs | pairs
        else:
            report(line, '"<<" merges keys and values only. Write it as "<<: *anchor".')
    return Pairs(line, pairs)


def _explain(error: yaml.MarkedYAMLError, text: str) -> tuple[int, str]:
    lines = text.splitlines()
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    context = error.context or ""
    began = error.context_mark.line + 1 if error.context_mark else line
    if "simple key" in context:
        line, advice = began, "Put a colon and a space after the key."
    elif re.match(r" *\t", lines[line - 1]):
        advice = "Indent with spaces, not tabs."
    elif lines[line - 1].startswith("```"):
        advice = "Remove the Markdown fence."
    elif "flow" in context or "quoted" in context:
        advice = f"Check the commas, quotes and brackets from line {min(began, line)} on."
    else:
        advice = "Check the indentation, and put text with punctuation in quotes."
    return line, f"this is not valid YAML: {error.problem}. {advice}"
