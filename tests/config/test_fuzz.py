"""Whatever a file holds, a loader returns or raises InputError, with a message safe to print."""

import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from chronicle_ryu import config
from chronicle_ryu.config import kinds, load, match, network, updates
from chronicle_ryu.config.flows.entries import FLOW
from chronicle_ryu.config.settings import CONTROLLER
from chronicle_ryu.config.syntax import document
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.network import Network
from tests.support.reading import TRIANGLE

PLAN = '{"updates": [{"flow": "red", "switch": "a", "op": "modify", "at_ns": 0}], "paths": {}}'
CONFIGS = Path(__file__).parents[2] / "configs"
SAMPLES = [TRIANGLE, PLAN, *(file.read_text() for file in sorted(CONFIGS.glob("*.yaml")))]
TABLES = (load.CONFIGURATION, load.PLAN, updates.UPDATE, FLOW, match.MATCH, CONTROLLER)
TABLES += (network.NETWORK, network.SWITCH, network.HOST, network.LINK)
KEYS = st.sampled_from([word for table in TABLES for word in table] + ["<<", "a", "red"])
WORDS = ["a", "b", "c", "a:2", "red", "h3", "1Gbps", "1ms", "80%", "10.0.0.3", "1e99", "\x1b[2J"]
PUNCTUATION = [*"[]{},:-#&*!|>'\"%?\\\n\r\t\0\x85\u2028", "&a ", "*a", "<<: ", '"\\UFFFFFFFF"']
STRUCTURES = st.recursive(
    st.sampled_from(WORDS) | st.none() | st.booleans() | st.integers() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=8,
)


def loaders(folder):
    """A function that puts bytes through every loader."""
    file = folder / "file.yaml"
    file.write_text(TRIANGLE)
    start = config.load_scenario(file)
    with_goals = config.load_scenario(CONFIGS / "drain.yaml")
    every = (
        lambda _: config.load_scenario(file),
        lambda _: config.load_configuration(file),
        lambda _: config.load_plan(file, start),
        lambda _: config.load_plan(file, with_goals),
        lambda data: config.read_reroute(data, "f", start.network, start.flows),
        lambda data: load.as_reroute(*load.opened(data, "f"), Network(), None, discovered=False),
        lambda data: load.as_reroute(
            *load.opened(data, "f"), start.network, start.flows, discovered=False
        ),
        lambda data: kinds.kind_of(load.opened(data, "f")[1]),
    )

    def read(data):
        file.write_bytes(data)
        problems = []
        for loader in every:
            try:
                loader(data)
            except InputError as error:
                problems += error.problems
        assert all(problem.message.isprintable() for problem in problems)

    return read


@pytest.fixture(scope="module")
def read_every_way(tmp_path_factory):
    return loaders(tmp_path_factory.mktemp("fuzz"))


@st.composite
def mutations(draw):
    data = draw(st.sampled_from(SAMPLES)).encode()
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        piece = draw(st.sampled_from(PUNCTUATION + WORDS).map(str.encode) | st.binary(max_size=2))
        data = data[:at] + piece + data[at + draw(st.integers(0, 12)) :]
    return data


@st.composite
def grafts(draw):
    """A sample with a random structure somewhere in it."""
    root = node = yaml.load(draw(st.sampled_from(SAMPLES)), yaml.BaseLoader)
    while True:
        key = draw(st.sampled_from(list(node if isinstance(node, dict) else range(len(node)))))
        if not node[key] or isinstance(node[key], str) or not draw(st.integers(0, 3)):
            break
        node = node[key]
    node[draw(st.just(key) | KEYS) if isinstance(node, dict) else key] = draw(STRUCTURES)
    return root


@given(mutations())
def test_a_damaged_sample_is_read_or_refused(read_every_way, data):
    read_every_way(data)


@settings(max_examples=25)
@given(mutations())
def test_a_damaged_sample_is_read_or_refused_without_libyaml(read_every_way, data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(document, "_LOADER", yaml.SafeLoader)
        read_every_way(data)


@given(grafts() | STRUCTURES)
def test_any_structure_is_read_or_refused(read_every_way, structure):
    read_every_way(json.dumps(structure).encode())
