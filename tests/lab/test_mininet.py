import json
import os
import socket
import subprocess

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab.layout import lay_out
from chronicle_ryu.lab.mininet.blueprint import Blueprint, Kernel
from chronicle_ryu.lab.system.sandbox import program
from tests.support.lab import CONFIGS, needs_ovs
from tests.support.needs import needs_program

needs_mininet = needs_program("mnexec")

AWKWARD = """
network:
  switches: {frankfurt-core: {dpid: 0xabc}, s1: {dpid: 2}, link: {dpid: 3}}
  links:
    - {from: "frankfurt-core:7", to: "s1:9", capacity: 8Mbps, delay: 10ms, buffer: 20KB}
    - {from: "s1:9", to: "frankfurt-core:7", capacity: 2Mbps, delay: 4ms, buffer: 5KB}
    - {between: [s1, link], capacity: 1Mbps, delay: 1ms}
flows:
  - {name: a, demand: 1Mbps, old: [frankfurt-core, s1], new: [frankfurt-core, s1]}
"""


@pytest.fixture
def blueprint(tmp_path):
    (tmp_path / "awkward.yaml").write_text(AWKWARD)
    return Blueprint(lay_out(load_scenario(tmp_path / "awkward.yaml")))


def mininet(home, *arguments, typed=""):
    with socket.create_server(("127.0.0.1", 0)) as server:
        api = f"127.0.0.1:{server.getsockname()[1]}"
    return subprocess.run(
        [program("chronicle"), "lab", "mininet", "--api", api, *arguments],
        input=typed,
        env={**os.environ, "HOME": str(home)},  # where the prompt keeps its history
        capture_output=True,
        text=True,
        timeout=90,
    )


def test_names_that_mininet_cannot_use_are_replaced_by_free_ones(blueprint):
    assert blueprint.switches == {"frankfurt-core": "s2", "s1": "s1", "link": "s3"}


def test_each_direction_of_a_link_keeps_its_port_capacity_delay_and_buffer(blueprint):
    arguments = blueprint.arguments(Kernel(datapath=True, htb=True, netem=True), "OpenFlow13")
    assert arguments["switches"][0]["dpid"] == "0000000000000abc"
    assert arguments["switches"][0]["datapath"] == "kernel"
    assert {
        "node1": "s2",
        "port1": 7,
        "params1": {"bw": 8, "delay": "10000us", "max_queue_size": 20 + 10},
        "node2": "s1",
        "port2": 9,
        "params2": {"bw": 2, "delay": "4000us", "max_queue_size": 5 + 1},
    } in arguments["links"]


def test_what_the_kernel_lacks_is_left_out_with_a_notice(blueprint):
    kernel = Kernel(datapath=False, htb=True, netem=False)
    arguments = blueprint.arguments(kernel, "OpenFlow13")
    assert arguments["switches"][0]["datapath"] == "user"
    assert arguments["links"][-1]["params1"] == {"bw": 1}
    assert ["netem" in notice for notice in kernel.notices()] == [False, True]


@pytest.mark.live
@needs_ovs
@needs_mininet
def test_a_reroute_on_mininet_loses_nothing(tmp_path):
    result = mininet(tmp_path, CONFIGS / "ring.yaml", "--reroute", "--json")
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    assert (report["lost"], report["controller_errors"]) == (0, [])
    assert all(flow["received"] > 100 for flow in report["flows"])
    assert all("south" in flow["outcome"] for flow in report["reroute"]["flows"])
    assert report["reroute"]["timed_by_controller"] == []


@pytest.mark.live
@needs_ovs
@needs_mininet
@needs_program("ping")
def test_mininets_prompt_reaches_the_controller_the_bridges_and_the_hosts(tmp_path):
    ring = CONFIGS / "ring.yaml"
    script = tmp_path / "script"
    script.write_text(
        f"sh chronicle lab traffic -- chronicle apply {ring}\n"
        "py client.cmd('ping -c1 -w5 10.0.0.2')\n"
        "sh ovs-ofctl -O OpenFlow13 dump-flows south\n"
    )
    result = mininet(tmp_path, ring, "--switch", "ovs-plain", typed=f"source {script}\nexit\n")
    said = result.stdout + result.stderr
    assert result.returncode == 0, said
    assert "the controller fired them itself" in said
    assert "Lost 0 of" in said
    assert "1 received" in said
    assert "nw_dst=10.0.0.2" in said
