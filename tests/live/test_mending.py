"""Rules that are deleted behind the controller's back, on Open vSwitch, judged by packets."""

import pytest

from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.processes import wait_until

CONFIGURATION = """
controller: {default_capacity: 10Mbps, table: %d}
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}}
  hosts:
    h1: {switch: s1, port: 1, ip: 10.0.0.1}
    h2: {switch: s2, port: 1, ip: 10.0.0.2}
flows:
  - {name: out, match: {ipv4_dst: 10.0.0.2}, demand: 1Mbps, old: [s1, s2], new: [s1, s3, s2]}
  - {name: back, match: {ipv4_dst: 10.0.0.1}, demand: 1Mbps, old: [s2, s1], new: [s2, s3, s1]}
"""


@pytest.mark.live
@needs_open_vswitch
@pytest.mark.parametrize(("protocols", "table"), [("OpenFlow13,OpenFlow15", 0), ("OpenFlow13", 7)])
def test_a_deleted_rule_and_a_wiped_table_are_put_back(tmp_path, protocols, table):
    (tmp_path / "network.yaml").write_text(CONFIGURATION % table)
    with Network(tmp_path) as network:
        for dpid in 1, 2, 3:
            network.switch(f"s{dpid}", dpid, protocols=protocols)
            if table:
                network.add_rules(f"s{dpid}", [f"table=0,priority=0,actions=goto_table:{table}"])
        network.cable("s1", 2, "s2", 2)
        network.cable("s1", 3, "s3", 1)
        network.cable("s3", 2, "s2", 3)
        network.host("h1", "s1", 1, "10.0.0.1/24")
        network.host("h2", "s2", 1, "10.0.0.2/24")
        controller = network.start_controller("network.yaml")
        network.wait_for_links(3)
        before = network.rules("s2")

        for what, said in (
            ("ip,nw_dst=10.0.0.2", "put back on s2 the missing rule of out"),
            (f"table={table}", "the table of s2 was wiped"),
        ):
            network.ofctl("del-flows", "s2", what)
            controller.wait_for(said)
            assert network.rules("s2") == before
            wait_until(lambda: network.pings("h1", "h2", patience=1) == 3, "pings")
        assert "is down" not in controller.log()
        assert 'chronicle_mends_total{kind="table"} 1.0' in network.request("GET", "/metrics")[1]

        assert network.chronicle("apply", "network.yaml")["state"] == "done"
        assert len(network.rules("s3", f"table={table},ip")) == 2
        assert network.pings("h1", "h2") == 3

        network.add_rules("s3", [f"table={table},priority=50000,ip,in_port=1,actions=drop"])
        controller.wait_for(r"on s3 are shadowed .*priority 50000.*affects out\n")
