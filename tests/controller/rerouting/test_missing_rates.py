"""A controller that has just restarted knows no rates, and must still end what it began."""

from dataclasses import replace

import pytest

from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.flow import MEASURED, Flow, Path
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_network import SimulatedNetwork, case, record

M = 10**6


def measuring(scenario, rates, **settings):
    """The named flows' demands are measured, and they send at these rates."""
    flows = (replace(f, demand=MEASURED) if f.name in rates else f for f in scenario.flows)
    settings["probe_interval"] = 300 * MILLISECOND  # so links are found before rates are
    network = SimulatedNetwork(replace(scenario, flows=tuple(flows)), **settings).start()
    for name, rate in rates.items():
        network.send_steadily(name, rate)
    network.run_for(7 * SECOND)
    flows = (replace(f, demand=rates.get(f.name, f.demand)) for f in scenario.flows)
    network.scenario = replace(scenario, flows=tuple(flows))
    network.history.clear()
    return network


def restart(network):
    network.kill_controller()
    network.run_for(MILLISECOND)
    for name in network.switches:
        network.connect(name)
    network.rest()
    return network.controller.reroutes.find(1)


@pytest.mark.parametrize("measured", ["a", "bystander"])
def test_a_kill_between_flips_leaves_no_flow_between_its_paths(measured):
    scenario = case("crossing")
    still = Path.through(("s", "a"))
    scenario = replace(scenario, flows=(*scenario.flows, Flow("bystander", M, still, still)))
    kinds = dict.fromkeys("sabct", "bundles")  # so that the later flips die with the controller
    network = measuring(scenario, {measured: M}, kinds=kinds)
    network.submit()
    network.run_until(lambda: any(op is Op.MODIFY for *_, op in network.history))
    assert restart(network).state is State.DONE
    assert (network.paths(), network.strays()) == (network.ends("new"), [])


@pytest.mark.parametrize("crowded", [False, True])
def test_a_swap_that_recovery_plans_again_counts_on_the_rates_of_the_last_plan(crowded):
    """If `crowded`, the two flows cannot share a link only because of others, which stay."""
    scenario, rates = case("staggered-swap"), {"a": 90 * M, "b": 90 * M}
    if crowded:
        paths = {"c": Path.through("uv"), "d": Path.through("wz")}
        others = (Flow(name, M, path, path) for name, path in paths.items())
        scenario = replace(scenario, flows=(*scenario.flows, *others))
        rates = dict.fromkeys("abcd", 45 * M)
    kinds = dict.fromkeys(("s1", "s2"), "bundles")
    network = measuring(scenario, rates, kinds=kinds, default_buffer=0)
    reroute = network.submit()
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    assert restart(network).state is State.DONE
    assert network.verdict().safe


def test_a_restart_between_stages_does_not_take_the_flows_for_idle():
    rates = {"a": 90 * M, "b": 90 * M}
    network = measuring(case("spare-path"), rates, default_buffer=0)
    reroute = network.submit(detours=True)
    network.run_until(lambda: reroute.state is State.WAITING)
    before = record(reroute)["demands_bps"]["a"]
    after = record(restart(network))
    assert (after["state"], min(after["demands_bps"].values())) == ("done", pytest.approx(before))
