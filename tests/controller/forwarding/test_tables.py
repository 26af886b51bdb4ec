"""A corrected table is read back, and the switch is blamed only for what it was sent."""

from chronicle_ryu.model.flow import NO_PATH
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.messages import FlowMod
from tests.support.simulated_network import SimulatedNetwork, case

BLAME = "v3 accepted a change to its rules, but its table does not show it"


def refill(network, on_red_rule):
    """v3 comes back empty, and the rule for red meets this on its way in."""

    def intercept(message):
        is_red = isinstance(message, FlowMod) and message.rule.match == network.matches["red"]
        return on_red_rule() if is_red else None

    network.switches["v3"].intercept = intercept
    network.reboot("v3")
    network.connect("v3")
    network.run_for(SECOND)


def test_a_switch_that_swallows_a_rule_is_blamed(caplog):
    refill(SimulatedNetwork(case("paper-example")).start(), lambda: [])
    assert BLAME in caplog.text


def test_a_switch_is_not_blamed_for_a_flow_that_went_while_its_rule_was_written(caplog):
    network = SimulatedNetwork(case("paper-example")).start()
    routing = network.controller.state.routing
    red = routing.flows["red"]
    refill(network, lambda: routing.place(red, NO_PATH))
    assert "red" not in routing.flows
    assert BLAME not in caplog.text
