"""On Open vSwitch: oversized datagrams, and hosts that find each other with no controller."""

import socket

import pytest

from tests.support.handbuilt import needs_open_vswitch
from tests.support.processes import wait_until
from tests.support.square import CABLES, flows, square

pytestmark = pytest.mark.live

CONFIGURATION = """
controller: {connect: all, default_capacity: 100Mbps}
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}, s4: {dpid: 4}}
  hosts:
    h1: {switch: s1, port: 3, ip: 10.0.0.1}
    h2: {switch: s3, port: 3, ip: 10.0.0.2}
    six1: {switch: s1, port: 4, ip: "fd00::1"}
    six2: {switch: s3, port: 4, ip: "fd00::2"}
flows:
  - {name: four, from: h1, to: h2, match: {udp_dst: 9000}, demand: 1Mbps, old: [s1, s2, s3]}
  - {name: six, from: six1, to: six2, match: {udp_dst: 9000}, demand: 1Mbps, old: [s1, s2, s3]}
"""
DECLARED, LEARNT = [("h1", "h2"), ("six1", "six2")], [("h3", "h4")]


def arrives(network, source, target, size=4000):
    address = network.addresses[target]
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with (
        network.socket(socket.SOCK_DGRAM, on=source, family=family) as sender,
        network.socket(socket.SOCK_DGRAM, on=target, family=family) as receiver,
    ):
        receiver.bind((address, 9000))
        receiver.settimeout(20)
        sender.sendto(bytes(size), (address, 9000))
        return len(receiver.recv(size)) == size


def is_refreshed(network, source, target):
    """Have the host check its neighbour at once, as it would every half minute."""
    entry = network.addresses[target], "dev", "eth0"
    network.run("ip", "neighbour", "change", *entry, "nud", "probe", on=source)

    def state():
        return network.run("ip", "neighbour", "show", *entry, on=source).stdout.split()[-1]

    wait_until(lambda: state() != "PROBE", f"{source} to check on {target}")
    return state() == "REACHABLE"


@needs_open_vswitch
def test_one_way_flows_carry_fragments_after_a_drain_and_with_no_controller(tmp_path):
    with square(tmp_path) as network:
        (tmp_path / "network.yaml").write_text(CONFIGURATION)
        network.start_controller("network.yaml")
        for number, (switch, port) in enumerate([("s1", 3), ("s3", 3), ("s1", 5), ("s3", 5)], 1):
            network.host(f"h{number}", switch, port, f"10.0.0.{number}/24")
        network.ipv6_host("six1", "s1", 4, "fd00::1/64")
        network.ipv6_host("six2", "s3", 4, "fd00::2/64")
        network.wait_for_links(CABLES)
        for pair in DECLARED:
            assert arrives(network, *pair)
        wait_until(
            lambda: arrives(network, "h3", "h4", 10) and "10.0.0.3>10.0.0.4" in flows(network),
            "a learnt flow",
        )

        assert network.chronicle("drain", "s2")["state"] == "done"
        assert set(flows(network)) == {"four", "six", "10.0.0.3>10.0.0.4"}
        network.kill_controller()
        network.vsctl("del-br", "s2")
        for pair in (*DECLARED, *LEARNT):
            assert is_refreshed(network, *pair) and arrives(network, *pair), pair
        for source, target in DECLARED:
            network.run("ip", "neighbour", "flush", "all", on=source)
            assert arrives(network, source, target)
