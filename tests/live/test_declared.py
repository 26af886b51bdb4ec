"""A configuration with no `connect`, on Open vSwitch: its flows work, and nothing else does."""

import pytest

from tests.support import dhcp
from tests.support.handbuilt import needs_open_vswitch
from tests.support.square import CABLES, flows, hosts, square

pytestmark = pytest.mark.live

CONFIGURATION = """
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}, s4: {dpid: 4}}
  hosts:
    h1: {switch: s1, port: 3, ip: 10.0.0.1}
    h2: {switch: s2, port: 3, ip: 10.0.0.2}
    h8: {switch: s3, port: 3, ip: 10.0.0.8}
    t1: {switch: s1, port: 4, ip: 10.0.10.1}
    t2: {switch: s2, port: 4, ip: 10.0.10.2}
    six1: {switch: s1, port: 5, ip: "fd00::1", mac: "02:00:00:00:00:21"}
    six2: {switch: s2, port: 5, ip: "fd00::2", mac: "02:00:00:00:00:22"}
    local: {switch: s4, port: LOCAL, ip: 10.0.0.30}
flows:
  - {name: backup, from: h1, to: h8, both_ways: true}
  - {name: t-out, match: {vlan_vid: 10, ipv4_dst: 10.0.10.2}, demand: 1Mbps, old: [s1, s2]}
  - {name: t-back, match: {vlan_vid: 10, ipv4_dst: 10.0.10.1}, demand: 1Mbps, old: [s2, s1]}
  - {name: six-out, match: {ipv6_dst: "fd00::2"}, demand: 1Mbps, old: [s1, s2]}
  - {name: six-back, match: {ipv6_dst: "fd00::1"}, demand: 1Mbps, old: [s2, s1]}
  - {name: manage, from: h2, to: local, both_ways: true}
"""
# A flow that matches on MAC addresses overlaps all of those above, so these are apart.
LEASES = """
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}, s4: {dpid: 4}}
  hosts:
    server: {switch: s3, port: 3, ip: 10.0.0.40, mac: "02:00:00:00:00:40"}
    laptop1: {switch: s1, port: 41, mac: "02:00:00:00:00:41"}
    laptop2: {switch: s1, port: 42, mac: "02:00:00:00:00:42"}
flows:
  - {name: office1, from: laptop1, to: server, both_ways: true}
  - {name: office2, from: laptop2, to: server, both_ways: true}
"""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with square(tmp_path_factory.mktemp("declared")) as network:
        (network.directory / "network.yaml").write_text(CONFIGURATION)
        network.start_controller("network.yaml")
        network.host("h1", "s1", 3, "10.0.0.1/24")
        network.host("h2", "s2", 3, "10.0.0.2/24")
        network.host("h8", "s3", 3, "10.0.0.8/24")
        network.tagged_host("t1", "s1", 4, "10.0.10.1/24", vlan=10)
        network.tagged_host("t2", "s2", 4, "10.0.10.2/24", vlan=10)
        network.ipv6_host("six1", "s1", 5, "fd00::1/64", mac="02:00:00:00:00:21")
        network.ipv6_host("six2", "s2", 5, "fd00::2/64", mac="02:00:00:00:00:22")
        network.local_host("local", "s4", "10.0.0.30/24")
        network.host("stranger", "s4", 3, "10.0.0.99/24")
        network.wait_for_links(CABLES)
        yield network


@needs_open_vswitch
def test_two_hosts_and_both_ways_are_a_whole_flow(network):
    assert network.pings("h1", "h8") == network.pings("h8", "h1") == 3
    paths = {flow["to"]: flow["path"] for flow in flows(network).values()}
    assert paths["h8"] in (["s1", "s2", "s3"], ["s1", "s4", "s3"])
    assert paths["h1"] == paths["h8"][::-1]


@needs_open_vswitch
def test_a_pair_with_no_flow_cannot_talk(network):
    for source, target in ("h2", "h8"), ("stranger", "h8"), ("h1", "stranger"):
        with network.traffic(source, target) as count:
            assert network.pings(source, target, patience=0.5) == 0
        assert count.received == 0
    assert not any(each.get("learnt") for each in (flows(network) | hosts(network)).values())


@needs_open_vswitch
def test_tagged_flows_need_no_static_arp(network):
    assert network.pings("t1", "t2") == 3


@needs_open_vswitch
def test_ipv6_flows_need_no_static_neighbours(network):
    assert network.pings("six1", "six2") == 3


@needs_open_vswitch
def test_a_host_can_be_declared_on_a_bridges_local_port(network):
    assert network.pings("h2", "local") == network.pings("local", "h2") == 3


@needs_open_vswitch
def test_hosts_declared_by_their_mac_addresses_get_leases_and_talk(tmp_path):
    with square(tmp_path) as network:
        (tmp_path / "network.yaml").write_text(LEASES)
        network.start_controller("network.yaml")
        network.host("server", "s3", 3, "10.0.0.40/24", mac="02:00:00:00:00:40")
        network.wait_for_links(CABLES)
        for name, number, broadcast_replies in ("laptop1", 41, True), ("laptop2", 42, False):
            mac, address = f"02:00:00:00:00:{number}", f"10.0.0.{number}"
            network.host(name, "s1", number, mac=mac)
            dhcp.lease(network, name, mac, "server", address, broadcast_replies=broadcast_replies)
            assert network.pings("server", name) == network.pings(name, "server") == 3
