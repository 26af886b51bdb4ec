"""Faults on Open vSwitch under traffic, judged from the bridges' own tables and from packets.

The tests share one lab. Each moves the flows from whichever half of the ring they are on.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from itertools import pairwise

import pytest

from chronicle_ryu.config import dump_scenario
from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.lab.system.sandbox import program
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.lab import needs_ovs, ring, running_lab
from tests.support.processes import wait_until

pytestmark = [pytest.mark.live, needs_ovs]

OTHER = {"north": "south", "south": "north"}
MATCH = "ip,nw_src=10.0.0.1,nw_dst=10.0.0.2"  # that of the flow "out"
FOREIGN = f"cookie=0x77, priority=7,{MATCH} actions=drop"
ARP_FLOOD = """
import socket, time
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
wire.bind(("eth0", 0))
request = "0001080006040001 02000a000001 0a000001 000000000000 0a000002"
frame = bytes.fromhex(f"ffffffffffff 02000a000001 0806 {request}")
for _ in range(600):
    for _ in range(10):
        wire.send(frame)
    time.sleep(0.004)
"""


@pytest.fixture(scope="module")
def shared_lab():
    scenario = ring()
    # Each step lasts long enough to be hit.
    settings = replace(
        scenario.settings, lead_time=1200 * MILLISECOND, drain_margin=SECOND // 2, repair=True
    )
    with running_lab(replace(scenario, settings=settings), "ovs") as lab:
        for bridge in lab.bridges.values():
            bridge.ofctl("add-flow", FOREIGN)
        yield lab
        assert lab.ovs.held_bundles() == 0


@pytest.fixture
def lab(shared_lab):
    shared_lab.controller.start()
    shared_lab.wait_until_ready()
    return shared_lab


def side(lab):
    [middle] = {flow["path"][1] for flow in lab.client.flows()["flows"]}
    return middle


def file_to(lab, goal):
    configuration = lab.layout.configuration()
    flows = lab.scenario.flows
    if goal == "north":
        flows = tuple(replace(flow, old=flow.new, new=flow.old) for flow in flows)
    return dump_scenario(replace(configuration, flows=flows)).encode()


def submit(lab, goal, comment=""):
    return lab.client.submit(f"#{comment}\n".encode() + file_to(lab, goal), f"{goal}.yaml")["id"]


def reach(lab, number, state):
    """Polls the log, which a controller writes whether or not its API is busy."""
    wait_until(lambda: f"reroute {number}: {state}" in lab.controller.log())


def reach_all_commits_out(lab, number):
    reach(lab, number, "scheduled")
    for _ in range(3):  # each answer takes turns of the loop that also sends the commits
        lab.client.status()


def outputs(lab):
    """The port of each of Chronicle's flow rules, by switch and cookie."""
    ours = rf"cookie=(0xc470\w+).*priority={rules.FLOW_PRIORITY},.*actions=output:(\d+)"
    return {
        (name, int(cookie, 16)): int(port)
        for name, bridge in lab.bridges.items()
        for cookie, port in re.findall(ours, "\n".join(bridge.rules()))
    }


def outputs_by(lab, middle):
    ports = {(wire.source.node, wire.target.node): wire.source.number for wire in lab.layout.wires}
    wanted = {}
    for flow in lab.scenario.flows:
        first, _, last = flow.old.switches
        wanted[last, rules.cookie(flow)] = lab.scenario.network.hosts[flow.destination].port
        for hop in pairwise((first, middle, last)):
            wanted[hop[0], rules.cookie(flow, first=hop[0] == first)] = ports[hop]
    return wanted


def assert_on(lab, middle):
    assert outputs(lab) == outputs_by(lab, middle)
    assert side(lab) == middle
    for bridge in lab.bridges.values():
        assert [rule.strip() for rule in bridge.rules() if "0xc470" not in rule] == [FOREIGN]


@contextlib.contextmanager
def no_loss(lab):
    with lab.traffic() as counts:
        yield
    assert [(count.lost, count.duplicates) for count in counts.values()] == [(0, 0)] * 2


@contextlib.contextmanager
def paused(*pids):
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)


def restart(lab):
    lab.controller.start()
    lab.wait_until_ready()


def reboot(lab, name):
    lab.stop_switch(name)
    lab.start_switch(name)
    lab.bridges[name].ofctl("add-flow", FOREIGN)


