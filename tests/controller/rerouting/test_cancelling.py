"""A cancel is either refused as too late, or leaves every flow as it was."""

import itertools

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import State, TooLate
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_network import SimulatedNetwork, case

CHANGES = {
    "add": "{name: blue, demand: 1Mbps, match: {udp_dst: 77}, new: [v3, v2, v5]}",
    "remove": "{name: green, remove: true}",
    "demand": "{name: green, demand: 1Mbps}",
    "waypoint": "{name: green, always_via: [v2]}",
    "demand and path": "{name: green, demand: 1Mbps, new: [v1, v2, v4, v5]}, "
    "{name: red, demand: 1Mbps}",
}


def everything(network):
    flows = [flow | {"rate_bps": None} for flow in views.flows(network.controller)["flows"]]
    return flows, {name: switch.flow_rules() for name, switch in network.switches.items()}


def restart(network):
    network.kill_controller()
    network.run_for(MILLISECOND)
    for name in network.switches:
        network.connect(name)


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_a_cancel_at_any_step_is_honoured_if_it_is_accepted(change, killed):
    network = SimulatedNetwork(case("paper-example"), lead_time=10 * MILLISECOND).start()
    before, accepted_in = everything(network), set()
    for steps in itertools.count():
        network.run_for(3 * SECOND)  # or the reroute would wait for rates, in more steps
        reroute, taken = network.submit(f"flows: [{CHANGES[change]}]"), itertools.count()
        network.run_until(
            lambda r=reroute, t=taken, n=steps: r.state is not State.QUEUED and next(t) >= n
        )
        try:
            network.controller.reroutes.cancel(reroute, network.now)
        except TooLate:
            break
        accepted_in.add(reroute.state)
        if killed:
            restart(network)
        network.rest()
        summary = network.controller.reroutes.summary(reroute.id)
        assert (summary["state"], summary["changed"]) == ("cancelled", 0)
        assert everything(network) == before
    assert (State.PLANNING if change in ("demand", "waypoint") else State.STAGING) in accepted_in
    network.rest()
    assert (reroute.state, everything(network) != before) == (State.DONE, True)


@pytest.mark.parametrize("change", ["add", "demand and path"])
def test_a_cancel_that_the_controller_is_too_slow_to_act_on_is_undone_afterwards(change):
    running = SimulatedNetwork(case("paper-example"), lead_time=100 * MILLISECOND).start()
    before = everything(running)
    reroute = running.submit(f"flows: [{CHANGES[change]}]")
    running.run_until(lambda: reroute.state is State.SCHEDULED)
    running.run_for(MILLISECOND)
    running.controller.reroutes.cancel(reroute, running.now)
    running.now += SECOND // 2  # a stall
    running.rest()
    assert (reroute.state, everything(running)) == (State.CANCELLED, before)
    restart(running)
    running.rest()
    assert everything(running) == before
