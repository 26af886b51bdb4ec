"""The examples that drive a running controller from Python, on Open vSwitch."""

import signal
import sys
from pathlib import Path

import pytest

from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.processes import wait_until

EXAMPLES = Path(__file__).parents[2] / "examples"
CONFIGURATION = """
controller: {default_capacity: 160Kbps}
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}, s4: {dpid: 4}}
  hosts:
    h1: {switch: s1, port: 1, ip: 10.0.0.1}
    h2: {switch: s2, port: 1, ip: 10.0.0.2}
flows:
  - {name: one, match: {udp_dst: 5001}, demand: 75Kbps, old: [s1, s3, s2]}
  - {name: two, match: {udp_dst: 5002}, demand: 75Kbps, old: [s1, s3, s2]}
"""
SCRIPT = """
import chronicle_ryu as chronicle
controller = chronicle.Client()
assert controller.status()["ready"] and len(controller.hosts()) == 2
assert controller.undrain("s3")["state"] == "done"
drain = controller.drain("s4", wait=False)
assert controller.wait(drain["id"])["state"] == "done"
assert {flow["path"][1] for flow in controller.flows()} == {"s3"}
assert controller.rollback(drain["id"])["state"] == "done"
assert controller.apply("move.yaml", dry_run=True)["state"] == "planned"
try:
    controller.apply({"drain": "s9"})
except chronicle.InputError as error:
    print(error)
"""


@pytest.mark.live
@needs_open_vswitch
def test_a_script_balances_the_load_and_another_application_drains_a_switch(tmp_path):
    (tmp_path / "network.yaml").write_text(CONFIGURATION)
    (tmp_path / "move.yaml").write_text("drain: s4")
    with Network(tmp_path) as network:
        for number in range(1, 5):
            network.switch(f"s{number}", number)
        for middle in (3, 4):
            network.cable("s1", middle, f"s{middle}", 1)
            network.cable(f"s{middle}", 2, "s2", middle)
        network.host("h1", "s1", 1, "10.0.0.1/24")
        network.host("h2", "s2", 1, "10.0.0.2/24")
        network.start_controller("network.yaml", EXAMPLES / "maintenance_app.py", DRAIN="s3")
        network.wait_until_ready()

        def flows_on(switch):
            return sum("tp_dst=500" in rule for rule in network.rules(switch, "udp"))

        with network.traffic("h1", "h2", 5001) as one, network.traffic("h1", "h2", 5002) as two:
            loop = network.spawn(sys.executable, EXAMPLES / "traffic_engineering.py")
            loop.wait_for("is done")
            loop.stop()
            assert (flows_on("s3"), flows_on("s4")) == (1, 1)

            network.controller.send_signal(signal.SIGHUP)
            network.controller.wait_for("reloaded")
            wait_until(lambda: network.get("/health")["ready"], "the reload")
            network.controller.send_signal(signal.SIGUSR1)
            network.controller.wait_for(
                r"(?s)maintenance is now scheduled.*maintenance is now done"
            )
            assert (flows_on("s3"), flows_on("s4")) == (0, 2)

            assert 'there is no switch "s9"' in network.run(sys.executable, "-c", SCRIPT).stdout
            assert (flows_on("s3"), flows_on("s4")) == (0, 2)
        assert (one.lost, two.lost) == (0, 0)