def ending(lab, number):
    reroute = lab.client.wait(number)
    return reroute["state"], reroute["reason"]


def chronicle(lab, *arguments):
    command = [program("chronicle"), *map(str, arguments), "--api", lab.controller.api]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def finish(command):
    output, _ = command.communicate(timeout=60)
    return command.returncode, output


def test_killed_while_planning_it_runs_that_reroute_and_the_queued_one(lab):
    start = side(lab)
    with no_loss(lab):
        with paused(*lab.controller.planner_pids):
            # A large file goes to planning without being read for its names first.
            numbers = submit(lab, OTHER[start], comment="-" * 70_000), submit(lab, start)
            reach(lab, numbers[0], "planning")
            assert lab.client.reroute(numbers[1])["state"] == "queued"
            lab.controller.stop()
        restart(lab)
        assert [ending(lab, number) for number in numbers] == [("done", None)] * 2
    assert [lab.client.reroute(number)["changed"] for number in numbers] == [2, 2]
    assert_on(lab, start)


def test_killed_while_staging_it_removes_what_was_staged(lab):
    start = side(lab)
    with no_loss(lab):
        with paused(lab.bridges["west"].proxy.pid):
            number = submit(lab, OTHER[start])
            wait_until(lambda: len(outputs(lab)) == 8)  # the new rules are in
            lab.controller.stop()
        restart(lab)
        assert ending(lab, number) == (
            "failed",
            "the controller stopped while the reroute was staging",
        )
    assert_on(lab, start)


def test_killed_with_its_commits_out_the_switches_flip_alone_and_apply_says_so(lab, tmp_path):
    goal = OTHER[side(lab)]
    (tmp_path / "move.yaml").write_bytes(file_to(lab, goal))
    number = 1 + len(lab.client.history()["reroutes"])
    with no_loss(lab):
        apply = chronicle(lab, "apply", tmp_path / "move.yaml")
        reach_all_commits_out(lab, number)
        lab.controller.stop()
        wait_until(lambda: outputs_by(lab, goal).items() <= outputs(lab).items())
        status, output = finish(apply)
        restart(lab)
        state, reason = ending(lab, number)
    assert status == 1 and f"Reroute {number} is in the journal" in output
    assert state == "done" and reason.endswith("was scheduled")
    assert_on(lab, goal)


@pytest.mark.parametrize("step", ["draining", "checking"])
def test_killed_after_the_flips_it_finishes_the_reroute(lab, step):
    start = side(lab)
    with no_loss(lab):
        number = submit(lab, OTHER[start])
        reach(lab, number, "scheduled")
        with paused(lab.bridges[start].proxy.pid):  # it has no flip, but its table must be read
            reach(lab, number, step)
            lab.controller.stop()
        assert len(outputs(lab)) == 8
        restart(lab)
        state, reason = ending(lab, number)
    assert state == "done" and reason.endswith(f"was {step}")
    assert_on(lab, OTHER[start])


def test_killed_at_rest_it_touches_no_flows_rule(lab):
    if side(lab) == "north":  # where the configuration has them
        assert ending(lab, submit(lab, "south")) == ("done", None)
    with no_loss(lab):
        killed = time.monotonic()
        lab.controller.stop()
        restart(lab)
        elapsed = time.monotonic() - killed
        tables = "".join(bridge.ofctl("dump-flows") for bridge in lab.bridges.values())
    ages = re.findall(rf"duration=([\d.]+)s.*priority={rules.FLOW_PRIORITY},", tables)
    assert len(ages) == 6 and min(map(float, ages)) > elapsed
    assert_on(lab, "south")


def test_a_switch_that_reboots_at_rest_gets_its_rules_back(lab):
    start, before = side(lab), sorted(lab.bridges["west"].rules())
    reboot(lab, "west")
    wait_until(lambda: sorted(lab.bridges["west"].rules()) == before)
    lab.wait_until_ready()
    with no_loss(lab):
        assert_on(lab, start)


