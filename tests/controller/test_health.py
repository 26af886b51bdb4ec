"""A flow is `ok` only if its hosts' ports work, and links follow their cables."""

from dataclasses import replace

from chronicle_ryu.controller.http import views
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import messages as m
from tests.support.simulated_network import HOST_PORT, SimulatedNetwork, case


def states(network):
    return {flow["name"]: flow["state"] for flow in views.flows(network.controller)["flows"]}


def warnings(network):
    return views.status(network.controller)["warnings"]


def test_a_flow_to_a_port_that_does_not_exist_is_not_ok():
    network = SimulatedNetwork(case("paper-example"))
    declared = network.configuration.network
    hosts = {**declared.hosts, "h-v5": replace(declared.hosts["h-v5"], port=2)}
    network.configuration = replace(network.configuration, network=replace(declared, hosts=hosts))
    network.start()
    network.controller.receive(network.switches["v5"].channel, m.PortStatus(m.Port(2), True), 0)
    assert states(network)["red"] == "lost: there is no port 2 of v5, where h-v5 should be"
    assert warnings(network) == ["there is no port 2 of v5, where h-v5 should be"]


def test_a_flow_is_not_ok_while_the_port_at_either_end_is_down(running):
    for switch in ("v1", "v5"):
        running.set_port(switch, HOST_PORT, False)
        running.run_for(MILLISECOND)
        assert (
            states(running)["red"]
            == f"lost: port 1 of {switch}, which leads to h-{switch}, is down"
        )
        running.set_port(switch, HOST_PORT, True)
        running.run_for(MILLISECOND)
        assert states(running)["red"] == "ok"


def test_a_hosts_port_that_leads_to_a_switch_is_named(running):
    running.cables["v3", 2], running.cables["v5", 1] = ("v5", 1, 1000), ("v3", 2, 1000)
    running.run_for(2 * SECOND)
    assert states(running)["red"] == "lost: port 1 of v5 leads to a switch, and not to h-v5"
    del running.cables["v3", 2], running.cables["v5", 1]
    running.run_for(4 * SECOND)
    assert states(running)["red"] == "ok"


def test_flows_follow_a_cable_to_another_port_and_it_keeps_its_declared_capacity():
    running = SimulatedNetwork(case("paper-example"), repair=False).start()
    old = running.port("v3", "v4")
    *far, delay = running.cables.pop(("v3", old))
    running.set_port("v3", old, False)
    running.cables["v3", 2], running.cables[tuple(far)] = (*far, delay), ("v3", 2, delay)
    running.run_for(2 * SECOND)
    assert (running.paths(), set(states(running).values())) == (running.ends("old"), {"ok"})
    links = views.topology(running.controller)["links"]
    [link] = [k for k in links if (k["from"], k["to"]) == ("v3", "v4")]
    assert (link["from_port"], link["capacity_reported"]) == (2, False)
    assert views.status(running.controller)["ready"]
