import json

import pytest

import chronicle_ryu
from chronicle_ryu.config import dump_scenario, load_configuration, load_plan
from chronicle_ryu.config.match import format_field
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Path
from chronicle_ryu.model.goals import FlowGoal, NamedLinks
from chronicle_ryu.model.network import LOCAL_PORT
from chronicle_ryu.report.document import picture_of
from tests.support.diamond import DIAMOND, with_flows
from tests.support.reading import edited, problems

TWO_HOSTS = """\
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}}
  hosts:
    h1: {switch: s1, port: 1, ip: 10.0.0.1}
    gateway: {switch: s2, port: 1, ip: 10.0.0.254}
"""
PAIR = "ipv4_src=10.0.0.1 ipv4_dst=10.0.0.4"


@pytest.fixture
def configured(read):
    """Reads a configuration, and checks that it survives a dump."""

    def configured(*entries, network=DIAMOND):
        loaded = read(with_flows(*entries, network=network), load_configuration)
        assert read(dump_scenario(loaded), load_configuration) == loaded
        return loaded

    return configured


def shown(flow):
    fields = (each for each in flow.match if each.name not in ("eth_type", "ip_proto"))
    return " ".join(f"{field.name}={format_field(field)}" for field in fields)


def test_two_hosts_make_a_whole_flow_in_both_directions(configured):
    out, back = configured("name: backup, from: h1, to: h4, both_ways: true").flows
    assert (out.demand, out.old, out.new) == (MEASURED, NO_PATH, Path.between("s1", "s4"))
    assert (shown(out), out.source, out.destination) == (PAIR, "h1", "h4")
    assert (out.twin, back.name, back.twin) == ("backup-return", "backup-return", "backup")
    assert (shown(back), back.source) == ("ipv4_src=10.0.0.4 ipv4_dst=10.0.0.1", "h4")
    assert back.new == Path.between("s4", "s1")


@pytest.mark.parametrize(
    ("entry", "name", "match"),
    [
        ("from: 10.0.0.1, to: 02-00-00-00-00-04", "h1>h4", PAIR),
        ("from: h2, to: h4", "h2>h4", "eth_dst=02:00:00:00:00:04 eth_src=02:00:00:00:00:02"),
        ("from: h1, to: h4, match: {tcp_dst: 80}", "h1>h4", f"{PAIR} tcp_dst=80"),
        (
            "from: v1, to: v4, match: {tcp_dst: 80}",
            "v1>v4",
            "tcp_dst=80 ipv6_src=fd00::1 ipv6_dst=fd00::4",
        ),
        ("from: h1, to: h4, match: {ipv4_dst: 10.0.0.0/8}", "h1>h4", "ipv4_dst=10.0.0.0/255.0.0.0"),
        ("from: h1, to: h4, match: {ipv4_dst: 0.0.0.0/0}", "h1>h4", ""),
        ("name: x, to: h4, match: {udp_dst: 7}, demand: 1bps, old: [s4]", "x", "udp_dst=7"),
    ],
)
def test_the_hosts_give_the_name_and_whatever_the_match_leaves_unsaid(
    configured, entry, name, match
):
    [flow] = configured(entry).flows
    assert (flow.name, shown(flow)) == (name, match)


def test_the_return_flow_swaps_the_match_and_takes_the_same_cables_back(configured):
    _, back = configured(
        "name: x, match: {ipv4_dst: 10.0.0.4, tcp_dst: 80}, from: h1, demand: 2Mbps, "
        "both_ways: true, old: [s1, s3:2, s4], new: [s1, s3:3, s4]"
    ).flows
    assert (shown(back), back.demand) == (
        "ipv4_src=10.0.0.4 ipv4_dst=10.0.0.1 tcp_src=80",
        2 * 10**6,
    )
    assert (back.old.hops(), back.new.hops()) == (["s4:4", "s3:1", "s1"], ["s4:3", "s3:1", "s1"])


def test_an_open_flow_keeps_its_goals_and_its_twin_has_them_backwards(configured):
    goals = configured("from: h1, to: h4, both_ways: yes, via: [s3, {from: s3:2, to: s4}]").goals
    assert goals.by_flow["h1>h4-return"] == FlowGoal(via=(NamedLinks("s4", "s3", None, 2), "s3"))


def test_hosts_on_one_switch_leave_nothing_to_choose(configured):
    [flow] = configured("from: h1, to: h2").flows
    assert flow.old == flow.new == Path.through(["s1"])


def test_of_two_hosts_the_source_is_the_other_one(configured):
    entry = "name: out, match: {ipv4_dst: 10.0.0.254}, demand: 1Mbps"
    [flow] = configured(entry, network=TWO_HOSTS).flows
    assert (flow.source, shown(flow)) == ("h1", "ipv4_dst=10.0.0.254")
    assert flow.new == Path.between("s1", "s2")