@pytest.mark.parametrize("victim", ["switch", "proxy"])
def test_commits_that_die_with_a_switch_or_its_proxy_are_planned_again(lab, victim):
    goal = OTHER[side(lab)]
    with no_loss(lab) if victim == "proxy" else contextlib.nullcontext():
        number = submit(lab, goal)
        reach_all_commits_out(lab, number)
        time.sleep(0.2)
        if victim == "switch":
            reboot(lab, "west")
        else:
            lab.bridges["west"].stop_proxy()
            lab.bridges["west"].start_proxy()
        lab.client.wait(number)
        wait_until(lambda: not lab.client.status()["warnings"])
        lab.wait_until_ready()
    reroute = lab.client.reroute(number)
    assert "west" in reroute["reason"]
    assert reroute["state"] == "done", reroute
    with no_loss(lab):
        assert_on(lab, goal)


def test_flows_on_a_cut_link_are_moved_unasked(lab):
    start = side(lab)
    lab.cut("west", start)
    try:
        wait_until(lambda: outputs(lab) == outputs_by(lab, OTHER[start]))
        last = lab.client.history()["reroutes"][0]
        wait_until(lambda: all(each["finished"] for each in lab.client.history()["reroutes"]))
        with no_loss(lab):
            assert last["name"] == "repair"
            assert_on(lab, OTHER[start])
    finally:
        lab.restore("west", start)
    wait_until(lambda: all(link["up"] for link in lab.client.topology()["links"]))


def test_a_foreign_rule_in_the_very_slot_fails_the_reroute_and_survives(lab):
    start = side(lab)
    bridge, slot = lab.bridges[OTHER[start]], f"priority={rules.FLOW_PRIORITY},{MATCH}"
    bridge.ofctl("add-flow", f"cookie=0x78,{slot},actions=drop")
    before = bridge.rules()
    state, reason = ending(lab, submit(lab, OTHER[start]))
    after = bridge.rules()
    bridge.ofctl("del-flows", "cookie=0x78/-1")
    assert state == "failed" and OTHER[start] in reason
    assert after == before
    assert_on(lab, start)


def test_a_second_switch_with_the_same_dpid_is_refused_and_gets_no_rule(lab):
    start = side(lab)
    with no_loss(lab):
        twin = lab.ovs.add_bridge("twin", lab.scenario.network.switches["west"].dpid, {})
        ends = f"--switch=unix:{twin}", f"--controller=tcp:127.0.0.1:{lab.controller.openflow_port}"
        proxy = lab.sandbox.start("twin", [program("chronicle"), "proxy", *ends])
        try:
            warning = "a second switch claims the dpid of west"
            wait_until(lambda: warning in " ".join(lab.client.status()["warnings"]))
            assert ending(lab, submit(lab, OTHER[start])) == ("done", None)
            assert "cookie" not in lab.ovs.tool("ovs-ofctl", "-OOpenFlow13", "dump-flows", "twin")
        finally:
            lab.sandbox.stop(proxy)
    assert lab.controller.log().count("refused a second switch") == 1
    assert_on(lab, OTHER[start])


def test_cancel_and_rollback_as_commands(lab):
    start = side(lab)
    with no_loss(lab):
        with paused(*lab.controller.planner_pids):
            first, second = submit(lab, OTHER[start]), submit(lab, OTHER[start])
            status, output = finish(chronicle(lab, "cancel", second))
        assert status == 0 and f"Reroute {second} cancelled" in output
        reach_all_commits_out(lab, first)
        lab.client.cancel(first)
        assert ending(lab, first) == ("cancelled", None)
        assert_on(lab, start)

        number = submit(lab, OTHER[start])
        assert ending(lab, number) == ("done", None)
        status, output = finish(chronicle(lab, "cancel", number))
        assert status == 1 and f"chronicle rollback {number}" in output
        status, output = finish(chronicle(lab, "rollback", "--json"))
    assert (status, json.loads(output)["name"]) == (0, f"rollback of {number}")
    assert_on(lab, start)


def test_an_arp_flood_is_muted_and_a_reroute_goes_through_it(lab):
    goal = OTHER[side(lab)]
    with no_loss(lab):
        flood = lab.spawn("client", [sys.executable, "-c", ARP_FLOOD], "flood")
        try:
            number = submit(lab, goal)
            wait_until(lambda: "port 1 of west floods" in lab.controller.log())
            assert ending(lab, number) == ("done", None)
        finally:
            lab.sandbox.stop(flood)
    assert any("in_port=1 actions=drop" in rule for rule in lab.bridges["west"].rules())
    assert_on(lab, goal)
