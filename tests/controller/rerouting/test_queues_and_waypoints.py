"""What a live reroute does for packets that queue, and for those that must pass a waypoint."""

from dataclasses import replace

from chronicle_ryu.controller.forwarding.moving import MovingRules
from chronicle_ryu.controller.rerouting.execution import TimedExecution
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.flow import NO_PATH
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_api import SimulatedApi
from tests.support.simulated_network import SimulatedNetwork, case

TO_MID = "flows: [{name: red, new: [a, mid, c, d], always_via: [mid]}]"


def waypoints(network):
    [red] = SimulatedApi(network).get("/v1/flows").json["flows"]
    return red["always_via"]


def restart(network):
    network.kill_controller()
    network.run_for(MILLISECOND)
    for name in network.switches:
        network.connect(name)
    network.rest()


def roll_back(network, number):
    answer = SimulatedApi(network).post(f"/v1/reroutes/{number}/rollback")
    network.rest()
    assert network.controller.reroutes.find(answer.json["id"]).state is State.DONE


def test_an_old_rule_outlasts_the_packets_that_a_full_buffer_before_it_holds():
    scenario = case("buffered-shortcut")
    links = (replace(link, buffer=1_000_000) for link in scenario.network.links.values())
    network = SimulatedNetwork(replace(scenario, network=Network.of(links)), drain_margin=0).start()
    reroute = network.apply()
    times = {op: time for time, *_, op in network.history}
    assert reroute.plan.longest_wait > 0
    assert times[Op.DELETE] - times[Op.MODIFY] > 80 * MILLISECOND + reroute.plan.longest_wait


def test_each_added_flow_is_admitted_at_its_own_time(running):
    state = running.controller.state
    flows = [replace(flow, old=NO_PATH) for flow in state.routing.flows.values()]
    running.apply("flows: [{name: red, remove: true}, {name: green, remove: true}]")
    planned = {"red": SECOND, "green": 2 * SECOND}
    updates = [Update(name, "v1", Op.ADD, at) for name, at in planned.items()]
    execution = TimedExecution(state, MovingRules(state.tables), flows, updates)
    running.history.clear()
    state.tasks.start(execution.run())
    running.run_for(3 * SECOND)
    latency = 3 * running.switches["v1"].latency  # it is asked for foreign rules first
    assert {flow: time - execution.start - latency for time, flow, *_ in running.history} == planned


def test_waypoints_outlast_a_restart_and_a_rollback_restores_the_earlier_ones():
    network = SimulatedNetwork(case("staircase")).start()
    assert network.apply(TO_MID).state is State.DONE
    restart(network)
    assert waypoints(network) == ["mid"]
    assert network.apply("flows: [{name: red, new: [a, far, c, d]}]").state is State.INVALID
    removal = network.apply("flows: [{name: red, remove: true}]")
    roll_back(network, removal.id)
    assert waypoints(network) == ["mid"]
    roll_back(network, 1)
    assert (waypoints(network), network.paths()) == ([], network.ends("old"))


def test_a_reroute_may_change_nothing_but_waypoints():
    network = SimulatedNetwork(case("staircase")).start()
    assert network.apply("flows: [{name: red, always_via: [far]}]").state is State.DONE
    assert waypoints(network) == ["far"]
    roll_back(network, 1)
    assert waypoints(network) == []


def test_a_reroute_that_is_called_off_leaves_the_waypoints_as_they_were():
    network = SimulatedNetwork(case("staircase")).start()
    reroute = network.submit(TO_MID)
    network.run_until(lambda: reroute.state is State.STAGING)
    restart(network)
    assert (waypoints(network), network.paths()) == ([], network.ends("old"))


def test_a_waypoint_that_is_added_to_the_configuration_brings_the_flow_back_to_it():
    network = SimulatedNetwork(case("staircase")).start()
    assert network.apply("flows: [{name: red, new: [a, mid, c, d]}]").state is State.DONE
    [red] = network.configuration.flows
    flows = (replace(red, always_via=("far",)),)
    network.configuration = replace(network.configuration, flows=flows)
    restart(network)
    assert (waypoints(network), network.paths()) == (["far"], network.ends("old"))


def test_a_broken_flow_with_a_waypoint_is_shut_off_while_its_rules_are_rewritten():
    network = SimulatedNetwork(case("staircase")).start()
    reroute = network.submit(TO_MID)
    network.run_until(lambda: reroute.state is State.DRAINING)
    network.reboot("a")
    network.connect("a")

    def first_rule():
        return network.switches["a"].flow_rules().get(network.matches["red"])

    network.run_until(first_rule)
    assert first_rule().actions == ()
    network.rest()
    assert network.path("red") == ("a", "mid", "c", "d")