def test_a_default_route_lies_below_a_host_flow(configured):
    flows = configured(
        "name: outside, match: {ipv4_dst: 0.0.0.0/0}, to: gateway, demand: 1Mbps, old: [s1, s2]",
        "name: back, match: {ipv4_dst: 10.0.0.1}, demand: 1Mbps, old: [s2, 0x1]",
        network=TWO_HOSTS,
    ).flows
    assert [(flow.rank, str(flow.old)) for flow in flows] == [(-64, "s1 > s2"), (0, "s2 > s1")]


@pytest.mark.parametrize("port", ["LOCAL", "local", "0xfffffffe", "65534"])
def test_a_host_may_be_on_the_switchs_own_interface(configured, port):
    loaded = configured(network=edited("LOCAL", port, DIAMOND))
    assert loaded.network.hosts["v4"].port == LOCAL_PORT


def test_a_host_needs_one_address_or_the_other(read, configured):
    assert configured().network.hosts["h2"].ip is None
    [problem] = problems(
        read, edited(', mac: "02:00:00:00:00:02"', "", DIAMOND), load_configuration
    )
    assert 'host "h2": "ip" is missing' in problem and 'give its "mac"' in problem


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        (["from: h1, to: h44"], 'there is no host "h44". Did you mean "h4"?'),
        (["from: h1, to: 10.0.0.9"], "no host is known at 10.0.0.9"),
        (["from: h1, to: h1"], '"from" and "to" are both h1'),
        (["from: h1, to: v4"], "h1 and v4 have no kind of address in common"),
        (["from: h1, to: h4, old: [s2, s4]"], "h1 is on s1, but the path starts at s2"),
        (["from: h1, to: h4, old: [s1, s2]"], "h4 is on s4, but the path ends at s2"),
        (["name: x, match: {ipv4_dst: 10.0.0.4}, demand: 1bps"], '"from" is missing'),
        (["name: x, from: h1, match: {udp_dst: 7}, demand: 1bps"], '"to" is missing'),
        (["match: {udp_dst: 7}, to: h4, demand: 1bps, old: [s4]"], '"name" is missing'),
        (["from: h1, to: h4", "from: 10.0.0.1, to: h4"], "already has a flow of this name"),
        (["from: h1, to: h4, twin: x"], 'no other flow is named "x"'),
        (["from: h1, to: h4, avoid: s4"], "it cannot avoid s4"),
        (
            ["name: x, from: h1, to: h4, both_ways: true", "name: x-return, from: v4, to: v1"],
            'its return flow would be "x-return"',
        ),
    ],
)
def test_one_mistake_about_hosts_gives_one_message(read, entries, expected):
    [problem] = problems(read, with_flows(*entries), load_configuration)
    assert expected in problem


def test_offline_a_demand_and_a_link_back_are_needed(read):
    [problem] = problems(read, with_flows("from: h1, to: h4"))
    assert "Only the controller can measure it" in problem
    one_way = edited("between: [s1:2, s2:1]", "from: s1:2, to: s2:1", DIAMOND)
    entry = "from: h1, to: h4, demand: 1bps, both_ways: true, old: [s1, s2, s4]"
    [problem] = problems(read, with_flows(entry, network=one_way))
    assert "there is no link back from s2 to s1" in problem


def test_a_plan_routes_an_open_flow_and_is_verified_with_that_path(read):
    scenario = read(
        with_flows("name: x, from: h1, to: h4, demand: 1Mbps, both_ways: on, avoid: s2")
    )
    assert read(dump_scenario(scenario)) == scenario
    document = chronicle_ryu.plan(scenario).to_json()
    assert document["paths"] == {"x": ["s1:3", "s3:2", "s4"], "x-return": ["s4:4", "s3:1", "s1"]}
    assert chronicle_ryu.verify(*read(json.dumps(document), lambda f: load_plan(f, scenario))).safe
    del document["paths"]["x"]
    [problem] = problems(read, json.dumps(document), lambda file: load_plan(file, scenario))
    assert 'the plan gives flow "x" no path' in problem


def test_an_open_flow_that_fits_nowhere_is_refused_and_can_be_drawn(read):
    scenario = read(with_flows("name: x, from: h1, to: h4, demand: 11Mbps"))
    plan = chronicle_ryu.plan(scenario)
    assert plan.status is chronicle_ryu.Status.INFEASIBLE
    assert plan.reason.startswith('flow "x" needs a path, but each path from s1 to s4')
    assert picture_of(scenario, plan)["flows"] == []
    with pytest.raises(chronicle_ryu.InputError, match='flow "x" has no path'):
        chronicle_ryu.verify(scenario, plan)
