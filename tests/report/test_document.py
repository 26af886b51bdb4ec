import json
from dataclasses import replace

import pytest

import chronicle_ryu
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning import planner
from chronicle_ryu.report import picture_of
from tests.support.lab import CONFIGS

MS, MBPS = 1_000_000, 1_000_000
SHORTCUT = """
network:
  links:
    - {from: a, to: b, capacity: 10Mbps, delay: 3ms}
    - {from: b, to: c, capacity: 10Mbps, delay: 1ms}
    - {from: a, to: c, capacity: 10Mbps, delay: 1ms}
    - {from: c, to: d, capacity: 10Mbps, delay: 1ms}
flows:
  - {name: moves, demand: 4Mbps, old: [a, b, c, d], new: [a, c, d]}
  - {name: stays, demand: 1Mbps, old: [c, d]}
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "case.yaml").write_text(text)
        return chronicle_ryu.load(tmp_path / "case.yaml")

    return load


def drawn(scenario, **options):
    return json.loads(json.dumps(picture_of(scenario, planner.plan(scenario, **options))))


def loads(picture, scheme="plan"):
    names = (link["name"] for link in picture["links"])
    return dict(zip(names, picture[scheme]["loads"], strict=True))


def test_a_load_counts_packets_in_flight_and_the_flows_that_stay(load):
    picture = drawn(load(SHORTCUT))
    assert loads(picture) == {
        "a -> b": [4 * MBPS, 0, 0],
        "b -> c": [4 * MBPS, 3 * MS, 0],
        "a -> c": [0, 0, 4 * MBPS],
        "c -> d": [5 * MBPS, 1 * MS, 9 * MBPS, 4 * MS, 5 * MBPS],
    }
    assert picture["plan"]["flips"] == [{"at_ns": 0, "switch": "a", "flows": [0]}]
    assert "no link ever carries more than its capacity" in picture["why"]


def test_a_refusal_has_its_conflict_and_what_flipping_at_once_would_do(load):
    picture = drawn(load(SHORTCUT.replace("4Mbps", "6Mbps")))
    assert (picture["safe"], picture["plan"]) == (False, None)
    assert picture["conflict"]["links"] == [{"link": 3, "extra_bps": 3 * MBPS}]
    assert "overload c -> d, with 13 Mbps on a capacity of 10 Mbps" in picture["contrast"]


def test_an_unsafe_plan_is_drawn_with_its_overload(load):
    picture = drawn(load(SHORTCUT.replace("4Mbps", "6Mbps")), allow_overload=True)
    assert (picture["headline"], max(picture["plan"]["peaks"])) == ("Unsafe", 13 * MBPS)


def test_a_link_that_starts_overloaded_is_not_said_to_be_within_its_capacity(load):
    picture = drawn(load(SHORTCUT.replace("b, capacity: 10Mbps", "b, capacity: 1Mbps")))
    assert picture["safe"]
    assert "no link becomes overloaded, or more so than it was" in picture["why"]


def test_a_plan_that_leans_on_buffers_says_so():
    scenario = replace(chronicle_ryu.load(CONFIGS / "swap.yaml"), timing=Timing(5 * MS))
    assert "every queue fits its buffer" in drawn(scenario)["why"]


def test_paths_that_were_chosen_for_goals_are_drawn():
    picture = drawn(chronicle_ryu.load(CONFIGS / "drain.yaml"))
    assert {flow["name"]: flow["new"]["switches"] for flow in picture["flows"]} == {
        "video": ["west", "south", "east"],
        "backup": ["west", "coast", "east"],
    }
    assert loads(picture)["west -> north"][-1] == 0


def test_a_refusal_from_before_the_delays_are_known_has_paths_but_no_loads(load):
    scenario = load(SHORTCUT)
    network = Network.of(replace(link, delay=None) for link in scenario.network.links.values())
    picture = picture_of(replace(scenario, network=network), Plan(Status.UNKNOWN, reason="early."))
    assert (picture["why"], picture["at_once"], len(picture["flows"])) == ("Early.", None, 1)
