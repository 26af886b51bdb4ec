import json
from dataclasses import replace
from fractions import Fraction

import pytest

from chronicle_ryu.config import dump_scenario, load_configuration, load_plan, read_reroute
from chronicle_ryu.model.flow import NO_PATH
from chronicle_ryu.model.goals import LOWEST, FlowGoal, Goals, NamedLinks
from chronicle_ryu.model.network import LinkId
from tests.support.reading import TRIANGLE, edited, problems

OPEN = edited("    new: [a, c]\n", "")
BLUE = "{name: blue, match: {udp_dst: 7}, demand: 1Mbps, new: [a, c]}"
EVERYTHING = (
    edited("delay: 1ms}", "up: false}", edited("3ms}", "3ms, delay_error: 20us}", OPEN))
    + "    avoid: b\n    via: [{from: a:3, to: c}]\n"
    + f"  - {BLUE}\n"
    + "  - {name: gone, match: {udp_dst: 8}, demand: 1Mbps, old: [b, c], remove: true}\n"
    + "  - {name: held, match: {udp_dst: 9}, demand: 1Mbps, old: [b, c], new: [b, c]}\n"
    + "drain: [{between: [a, b]}]\navoid_down_links: true\nmax_utilisation: 62.5 %\n"
)


@pytest.fixture
def reroute(read):
    live = read(OPEN)

    def reroute(text, after=None):
        flows = [replace(flow, old=flow.new) for flow in (after or live).flows if flow.new]
        return read_reroute(text.encode(), "reroute.yaml", live.network, flows)

    return reroute


def test_goals_dead_links_and_flows_that_come_and_go_are_read_and_dumped(read):
    scenario = read(EVERYTHING)
    assert scenario.goals == Goals(
        {"red": FlowGoal(("b",), (NamedLinks("a", "c", 3),))},
        (NamedLinks("a", "b", both_ways=True),),
        True,
        Fraction(5, 8),
        frozenset({"blue", "gone", "held"}),
    )
    _, blue, gone, _ = scenario.flows
    assert (blue.old, blue.destination, gone.new) == (NO_PATH, "h3", NO_PATH)
    assert not scenario.network.links[LinkId("b", "a", 2)].up
    assert scenario.network.links[LinkId("a", "c", 3)].delay_error == 20_000
    assert read(dump_scenario(scenario)) == scenario


def test_a_configuration_has_no_goals_and_no_flow_without_an_old_path(read):
    configuration = read(EVERYTHING, load_configuration)
    assert [flow.name for flow in configuration.flows] == ["red", "gone", "held"]
    assert not configuration.goals


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TRIANGLE + "drain: {from: a, to: c}", '18: flow "red": the new path passes a -> c'),
        (TRIANGLE + "    via: b", 'cannot go with "new"'),
        (TRIANGLE + "    remove: true", 'both "new" and "remove"'),
        (OPEN + "    avoid: [a]", "starts or ends there"),
        (OPEN + "    avoid: b\n    via: b", 'also has it in "via"'),
        (OPEN + "drain: [d]", 'no switch "d"'),
        (OPEN + "drain: [[a, b]]", "a link as {between: [v1, v2]}"),
        (OPEN + "drain: [a:2]", "a link as {between: [v1, v2]}"),
        (OPEN + "drain: {from: c, to: a}", "18: drain: there is no link from c to a"),
        (OPEN + "drain: {from: a, to: c:9}", "no link a -> c:9"),
        (OPEN + "drain: {from: a}", "needs two ends"),
        (OPEN + "max_utilisation: 0.8", "as in 80%"),
        (OPEN + "max_utilisation: 0%", "as in 80%"),
        (OPEN + "max_utilization: 80%", 'Did you mean "max_utilisation"?'),
        (OPEN + "  - {name: blue, demand: 1Mbps}", '"old" is missing'),
    ],
)
def test_a_mistaken_goal_gives_one_message(read, text, expected):
    [problem] = problems(read, text)
    assert expected in problem


def test_a_reroute_may_be_a_goal_alone_but_not_nothing(reroute):
    assert reroute("max_utilisation: lowest").goals.max_utilisation == LOWEST
    assert '"flows" is missing' in problems(reroute, "format: 1")[0]


def test_adding_and_removing_twice_changes_nothing(reroute):
    text = f"flows: [{BLUE}, {{name: red, remove: true}}]"
    first = reroute(text)
    assert [(bool(flow.old), bool(flow.new)) for flow in first.flows] == [(1, 0), (0, 1)]
    second = reroute(text, first)
    assert [(flow.name, flow.moves) for flow in second.flows] == [("blue", False)]
    assert not first.warnings
    assert 'no installed flow "red"' in second.warnings[0]


@pytest.mark.parametrize(
    ("flow", "expected"),
    [
        ("{name: redd, new: [a, c]}", 'Did you mean "red"?'),
        (edited("demand: 1Mbps, ", "", BLUE), "To add a flow"),
        (edited("udp_dst: 7", "udp_src: 7", BLUE), "overlaps"),
        ("{name: red, old: [a, c], remove: true}", "not the installed path"),
    ],
)
def test_a_slip_neither_adds_nor_removes_a_flow(reroute, flow, expected):
    [problem] = problems(reroute, f"flows: [{flow}]")
    assert expected in problem


def test_a_reroute_may_restate_a_demand_and_call_a_link_down(reroute):
    asked = reroute(
        "network: {links: [{from: a, to: b, capacity: 1bps, up: false}]}\n"
        "flows: [{name: red, demand: 1Mbps}]"
    )
    assert asked.flows[0].demand == 10**6
    down = [link for link in asked.network.links.values() if not link.up]
    assert [(link.id, link.capacity) for link in down] == [(LinkId("a", "b", 2), 10**9)]


def with_plan(read, text, paths):
    scenario = read(text)
    return read(
        json.dumps({"paths": paths, "updates": []}), lambda file: load_plan(file, scenario)[0]
    )


def test_a_plans_paths_take_the_place_of_the_goals(read):
    assert with_plan(read, OPEN + "drain: b", {"red": ["a:3", "c"]}) == read(TRIANGLE)


@pytest.mark.parametrize(
    ("text", "paths", "expected"),
    [
        (OPEN + "drain: b", {}, "passes b, which is drained"),
        (OPEN + "    via: b", {"red": ["a", "c"]}, "does not pass b"),
        (OPEN + "max_utilisation: 50%", {}, "600 Mbps on a:2 -> b"),
        (OPEN + "drain: b", {"red": ["b", "c"]}, "runs from b to c"),
        (OPEN + "drain: b", {"rad": ["a", "c"]}, 'no flow "rad"'),
        (TRIANGLE + "drain: a", {"red": ["a", "b", "c"]}, "does not leave its path open"),
    ],
)
def test_a_plans_paths_must_meet_the_goals(read, text, paths, expected):
    [problem] = problems(with_plan, read, text, paths)
    assert expected in problem
