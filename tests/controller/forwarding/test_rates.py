import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.units import MILLISECOND


def send(network, rates, seconds=6):
    """Count traffic against the flows' first rules."""
    for _ in range(10 * seconds):
        for name, rate in rates.items():
            fields = {field.name: field.value for field in network.matches[name]}
            network.switches["v1"].datapath.table.lookup(fields, rate // 80)
        network.run_for(100 * MILLISECOND)


def flows(network):
    return {flow["name"]: flow for flow in views.flows(network.controller)["flows"]}


def test_a_rate_is_unknown_at_first_then_measured_and_too_much_is_warned_of(running):
    assert flows(running)["red"]["rate_bps"] is None
    send(running, {"red": 10**9, "green": 13 * 10**8})
    red, green = flows(running)["red"], flows(running)["green"]
    assert (red["rate_bps"], red["over_demand"]) == (pytest.approx(10**9, rel=0.03), False)
    assert (green["rate_bps"], green["over_demand"]) == (pytest.approx(1.3e9, rel=0.03), True)
    assert views.status(running.controller)["warnings"] == [
        "more is sent than was declared by green"
    ]


def test_a_counter_that_starts_again_gives_no_false_rate(running):
    send(running, {"red": 10**9})
    running.reboot("v1")
    running.connect("v1")
    send(running, {"red": 10**6}, seconds=5)
    assert flows(running)["red"]["rate_bps"] == pytest.approx(10**6, rel=0.03)


def test_a_measured_demand_is_planned_with_and_stays_measured(running):
    both = "flows: [{name: red, demand: measured, new: [v1, v2, v5]}]"  # onto green's full link
    send(running, {"red": 4 * 10**8, "green": 5 * 10**8})
    assert running.apply(both).state is State.REFUSED
    assert running.apply("flows: [{name: green, demand: measured}]").state is State.DONE
    assert running.apply(both).state is State.DONE
    assert [flow["demand_bps"] for flow in flows(running).values()] == [None, None]
