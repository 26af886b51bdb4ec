"""A plan's `updates`."""

import json
from functools import partial
from typing import Any

from chronicle_ryu.config.syntax import limits, values
from chronicle_ryu.config.syntax.document import Node
from chronicle_ryu.config.syntax.reader import Key, Reader
from chronicle_ryu.model.plan import PLAN_FORMAT, Op, Update
from chronicle_ryu.model.units import format_list


def _op(text: str) -> Op:
    try:
        return Op(text)
    except ValueError:
        known = format_list(op.value for op in Op)
        raise values.BadValue(f'"{text}" is unknown. The operations are {known}.') from None


UPDATE = {
    "flow": Key(values.name, "red", required=True),
    "switch": Key(values.name, "v1", required=True),
    "op": Key(_op, "modify", required=True),
    "at_ns": Key(partial(values.integer, least=-values.LARGEST), "0", required=True),
}


def read_updates(reader: Reader, node: Node | None, stage: str = "") -> tuple[Update, ...]:
    entries = [
        reader.section(entry, UPDATE, f"{stage}update {number}", others=True)
        for number, entry in enumerate(reader.items(node, f"{stage}updates"), 1)
    ]
    reader.finish()
    return tuple(
        Update(each["flow"], each["switch"], each["op"], each["at_ns"]) for each in entries
    )


def plain_updates(data: bytes) -> tuple[Update, ...] | None:
    """The updates of a flawless JSON plan, read many times faster. For any other file, None."""
    if limits.brackets_too_deep(data):
        return None
    try:
        document = json.loads(data, object_pairs_hook=_without_repeats)
        if document.get("format", PLAN_FORMAT) == PLAN_FORMAT and type(document["updates"]) is list:
            return tuple(map(_plain_update, document["updates"]))
    except (values.BadValue, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    return None


def _plain_update(entry: dict[str, Any]) -> Update:
    at = entry["at_ns"]
    if type(at) is not int or abs(at) > values.LARGEST:
        raise ValueError(at)
    flow, switch = (values.name(entry[word].strip()) for word in ("flow", "switch"))
    return Update(flow, switch, Op(entry["op"]), at)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError(pairs)
    return found
