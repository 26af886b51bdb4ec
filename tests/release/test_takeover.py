"""An upgrade in service: a release's controller has stopped, and today's starts in its place."""

import contextlib
import re
import shutil
import sys

import pytest

from tests.release.using import HERE, RELEASES, SECOND, restore_journal, stored
from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

SWITCHES = ("s1", "s2", "s3")
# Each flow's sender, receiver and UDP port. "added" is known only to the journal.
FLOWS = {"out": ("h1", "h2", 5001), "back": ("h2", "h1", 5002), "added": ("h1", "h2", 5003)}
# Paths, as the port by which each switch sends a flow on.
OUT_DIRECT, OUT_ROUND = {"s1": [2], "s2": [1]}, {"s1": [3], "s3": [2], "s2": [1]}
BACK_DIRECT, BACK_ROUND = {"s2": [2], "s1": [1]}, {"s2": [3], "s3": [1], "s1": [1]}
AS_LEFT = {"out": OUT_ROUND, "back": BACK_ROUND, "added": OUT_ROUND}


@contextlib.contextmanager
def triangle(directory, rules):
    """The switches have these rules, and dial a controller that has yet to start."""
    with Network(directory) as network:
        for dpid, name in enumerate(SWITCHES, 1):
            network.switch(name, dpid)
        network.cable("s1", 2, "s2", 2)
        network.cable("s1", 3, "s3", 1)
        network.cable("s3", 2, "s2", 3)
        for own, other in ((1, 2), (2, 1)):
            network.host(f"h{own}", f"s{own}", 1, f"10.0.0.{own}/24", mac=f"02:00:0a:00:00:0{own}")
            neighbour = (f"10.0.0.{other}", "lladdr", f"02:00:0a:00:00:0{other}", "dev", "eth0")
            network.run("ip", "neighbour", "add", *neighbour, on=f"h{own}")
        for switch in SWITCHES:
            network.add_rules(switch, rules[switch])
        yield network


def forwarding(network):
    """The ports of every rule that the switches hold for each flow, so a stale rule shows too."""
    found = {name: {} for name in FLOWS}
    for switch in SWITCHES:
        rules = network.rules(switch)
        for name, (_, _, port) in FLOWS.items():
            if ports := re.findall(rf"tp_dst={port}\b.*output:(\d+)", "\n".join(rules)):
                found[name][switch] = sorted(set(map(int, ports)))
    return found


def let_packets_pass(counts):
    goals = {name: count.sent + 40 for name, count in counts.items()}
    wait_until(lambda: all(counts[name].sent >= goals[name] for name in counts), "more packets")


@needs_open_vswitch
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_controller_takes_over_and_reroutes_without_losing_a_packet(release, tmp_path):
    shutil.copy(HERE / "triangle.yaml", tmp_path / "network.yaml")
    restore_journal(release, tmp_path / "network.yaml.journal")
    (tmp_path / "direct.yaml").write_text("flows: [{name: added, new: [s1, s2]}]")
    with triangle(tmp_path, stored(release, "rules.json")) as network:
        assert forwarding(network) == AS_LEFT

        with contextlib.ExitStack() as stack:
            counts = {name: stack.enter_context(network.traffic(*FLOWS[name])) for name in FLOWS}

            def expect(paths):
                let_packets_pass(counts)
                assert forwarding(network) == paths

            let_packets_pass(counts)
            network.start_controller("network.yaml")
            network.wait_for_links(3)
            expect(AS_LEFT)
            flows = network.chronicle("flows")["flows"]
            assert {flow["name"]: (flow["path"], flow["installed"]) for flow in flows} == {
                "out": (["s1", "s3", "s2"], True),
                "back": (["s2", "s3", "s1"], True),
                "added": (["s1", "s3", "s2"], True),
            }

            if release == SECOND:
                [drain] = network.chronicle("status")["drains"]
                assert (drain["switches"], drain["reroutes"]) == (["s1", "s2"], [7])
                network.chronicle("undrain", "s1", "s2")

            reroute = network.chronicle("apply", "direct.yaml")
            expect(AS_LEFT | {"added": OUT_DIRECT})

            network.chronicle("rollback", reroute["id"])
            expect(AS_LEFT)

            network.chronicle("rollback", 1)  # the reroute that the release made
            expect({"out": OUT_DIRECT, "back": BACK_DIRECT, "added": OUT_ROUND})

        harm = {name: (count.lost, count.duplicates) for name, count in counts.items()}
        assert harm == dict.fromkeys(FLOWS, (0, 0))

        # The reroute that the release was keeping for a maintenance window is still waiting.
        assert network.chronicle("cancel", 6)["state"] == "cancelled"

        # The compose file's health check asks the default address, which is private only here.
        health_check = (sys.executable, "-m", "chronicle_ryu.lab.containers.ready")
        assert network.run(*health_check, check=False).returncode == 0
        assert "Traceback" not in network.controller.log()
        network.kill_controller()
        assert network.run(*health_check, check=False).returncode == 1


@needs_open_vswitch
def test_with_no_configuration_it_takes_learnt_flows_over_without_losing_a_packet(tmp_path):
    with triangle(tmp_path, stored(SECOND, "learnt-rules.json")) as network:
        with network.traffic("h1", "h2") as out, network.traffic("h2", "h1") as back:
            let_packets_pass(counts := {"out": out, "back": back})
            network.start_controller(XDG_STATE_HOME=str(tmp_path))
            network.wait_for_links(3)

            def flows():
                return [flow["state"] for flow in network.get("/v1/flows")["flows"]]

            wait_until(lambda: flows() == ["ok", "ok"], "both flows to be taken over")
            let_packets_pass(counts)
        assert (out.lost, out.duplicates, back.lost, back.duplicates) == (0, 0, 0, 0)
        assert "Traceback" not in network.controller.log()
