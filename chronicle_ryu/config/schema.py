"""A JSON Schema of the YAML files, for editors. Its keys are those of the reader's own tables.

It serves all three kinds of file, so it requires only what each of them does. It judges the form
of a value and not its sense: whatever the reader accepts must pass here.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from chronicle_ryu.config.flows.entries import FLOW
from chronicle_ryu.config.goals import SPAN
from chronicle_ryu.config.load import CONFIGURATION, FORMAT
from chronicle_ryu.config.match import MATCH
from chronicle_ryu.config.network import HOST, LINK, NETWORK, SWITCH
from chronicle_ryu.config.settings import CONTROLLER
from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.reader import KeyTable
from chronicle_ryu.model.network import LOCAL_PORT
from chronicle_ryu.model.settings import Settings

Schema = dict[str, Any]


def _text(pattern: str, advice: str) -> Schema:
    """The YAML language server shows the advice in place of the pattern."""
    return {"type": ["string"], "pattern": pattern, "patternErrorMessage": f"Write {advice}."}


def _list(item: Schema) -> Schema:
    return {"type": ["array"], "items": item}


def _named(entry: Schema) -> Schema:
    return {"type": ["object"], "additionalProperties": entry}


def _any_case(*words: str) -> str:
    return "|".join("".join(f"[{c}{c.upper()}]" for c in word) for word in words)


# An editor takes `no` for a boolean and `010` for a number, where the reader keeps the text.
_SCALAR: Schema = {"type": ["string", "number", "boolean"]}
_NUMBER: Schema = {"type": ["number", "string"]}
_QUANTITY = r"^\s*\+?[0-9.]+([eE][-+]?[0-9]+)?\s*"
_RATE = rf"{_QUANTITY}[kKmMgGtT]?(b[A-Za-z/]+|B[iI][tT][A-Za-z/]*)\s*$"
_VALUE_TYPES: Mapping[str, Schema] = {
    "address": _text(r":[0-9]+\s*$", "HOST:PORT, as in 127.0.0.1:8733"),
    "connect": _text(f"^({_any_case('all', 'declared')})$", "all or declared"),
    "count": _NUMBER,
    "table": _NUMBER,
    "duration": _text(rf"{_QUANTITY}[^\s0-9.,]+\s*$", "a duration such as 250us, 3ms or 1s"),
    "flag": _text(f"^({_any_case('true', 'false', 'yes', 'no', 'on', 'off')})$", "true or false")
    | {"type": ["boolean", "string"]},
    "rate": _text(_RATE, "a rate such as 600Mbps or 1.5Gbps"),
    "size": _text(rf"{_QUANTITY}[A-Za-z]*[BeEsS]\s*$", "a size such as 1500B, 250KB or 2MiB"),
    "text": _SCALAR,
}
_BY_PARSER: Mapping[Callable[[str], object] | None, Schema] = {
    values.dpid: _NUMBER,
    values.duration: _VALUE_TYPES["duration"],
    values.flag: _VALUE_TYPES["flag"],
    values.host_port: _NUMBER | {"minimum": 1, "maximum": LOCAL_PORT},
    values.ip: _SCALAR,
    values.mac: _SCALAR,
    values.name: _SCALAR,
    values.rate: _VALUE_TYPES["rate"],
    values.size: _VALUE_TYPES["size"],
    values.utilisation: _text(rf"%\s*$|^{_any_case('lowest')}$", "a percentage, or lowest"),
}
_TWO_ENDS = {"oneOf": [{"required": ["between"]}, {"required": ["from", "to"]}]}


def json_schema() -> Schema:
    top = _section(
        CONFIGURATION,
        format=("The version of the file format.", _NUMBER | {"minimum": 1, "maximum": FORMAT}),
        network=("The switches, hosts and links.", _network()),
        flows=("The flows; in a reroute, those that change.", _list(_flow())),
        controller=("The controller's settings.", _settings()),
        drain=("Switches and links that every flow must leave.", _places()),
        avoid_down_links="Whether every flow must leave the links that are down.",
        max_utilisation="A percentage that no link may exceed in the end, or `lowest`.",
    )
    title = "A Chronicle scenario, configuration or reroute"
    # Draft 7 is the newest that editors widely support.
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": title} | top


def _section(table: KeyTable, /, **meanings: str | tuple[str, Schema]) -> Schema:
    """Each key needs a meaning, and a shape too unless its parser tells that."""
    properties = {}
    for word, key in table.items():
        given = meanings[word]
        meaning, shape = (given, _BY_PARSER[key.parse]) if isinstance(given, str) else given
        if not key.required:
            shape = shape | {"type": [*shape["type"], "null"]}
        properties[word] = {"description": meaning} | shape
    return {
        "type": ["object"],
        "properties": properties,
        "required": [word for word, key in table.items() if key.required],
        "patternProperties": {"^x-": {"description": "Ignored: a home for anchors and notes."}},
        "additionalProperties": False,
    }


def _ends() -> dict[str, tuple[str, Schema]]:
    pair = _list(_SCALAR) | {"minItems": 2, "maxItems": 2}
    return {
        "between": ("Two ends, joined in both directions. An end is v1, or v1:3.", pair),
        "from": ("The sending end of one direction.", _SCALAR),
        "to": ("The receiving end of one direction.", _SCALAR),
    }


def _network() -> Schema:
    switch = _section(
        SWITCH,
        dpid="The datapath ID, as in 0x1a.",
        update_latency="The time from a commit until packets meet the new rule.",
    )
    host = _section(
        HOST,
        switch="The switch that the host is attached to.",
        port="The port of that switch, or LOCAL for the switch's own interface.",
        ip="Its address, with no prefix length. A host needs this, `mac` or both.",
        mac="Its MAC address, with which the controller answers ARP.",
    )
    link = _section(
        LINK,
        **_ends(),
        capacity="The rate that each direction can carry.",
        delay="The delay, one way. Left out, the controller measures it.",
        delay_error="The true delay is within this much of `delay`.",
        buffer="The size of the queue at the sending port.",
        up="If false, packets that reach the link vanish, and no flow may move onto it.",
    )
    position = _list(_NUMBER) | {"minItems": 2, "maxItems": 2}
    return _section(
        NETWORK,
        switches=("The switches, by name.", _named(switch)),
        hosts=("Where flows enter and leave, by name.", _named(host)),
        links=("The links. The controller discovers those left out.", _list(link | _TWO_ENDS)),
        positions=("Where pictures draw each switch: [x east, y north].", _named(position)),
    )


def _flow() -> Schema:
    match = {word: key for word, key in MATCH.items() if word != "in_port"}  # listed to be refused
    meanings = {word: (f"OpenFlow's OXM_OF_{word.upper()}.", _NUMBER) for word in match}
    demand = _text(f"{_RATE}|^{_any_case('measured')}$", "a rate such as 600Mbps, or measured")
    switches = _list(_SCALAR) | {"type": [*_SCALAR["type"], "array"]}
    named = {"anyOf": [{"required": ["name"]}, {"required": ["from", "to"]}]}
    return named | _section(
        FLOW,
        name="Unique among the flows. With `from` and `to` it may be left out.",
        match=("Which packets belong to the flow.", _section(match, **meanings)),
        **{"from": "The host that sends it: its name, IP address or MAC address."},
        to="The host that receives it. With `from`, the match and the paths may be left out.",
        both_ways="If true, the return flow too, on the reverse path.",
        twin="The flow of the other direction, where each is written out.",
        demand=("The rate at which it sends, or `measured`.", demand),
        old=("Its path now, as a list of switches. In a reroute, a guard.", _list(_SCALAR)),
        new=("The path to move to, with the same first and last switch.", _list(_SCALAR)),
        remove="If true, the flow is removed.",
        avoid=("Switches and links to keep off, in place of `new`.", _places()),
        via=("Switches and links to pass in this order, in place of `new`.", _places()),
        always_via=("Switches that every packet must pass, during reroutes too.", switches),
    )


def _places() -> Schema:
    """A switch or a link, or a list of them."""
    place = _section(SPAN, **_ends()) | {"type": [*_SCALAR["type"], "object"]}
    place |= {"if": {"type": "object"}, "then": _TWO_ENDS}
    return place | {"type": [*place["type"], "array"], "items": place}


def _settings() -> Schema:
    meanings = {
        field.name: (field.metadata["meaning"], _VALUE_TYPES[field.metadata["value_type"]])
        for field in fields(Settings)
    }
    return _section(CONTROLLER, **meanings)
