"""Bytes to a tree of text that remembers its lines.

YAML's own typing would turn the name `no` into False and a MAC address into a base-60 number, so
every scalar stays as it was typed. The tree is built from the parser's events, without recursion,
which lets the limits stop a runaway file before it fills the stack or the memory.
"""

import gc
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, NoReturn

import yaml

from chronicle_ryu.config.syntax import limits
from chronicle_ryu.config.syntax.encoding import as_utf8
from chronicle_ryu.config.syntax.limits import LONGEST_TEXT, MOST_DEPTH, MOST_FLOWS, MOST_VALUES
from chronicle_ryu.model.errors import InputError, Problem

FilePath = str | os.PathLike[str]

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|$)")
_LONG_WORD = re.compile(r"(\S{100})\S{20,}(\S{10})")
_LONGEST_MESSAGE = 1000


@dataclass(slots=True)
class Text:
    """A scalar in a file, as it was typed."""

    line: int
    text: str
    null: bool = False  # YAML would read it as no value


@dataclass(slots=True)
class Items:
    """A list in a file."""

    line: int
    items: list["Node"]


@dataclass(slots=True)
class KeyValues:
    """A mapping of keys to values in a file."""

    line: int
    pairs: dict[str, tuple[int, "Node"]]  # each key's line and value


Node = Text | Items | KeyValues
Report = Callable[[int, str], None]


def read_file(path: FilePath, most: int = limits.MOST_BYTES) -> bytes:
    """A file's bytes. Of one that has more than `most`, only enough to show that."""
    try:
        with open(path, "rb") as file:
            size = max(os.fstat(file.fileno()).st_size, limits.MOST_BYTES)
            data = file.read(min(size, most) + 1)
            while size < len(data) <= most and (more := file.read(limits.MOST_BYTES)):  # a pipe
                data += more
            return data
    except FileNotFoundError:
        cause = "there is no such file. Check the path."
    except IsADirectoryError:
        cause = "this is a directory. Name a file in it."
    except OSError as error:
        cause = f"the file cannot be read: {error.strerror}."
    raise InputError([Problem(cause, os.fspath(path))])


def parse(data: bytes, name: str, report: Report) -> Node:
    """Parse a file's bytes into a tree.

    Mistakes that leave the rest readable go to `report`; the others raise InputError.
    """
    text = as_utf8(data, name)
    try:
        return _compose(_events(text), name, report)
    except yaml.MarkedYAMLError as error:
        _refuse(name, *_explain(error, text))
    except yaml.YAMLError as error:
        _refuse(name, None, f"this is not YAML: {str(error).splitlines()[0]}.")
    except (ValueError, OverflowError):  # PyYAML's own, for an escape such as "\UFFFFFFFF"
        _refuse(name, None, "an escape stands for no character. Check each \\ and %.")


def _events(text: bytes) -> Iterator[Any]:
    return iter(_LOADER(text).get_event, None)


def displayable(message: str) -> str:
    """Shorten a message and escape its control characters.

    Messages quote the file, whose text must neither drive the terminal nor flood it.
    """
    if len(message) > _LONGEST_MESSAGE:
        message = f"{message[: _LONGEST_MESSAGE // 2]}...{message[-_LONGEST_MESSAGE // 2 :]}"
    message = _LONG_WORD.sub(r"\1...\2", message)
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in message)


def _refuse(name: str, line: int | None, message: str) -> NoReturn:
    raise InputError([Problem(displayable(message), name, line)])


@contextmanager
def without_collection() -> Iterator[None]:
    """Turn the garbage collector off during the block.

    A file's tree has no cycles, and looking for them as it grows would double the time.
    """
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
            if len(node.text) > LONGEST_TEXT:
                _refuse(name, line, limits.TOO_LONG)
            if event.anchor:
                anchors[event.anchor] = node, 1
        elif kind is yaml.SequenceStartEvent or kind is yaml.MappingStartEvent:
            if len(unfinished) == MOST_DEPTH:
                _refuse(name, line, limits.TOO_DEEP)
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
            _refuse(name, line, limits.TOO_MANY_VALUES)
        children.append(node)
        if len(children) > MOST_FLOWS and len(unfinished) == 2:
            key = unfinished[1][2][-1:]
            if key and isinstance(key[0], Text) and key[0].text == "flows":
                _refuse(name, line, limits.TOO_MANY_FLOWS)

    documents = [child for child in children if not is_null(child)]
    if not documents:
        _refuse(name, None, "the file is empty.")
    if len(documents) > 1:
        _refuse(name, documents[1].line, 'a second document starts here. Remove the "---".')
    return documents[0]


def is_null(node: Node) -> bool:
    return isinstance(node, Text) and node.null


def _pair_up(line: int, children: list[Node], report: Report) -> KeyValues:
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
    if not merged:
        return KeyValues(line, pairs)
    inherited: dict[str, tuple[int, Node]] = {}
    for source in reversed(merged):
        if isinstance(source, KeyValues):
            inherited |= source.pairs
        else:
            report(line, '"<<" merges keys and values only. Write it as "<<: *anchor".')
    inherited |= pairs
    return KeyValues(line, inherited)


def _explain(error: yaml.MarkedYAMLError, text: bytes) -> tuple[int, str]:
    last = max(text.count(b"\n"), text.count(b"\r")) + (not text.endswith((b"\n", b"\r")))
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, last)
    start = next(islice(_LINE.finditer(text), line - 1, None)).start()
    written = text[start : start + 200]
    context = error.context or ""
    began = error.context_mark.line + 1 if error.context_mark else line
    if "simple key" in context:
        line, advice = began, "Put a colon and a space after the key."
    elif re.match(rb" *\t", written):
        advice = "Indent with spaces, not tabs."
    elif written.startswith(b"```"):
        advice = "Remove the Markdown fence."
    elif re.search(rb"(?m)^ *(//|/\*)", text[max(start - 500, 0) : start + 200]):
        advice = 'Start a comment with "#".'
    elif "flow" in context or "quoted" in context:
        advice = f"Check the commas, quotes and brackets from line {min(began, line)} on."
    else:
        advice = "Check the indentation, and put text with punctuation in quotes."
    return line, f"this is not valid YAML: {error.problem}. {advice}"
