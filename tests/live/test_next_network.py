"""A lab builds one network after another, and leaves its controller running."""

import pytest

from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.processes import wait_until


@pytest.mark.live
@needs_open_vswitch
@pytest.mark.parametrize(
    "second", [{"s2": 1, "edge": 2}, {"s1": 7, "s2": 8}], ids=["names", "dpids"]
)
def test_the_next_network_on_a_running_controller_goes_by_its_own_names(tmp_path, second):
    def build(switches, port, hosts):
        for name, dpid in switches.items():
            network.switch(name, dpid)
        one, other = switches
        network.cable(one, port, other, port)
        for number, (host, switch) in enumerate(zip(hosts, switches, strict=True), 1):
            network.host(host, switch, port + 1, f"10.0.0.{number}/24")

        def found():
            links = network.get("/v1/topology")["links"]
            return {(link["from"], link["to"]) for link in links} == {(one, other), (other, one)}

        wait_until(found, "just this network's links")
        assert network.pings(*hosts) == 3
        listed = network.get("/v1/status")["switches"]
        assert {each["name"]: int(each["dpid"], 16) for each in listed} == switches

    with Network(tmp_path) as network:
        network.start_controller()
        network.wait_until_ready()
        build({"s1": 1, "s2": 2}, 1, ("h1", "h2"))
        network.vsctl("del-br", "s1", "--", "del-br", "s2")
        build(second, 3, ("h3", "h4"))


@pytest.mark.live
@needs_open_vswitch
def test_two_switches_that_report_one_name_both_get_one_and_keep_it(tmp_path):
    with Network(tmp_path) as network:
        for dpid in 1, 2:
            network.switch(f"s{dpid}", dpid)
            network.vsctl("set", "bridge", f"s{dpid}", "other_config:dp-desc=twin")
        network.cable("s1", 1, "s2", 1)
        network.start_controller()
        network.wait_for_links(1)
        names = {each["name"] for each in network.get("/v1/status")["switches"]}
        assert names in ({"twin", "s1"}, {"twin", "s2"})
        assert "afresh" not in network.controller.log()


@pytest.mark.live
@needs_open_vswitch
def test_the_next_network_may_have_hosts_on_the_ports_that_had_links(tmp_path):
    def build(link_port, host_port, hosts):
        for dpid, host in enumerate(hosts, 1):
            network.switch(f"s{dpid}", dpid, controller=None)
            network.host(host, f"s{dpid}", host_port, f"10.0.0.{dpid}/24")
        network.cable("s1", link_port, "s2", link_port)
        network.dial("s1")
        network.dial("s2")

        def found():
            links = network.get("/v1/topology")["links"]
            return [(link["from_port"], link["up"]) for link in links] == [(link_port, True)] * 2

        wait_until(found, "just this network's links")
        assert network.pings(*hosts) == 3
        assert len(network.get("/v1/hosts")["hosts"]) == 2

    with Network(tmp_path) as network:
        network.start_controller()
        network.wait_until_ready()
        build(1, 2, ("h1", "h2"))
        network.vsctl("del-br", "s1", "--", "del-br", "s2")
        for interface in "s1-p1", "s1-p2", "s2-p2":
            network.run("ip", "link", "del", interface)
        build(2, 1, ("h3", "h4"))
