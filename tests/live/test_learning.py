"""A controller with no configuration, on Open vSwitch, judged by packets and tables."""

import contextlib
import re
import socket
import time

import pytest

from tests.support import dhcp
from tests.support.handbuilt import needs_open_vswitch
from tests.support.processes import wait_until
from tests.support.square import CABLES, SWITCHES, flows, hosts, square

pytestmark = pytest.mark.live


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """Host hN is on sN. A test that needs more hosts gives them ports and addresses of its own."""
    with square(tmp_path_factory.mktemp("learning")) as network:
        network.start_controller()
        for n, switch in enumerate(SWITCHES, 1):
            network.host(f"h{n}", switch, 3, f"10.0.0.{n}/24", mac=mac(n))
        network.wait_for_links(CABLES)
        yield network


def mac(number):
    return f"02:00:00:00:00:{number:02x}"


def talk_until_learnt(network, one, other):
    """Just after a switch has connected, the controller carries packets, and chooses no path."""
    ends = network.addresses[one], network.addresses[other]

    def learnt():
        assert network.pings(one, other) == 3
        return flows(network).keys() >= {">".join(ends), ">".join(ends[::-1])}

    wait_until(learnt, "a flow each way", 10)
    assert network.pings(one, other) == 3


def static_arp(network, host, number):
    entry = (f"10.0.0.{number}", "lladdr", mac(number), "dev", "eth0")
    network.run("ip", "neigh", "replace", *entry, on=host)


@needs_open_vswitch
def test_a_pair_that_talks_is_listed_and_has_rules_along_its_path(network):
    talk_until_learnt(network, "h1", "h3")
    listed = {host["name"]: host for host in network.chronicle("hosts")["hosts"]}["10.0.0.3"]
    assert listed.items() >= {"switch": "s3", "port": 3, "mac": mac(3), "learnt": True}.items()
    listed = {flow["name"]: flow for flow in network.chronicle("flows")["flows"]}
    for source, target in (1, 3), (3, 1):
        flow = listed[f"10.0.0.{source}>10.0.0.{target}"]
        assert (flow["learnt"], len(flow["path"])) == (True, 3)
        match = f"dl_src={mac(source)},dl_dst={mac(target)}"
        assert {name for name in SWITCHES if network.rules(name, match)} == set(flow["path"])


@needs_open_vswitch
def test_each_broadcast_reaches_every_other_host_once_in_spite_of_the_loop(network):
    with contextlib.ExitStack() as stack:
        ears = {}
        for host in "h1", "h2", "h3", "h4":
            ear = network.socket(socket.SOCK_DGRAM, on=host, family=socket.AF_PACKET)
            ears[host] = stack.enter_context(ear)
            ear.bind(("eth0", 0x0800))
            ear.setblocking(False)
        heard = {host: [] for host in ears}

        def listen():
            for host, ear in ears.items():
                with contextlib.suppress(BlockingIOError):
                    while len(heard[host]) < 1000:
                        heard[host] += ear.recv(1500).split(b"broadcast ")[1:]
            return heard

        sender = stack.enter_context(network.socket(socket.SOCK_DGRAM, on="h1"))
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sent = [b"%d" % number for number in range(10)]
        for number in sent:
            sender.sendto(b"broadcast " + number, ("10.0.0.255", 5002))
        wait_until(lambda: sum(map(len, listen().values())) >= 30, "the broadcasts", 10)
        time.sleep(0.5)  # for copies that went round the loop
        assert listen() == {"h1": [], "h2": sent, "h3": sent, "h4": sent}


@needs_open_vswitch
def test_the_first_packet_reaches_a_host_that_has_never_spoken(network):
    network.host("first", "s1", 4, "10.0.0.11/24", mac=mac(11))
    network.host("silent", "s3", 4, "10.0.0.12/24", mac=mac(12))
    static_arp(network, "first", 12)
    static_arp(network, "silent", 11)
    wait_until(
        lambda: re.search(r"s3-p4.*\n.*\n.*LIVE", network.ofctl("dump-ports-desc", "s3")),
        "the switch to notice the silent host's carrier",
    )
    assert network.pings("first", "silent", 1) == 1


@needs_open_vswitch
def test_hosts_on_a_vlan_talk(network):
    network.tagged_host("t1", "s1", 5, "10.0.10.1/24", vlan=10)
    network.tagged_host("t2", "s3", 5, "10.0.10.2/24", vlan=10)
    assert network.pings("t1", "t2") == 3


