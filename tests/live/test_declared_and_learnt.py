"""A configuration with `connect: all`, on Open vSwitch: declared and learnt side by side."""

import re
import socket

import pytest

from tests.support import dhcp
from tests.support.handbuilt import needs_open_vswitch
from tests.support.processes import wait_until
from tests.support.square import CABLES, flows, hosts, square

pytestmark = pytest.mark.live

VAULT, LAPTOP = "02:00:00:00:00:05", "02:00:00:00:00:41"
OUTSIDE = "198.51.100.1"  # an address of the gateway's own, which stands for the Internet
CONFIGURATION = f"""
controller: {{connect: all}}
network:
  switches: {{s1: {{dpid: 1}}, s2: {{dpid: 2}}, s3: {{dpid: 3}}, s4: {{dpid: 4}}}}
  hosts:
    h1: {{switch: s1, port: 3, ip: 10.0.0.1}}
    gateway: {{switch: s3, port: 3, ip: 10.0.0.254}}
    vault: {{switch: s4, port: 3, ip: 10.0.0.5, mac: "{VAULT}"}}
    web: {{switch: s2, port: 4, ip: 10.0.0.80}}
    laptop: {{switch: s4, port: 4, mac: "{LAPTOP}"}}
flows:
  - {{name: outside, match: {{ipv4_dst: 0.0.0.0/0}}, to: gateway, demand: 1Mbps, old: [s1, s2, s3]}}
  - {{name: back, match: {{ipv4_dst: 10.0.0.1}}, demand: 1Mbps, old: [s3, s2, s1]}}
  - name: http
    match: {{ipv4_src: 10.0.0.1, ipv4_dst: 10.0.0.80, tcp_dst: 80}}
    demand: 1Mbps
    old: [s1, s4, s3, s2]
"""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with square(tmp_path_factory.mktemp("both")) as network:
        (network.directory / "network.yaml").write_text(CONFIGURATION)
        network.start_controller("network.yaml")
        network.host("h1", "s1", 3, "10.0.0.1/24")
        network.host("h2", "s2", 3, "10.0.0.2/24")
        network.host("web", "s2", 4, "10.0.0.80/24")
        network.host("gateway", "s3", 3, "10.0.0.254/24")
        network.host("vault", "s4", 3, "10.0.0.5/24", mac=VAULT)
        network.run("ip", "address", "add", OUTSIDE, "dev", "lo", on="gateway")
        network.run("ip", "route", "add", "default", "via", "10.0.0.254", on="h1")
        network.wait_for_links(CABLES)
        yield network


def packets(network, switch, match):
    table = network.ofctl("dump-flows", switch, match)
    return sum(map(int, re.findall(r"n_packets=(\d+)", table)))


@needs_open_vswitch
def test_a_default_route_a_learnt_pair_and_one_tcp_port_each_get_their_own_packets(network):
    assert network.pings("h1", OUTSIDE) == 3
    for target in "h2", "web", "vault":  # the first two lie on the default route's path
        assert network.pings("h1", target) == 3, target
    assert network.pings("h2", "vault") == 3  # and this pair has to cross it
    assert network.pings("h1", OUTSIDE) == 3
    assert flows(network)["h1>10.0.0.2"]["learnt"]
    assert packets(network, "s4", "tcp,tp_dst=80") == 0

    with network.socket(on="web") as server, network.socket(on="h1") as client:
        server.bind(("10.0.0.80", 80))
        server.listen()
        client.settimeout(5)
        client.connect(("10.0.0.80", 80))
    wait_until(lambda: packets(network, "s4", "tcp,tp_dst=80"), "TCP on its own, longer path", 10)


@needs_open_vswitch
@pytest.mark.parametrize(("port", "mac"), [(5, None), (6, VAULT)], ids=["IP", "IP and MAC"])
def test_no_host_can_take_over_a_declared_address(network, port, mac):
    twin = f"twin{port}"
    network.host(twin, "s2", port, "10.0.0.5/24", mac=mac)
    assert network.pings("h2", "vault") == 3
    with network.socket(socket.SOCK_DGRAM, on=twin) as misled:
        misled.bind(("10.0.0.5", 5001))
        misled.setblocking(False)
        with network.traffic("h2", "vault") as count:
            network.pings(twin, "h2", patience=0.5)  # Its ARP request claims the address.
            network.run("ip", "neigh", "flush", "all", on="h2")
            assert network.pings("h2", "vault") == 3
        with pytest.raises(BlockingIOError):
            misled.recv(64)
    assert count.lost == 0
    claiming = [name for name, host in hosts(network).items() if host["ip"] == "10.0.0.5"]
    assert (claiming, hosts(network)["vault"]["switch"]) == (["vault"], "s4")
    network.run("ip", "link", "set", "eth0", "down", on=twin)


@needs_open_vswitch
def test_a_host_declared_by_its_mac_address_gets_a_lease_from_a_learnt_one(network):
    network.host("laptop", "s4", 4, mac=LAPTOP)
    dhcp.lease(network, "laptop", LAPTOP, "h2", "10.0.0.41", broadcast_replies=False)
    assert network.pings("web", "laptop") == 3
    assert hosts(network)["laptop"]["learnt"] is False
