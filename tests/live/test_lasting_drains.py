"""A drain on Open vSwitch is remembered when a repair comes, even after a restart."""

import pytest

from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.processes import wait_until
from tests.support.square import flows

CONFIGURATION = """
controller: {default_capacity: 10Mbps, repair: true}
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}, s4: {dpid: 4}}
  hosts:
    h1: {switch: s1, port: 1, ip: 10.0.0.1}
    h2: {switch: s2, port: 1, ip: 10.0.0.2}
  links: [{between: [s1, s4], capacity: 10Mbps, delay: 50ms}]
flows:
  - {name: out, match: {ipv4_dst: 10.0.0.2}, demand: 1Mbps, old: [s1, s3, s2]}
  - {name: back, match: {ipv4_dst: 10.0.0.1}, demand: 1Mbps, old: [s2, s3, s1]}
"""


def carries(network, switch):
    return network.ofctl("dump-flows", switch).count("nw_dst=10.0.0.")


@pytest.mark.live
@needs_open_vswitch
def test_a_repair_takes_the_slow_way_rather_than_a_drained_switch(tmp_path):
    with Network(tmp_path) as network:
        for dpid in 1, 2, 3, 4:
            network.switch(f"s{dpid}", dpid)
        network.cable("s1", 2, "s2", 2)
        for port in 3, 4:
            network.cable("s1", port, f"s{port}", 1)
            network.cable(f"s{port}", 2, "s2", port)
        network.host("h1", "s1", 1, "10.0.0.1/24")
        network.host("h2", "s2", 1, "10.0.0.2/24")
        (tmp_path / "network.yaml").write_text(CONFIGURATION)
        network.start_controller("network.yaml")
        network.wait_for_links(5)
        network.chronicle("drain", "s3")
        assert (carries(network, "s3"), carries(network, "s4")) == (0, 0)
        network.kill_controller()
        network.start_controller("network.yaml")
        network.wait_for_links(5)

        network.run("ip", "link", "set", "s1-p2", "down")
        wait_until(lambda: all("s4" in f["path"] for f in flows(network).values()), "the repair")
        assert network.pings("h1", "h2") == 3
        assert (carries(network, "s3"), carries(network, "s4")) == (0, 2)
        wait_until(lambda: network.get("/v1/status")["drains"][0]["safe_to_unplug"], "s3 to empty")

        network.chronicle("undrain", "s3", "--restore")
        assert (carries(network, "s3"), carries(network, "s4")) == (2, 0)
        assert network.pings("h1", "h2") == 3
