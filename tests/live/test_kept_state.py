"""On Open vSwitch, with no configuration: what keeps a drain, what ends it, and what blocks it."""

import pytest

from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

CABLES = ("s1", 2, "s2", 2), ("s1", 3, "s3", 1), ("s3", 2, "s2", 3)
# It calls the drained switch by another name.
FIRST_CONFIGURATION = "network: {switches: {s1: {dpid: 1}, s2: {dpid: 2}, spare: {dpid: 3}}}"


def triangle(network, protocols="OpenFlow13,OpenFlow15"):
    for dpid in 1, 2, 3:
        network.switch(f"s{dpid}", dpid, protocols=protocols)
    for cable in CABLES:
        network.cable(*cable)


def drains(network):
    return {each["place"]: each for each in network.get("/v1/status")["drains"]}


def wait_until_safe(network, place):
    wait_until(lambda: drains(network).get(place, {}).get("safe_to_unplug"), f"{place} to be safe")


@needs_open_vswitch
def test_a_drain_outlasts_a_restart_and_a_first_configuration_but_not_its_network(tmp_path):
    with Network(tmp_path) as network:
        triangle(network)
        network.start_controller()
        network.wait_for_links(3)
        network.chronicle("drain", "s3")
        network.kill_controller()
        network.start_controller()
        network.wait_until_ready()
        wait_until_safe(network, "s3")

        network.kill_controller()
        (tmp_path / "network.yaml").write_text(FIRST_CONFIGURATION)
        network.start_controller("network.yaml")
        network.wait_until_ready()
        wait_until_safe(network, "spare")

        network.vsctl("del-br", "s1", "--", "del-br", "s2", "--", "del-br", "s3")
        for switch, port, _, _ in CABLES:
            network.run("ip", "link", "del", f"{switch}-p{port}")
        triangle(network)
        wait_until(lambda: not drains(network), "the last network's drain to end")
        network.wait_for_links(3)
        assert "Traceback" not in network.controller.log()


@needs_open_vswitch
@pytest.mark.parametrize("protocols", ["OpenFlow13", "OpenFlow13,OpenFlow15"])
def test_foreign_traffic_is_followed_through_a_later_table_and_groups_to_its_link(
    tmp_path, protocols
):
    with Network(tmp_path) as network:
        triangle(network, protocols)
        network.host("h1", "s1", 1, "10.0.0.1/24")
        network.start_controller()
        network.wait_for_links(3)
        network.ofctl("add-group", "s1", "group_id=2,type=ff,bucket=watch_port:3,output:3")
        network.ofctl("add-group", "s1", "group_id=1,type=select,bucket=weight:2,group:2")
        theirs = "udp,nw_dst=10.0.0.9"
        network.add_rules(
            "s1",
            [
                f"priority=900,{theirs},actions=goto_table:4",
                f"table=4,{theirs},actions=write_actions(group:1)",
            ],
        )
        network.run(
            "ip", "neigh", "add", "10.0.0.9", "lladdr", "2:0:0:0:0:9", "dev", "eth0", on="h1"
        )
        network.run("bash", "-c", "echo >/dev/udp/10.0.0.9/9", on="h1")
        network.chronicle("drain", "s1", "s2")
        network.chronicle("drain", "s1", "s3")
        wait_until(lambda: drains(network)["s1 <-> s3"]["state"] == "in use", "the traffic to show")
        assert "by a rule on s1 (table 4," in drains(network)["s1 <-> s3"]["obstacles"][0]
        wait_until_safe(network, "s1 <-> s2")
        network.ofctl("del-flows", "s1", "table=4")
        wait_until_safe(network, "s1 <-> s3")
