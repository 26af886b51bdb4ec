"""A flow that names no source needs some host on its first switch."""

from chronicle_ryu.controller.http import views
from chronicle_ryu.model.units import SECOND
from tests.support.simulated_hosts import LearningNetwork, Station
from tests.support.simulated_network import HOST_PORT, case


def states(network):
    return {flow["state"] for flow in views.flows(network.controller)["flows"]}


def test_while_hosts_are_learnt_a_flow_is_lost_if_its_first_switch_has_none_left():
    network = LearningNetwork(case("paper-example"), declared=True).start()
    network.set_port("v1", HOST_PORT, False)
    network.run_for(SECOND)
    [state] = states(network)
    assert state.startswith("lost: ")
    assert "h-v1" in state
    network.introduce(Station("v1", 1))
    assert states(network) == {"ok"}
