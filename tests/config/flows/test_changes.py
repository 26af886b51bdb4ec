import json
from dataclasses import replace

import pytest

from chronicle_ryu.config import load_configuration, read_reroute
from chronicle_ryu.config.dump import flow_section
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path, pair_name
from chronicle_ryu.model.goals import FlowGoal
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.network import Host
from tests.support.diamond import DIAMOND, with_flows
from tests.support.reading import edited, problems

X = "name: x, from: h1, to: h4, match: {tcp_dst: 80}, both_ways: true, old: [s1, s2, s4]"
ONE = Host("10.0.1.1", "s1", 5, "10.0.1.1", "02:00:00:00:01:01", learnt=True)
FOUR = Host("10.0.1.4", "s4", 5, "10.0.1.4", "02:00:00:00:01:04", learnt=True)
DOWN, UP = ["s1:3", "s3:2", "s4"], ["s4:4", "s3:1", "s1"]


def learnt(source, destination):
    path = Path.through([source.switch, "s2", destination.switch])
    one, other = (int(host.mac.replace(":", ""), 16) for host in (source, destination))
    names = source.name, destination.name
    match = make_match(eth_src=one, eth_dst=other)
    return Flow(pair_name(*names), MEASURED, path, path, match, *names[::-1], learnt=True)


@pytest.fixture
def reroute(read):
    """Reads a reroute against a flow that goes both ways, and a learnt pair."""
    start = read(with_flows(X), load_configuration)
    network = replace(start.network, hosts={**start.network.hosts, ONE.name: ONE, FOUR.name: FOUR})
    first = [*start.flows, learnt(ONE, FOUR), learnt(FOUR, ONE)]

    def reroute(*entries, after=None, text=""):
        flows = [replace(f, old=f.new) for f in after.flows if f.new] if after else first
        data = (with_flows(*entries, network=text) if entries else text).encode()
        return read_reroute(data, "reroute.yaml", network, flows)

    return reroute


def moves(scenario):
    return {flow.name: flow.new.hops() for flow in scenario.flows if flow.moves}


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        (["name: x, new: [s1, 0x3:2, s4]"], {"x": DOWN, "x-return": UP}),
        (["name: x-return, new: [s4:4, s3, s1]"], {"x": DOWN, "x-return": UP}),
        ([f"{X}, new: [s1, s3:2, s4]"], {"x": DOWN, "x-return": UP}),
        (["name: x, new: [s1, s3:2, s4], both_ways: false"], {"x": DOWN}),
        (["name: x, new: [s1, s3:2, s4]", "name: x-return"], {"x": DOWN}),
        (["name: x, remove: true"], {"x": [], "x-return": []}),
        (
            ["from: 10.0.1.1, to: 02:00:00:00:01:04, new: [s1, s3:2, s4]"],
            {"10.0.1.1>10.0.1.4": DOWN},
        ),
        (
            ["from: 10.0.1.1, to: 10.0.1.4, both_ways: true, new: [s1, s3:2, s4]"],
            {"10.0.1.1>10.0.1.4": DOWN, "10.0.1.4>10.0.1.1": UP},
        ),
        (
            ["from: h1, to: 10.0.1.4, both_ways: true, new: [s1, s3:2, s4]"],
            {"h1>10.0.1.4": DOWN, "h1>10.0.1.4-return": UP},
        ),
    ],
)
def test_a_twin_follows_unless_told_not_to_and_a_second_sending_moves_nothing(
    reroute, entries, expected
):
    first = reroute(*entries)
    assert moves(first) == expected
    assert moves(reroute(*entries, after=first)) == {}


def test_a_twin_is_given_the_same_goals(reroute):
    goals = reroute("name: x, avoid: 0x2").goals
    assert goals.by_flow == dict.fromkeys(("x", "x-return"), FlowGoal(("s2",)))
    goals = reroute("name: x, avoid: s2, both_ways: false").goals
    assert (list(goals.by_flow), goals.one_way) == (["x"], {"x"})


def test_an_added_flow_remembers_its_learnt_hosts_and_is_ranked_around_the_installed(reroute):
    *installed, pair, found = reroute("from: h1, to: h4", "from: 10.0.1.1, to: h4").flows
    assert ([flow.rank for flow in installed], pair.rank, pair.hosts) == ([0] * 4, -64, None)
    assert (found.hosts[0], found.hosts[1].name, found.learnt) == (ONE, "h4", False)
    assert (found.demand, found.old, found.new) == (MEASURED, NO_PATH, Path.between("s1", "s4"))


@pytest.mark.parametrize(
    "entry",
    [
        "name: x, remove: true",
        "name: x, remove: true, both_ways: false",
        "name: x, new: [s1, s3:3, s4]",
        "name: x, new: [s1, s3:3, s4], both_ways: false",
        "from: 10.0.1.1, to: 10.0.1.4, new: [s1, s3:3, s4]",
        "from: h1, to: 10.0.1.4, both_ways: true, new: [s1, s3:3, s4]",
    ],
)
def test_flow_sections_undo_a_reroute_exactly(reroute, entry):
    def at_rest(scenario):
        return {flow.name: replace(flow, old=flow.new) for flow in scenario.flows if flow.new}

    done = reroute(entry)
    back = [flow_section(replace(f, old=f.new, new=f.old)) for f in done.flows if f.moves]
    undone = reroute(text=json.dumps({"flows": back}), after=done)
    assert at_rest(undone) == at_rest(reroute("name: x"))


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("name: x, from: h2", '"from" differs from the installed h1'),
        ("from: 10.0.1.1, to: 10.0.1.4, match: {tcp_dst: 1}", 'give it a "name"'),
        ("from: 10.0.1.1, to: 10.0.1.9", "no host is known at 10.0.1.9"),
        ("name: x, new: [s1, 0x9, s4]", 'there is no switch "0x9"'),
    ],
)
def test_a_mistaken_change_gives_one_message(reroute, entry, expected):
    [problem] = problems(reroute, entry)
    assert expected in problem


def test_a_flow_of_one_direction_cannot_be_made_to_go_both_ways(reroute):
    added = reroute("name: y, from: v1, to: v4, new: [s1, s2, s4]")
    [problem] = problems(lambda: reroute("name: y, both_ways: true", after=added))
    assert "it was installed for one direction" in problem


def test_hosts_that_agree_pass_and_may_give_a_learnt_host_a_name(reroute):
    text = edited("  links:", "    web: {switch: s4, port: 5, ip: 10.0.1.4}\n  links:", DIAMOND)
    moved = reroute("from: 10.0.1.1, to: web, new: [s1, s3:2, s4]", text=text)
    assert moves(moved) == {"10.0.1.1>10.0.1.4": DOWN}


@pytest.mark.parametrize(
    ("host", "expected"),
    [
        ("h9: {switch: s4, port: 7, ip: 10.0.0.9}", 'host "h9": it is not known'),
        ("h4: {switch: s4, port: 7, ip: 10.0.0.4}", "the controller has it on port 1 of s4"),
        ("h4: {switch: s4, port: 1, ip: 10.0.0.5}", "with 10.0.0.4"),
    ],
)
def test_any_other_host_is_refused(reroute, host, expected):
    [problem] = problems(lambda: reroute("name: x", text=f"network: {{hosts: {{{host}}}}}\n"))
    assert expected in problem and "Declare it in the configuration" in problem
