import json
import re
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path as File

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from chronicle_ryu.config import (
    dump_scenario,
    load_configuration,
    load_plan,
    load_scenario,
    read_reroute,
)
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import Host, Link, LinkId, Network
from chronicle_ryu.model.plan import Op, Plan, Status, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.settings import Settings
from tests.support.reading import TRIANGLE, edited, problems

TESTS = File(__file__).parents[1]
PARALLEL = edited("flows:", "    - {from: a:4, to: c:4, capacity: 1Gbps, delay: 9ms}\nflows:")
TWO_HOSTS = edited("  links:", "    h4: {switch: c, port: 9, ip: 10.0.0.4}\n  links:")


def test_a_scenario_holds_what_its_file_says(read):
    scenario = read(TRIANGLE)
    links, [flow] = scenario.network.links, scenario.flows
    assert len(links) == 5
    assert links["c", "b", 2] == Link("c", "b", 2 * 10**9, 2_000_000, 0, 250_000, 2, 3)
    assert scenario.network.hosts["h3"] == Host("h3", "c", 1, "10.0.0.3", "52:54:00:44:49:56")
    assert (flow.demand, flow.destination) == (600_000_000, "h3")
    assert flow.old.links == (("a", "b", 2), ("b", "c", 3))
    assert flow.new.links == (("a", "c", 3),)


def test_a_flow_without_a_new_path_stays(read):
    assert not read(edited("    new: [a, c]\n", "")).flows[0].moves


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ("capacity: 1Gbps", "capcity: 1Gbps", '10: link: unknown key "capcity". Did you mean "cap'),
        ("delay: 1ms", "latency: 1ms", '10: link: unknown key "latency". Did you mean "delay"?'),
        ("delay: 1ms", "delay:1ms", '10: link: unknown key "delay:1ms". Put a space'),
        ("delay: 1ms", "delay: 1", '10: link: delay: "1" has no unit'),
        (", delay: 1ms", "", '10: link: "delay" is missing'),
        ("delay: 1ms", "delay: 1ms, delay: 2ms", '10: "delay" is already given on line 10'),
        ("[a:2, b:2]", "[a]", "10: link: it needs two ends"),
        ("from: a:3", "from: a:2", "12: link: port 2 of a already belongs to the link on line 10"),
        ("from: a:3", "from: a:1", '12: link: port 1 of a already belongs to the host "h1"'),
        ("flows:", "    - {from: b, to: a, capacity: 1bps}\nflows:", "13: link: line 10 already"),
        ("dpid: 3", "dpid: 0x1", '5: switch "c": dpid 0x1 already belongs to the switch "a"'),
        ("switch: a", "switch: A", '7: host "h1": there is no switch "A". Did you mean "a"?'),
        ("  links:", "  link:", '9: network: unknown key "link"'),
        ("network:", "netwrok:", '1: top level: unknown key "netwrok"'),
        ("    demand: 600Mbps\n", "", '14: flow "red": "demand" is missing'),
        ("[a, c]", "[a, x, c]", '18: flow "red": new: there is no switch "x"'),
        ("[a, b, c]", "[c, a]", '17: flow "red": old: there is no link from c to a. The only'),
        ("[a, c]", "[a, b, a, c]", '18: flow "red": new: the path visits a twice'),
        ("[a, c]", "[a, b]", '18: flow "red": the new path runs from a to b'),
        ("[a, c]", "[a:7, c]", '18: flow "red": new: port 7 of a does not lead to c. Write a:3.'),
        ("[a, c]", "a, c", '18: flow "red": new: write a list'),
        ("new: [a, c]", "to: h1", '18: flow "red": h1 is on a, but the path ends at c'),
        ("flows:", "flows:\n  - {name: red, demand: 1bps, old: [a]}", '15: flow "red": line 14'),
        (
            "flows:",
            "flows:\n  - {name: all, match: {ip_proto: udp}, demand: 1bps, old: [b, c]}",
            '15: flow "red": its match lies inside that of flow "all", so packets that set out on '
            '"all" at b would be captured halfway, at c.',
        ),
        ("flows:", "format: 2\nfuture: 1\nflows:", "13: the file has format 2"),
        ("flows:", "controller: {lead_time: 1ns}\nflows:", '13: controller: lead_time: "1ns" is'),
    ],
)
def test_one_mistake_gives_one_message_with_its_line(read, before, after, expected):
    [problem] = problems(read, edited(before, after))
    assert problem.startswith(expected)


def test_all_mistakes_are_listed_at_once_in_the_order_of_the_file(read):
    text = edited("1Gbps", "1GB/s", edited("600Mbps", "600", edited("[a, c]", "[a, d]")))
    assert [problem[:2] for problem in problems(read, text)] == ["10", "16", "18"]


def test_parallel_links_are_told_apart_by_port(read):
    [problem] = problems(read, PARALLEL)
    assert problem.endswith("Choose one by its port: a:3 or a:4.")
    assert read(edited("[a, c]", "[a:4, c]", PARALLEL)).flows[0].new.links == (("a", "c", 4),)


