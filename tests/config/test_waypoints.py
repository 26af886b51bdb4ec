"""`always_via`, from the file to the paths that are chosen."""

import math
from dataclasses import replace

import pytest

import chronicle_ryu
from chronicle_ryu.config import dump_scenario, load_configuration, read_reroute
from chronicle_ryu.planning.paths import first_paths
from tests.support.reading import problems

NETWORK = """
network:
  switches: {a: {dpid: 1}, b: {dpid: 2}, fw: {dpid: 3}, ids: {dpid: 4}, x: {dpid: 5}}
  hosts:
    h1: {switch: a, port: 9, ip: 10.0.0.1}
    h2: {switch: b, port: 9, ip: 10.0.0.2}
  links:
""" + "".join(
    f"    - {{between: [{ends}], capacity: 1Gbps, delay: 1ms}}\n"
    for ends in ("a, b", "a, fw", "fw, b", "fw, ids", "ids, b", "a, x", "x, fw")
)


def text(keys, more=""):
    return f"{NETWORK}flows:\n  - {{name: web, from: h1, to: h2, demand: 1Mbps, {keys}}}\n{more}"


def chosen(scenario):
    made = chronicle_ryu.plan(scenario)
    assert chronicle_ryu.verify(scenario, made).safe
    return {name: " ".join(path.switches) for name, path in made.chosen.items()}


@pytest.fixture
def reroute(read):
    live = read(text("old: [a, fw, b], always_via: fw, both_ways: true"), load_configuration)
    return lambda text: read_reroute(text.encode(), "reroute.yaml", live.network, live.flows)


def test_waypoints_are_passed_in_any_order_by_both_directions(read):
    scenario = read(text("always_via: [ids, fw], both_ways: true"))
    assert [flow.always_via for flow in scenario.flows] == [("ids", "fw")] * 2
    assert read(dump_scenario(scenario)) == scenario
    assert chosen(scenario) == {"web": "a fw ids b", "web-return": "b ids fw a"}


def test_a_first_path_passes_its_waypoint(read):
    paths, _ = first_paths(read(text("always_via: [fw]"), load_configuration), math.inf)
    assert paths["web"].switches == ("a", "fw", "b")


def test_a_flow_that_lacks_its_waypoint_is_moved_to_it_with_a_warning(read):
    scenario = read(text("old: [a, b], always_via: [fw]"))
    assert chosen(scenario) == {"web": "a fw b"}
    assert "holds only from its new path on" in chronicle_ryu.plan(scenario).warnings[0]
    assert not chronicle_ryu.verify(scenario, []).safe


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("old: [a, fw, b], new: [a, b], always_via: [fw]", "the new path does not pass fw"),
        ("old: [a, b], always_via: [fw]", "the path does not pass fw"),
        ("always_via: [fww]", 'Did you mean "fw"?'),
        ("always_via: [{between: [a, fw]}]", "write switches"),
        ("always_via: [fw], avoid: fw", "it cannot avoid fw"),
    ],
)
def test_a_mistake_with_waypoints_is_explained(read, keys, message):
    [problem] = problems(read, text(keys), load_configuration)
    assert message in problem


def test_waypoints_last_with_the_installed_flow(reroute):
    assert chosen(reroute("drain: {between: [a, fw]}"))["web"] == "a x fw b"
    with pytest.raises(chronicle_ryu.InputError, match="the new path does not pass fw"):
        reroute("flows: [{name: web, new: [a, b]}]")


def test_a_repair_passes_the_waypoint(reroute):
    scenario = reroute("avoid_down_links: true")
    links = {k: replace(v, up=k[:2] != ("fw", "b")) for k, v in scenario.network.links.items()}
    broken = replace(scenario, network=replace(scenario.network, links=links))
    assert chosen(broken)["web"] == "a fw ids b"


def test_a_reroute_replaces_or_clears_the_waypoints_of_both_directions(reroute):
    cleared = reroute("flows: [{name: web, always_via: [], new: [a, b]}]")
    assert [flow.always_via for flow in cleared.flows] == [(), ()]
    replaced = reroute("flows: [{name: web, always_via: [x]}]")
    assert chosen(replaced) == {"web": "a x fw b", "web-return": "b fw x a"}


def test_a_waypoint_cannot_be_drained(reroute):
    made = chronicle_ryu.plan(reroute("drain: fw"))
    assert made.status is chronicle_ryu.Status.INFEASIBLE
    assert 'fw cannot be drained: flow "web" has it in "always_via"' in made.reason
