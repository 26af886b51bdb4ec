"""A reroute is judged by its flips as they landed."""

from dataclasses import replace

import pytest

from chronicle_ryu.controller.store.record import State
from chronicle_ryu.controller.store.requests import RollBack
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_network import SimulatedNetwork, case, record


def swap_between_flips(buffer=10**5):
    """Two flows of 100 Mbps swap links, by flips that the controller times. One has run."""
    scenario = case("staggered-swap")
    links = (
        replace(k, delay=200 * k.delay, buffer=buffer) for k in scenario.network.links.values()
    )
    kinds = dict.fromkeys(("s1", "s2"), "bundles")
    network = SimulatedNetwork(
        replace(scenario, network=Network.of(links)),
        kinds=kinds,
        timing_error=MILLISECOND,
        repeatable=True,
    ).start()
    network.history.clear()
    reroute = network.submit()
    network.run_until(lambda: any(op is Op.MODIFY for *_, op in network.history))
    network.run_for(5 * MILLISECOND)
    return network, reroute


@pytest.mark.parametrize(("buffer", "state"), [(10**5, State.FAILED), (10**8, State.DONE)])
def test_a_late_flip_fails_the_reroute_only_if_it_does_harm(buffer, state):
    network, reroute = swap_between_flips(buffer)
    network.now += SECOND  # a stall
    network.rest()
    assert (reroute.state, network.verdict().safe) == (state, state is State.DONE)
    assert (network.paths(), network.strays()) == (network.ends("new"), [])
    said = reroute.reason or reroute.notes[0]
    assert said.startswith("flips on s2 missed the error that the plan allowed, by up to 80")
    assert ("That broke the plan: " in said) == (state is State.FAILED)


def test_a_flip_that_only_a_restarted_controller_runs_is_judged_too():
    network, _ = swap_between_flips()
    network.kill_controller()
    network.run_for(MILLISECOND)
    for name in network.switches:
        network.connect(name)
    network.rest()
    report = record(network.controller.reroutes.find(1))
    assert (network.paths(), network.verdict().safe) == (network.ends("new"), False)
    assert report["state"] == "failed"
    assert report["reason"].startswith("flips on s2 ran only in the recovery. That broke the plan")


def test_a_reroute_that_broke_its_plan_can_be_rolled_back():
    network, reroute = swap_between_flips()
    network.now += SECOND
    network.rest()
    assert network.apply(RollBack(reroute.id)).state is State.DONE
    assert network.paths() == network.ends("old")
