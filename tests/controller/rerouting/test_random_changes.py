"""Flows that are added and removed under a random fault are there whole, or not at all."""

import random

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.units import MILLISECOND
from tests.support import faults
from tests.support.simulated_network import SimulatedNetwork, case, record

CHANGE = """
flows:
  - {name: green, remove: true}
  - {name: red, new: [v1, v2, v5]}
  - {name: blue, demand: 1Gbps, match: {udp_dst: 77}, new: [v3, v4, v5]}
"""


@pytest.mark.parametrize("fault", [*faults.CONTAINED, faults.reboot], ids=lambda f: f.__name__)
def test_the_tables_hold_just_the_flows_that_the_report_says(fault):
    chance = random.Random(1)
    for _ in range(12):
        network = SimulatedNetwork(case("paper-example"), lead_time=4 * MILLISECOND).start()
        matches = network.matches | {"blue": make_match(eth_type=0x800, ip_proto=17, udp_dst=77)}
        reroute = network.submit(CHANGE)
        network.run_until(lambda reroute=reroute: reroute.unsettled)
        network.run_for(chance.randrange(20 * MILLISECOND))
        mend = fault(network, chance.choice(list(network.switches.values())), chance)
        network.run_for(chance.choice([1, 300]) * MILLISECOND)
        if mend:
            mend()
        for name in network.switches:
            network.connect(name)
        network.rest()

        told = {flow["name"]: flow["path"] for flow in views.flows(network.controller)["flows"]}
        for flow in record(network.controller.reroutes.find(1))["flows"]:
            match = matches[flow["name"]]
            holders = {
                name for name, each in network.switches.items() if match in each.flow_rules()
            }
            assert flow["outcome"] in (flow["old"], flow["new"])
            assert holders == set(flow["outcome"]) == set(told.get(flow["name"], ()))
        assert network.path("red") == told["red"]
        assert ("blue" in told) != ("green" in told)