@needs_open_vswitch
def test_ipv6_hosts_find_each_other(network):
    network.ipv6_host("six1", "s1", 6, "fd00::1/64", mac=mac(21))
    network.ipv6_host("six2", "s3", 6, "fd00::2/64", mac=mac(22))
    assert network.pings("six1", "six2") == 3
    assert hosts(network)[mac(22)]["ip"] == "fd00::2"


@needs_open_vswitch
def test_a_host_on_a_bridges_local_port_is_found_and_talks(network):
    network.local_host("local", "s2", "10.0.0.30/24")
    assert network.pings("h4", "local") == 3
    assert network.pings("local", "h2") == 3


@needs_open_vswitch
@pytest.mark.parametrize(("number", "broadcast_replies"), [(41, True), (42, False)])
def test_a_host_gets_its_address_from_another_by_dhcp(network, number, broadcast_replies):
    client, address = f"client{number}", f"10.0.0.{number}"
    network.host(client, "s1", number, mac=mac(number))
    dhcp.lease(network, client, mac(number), "h3", address, broadcast_replies=broadcast_replies)
    assert network.pings("h2", client) == 3
    assert network.pings(client, "h3") == 3
    assert hosts(network)[address]["mac"] == mac(number)


@needs_open_vswitch
@pytest.mark.parametrize(
    ("number", "switch", "old_port_goes_down"),
    [(51, "s4", True), (52, "s4", False), (53, "s1", False), (54, "s2", False)],
    ids=["unplugged", "to another switch", "on its own switch", "to its peer's switch"],
)
def test_a_host_that_moves_is_reachable_within_2_s_of_its_next_packet(
    network, number, switch, old_port_goes_down
):
    """Two namespaces with one MAC address stand for the host before and after."""
    before, after, address = f"before{number}", f"after{number}", f"10.0.0.{number}"
    network.host(before, "s1", number, f"{address}/24", mac=mac(number))
    network.host(after, switch, number + 10, mac=mac(number))
    assert network.pings("h2", before) == network.pings("h3", before) == 3

    network.run("ip", "address", "flush", "eth0", on=before)
    if old_port_goes_down:
        network.run("ip", "link", "set", "eth0", "down", on=before)
    network.run("ip", "address", "add", f"{address}/24", "dev", "eth0", on=after)
    static_arp(network, after, 2)  # so that its next packet is one that had rules already
    with network.socket(socket.SOCK_DGRAM, on=after) as sender:
        sender.sendto(b"here", ("10.0.0.2", 9))
    network.run("ping", "-c1", "-i0.1", "-w2", address, on="h3")
    assert network.pings("h2", address) == 3
    moved = hosts(network)[address]
    assert (moved["switch"], moved["port"]) == (switch, number + 10)


@needs_open_vswitch
def test_learnt_traffic_loses_nothing_while_the_controller_is_killed_and_restarted(network):
    names = "10.0.0.1>10.0.0.3", "10.0.0.4>10.0.0.2"
    talk_until_learnt(network, "h1", "h3")
    talk_until_learnt(network, "h4", "h2")
    paths = [flows(network)[name]["path"] for name in names]
    with network.traffic("h1", "h3") as one, network.traffic("h4", "h2") as other:
        network.kill_controller()
        network.start_controller()
        network.wait_for_links(CABLES)
        wait_until(
            lambda: all(flows(network).get(name, {}).get("rate_bps") for name in names),
            "the new controller to measure the flows",
        )
    assert (one.lost, one.duplicates, other.lost, other.duplicates) == (0, 0, 0, 0)
    assert [flows(network)[name]["path"] for name in names] == paths
    assert network.pings("h1", "h4") == 3


@needs_open_vswitch
def test_what_topology_writes_is_a_configuration_that_needs_no_editing(network):
    talk_until_learnt(network, "h1", "h3")
    written = network.run("chronicle", "topology", "--yaml").stdout
    (network.directory / "written.yaml").write_text(written)
    network.run("chronicle", "check", "written.yaml")
    with network.traffic("h1", "h3") as count:
        network.kill_controller()
        network.start_controller("written.yaml")
        network.wait_for_links(CABLES)
        assert network.pings("h2", "h3") == 3
    assert count.lost == 0
    assert {switch["name"] for switch in network.get("/v1/status")["switches"]} == set(SWITCHES)
