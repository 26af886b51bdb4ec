from dataclasses import replace
from pathlib import Path

import pytest

from chronicle_ryu.config import dump_scenario, load_configuration, load_scenario, read_reroute
from chronicle_ryu.lab.demo import paper_example
from chronicle_ryu.lab.layout import CableEnd, lay_out
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from tests.support.lab import CONFIGS, ring

CASES = sorted((Path(__file__).parents[1] / "cases").glob("*.yaml"))


def wires(*links):
    return lay_out(Scenario(Network.of(links))).wires


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_any_offline_scenario_gives_a_configuration_that_the_controller_accepts(case, tmp_path):
    scenario = load_scenario(case)
    layout = lay_out(scenario)
    file = tmp_path / "controller.yaml"
    file.write_text(dump_scenario(layout.configuration()))
    configuration = load_configuration(file)
    assert all(link.delay is None for link in configuration.network.links.values())
    assert [flow.old for flow in configuration.flows] == [flow.old for flow in scenario.flows]
    for switch in configuration.network.switches:
        assert len(set(layout.ports(switch))) == len(layout.ports(switch))


def test_a_one_way_link_is_one_cable_alike_in_both_directions():
    there, back = wires(Link("a", "b", 1000, 7))
    assert back == there._replace(source=there.target, target=there.source)


def test_two_opposite_links_share_a_cable_and_keep_their_own_delays():
    there, back = wires(Link("a", "b", 1000, 7), Link("b", "a", 1000, 9, source_port=4))
    assert (there.target, there.delay) == (CableEnd("b", 4), 7)
    assert (back.source, back.target, back.delay) == (CableEnd("b", 4), there.source, 9)


def test_parallel_links_are_separate_cables():
    links = [Link("a", "b", 1000, 7, source_port=port) for port in (3, 5)]
    assert len({wire.source for wire in wires(*links)}) == 4
    assert len(lay_out(Scenario(Network.of(links))).scenario.network.links) == 4


def test_what_the_scenario_declares_is_kept():
    scenario = ring()
    built = lay_out(scenario).scenario
    assert built.network == scenario.network
    assert [flow.match for flow in built.flows] == [flow.match for flow in scenario.flows]


def test_a_link_without_a_delay_cannot_be_built():
    with pytest.raises(InputError, match="a -> b: give it a delay"):
        wires(Link("a", "b", 1000, None))


def test_the_example_configuration_and_reroute_describe_the_demos_flows():
    example = paper_example()
    configuration = load_configuration(CONFIGS / "paper-network.yaml")
    network = replace(configuration.network, links=example.network.links)
    text = (CONFIGS / "paper-reroute.yaml").read_bytes()
    reroute = read_reroute(text, "reroute.yaml", network, configuration.flows)
    assert [(flow.old, flow.new) for flow in reroute.flows] == [
        (flow.old, flow.new) for flow in example.flows
    ]


def test_a_flow_that_is_yet_to_be_added_gets_hosts_and_is_not_installed(tmp_path):
    (tmp_path / "add.yaml").write_text(
        "network: {links: [{between: [a, b], capacity: 1Mbps, delay: 1ms}]}\n"
        "flows: [{name: late, match: {ipv4_dst: 10.0.0.9}, demand: 1Mbps, new: [a, b]}]"
    )
    layout = lay_out(load_scenario(tmp_path / "add.yaml"))
    assert layout.sources["late"].switch == "a"
    assert layout.configuration().flows == ()


def test_a_host_with_an_ipv6_address_is_refused_by_name(tmp_path):
    (tmp_path / "six.yaml").write_text(
        "network:\n"
        "  switches: {a: {dpid: 1}, b: {dpid: 2}}\n"
        "  hosts: {six: {switch: a, port: 1, ip: 'fd00::1'}}\n"
        "  links: [{between: [a, b], capacity: 1Mbps, delay: 1ms}]\n"
        "flows: [{name: f, demand: 1Mbps, old: [a, b]}]"
    )
    with pytest.raises(InputError, match='"six": give it an IPv4 address'):
        lay_out(load_scenario(tmp_path / "six.yaml"))
