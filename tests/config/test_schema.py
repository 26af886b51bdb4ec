import json
import re
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from jsonschema import Draft7Validator

from chronicle_ryu.cli import main
from chronicle_ryu.config import schema
from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.reader import Key

ROOT = Path(__file__).parents[2]
SCHEMA = schema.json_schema()
LINK = "network: {links: [{between: [a, b], capacity: 1Gbps, %s}]}"


def complaints(text):
    return [error.message for error in Draft7Validator(SCHEMA).iter_errors(yaml.safe_load(text))]


def test_the_command_prints_a_valid_schema():
    printed = json.loads(CliRunner().invoke(main, ["schema"]).stdout)
    Draft7Validator.check_schema(printed)
    assert printed == SCHEMA


def test_every_example_and_case_is_accepted():
    files = [*ROOT.glob("configs/*.yaml"), *ROOT.glob("tests/cases/*.yaml")]
    assert len(files) > 10
    assert {file.name: found for file in files if (found := complaints(file.read_text()))} == {}


def test_every_example_in_the_docs_is_accepted():
    pages = "".join(page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*/*.md")))
    examples = re.findall(r"^```yaml\n(.*?)^```", pages, re.DOTALL | re.MULTILINE)
    assert len(examples) > 5
    assert {text: found for text in examples if (found := complaints(text))} == {}


@pytest.mark.parametrize(
    ("text", "parse", "units"),
    [
        ("flows: [{name: a, demand: %s}]", values.rate, values._RATES),
        (LINK % "delay: %s", values.duration, values._DURATIONS),
        (LINK % "buffer: %s", values.size, values._SIZES),
    ],
)
def test_every_spelling_that_the_reader_takes_is_accepted(text, parse, units):
    for unit in units:
        for written in (f"2{unit}", f"1.5 {unit.title()}", f"1e3{unit.upper()}"):
            try:
                parse(written)
            except values.BadValue:
                continue
            assert complaints(text % written) == []


@pytest.mark.parametrize(
    "text",
    [
        "flows: [{name: no, new: [1, 010, on], to: null, x-owner: me, demand: Measured}]",
        "drain: v1\nmax_utilisation: lowest\ncontroller:\nnetwork: {hosts: }",
        "drain: {between: [v1:3, v2]}\nflows: [{name: a, via: [v1, {from: a, to: b}]}]",
    ],
)
def test_odd_but_sound_files_are_accepted(text):
    assert complaints(text) == []


@pytest.mark.parametrize(
    "text",
    [
        "flow: []",
        "format: 2",
        "flows: {red: {new: [a, b]}}",
        "flows: [{new: [a, b]}]",
        "flows: [{name: a, path: [a, b]}]",
        "flows: [{name: a, new: a b}]",
        "flows: [{name: a, demand: 600}]",
        "flows: [{name: a, demand: 1G}]",
        "flows: [{name: a, demand: 125MB/s}]",
        "flows: [{name: a, remove: please}]",
        "flows: [{name: a, match: {nw_dst: 10.0.0.1}}]",
        "flows: [{name: a, match: {in_port: 1}}]",
        "network: {switches: {a: {}}}",
        "network: {hosts: {h: {switch: a, port: 0, ip: 10.0.0.1}}}",
        "network: {links: [{between: [a], capacity: 1Gbps}]}",
        "network: {links: [{from: a, capacity: 1Gbps}]}",
        "network: {links: [{between: [a, b]}]}",
        LINK % "delay: 5",
        LINK % "delay: -5ms",
        LINK % "buffer: 250kb",
        "drain: [[a, b]]",
        "drain: [{from: a}]",
        "max_utilisation: 0.8",
        "controller: {api: 8733}",
        "controller: {leadtime: 1s}",
    ],
)
def test_a_typical_slip_is_rejected(text):
    assert complaints(text)


def test_a_key_cannot_join_the_reader_without_a_description(monkeypatch):
    monkeypatch.setitem(schema.LINK, "colour", Key(values.name))
    with pytest.raises(KeyError, match="colour"):
        schema.json_schema()
