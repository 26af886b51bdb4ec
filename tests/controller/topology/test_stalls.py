"""A control channel's silence is not a link's."""

import pytest

from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_hosts import LearningNetwork, Station, leaf_spine

A, B = Station("leaf1", 1), Station("leaf2", 2)
ALL = ["leaf1", "leaf2", "spine1", "spine2"]


def with_a_flow(**settings):
    network = LearningNetwork(leaf_spine(2), **settings).start()
    network.introduce(A, B)
    assert network.talk(A, B)
    network.run_for(3 * SECOND)
    return network


def stall(network, names, duration):
    """As when a proxy is stopped: messages wait in both directions, and the switches forward."""
    held, receive = [], network.controller.receive
    switches = [network.switches[name] for name in names]
    channels = [switch.channel for switch in switches]

    def hold(channel, message, at):
        if channel in channels:
            held.append((channel, lambda: receive(channel, message, network.now)))
        else:
            receive(channel, message, at)

    network.controller.receive = hold
    for s in switches:
        s.intercept = lambda m, s=s: held.append((s.channel, lambda: network.tell(s, m))) or []
    network.run_for(duration)
    del network.controller.receive
    for switch in switches:
        switch.intercept = lambda message: None
    for channel, deliver in held:
        if channel.open:
            deliver()


def down(network):
    return {k.id[:2] for k in network.controller.state.topology.found().links.values() if not k.up}


@pytest.mark.parametrize("interval", [100 * MILLISECOND, SECOND])
@pytest.mark.parametrize("seconds", [2, 4, 15])
@pytest.mark.parametrize("names", [["spine1"], ["leaf1", "spine1"], ALL], ids="+".join)
def test_a_stall_takes_no_link_down_and_moves_no_flow(names, seconds, interval, caplog):
    network = with_a_flow(probe_interval=interval)
    stall(network, names, seconds * SECOND)
    assert [n for n in ALL if not network.switches[n].channel] == (names if seconds == 15 else [])
    for name in names:
        network.connect(name)
        network.run_for(2 * SECOND)
    assert "is down" not in caplog.text
    assert network.walk(A, B) == ("leaf1", "spine1", "leaf2")


def test_a_link_that_works_one_way_stays_up_while_its_far_switch_cannot_report():
    network = with_a_flow()
    network.cut.add(("spine2", network.port("spine2", "leaf1")))
    network.run_for(4 * SECOND)
    stall(network, ["spine2"], 4 * SECOND)
    assert down(network) == {("spine2", "leaf1")}


def test_a_cable_that_is_cut_during_a_stall_is_found_after_it():
    network = with_a_flow()
    network.cut.add(("leaf1", network.port("leaf1", "spine1")))
    stall(network, ALL, 4 * SECOND)
    network.run_for(2 * SECOND)
    assert down(network) == {("leaf1", "spine1")}


def test_a_switch_that_dies_with_its_connection_open_is_found_within_three_intervals():
    network = with_a_flow()
    network.switches["spine1"].channel = None
    network.cut.update(end for end in network.cables if end[0] == "spine1")
    network.run_for(3100 * MILLISECOND)
    one_way = {("leaf1", "spine1"), ("leaf2", "spine1")}
    assert down(network) == one_way | {ends[::-1] for ends in one_way}
    assert network.walk(A, B) == ("leaf1", "spine2", "leaf2")


def test_a_stall_just_after_a_start_does_not_use_up_the_search_for_links(caplog):
    network = with_a_flow()
    network.kill_controller()
    network.run_for(MILLISECOND)
    for name in ALL:
        network.connect(name)
    network.run_until(lambda: len(network.controller.state.switches.channels) == len(ALL))
    stall(network, ALL, 4 * SECOND)
    network.run_for(SECOND)
    assert network.learnt()["10.1.0.1>10.1.0.2"]["path"] == ("leaf1", "spine1", "leaf2")
