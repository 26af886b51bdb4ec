"""Ports, MTUs and dead switches, on Open vSwitch."""

import pytest

from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

CONFIGURATION = """
controller: {default_capacity: 10Mbps, repair: true}
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}, s4: {dpid: 4}, s5: {dpid: 5}}
  hosts:
    h1: {switch: s1, port: 1, ip: 10.0.0.1}
    h2: {switch: s2, port: 1, ip: 10.0.0.2}
    h7: {switch: s2, port: 7, ip: 10.0.0.7}
  links: [{between: [s1, s5], capacity: 10Mbps, delay: 50ms}]
flows:
  - {name: out, match: {ipv4_dst: 10.0.0.2}, demand: 1Mbps, old: [s1, s2]}
  - {name: back, match: {ipv4_dst: 10.0.0.1}, demand: 1Mbps, old: [s2, s1]}
  - {name: nowhere, match: {ipv4_dst: 10.0.0.7}, demand: 1Mbps, old: [s2]}
"""


@pytest.fixture
def network(tmp_path):
    """s1 and s2 are joined directly, and by s3, s4 and, more slowly, s5."""
    (tmp_path / "network.yaml").write_text(CONFIGURATION)
    with Network(tmp_path) as network:
        for number in range(1, 6):
            network.switch(f"s{number}", number)
        network.cable("s1", 2, "s2", 2)
        for number in (3, 4, 5):
            network.cable("s1", number, f"s{number}", 1)
            network.cable(f"s{number}", 2, "s2", number)
        network.host("h1", "s1", 1, "10.0.0.1/24")
        network.host("h2", "s2", 1, "10.0.0.2/24")
        network.start_controller("network.yaml")
        network.wait_until_ready()
        yield network


def flows(network):
    return {flow["name"]: flow for flow in network.get("/v1/flows")["flows"]}


def pings(network, size=56):
    ping = "ping", "-c1", "-W1", "-s", size, "10.0.0.2"
    return network.run(*ping, on="h1", check=False).returncode == 0


def repaired_path(network):
    """Packets take a new path at its flips, before the repair ends and is recorded."""
    wait_until(lambda: pings(network), "pings")
    wait_until(
        lambda: all(each["finished"] for each in network.get("/v1/reroutes")["reroutes"]),
        "the repair to end",
    )
    out = flows(network)["out"]
    assert out["state"] == "ok"
    return out["path"]


def move(network, by, *flags, status=0):
    text = f"flows: [{{name: out, new: [s1, {by}, s2]}}, {{name: back, new: [s2, {by}, s1]}}]"
    (network.directory / "move.yaml").write_text(text)
    return network.chronicle("apply", "move.yaml", *flags, status=status)


@needs_open_vswitch
def test_ports_and_mtus_are_watched(network):
    assert (
        flows(network)["nowhere"]["state"] == "lost: there is no port 7 of s2, where h7 should be"
    )
    assert "there is no port 7 of s2, where h7 should be" in network.get("/v1/status")["warnings"]

    def mtus():
        return {(k["from"], k["to"]): k["mtu"] for k in network.get("/v1/topology")["links"]}

    wait_until(lambda: set(mtus().values()) == {1500}, "the MTUs")
    for interface in ("s1-p3", "s3-p1"):
        network.run("ip", "link", "set", interface, "mtu", "1400")
    wait_until(lambda: mtus()["s1", "s3"] == mtus()["s3", "s1"] == 1400, "the smaller MTU")
    assert "from an MTU of 1500 to 1400" in move(network, "s3", status=1)["reason"]
    assert pings(network, 1472)
    move(network, "s3", "--allow-smaller-mtu")
    assert (pings(network), pings(network, 1472)) == (True, False)

    network.run("ip", "link", "set", "s2-p1", "down")
    wait_until(lambda: flows(network)["out"]["state"].startswith("lost: port 1 of s2"), "the loss")


@needs_open_vswitch
def test_flows_stay_on_a_switch_that_forwards_and_leave_a_dead_one_by_a_healthy_way(network):
    move(network, "s3")
    network.vsctl("del-br", "s4")
    with network.traffic("h1", "h2") as count:
        network.dial("s3", "tcp:127.0.0.1:9")  # nothing listens there, and s3 keeps its rules
        network.run("ip", "link", "set", "s1-p2", "down")
        wait_until(lambda: "s4 is away" in network.controller.log(), "s4's links to go down")
        network.run("sleep", "2")
    assert (count.lost, flows(network)["out"]["path"]) == (0, ["s1", "s3", "s2"])
    network.vsctl("del-br", "s3")
    assert repaired_path(network) == ["s1", "s5", "s2"]


@needs_open_vswitch
def test_a_repair_goes_round_full_switches(network):
    for name in ("s3", "s4"):
        network.vsctl(
            *("--", "--id=@t", "create", "Flow_Table", "flow_limit=1", "overflow_policy=refuse"),
            *("--", "set", "bridge", name, "flow_tables=0=@t"),
        )
    network.run("ip", "link", "set", "s1-p2", "down")
    assert repaired_path(network) == ["s1", "s5", "s2"]
