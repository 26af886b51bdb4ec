from collections import Counter
from dataclasses import replace
from itertools import permutations

import pytest

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.journal import Journal
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.controller.store.requests import RollBack
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import Command, FlowMod, Rule, RulesRequest
from tests.support.simulated_hosts import LearningNetwork, Station
from tests.support.simulated_network import HOST_PORT

NAME = "10.1.0.1>10.1.0.2"


def everyone(network):
    stations = [Station(f"leaf{1 + number % 3}", number) for number in range(1, 7)]
    stations[3:] = [replace(station, port=HOST_PORT) for station in stations[3:]]
    network.introduce(*stations)
    pairs = list(permutations(stations, 2))
    assert all(network.talk(*pair) for pair in pairs)
    return pairs


def test_the_first_packet_is_delivered_and_the_next_needs_no_controller(network, a, b):
    network.introduce(a, b)
    assert network.talk(a, b)
    assert network.walk(a, b) == network.learnt()[NAME]["path"]
    assert network.walk(b, a) is None  # rules grow with the pairs that talk


def test_pairs_are_spread_over_equal_paths(network):
    paths = [network.walk(*pair) for pair in everyone(network)]
    assert Counter(path[1] for path in paths if len(path) > 1) == {"spine1": 12, "spine2": 12}