def test_a_configuration_may_leave_links_to_discovery(read):
    text = re.sub(r"  links:\n(    - .*\n)+", "", edited("[a, b, c]", "[a, b:3, c]"))
    scenario = read(text + "controller: {lead_time: 1s}", load_configuration)
    assert scenario.flows[0].old.links == (LinkId("a", "b"), LinkId("b", "c", 3))
    assert scenario.settings == Settings(lead_time=10**9)
    assert read(dump_scenario(scenario), load_configuration) == scenario


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (edited("[a, c]", "[a, x, c]"), 'there is no switch "x". Add it to "switches"'),
        (edited("    match: {ipv4_dst: 10.0.0.3, udp_dst: 5001}\n", ""), '"match" is missing'),
        (edited("switch: c, port: 1", "switch: b, port: 1"), "c, which has no host"),
        (edited("ipv4_dst: 10.0.0.3, ", "", TWO_HOSTS), 'Choose one, as in "to: h3"'),
    ],
    ids=["switch", "match", "no host", "two hosts"],
)
def test_a_configuration_needs_what_the_controller_cannot_discover(read, text, expected):
    [problem] = problems(read, text, load_configuration)
    assert expected in problem


@pytest.mark.parametrize(
    "match", ["ipv4_dst: 10.0.0.4}", "ipv4_dst: 10.0.0.4/30}", "}\n    to: h4"]
)
def test_the_destination_is_the_host_that_the_flow_names(read, match):
    text = edited("ipv4_dst: 10.0.0.3, udp_dst: 5001}", f"udp_dst: 1, {match}", TWO_HOSTS)
    assert read(text, load_configuration).flows[0].destination == "h4"


@pytest.fixture
def reroute(read):
    """Reads a reroute against the triangle, whose link from a to c can be changed."""
    scenario = read(TRIANGLE)

    def reroute(text, installed="abc", **changes):
        links = dict(scenario.network.links)
        links["a", "c", 3] = replace(links["a", "c", 3], **changes)
        network = Network(links, scenario.network.switches, scenario.network.hosts)
        path = Path.through(installed)
        red = replace(scenario.flows[0], old=path, new=path)
        other = replace(red, name="other", match=None)
        return read_reroute(text.encode(), "reroute.yaml", network, [red, other])

    return reroute


@pytest.mark.parametrize("text", ["flows: [{name: red, new: [a, c]}]", TRIANGLE])
def test_a_reroute_moves_the_flows_that_it_names_and_keeps_the_rest(read, reroute, text):
    red, other = reroute(text).flows
    assert red == read(TRIANGLE).flows[0]
    assert other.old == other.new == red.old


def test_a_reroute_that_is_sent_again_moves_nothing(reroute):
    assert not any(flow.moves for flow in reroute(TRIANGLE, installed="ac").flows)


@pytest.mark.parametrize(
    ("flow", "link", "expected"),
    [
        ("name: Red", {}, 'no installed flow "Red". Did you mean "red"?'),
        ("name: red, old: [a, c], new: [a, c]", {}, "not the installed path, which is a > b > c"),
        ("name: red, match: {udp_dst: 1}", {}, "differs from the installed match"),
        ("name: red, new: [a, c]", {"delay": None}, "a:3 -> c is not measured yet"),
        ("name: red, new: [a, c]", {"up": False}, "a:3 -> c is down"),
    ],
)
def test_a_reroute_must_fit_the_live_network(reroute, flow, link, expected):
    [problem] = problems(lambda: reroute(f"flows: [{{{flow}}}]", **link))
    assert expected in problem


def test_a_plan_loads_back(read):
    updates = (Update("no", "010", Op.ADD, -5), Update("null", "b", Op.MODIFY, 2**53 + 1))
    assert read(json.dumps(Plan(Status.FEASIBLE, updates).to_json()), load_updates) == updates


def test_a_wrong_update_is_refused_with_its_line(read):
    text = '{"updates": [\n{"flow": "f", "switch": "a", "op": "flip", "at_ns": 0.5}]}'
    op, time = problems(read, text, load_updates)
    assert op.startswith('2: update 1: op: "flip" is unknown')
    assert time.startswith('2: update 1: at_ns: "0.5" is not a whole number')


@pytest.mark.parametrize("case", sorted(TESTS.glob("cases/*.yaml")), ids=lambda case: case.stem)
def test_a_dump_loads_back_equal(read, case):
    scenario = load_scenario(case)
    assert read(dump_scenario(scenario)) == scenario


def test_the_reference_has_a_working_example_and_every_setting(read):
    page = (TESTS.parent / "docs/reference/configuration.md").read_text(encoding="utf-8")
    example = page.split("```yaml\n")[1].split("```")[0]
    assert read(example).flows == read(example, load_configuration).flows
    assert [each.name for each in fields(Settings) if f"| `{each.name}` |" not in page] == []


WORDS = re.findall(r"[\w.]+|\s+|.", TRIANGLE)
NOISE = ["", "~", "[]", "{}", "[[a]]", "{a: b}", "&x ", "*x", "<<", "? ", "!x ", "\t", "\u2028"]


@settings(
    derandomize=True,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.dictionaries(
        st.sampled_from([index for index, word in enumerate(WORDS) if word[0].isalnum()]),
        st.sampled_from(WORDS) | st.sampled_from(NOISE) | st.text(max_size=3),
        max_size=3,
    )
)
def test_a_damaged_file_is_refused_or_read_into_something_that_loads_back(read, reroute, damage):
    text = "".join(damage.get(index, word) for index, word in enumerate(WORDS))
    with suppress(InputError):
        reroute(text)
    for load in (load_scenario, load_configuration):
        try:
            scenario = read(text, load)
        except InputError:
            continue
        assert read(dump_scenario(scenario), load) == scenario


def load_updates(file):
    return load_plan(file, Scenario())[1].updates
