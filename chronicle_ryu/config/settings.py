"""The `controller` section. Its table of keys comes from the fields of Settings."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.document import Node
from chronicle_ryu.config.syntax.reader import Key, Reader
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.units import format_duration, format_rate, format_size

_VALUE_TYPES: Mapping[str, tuple[Callable[[str], Any], Callable[[Any], str]]] = {
    "address": (values.address, str),
    "connect": (values.connect, str),
    "count": (values.integer, str),
    "duration": (values.duration, format_duration),
    "flag": (values.flag, str),
    "rate": (values.rate, format_rate),
    "size": (values.size, format_size),
    "table": (values.table, str),
    "text": (values.printable, str),
}


def _parse(value_type: str, least: int, text: str) -> object:
    parse, show = _VALUE_TYPES[value_type]
    value = parse(text)
    if least and value < least:
        raise values.BadValue(f'"{text}" is too little. Write {show(least)} or more.')
    return value


CONTROLLER = {
    field.name: Key(partial(_parse, field.metadata["value_type"], field.metadata["least"]))
    for field in fields(Settings)
}


def read_settings(reader: Reader, node: Node | None) -> Settings:
    return Settings(**reader.section(node, CONTROLLER, "controller"))


def connects_all(configuration: Scenario) -> bool:
    """Whether any two hosts may talk. They may by default, unless hosts or flows are declared."""
    if configuration.settings.connect is None:
        return not (configuration.network.hosts or configuration.flows)
    return configuration.settings.connect == "all"
