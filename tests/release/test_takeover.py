"""An upgrade in service: the release's controller has stopped, and today's starts in its place."""

import contextlib
import re
import sys

import pytest

from tests.release.surface import recorded
from tests.release.triangle import JOURNAL, SWITCHES, restore_journal, triangle
from tests.support.handbuilt import needs_open_vswitch
from tests.support.processes import wait_until

# Each flow's sender, receiver and UDP port. "added" is known only to the journal.
FLOWS = {"out": ("h1", "h2", 5001), "back": ("h2", "h1", 5002), "added": ("h1", "h2", 5003)}
# Paths, as the port by which each switch sends a flow on.
OUT_DIRECT, OUT_ROUND = {"s1": [2], "s2": [1]}, {"s1": [3], "s3": [2], "s2": [1]}
BACK_DIRECT, BACK_ROUND = {"s2": [2], "s1": [1]}, {"s2": [3], "s3": [1], "s1": [1]}
AS_LEFT = {"out": OUT_ROUND, "back": BACK_ROUND, "added": OUT_ROUND}


def forwarding(network):
    """The ports of every rule that the switches hold for each flow, so a stale rule shows too."""
    names = {port: name for name, (_, _, port) in FLOWS.items()}
    found = {}
    for switch in SWITCHES:
        for rule in network.rules(switch, "udp"):
            flow = names[int(re.search(r"tp_dst=(\d+)", rule)[1])]
            ports = map(int, re.findall(r"output:(\d+)", rule))
            found.setdefault(flow, {}).setdefault(switch, []).extend(ports)
    return found


def let_packets_pass(counts):
    goals = {name: count.sent + 40 for name, count in counts.items()}
    wait_until(lambda: all(counts[name].sent >= goals[name] for name in counts), "more packets")


@pytest.mark.live
@needs_open_vswitch
def test_the_controller_takes_over_from_the_release_and_reroutes_without_losing_a_packet(tmp_path):
    restore_journal(tmp_path / JOURNAL)
    (tmp_path / "direct.yaml").write_text("flows: [{name: added, new: [s1, s2]}]")
    with triangle(tmp_path) as network:
        for switch, rules in recorded("rules").items():
            network.add_rules(switch, rules)
        assert forwarding(network) == AS_LEFT

        with contextlib.ExitStack() as stack:
            counts = {name: stack.enter_context(network.traffic(*FLOWS[name])) for name in FLOWS}

            def expect(paths):
                let_packets_pass(counts)
                assert forwarding(network) == paths

            let_packets_pass(counts)
            network.start_controller("network.yaml")
            network.wait_until_ready()
            expect(AS_LEFT)
            flows = network.chronicle("flows")["flows"]
            assert {flow["name"]: (flow["path"], flow["installed"]) for flow in flows} == {
                "out": (["s1", "s3", "s2"], True),
                "back": (["s2", "s3", "s1"], True),
                "added": (["s1", "s3", "s2"], True),
            }

            reroute = network.chronicle("apply", "direct.yaml")
            assert (reroute["id"], reroute["state"]) == (7, "done")
            expect(AS_LEFT | {"added": OUT_DIRECT})

            network.chronicle("rollback", 7)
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
