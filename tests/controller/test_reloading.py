"""A reload changes what the file changed, and forgets nothing."""

from dataclasses import replace

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.journal import JournalError
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.flow import MEASURED, Path
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import FlowMod
from tests.support.crowd import M, by_m2, crowd, cut, move
from tests.support.fan import restart
from tests.support.simulated_hosts import LearningNetwork, Station
from tests.support.simulated_network import UNIX_TIME


def with_flow(network, number, **changes):
    """The configuration with one flow edited, or with no changes, taken out."""
    flows = [*network.configuration.flows]
    flows[number : number + 1] = [replace(flows[number], **changes)] if changes else []
    return replace(network.configuration, flows=tuple(flows))


def with_settings(network, **changes):
    settings = replace(network.configuration.settings, **changes)
    return replace(network.configuration, settings=settings)


def writes(network, configuration):
    """The rules that a reload writes."""
    for switch in network.switches.values():
        switch.received.clear()
    network.reload(configuration)
    network.run_for(2 * SECOND)
    sent = (each for switch in network.switches.values() for each in switch.received)
    return [each.rule for each in sent if isinstance(each, FlowMod)]


def test_a_new_demand_touches_no_rule_and_every_rate_and_link_is_still_known():
    network = crowd(3, demand=MEASURED)
    network.apply(move(1))
    for name in "f0", "f1":
        network.send_steadily(name, 2 * M)
    network.run_for(6 * SECOND)
    links = views.topology(network.controller)["links"]
    network.reload(with_flow(network, 1, demand=3 * M))
    shown = [(f["demand_bps"], f["rate_bps"]) for f in views.flows(network.controller)["flows"]]
    rate = pytest.approx(2 * M, rel=0.01)
    assert shown == [(None, rate), (3 * M, rate), (None, 0)]
    assert views.topology(network.controller)["links"] == links
    assert (writes(network, with_flow(network, 0, demand=3 * M)), by_m2(network)) == ([], {"f1"})


def test_only_the_flow_that_the_file_drops_loses_its_rules():
    network = crowd(3)
    assert {rule.match for rule in writes(network, with_flow(network, 2))} == {
        network.matches["f2"]
    }
    assert (network.path("f2"), network.strays()) == (None, [])


def test_a_renamed_flow_is_delivered_throughout():
    network = crowd(2)
    network.reload(with_flow(network, 1, name="red"))
    end = network.now + SECOND
    network.run_until(lambda: network.path("f1") is None or network.now > end)
    assert network.path("f1") == ("a", "m1", "b")
    assert [flow["name"] for flow in views.flows(network.controller)["flows"]] == ["f0", "red"]


def test_an_edited_path_is_reached_by_a_reroute_and_outlasts_a_restart():
    network, path = crowd(2), Path.through(["a", "m2", "b"])
    network.reload(with_flow(network, 0, old=path, new=path))
    network.rest()
    [reroute] = network.controller.reroutes.summaries(9)
    assert (reroute["name"], reroute["state"], by_m2(network)) == ("configuration", "done", {"f0"})
    restart(network)
    assert (by_m2(network), network.strays()) == ({"f0"}, [])


def test_a_host_that_the_file_moves_to_another_port_gets_its_flows_there():
    network = crowd(1)
    declared = network.configuration.network
    hosts = {**declared.hosts, "h-b": replace(declared.hosts["h-b"], port=2)}
    writes(network, replace(network.configuration, network=replace(declared, hosts=hosts)))
    assert [rule.actions[0].port for rule in network.switches["b"].flow_rules().values()] == [2]


def test_a_cut_just_after_a_reload_is_repaired_at_once():
    network = crowd(2)
    network.reload(with_flow(network, 0, demand=2 * M))
    cut(network)
    network.run_for(5 * MILLISECOND)
    assert len(by_m2(network)) == 2


def test_a_reload_that_turns_repair_on_or_adds_room_repairs_what_was_left():
    network = crowd(2, room=1, repair=False)
    cut(network)
    network.run_for(SECOND)
    writes(network, with_settings(network, repair=True))
    assert len(by_m2(network)) == 1
    declared = network.configuration.network
    links = {hop: replace(link, capacity=100 * M) for hop, link in declared.links.items()}
    writes(network, replace(network.configuration, network=replace(declared, links=links)))
    assert len(by_m2(network)) == 2


def test_a_reroute_that_waits_for_its_time_is_planned_again_for_the_new_file():
    network = crowd(2, room=1)
    reroute = network.submit(move(0), at=UNIX_TIME + network.now + 10 * SECOND)
    network.run_until(lambda: reroute.plan)
    network.reload(with_flow(network, 0, demand=2 * M))
    network.rest()
    assert (reroute.state, by_m2(network)) == (State.REFUSED, set())


def test_learning_is_turned_on_and_off_in_place():
    network = LearningNetwork(connect="declared").start()
    one, other = Station("leaf1", 1), Station("leaf2", 2)
    before = {name: len(each.datapath.table.rules()) for name, each in network.switches.items()}
    writes(network, with_settings(network, connect="all"))
    network.introduce(one, other)
    assert network.talk(one, other) and network.walk(one, other)
    writes(network, with_settings(network, connect="declared"))
    assert {n: len(each.datapath.table.rules()) for n, each in network.switches.items()} == before


def test_a_reload_is_refused_while_the_journal_is_behind():
    network = crowd(2)
    network.fill_journal()
    cut(network)
    network.run_for(SECOND)
    with pytest.raises(JournalError):
        network.reload(with_flow(network, 1))
    network.run_for(SECOND)
    assert by_m2(network) == {"f0", "f1"}
