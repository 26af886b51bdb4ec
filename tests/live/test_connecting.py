"""How bridges come to the controller, on Open vSwitch."""

import re

import pytest

from tests.support.handbuilt import CONTROLLER, Network, needs_open_vswitch
from tests.support.processes import wait_until

pytestmark = pytest.mark.live


@needs_open_vswitch
def test_a_dpid_clash_names_both_peers(tmp_path):
    def clashes():
        return [each for each in network.chronicle("status")["warnings"] if "dpid" in each]

    with Network(tmp_path) as network:
        network.switch("s2", 2)
        controller = network.start_controller()
        controller.wait_for("switch s2 is connected")
        connected = network.run("ss", "-Htn", "state", "established", "dport", "=", ":6653").stdout
        holder = connected.split()[2]
        network.switch("twin", 2)
        for said in wait_until(clashes, "a warning")[0], controller.log():
            peers = re.search(r"dpid of s2: it dials from (127.0.0.1:\d+), and s2 from (\S+)", said)
            assert peers[1] != peers[2] == holder
        assert network.rules("twin") == []


@needs_open_vswitch
def test_a_bridge_keeps_its_rules_on_the_guides_way_to_the_proxy(tmp_path):
    with Network(tmp_path) as network:
        network.switch("s1", 1)
        network.ofctl("add-flow", "s1", "priority=7,udp,actions=drop")
        rules = network.rules("s1", "udp")
        sockets = network.run("sh", "-c", "echo $OVS_RUNDIR").stdout.strip()
        network.vsctl("set-controller", "s1", f"unix:{sockets}/s1.unused")
        controller = network.start_controller()
        ends = f"--switch=unix:{sockets}/s1.mgmt", f"--controller={CONTROLLER}"
        network.spawn("chronicle", "proxy", "--tai", *ends)
        controller.wait_for("switch s1 is connected; its kind is scheduled")
        assert rules[0] in network.rules("s1", "udp")
        network.vsctl("del-controller", "s1")  # which the guide warns against
        assert rules[0] not in network.rules("s1", "udp")
