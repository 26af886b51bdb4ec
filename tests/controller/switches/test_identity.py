"""A rebuilt network inherits nothing, and a network that goes on loses nothing."""

import itertools
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from chronicle_ryu.controller.store import handover, location
from chronicle_ryu.controller.store.journal import Journal
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.controller.switches.identity import port_macs
from chronicle_ryu.model.units import SECOND
from tests.support.fan import START, drains, middles, post, restart, unstarted_fan
from tests.support.simulated_hosts import LearningNetwork

ADDED = "flows: [{name: added, match: {udp_dst: 99}, demand: 1Mbps, new: [a, m3, b]}]"
_macs = itertools.count(1)


def give_new_ports(network, *names):
    for name in names:
        ports = network.switches[name].datapath._ports
        ports.update({n: replace(p, mac=next(_macs).to_bytes(6, "big")) for n, p in ports.items()})


def replace_switches(network, *names):
    for name in names:
        network.reboot(name)
    give_new_ports(network, *names)


def run(network, *arriving, seconds=3):
    """Connect these switches, and replace the controller if it asks, as the event loop does."""
    for name in arriving:
        network.connect(name)
    end = network.now + seconds * SECOND
    network.run_until(lambda: network.controller.identity.outdated or network.now >= end)
    if network.controller.identity.outdated:
        network.controller.identity.forget_network()
        connected = [name for name, switch in network.switches.items() if switch.channel]
        network.kill_controller()
        network.run_for(SECOND)
        run(network, *connected)


def state(network):
    """The drains, the flows, and what became of the reroute that was queued."""
    controller = network.controller
    flows = {*controller.state.routing.flows, *controller.state.routing.waiting}
    return list(drains(network)), sorted(flows), controller.reroutes.find(3).state


KEPT = ["m1"], ["added", "f1", "f2"], State.QUEUED
DROPPED = [], ["f1", "f2"], State.CANCELLED


def in_use(journal=None):
    """A network with a drain, an added flow and a queued reroute."""
    network = unstarted_fan()
    network.journal = journal or network.journal
    give_new_ports(network, *network.switches)
    post(network.start(), "drain?switch=m1")
    assert network.apply(ADDED).state is State.DONE
    network.submit("drain: m2", at=network.controller.tasks.unix_time + 3600 * SECOND)
    return network


def stop_controller(network):
    network.kill_controller()
    network.run_for(SECOND)


@pytest.mark.parametrize("restarted", [False, True])
def test_a_rebuilt_network_inherits_no_drain_flow_or_queued_reroute(restarted):
    network = in_use()
    replace_switches(network, *network.switches)
    if restarted:
        stop_controller(network)
    run(network, *network.switches)
    assert (state(network), middles(network)) == (DROPPED, START)
    assert not network.switches["m3"].flow_rules()


def test_a_smaller_network_is_known_for_another_once_the_old_switches_have_had_time_to_dial():
    network = in_use()
    replace_switches(network, *network.switches)
    run(network, "a", "m1", seconds=5)
    asked_since = network.submit("drain: m1", dry_run=True)
    run(network, seconds=2)
    assert (state(network), asked_since.state) == (KEPT, State.QUEUED)
    run(network, seconds=10)
    assert state(network) == DROPPED
    assert network.controller.reroutes.find(asked_since.id).state is not State.CANCELLED


def test_a_reroute_that_the_rebuilding_cut_short_ends():
    network = in_use()
    moving = network.submit("flows: [{name: f2, new: [a, m3, b]}]")
    network.run_until(lambda: moving.state is State.SCHEDULED)
    replace_switches(network, *network.switches)
    stop_controller(network)
    run(network, *network.switches)
    assert (network.controller.reroutes.open, middles(network)) == ({}, START)


@pytest.mark.parametrize("restarted", [False, True])
def test_a_drained_switch_that_is_replaced_keeps_its_drain_though_it_is_long_alone(restarted):
    network = in_use()
    replace_switches(network, "m1")
    if restarted:
        stop_controller(network)
    run(network, "m1", seconds=15)
    run(network, *network.switches)
    assert state(network) == KEPT


def test_another_switch_that_is_replaced_during_a_restart_and_dials_first_ends_nothing():
    network = in_use()
    replace_switches(network, "m2")
    stop_controller(network)
    run(network, "m2", seconds=8)
    run(network, *network.switches, seconds=15)
    assert state(network) == KEPT and not network.controller.reroutes.paused


def test_a_drain_follows_its_switch_to_the_name_that_a_configuration_gives_it():
    network = LearningNetwork().start()
    post(network, "drain?switch=spine1")
    post(network, "drain?switch=leaf1&neighbour=spine2")
    declared = network.configuration.network
    names = {"spine1": "spine2", "spine2": "north"}
    switches = [replace(s, name=names.get(s.name, s.name)) for s in declared.switches.values()]
    renamed = replace(declared, links={}, switches={each.name: each for each in switches})
    network.configuration = replace(network.configuration, network=renamed)
    restart(network)
    restart(network)
    assert list(drains(network)) == ["spine2", "leaf1 <-> north"]
    post(network, "reroutes/1/rollback")
    assert list(drains(network)) == ["leaf1 <-> north"]


def test_another_journal_takes_over_the_state_of_a_stopped_controller_of_the_same_switches(
    tmp_path,
):
    earlier = Path(location.unconfigured_journal_path(6653, ("127.0.0.1", 8733)))
    network = in_use(Journal(str(earlier)))
    network.journal.close()
    switch = network.switches["m2"]
    macs = port_macs(switch.channel).values()
    journals = handover.EarlierJournals(tmp_path / "own")
    assert journals.claim(switch.dpid, ["02000000aaaa"]) is None
    assert journals.claim(switch.dpid, macs) == earlier

    with closing(Journal(str(tmp_path / "own"))) as network.journal:
        stop_controller(network)  # this one's configuration has f1 on m1
        handover.take_over(network.journal, Journal(str(earlier)))
        stop_controller(network)
        run(network, *network.switches)
        assert (state(network), list(earlier.parent.iterdir())) == (KEPT, [])
        assert middles(network)["f1"] == "m2" and drains(network)["m1"]["safe_to_unplug"]
        network.controller.reroutes.cancel(network.controller.reroutes.find(3), network.now)
        post(network, "undrain?switch=m1&restore=true")
        assert middles(network) == START
