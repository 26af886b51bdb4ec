import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.model.goals import FlowGoal, Goals
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from tests.support.simulated_hosts import LearningNetwork, Station, leaf_spine

A, B = Station("leaf1", 1), Station("leaf2", 2)
DECLARED = "flows: [{name: backup, from: 10.1.0.1, to: 10.1.0.2, new: [leaf1, spine1, leaf2]}]"


def network_with_a_flow(declared=False, **settings):
    network = LearningNetwork(leaf_spine(2, 3), **settings).start()
    network.introduce(A, B)
    if declared:
        network.apply(DECLARED)
    assert network.talk(A, B)
    assert network.walk(A, B)[1] == "spine1"
    return network


def ends_of(network, switch):
    return [
        end
        for here, there in network.cables.items()
        if here[0] == switch
        for end in (here, there[:2])
    ]


def cut_loudly(network):
    network.set_port("leaf1", network.port("leaf1", "spine1"), False)
    network.cut.add(("leaf1", network.port("leaf1", "spine1")))


def repairs(network):
    return [
        each["state"]
        for each in network.controller.reroutes.summaries(99)
        if each["name"] == "repair"
    ]


@pytest.mark.parametrize(("declared", "repair"), [(False, False), (True, True)])
def test_a_flow_that_is_losing_everything_waits_for_no_lead_time(declared, repair):
    network = network_with_a_flow(declared, repair=repair)
    cut_loudly(network)
    network.run_for(20 * MILLISECOND)
    assert network.talk(A, B)


def test_a_repair_does_not_wait_for_the_links_of_a_switch_that_has_just_connected():
    network = network_with_a_flow()
    network.disconnect("spine3")
    network.connect("spine3")
    network.run_until(lambda: network.controller.state.topology.discovery.is_learning)
    cut_loudly(network)
    network.run_for(20 * MILLISECOND)
    assert network.talk(A, B)


def test_a_declared_flow_is_repaired_with_no_option_set():
    network = network_with_a_flow(declared=True)
    cut_loudly(network)
    network.run_for(SECOND)
    assert network.walk(A, B)[1] != "spine1"


def test_without_repair_a_declared_flow_stays_and_is_shown_as_lost():
    network = network_with_a_flow(declared=True, repair=False)
    cut_loudly(network)
    network.run_for(SECOND)
    [flow] = views.flows(network.controller)["flows"]
    assert (flow["state"], repairs(network)) == ("lost at leaf1:3 -> spine1", [])


def test_flows_leave_a_dead_switch_whose_neighbours_keep_their_carrier():
    network = network_with_a_flow()
    network.disconnect("spine1")
    network.cut.update(ends_of(network, "spine1"))
    network.run_for(4 * SECOND)
    assert network.talk(A, B)


@pytest.mark.parametrize("silently", [False, True])
def test_flows_stay_on_a_switch_that_has_only_lost_its_control_channel(silently):
    network = network_with_a_flow(declared=True, repair=True)
    if silently:
        network.switches["spine1"].channel = None  # and nobody tells the controller
    else:
        network.disconnect("spine1")
    network.run_for(40 * SECOND)
    [flow] = views.flows(network.controller)["flows"]
    assert (network.walk(A, B)[1], repairs(network)) == ("spine1", [])
    assert flow["state"] == "unconfirmed: spine1 not connected"


@pytest.mark.parametrize("trouble", ["away", "full", "refusing"])
def test_a_repair_finds_its_way_past_a_bad_switch(trouble):
    network = network_with_a_flow()
    bad = network.switches["spine2"]
    if trouble == "away":
        network.disconnect("spine2")
    elif trouble == "full":
        bad.datapath.table.size = len(bad.datapath.table.rules())
    else:
        bad.intercept = lambda message: (
            [m.Error(errors.EPERM, xid=message.xid)] if isinstance(message, m.FlowMod) else None
        )
    cut_loudly(network)
    network.run_for(2 * SECOND)
    assert network.walk(A, B) == ("leaf1", "spine3", "leaf2")
    assert repairs(network)[0] == "done" and len(repairs(network)) <= 2


def test_a_repair_that_keeps_failing_backs_off():
    network = network_with_a_flow()
    for name in ("spine2", "spine3"):
        network.switches[name].intercept = lambda message: (
            [m.Error(errors.EPERM, xid=message.xid)] if isinstance(message, m.FlowMod) else None
        )
    cut_loudly(network)
    network.run_for(60 * SECOND)
    assert 4 <= len(repairs(network)) <= 10


def test_a_flow_that_is_cut_off_is_not_asked_to_relax_goals_that_nobody_set():
    network = network_with_a_flow()
    for spine in "spine1", "spine2", "spine3":
        network.set_port("leaf1", network.port("leaf1", spine), False)
        network.cut.add(("leaf1", network.port("leaf1", spine)))
    network.run_for(SECOND)
    refused = [each for each in network.controller.reroutes.summaries(99) if each["reason"]]
    assert refused
    assert all("no links that are up lead from leaf" in each["reason"] for each in refused)


@pytest.mark.parametrize(
    ("goal", "spine"),
    [(FlowGoal(avoid=("spine2",)), "spine3"), (FlowGoal(via=("spine1",)), "spine1")],
)
def test_a_repair_keeps_to_the_goals_that_the_configuration_gives_a_flow(goal, spine):
    network = network_with_a_flow(declared=True)
    network.controller.state.routing.goals = Goals({"backup": goal})
    cut_loudly(network)
    network.run_for(SECOND)
    assert network.walk(A, B)[1] == spine
