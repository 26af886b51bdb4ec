import time
from collections import Counter
from dataclasses import replace

from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.goals import FlowGoal, Goals
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.paths import first_paths
from tests.planning.paths.test_choice import THREE, THREE_WAYS, flow, network


def opened(name, demand, ends="st", twin=None):
    return Flow(name, demand, NO_PATH, Path.between(*ends), twin=twin)


def first(net, flows, seconds=60, **goals):
    scenario = Scenario(net, tuple(flows), goals=Goals(**goals))
    paths, reasons = first_paths(scenario, time.monotonic() + seconds)
    return {name: "".join(path.switches) for name, path in paths.items()}, reasons


def test_open_flows_take_the_shortest_paths_with_room_and_move_no_other():
    flows = [flow("still", 8, "sat"), opened("big", 6), opened("small", 2)]
    assert first(THREE, flows) == ({"big": "sbt", "small": "sat"}, {})


def test_flows_are_spread_over_paths_whose_delays_differ_by_noise_alone():
    delays = {"a": 100, "b": 130, "c": 160, "d": 5000}
    links = [Link(*ends, 10**10, delays[m], 50) for m in delays for ends in (("s", m), (m, "t"))]
    for net, used in (links[:6], "abc"), ([*links[:2], *links[6:]], "a"):
        paths, _ = first(Network.of(net), [opened(str(n), 1) for n in range(12)])
        assert Counter(paths.values()) == {f"s{middle}t": 12 // len(used) for middle in used}


def test_each_flow_without_a_path_has_a_reason():
    flows = [flow("still", 8, "sat"), opened("full", 3), opened("cut", 1, "sx"), opened("fits", 2)]
    paths, reasons = first(network("sa1 at1"), flows)
    assert paths == {"fits": "sat"}
    assert "too full at s -> a and a -> t" in reasons["full"]
    assert "no links that are up lead from s to x" in reasons["cut"]
    assert "time ran out" in first(THREE, flows, -1)[1]["fits"]


def test_a_first_path_needs_no_delays_and_meets_its_goals():
    net = Network.of(replace(link, delay=None) for link in THREE.links.values())
    flows = [flow("unfound", 1, "sxt"), opened("red", 1)]
    assert first(net, flows, by_flow={"red": FlowGoal(via=("c",))}) == ({"red": "sct"}, {})


def test_twins_take_a_path_that_has_room_in_both_directions():
    twins = [opened("out", 5, twin="back"), opened("back", 5, "ts", twin="out")]
    assert first(THREE, [flow("still", 8, "tas"), *twins])[0] == {"out": "sbt", "back": "tbs"}
    crossed = [flow("one", 8, "tas"), flow("other", 8, "sbt"), *twins]
    assert first(network(THREE_WAYS[:15]), crossed)[0] == {"out": "sat", "back": "tbs"}
