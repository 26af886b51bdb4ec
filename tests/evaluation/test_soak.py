import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.config import dump_scenario
from chronicle_ryu.evaluation.soak import MEMORY_SLACK, Gauge, Soak, holdings
from chronicle_ryu.lab.switches import ovs
from chronicle_ryu.model.units import SECOND
from tests.support.lab import needs_ovs, ring, running_lab
from tests.support.processes import wait_until


@pytest.mark.parametrize(
    ("what", "growth", "lost", "met"),
    [
        ("memory", MEMORY_SLACK, 0, True),
        ("memory", MEMORY_SLACK + 1, 0, False),
        ("sockets", 1, 0, False),
        ("rules", 0, 1, False),
    ],
)
def test_any_growth_or_loss_misses_the_target(what, growth, lost, met):
    assert Soak([Gauge("controller", what, 5, 5 + growth)], 100, lost).met is met


@pytest.mark.live
@needs_ovs
def test_a_short_soak_leaves_no_rule_bundle_or_descriptor_behind():
    result = CliRunner().invoke(
        main, ["benchmark", "soak", "--reroutes=6", "--warm-up=2", "--json"]
    )
    report = json.loads(result.stdout)
    assert (report["sent"] > 100, report["lost"]) == (True, 0)
    assert len(report["gauges"]) == 2 + 6 * 3
    assert [each for each in report["gauges"] if each["grew"] and each["what"] != "memory"] == []


@pytest.mark.live
@needs_ovs
def test_the_rules_and_bundles_of_a_waiting_reroute_are_counted(monkeypatch):
    monkeypatch.setattr(ovs, "NUDGE_SECONDS", 2 * ovs.NUDGE_SECONDS)  # each bundle shows twice
    scenario = replace(ring(), settings=replace(ring().settings, lead_time=60 * SECOND))
    with running_lab(scenario, "ovs") as lab:
        number = lab.client.submit(dump_scenario(lab.scenario).encode(), "ring.yaml")["id"]
        wait_until(lambda: lab.client.reroute(number)["state"] == "scheduled")
        held = holdings(lab)
    # Each switch both traps and reflects probes. ARP is trapped at each host, and follows the path.
    for_probes, for_arp, for_flows = 8, 2 + 6, 8
    assert held["switches", "rules"] == for_probes + for_arp + for_flows
    assert held["switches", "bundles"] == 2
    assert held["proxy of west", "sockets"] >= 2
