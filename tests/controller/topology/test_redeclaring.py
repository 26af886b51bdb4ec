"""A changed configuration is taken on in place."""

from dataclasses import replace

import pytest

from chronicle_ryu.controller.switches.names import SwitchNames
from chronicle_ryu.controller.topology.ports import Role, SwitchPort
from chronicle_ryu.model.network import Host, LinkId, Switch
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import EchoRequest
from tests.support.simulated_hosts import SPARE_PORT, LearningNetwork, Station, declared_station

A, B, ONE = Station("leaf1", 11), Station("leaf2", 12), declared_station(1)


@pytest.fixture
def network():
    network = LearningNetwork(declared=True).start()
    network.introduce(A, B, ONE)
    assert network.talk(A, B)
    network.run_for(3 * SECOND)
    return network


def redeclare(network, settings=None, **parts):
    """An entry of None is removed. Returns the topology."""
    state = network.controller.state
    declared = state.topology.declared
    for part, entries in parts.items():
        merged = {**getattr(declared, part), **entries}
        declared = replace(declared, **{part: {k: v for k, v in merged.items() if v}})
    state.switches.redeclare(declared.switches, replace(state.switches.settings, **settings or {}))
    state.topology.redeclare(declared)
    return state.topology


def test_an_unchanged_file_forgets_nothing(network):
    topology, changed = network.controller.state.topology, []
    topology.hosts.on_change = changed.append
    links, hosts = topology.found(fresh=True).links, dict(topology.hosts.by_mac)
    redeclare(network)
    assert (topology.found().links, topology.hosts.by_mac, changed) == (links, hosts, [])
    assert {link.mtu for link in topology.found().links.values()} == {9000}


def test_a_link_has_what_is_now_declared_and_keeps_what_was_measured(network):
    one, other = LinkId("leaf1", "spine1"), LinkId("leaf1", "spine2")
    slower = replace(network.configuration.network.links[one], capacity=5000, buffer=700)
    found = redeclare(network, {"default_capacity": 9000}, links={one: slower, other: None}).found()
    [one], [other] = found.links_between(*one), found.links_between(*other)
    assert (one.capacity, one.buffer, one.delay, other.capacity) == (5000, 700, MILLISECOND, 9000)


@pytest.mark.parametrize("mac", [None, A.mac])
def test_a_learnt_host_that_is_declared_where_it_is_keeps_its_flows(network, mac):
    redeclare(network, hosts={"web": Host("web", A.switch, A.port, A.ip, mac)})
    network.run_for(200 * MILLISECOND)
    assert list(network.learnt()) == [f"web>{B.ip}"]
    assert network.walk(A, B)


@pytest.mark.parametrize(
    "entry",
    [None, Host("h-leaf1", "leaf3", SPARE_PORT, ONE.ip), Host("h-leaf1", "leaf1", 1, "10.9.9.9")],
    ids=["removed", "moved", "readdressed"],
)
def test_only_the_declared_host_that_changed_is_forgotten(network, entry):
    hosts, changed = network.controller.state.topology.hosts, []
    hosts.on_change = changed.append
    redeclare(network, hosts={"h-leaf1": entry})
    assert (changed, set(hosts.by_mac)) == ([ONE.mac], {A.mac, B.mac})
    assert hosts.owner(entry.ip if entry else ONE.ip, 0, network.now) == entry


def test_a_host_that_is_declared_with_its_mac_address_moves_with_the_file(network):
    entry = Host("web", "leaf3", SPARE_PORT, A.ip, A.mac)
    assert redeclare(network, hosts={"web": entry}).hosts.by_mac[A.mac] == entry
    assert network.learnt() == {}


def test_a_port_is_probed_only_while_it_is_not_a_declared_hosts(network):
    redeclare(network, hosts={"h-leaf3": Host("h-leaf3", "leaf3", SPARE_PORT, "10.0.0.3")})
    network.run_for(MILLISECOND)
    network.frames.clear()
    network.run_for(2 * SECOND)
    assert {port for switch, port, _ in network.frames if switch == "leaf3"} == {1}


def test_a_links_port_that_is_declared_a_hosts_is_no_link_until_that_is_undone(network):
    port = SwitchPort("leaf3", network.port("leaf3", "spine1"))
    hops = LinkId("leaf3", "spine1"), LinkId("spine1", "leaf3")
    topology = redeclare(network, hosts={"odd": Host("odd", *port, "10.9.9.9")})
    network.run_for(2 * SECOND)
    assert all(map(topology.is_down, hops))
    assert topology.roles.role(port, network.now) is Role.HOSTS
    redeclare(network, hosts={"odd": None})
    assert topology.roles.role(port, network.now) is Role.UNKNOWN
    network.run_for(200 * MILLISECOND)
    assert not any(map(topology.is_down, hops))


def test_learnt_hosts_go_when_only_declared_ones_may_talk(network):
    assert set(redeclare(network, {"connect": "declared"}).hosts.by_mac) == {ONE.mac}
    assert network.learnt() == {}


def test_a_shorter_probe_interval_fails_no_healthy_link_and_finds_a_cut_sooner(network, caplog):
    redeclare(network, {"probe_interval": 20 * SECOND})
    network.run_for(30 * SECOND)
    topology = redeclare(network, {"probe_interval": 100 * MILLISECOND})
    network.cut.add(("leaf3", network.port("leaf3", "spine1")))
    network.run_for(1200 * MILLISECOND)
    assert topology.is_down(LinkId("leaf3", "spine1"))
    assert caplog.text.count("is down") == 1


def test_an_open_channel_has_the_new_timeout_and_latency(network):
    switches = network.controller.state.switches
    slow = Switch("leaf1", network.switches["leaf1"].dpid, update_latency=7 * MILLISECOND)
    redeclare(network, {"reply_timeout": 9 * SECOND}, switches={"leaf1": slow})
    assert switches.channel("leaf1").request("", EchoRequest()).deadline == network.now + 9 * SECOND
    assert switches.update_latency("leaf1") == 7 * MILLISECOND


def test_a_switch_that_is_no_longer_declared_is_kept_only_if_it_has_connected(network):
    switches = network.controller.state.switches
    redeclare(network, switches={"spare": Switch("spare", 99)})
    assert switches.away() == ["spare"]
    redeclare(network, switches={"spare": None, "leaf3": None})
    assert (switches.away(), "leaf3" in switches.known()) == ([], True)


@pytest.mark.parametrize(
    ("fixed", "renames"),
    [({}, False), ({1: "s1", 2: "s2"}, False), ({1: "core"}, True), ({2: "s1"}, True)],
)
def test_a_known_switch_is_renamed_by_another_name_or_another_dpid(fixed, renames):
    assert SwitchNames({1: "s1"}, lambda dpid, name: None).would_rename(fixed) is renames