def test_routine_readings_wait_for_a_rush_of_new_pairs_to_pass(network, a, b):
    def readings(duration):
        switch, tables = network.switches[a.switch], network.controller.state.tables
        switch.received.clear()
        for _ in range(duration // SECOND):
            tables.wanted.want(("absent", rule) for rule in rush)
            network.run_for(SECOND)
        return sum(isinstance(message, RulesRequest) for message in switch.received)

    network.introduce(a, b)
    assert network.talk(a, b)
    rush = [Rule((), (), priority) for priority in range(2000)]
    readings(SECOND)
    assert readings(10 * SECOND) == 0
    rush = rush[:100]
    assert readings(10 * SECOND) > 5


def test_a_pair_shows_its_rate_and_goes_when_it_has_been_idle(a, b):
    network = LearningNetwork(idle_timeout=8 * SECOND).start()
    network.introduce(a, b)
    for _ in range(240):
        assert network.talk(a, b)
    assert network.learnt()[NAME]["rate_bps"] == pytest.approx(20 * 46 * 8, rel=0.05)
    network.run_for(14 * SECOND)
    assert (network.learnt(), network.learnt_rules()) == ({}, [])
    assert network.talk(a, b)


@pytest.mark.parametrize("place", [("leaf3", 2), ("leaf1", 1), ("leaf2", 1), ("spine1", 1)])
def test_a_host_that_moves_is_followed_though_its_old_port_stays_up(network, a, b, place):
    network.introduce(a, b)
    assert network.talk(a, b) and network.talk(b, a)
    moved = replace(a, switch=place[0], port=place[1])
    assert network.talk(moved, b) and network.talk(b, moved)
    assert network.walk(moved, b) and network.walk(b, moved)


def test_a_host_that_speaks_as_soon_as_its_new_port_is_up_is_followed(network, a, b):
    moved = replace(a, switch=b.switch, port=1)  # where its flow's last rule would hide it
    network.set_port(moved.switch, moved.port, False)
    network.introduce(a, b)
    assert network.talk(a, b) and network.talk(b, a)
    network.run_for(SECOND)
    network.set_port(moved.switch, moved.port, True)
    network.send(moved, moved.datagram(b), SECOND)
    assert network.talk(b, moved)


def test_a_flow_is_renamed_without_a_gap_when_its_host_gets_an_address(network, b):
    nameless = Station("leaf1", 1, ip="0.0.0.0")
    network.introduce(b)
    assert network.talk(nameless, b)
    assert list(network.learnt()) == ["02:01:00:00:00:01>10.1.0.2"]
    path = network.walk(nameless, b)
    network.introduce(Station("leaf1", 1))
    assert (list(network.learnt()), network.walk(nameless, b)) == ([NAME], path)


def test_learnt_flows_are_taken_over_from_the_tables_with_no_journal_and_no_gap(network):
    pairs = everyone(network)
    paths, flows = [network.walk(*pair) for pair in pairs], network.learnt()
    network.journal = Journal()
    network.kill_controller()
    network.run_for(SECOND)
    for name in network.switches:  # slower than any link is waited for
        network.connect(name)
        for _ in range(50):
            network.run_for(100 * MILLISECOND)
            assert [network.walk(*pair) for pair in pairs] == paths
    assert {n: f["path"] for n, f in network.learnt().items()} == {
        n: f["path"] for n, f in flows.items()
    }
    assert views.status(network.controller)["ready"]
    assert network.apply("drain: spine1").state is State.DONE


def test_a_drain_moves_learnt_flows_new_pairs_keep_off_and_a_rollback_returns_them(network):
    pairs = everyone(network)
    before = [network.walk(*pair) for pair in pairs]
    drain = network.apply("drain: spine1")
    assert (drain.state, len(drain.changed)) == (State.DONE, 12)
    late = Station("leaf3", 9)
    assert network.talk(late, pairs[0][0])
    assert [switch for switch, _ in network.learnt_rules() if switch == "spine1"] == []
    assert all(network.walk(*pair) for pair in pairs)
    assert network.apply(RollBack(drain.id)).state is State.DONE
    assert [network.walk(*pair) for pair in pairs] == before


@pytest.mark.parametrize("state", [State.PLANNING, State.STAGING, State.SCHEDULED, State.CHECKING])
def test_a_pair_that_starts_during_a_drain_gets_a_path_at_once(network, a, b, state):
    network.introduce(a, b, late := Station("leaf3", 3))
    assert network.talk(a, b)
    drain = network.submit(f"drain: {(spine := network.walk(a, b)[1])}")
    network.run_until(lambda: drain.state is state)
    network.inject(late.switch, late.port, late.datagram(a))
    network.run_for(10 * MILLISECOND)
    assert network.walk(late, a)
    network.rest()
    assert drain.state is State.DONE
    assert spine not in (*network.walk(late, a), *network.walk(a, b))


def test_a_learnt_flow_is_named_in_a_reroute_by_its_hosts(network, a, b):
    network.introduce(a, b)
    assert network.talk(a, b)
    for spine in ("spine2", "spine1"):
        text = f"flows: [{{from: {a.ip}, to: {b.ip}, new: [leaf1, {spine}, leaf2]}}]"
        assert network.apply(text).state is State.DONE
        assert network.walk(a, b) == ("leaf1", spine, "leaf2")


def test_a_declared_flow_between_learnt_hosts_follows_them_and_outlasts_a_restart(network, a, b):
    network.introduce(a, b)
    added = network.apply(f"flows: [{{name: backup, from: {a.ip}, to: {b.ip}, both_ways: true}}]")
    assert added.state is State.DONE, added.reason
    assert network.walk(a, b) == network.walk(b, a)[::-1]
    network.run_for(SECOND)
    network.introduce(moved := replace(b, switch="leaf3"))
    network.run_for(SECOND)
    path = network.walk(a, moved)
    assert (path[-1], network.learnt()) == ("leaf3", {})
    network.kill_controller()
    network.run_for(SECOND)
    network.start()
    assert network.walk(a, moved) == path


def test_another_applications_rule_in_the_place_of_a_pairs_is_kept(network, a, b):
    network.introduce(a, b)
    match = make_match(eth_src=rules.mac_number(a.mac), eth_dst=rules.mac_number(b.mac))
    foreign = Rule(match, (), rules.LEARNT_PRIORITY, cookie=0xF00)
    for name in "spine1", "spine2", b.switch:
        network.tell(network.switches[name], FlowMod(Command.ADD, foreign))
    network.talk(a, b)
    network.run_for(20 * SECOND)
    for name in "spine1", "spine2", b.switch:
        assert foreign in (each.rule for each in network.switches[name].datapath.table.rules())
    [flow] = network.learnt().values()
    assert flow["state"].startswith("lost")
