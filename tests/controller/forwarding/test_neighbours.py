"""ARP and neighbour discovery between hosts that have a flow, by the switches' rules alone."""

from dataclasses import replace

import pytest

from chronicle_ryu.controller.forwarding.service_rules import NEIGHBOUR_PRIORITY
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.messages import Command, FlowMod
from tests.support.simulated_hosts import LearningNetwork, Station, declared_station

ONE, TWO, THREE = map(declared_station, (1, 2, 3))
BY_SPINE1, BY_SPINE2 = ("leaf1", "spine1", "leaf2"), ("leaf1", "spine2", "leaf2")
NAMED = "from: h-leaf1, to: h-leaf2"


def with_flow(flow=NAMED, path=BY_SPINE1, **options):
    network = LearningNetwork(**{"declared": True, "connect": "declared"} | options).start()
    text = f"flows: [{{name: f, {flow}, demand: 1Mbps, new: [{', '.join(path)}]}}]"
    assert network.apply(text).state is State.DONE
    return network


def refresh(network, asker, owner):
    """The way that a refresh takes there, if its answer comes back the same way."""
    there = network.carry(asker, asker.who_has(owner.ip, owner.mac), owner)
    return (
        there if there and network.carry(owner, owner.is_at(asker), asker) == there[::-1] else None
    )


def neighbour_rules(network, switch):
    held = (each.rule for each in network.switches[switch].datapath.table.rules())
    return [rule for rule in held if rule.priority == NEIGHBOUR_PRIORITY]


@pytest.mark.parametrize("connect", ["declared", "all"])
@pytest.mark.parametrize("flow", [NAMED, "match: {ipv4_dst: 10.0.0.2}", "match: {udp_dst: 9}"])
def test_the_hosts_of_a_one_way_flow_find_each_other_before_they_have_ever_spoken(flow, connect):
    network = with_flow(flow, connect=connect)
    assert network.carry(ONE, ONE.who_has(TWO.ip), TWO) == BY_SPINE1
    assert refresh(network, ONE, TWO) == BY_SPINE1
    assert refresh(network, THREE, TWO) is None


def test_a_host_that_joins_a_route_halfway_finds_its_destination():
    path = ("leaf1", "spine1", "leaf3", "spine2", "leaf2")
    assert refresh(with_flow("match: {ipv4_dst: 10.0.0.2}", path), THREE, TWO) == path[2:]


@pytest.mark.parametrize("connect", ["declared", "all"])
def test_a_running_controller_learns_from_its_copy_and_sends_no_second_one(connect):
    network = with_flow(connect=connect)
    network.run_for(SECOND)
    assert network.send(ONE, ONE.who_has(TWO.ip)) == [(TWO.switch, TWO.port)]
    assert network.controller.state.topology.hosts.by_mac[ONE.mac].name == "h-leaf1"


def test_the_controller_relays_what_a_full_table_has_no_rule_for():
    network = LearningNetwork(declared=True, connect="declared").start()
    table = network.switches["spine1"].datapath.table
    table.size = len(table.rules()) + 1
    network.apply(f"flows: [{{name: f, {NAMED}, demand: 1Mbps, new: [leaf1, spine1, leaf2]}}]")
    network.run_for(SECOND)
    assert network.send(ONE, ONE.who_has(TWO.ip)) == [(TWO.switch, TWO.port)]


@pytest.mark.parametrize("switch", ["leaf1", "spine1", "leaf2", "leaf3"])
def test_a_false_claim_is_neither_carried_nor_relayed(switch):
    network = with_flow(connect="all")
    rogue = Station(switch, 9, ip=ONE.ip)
    assert network.send(rogue, rogue.is_at(TWO)) == []
    assert network.warnings() == [f"a host on port 2 of {switch} claims the address of h-leaf1"]
    liar = replace(ONE, ip=THREE.ip)
    assert network.send(liar, liar.is_at(TWO)) == []


def test_the_rules_leave_a_drained_switch_before_the_drain_is_done():
    network = with_flow()
    assert network.apply("drain: spine1").state is State.DONE
    assert (refresh(network, ONE, TWO), neighbour_rules(network, "spine1")) == (BY_SPINE2, [])


def test_the_rules_follow_a_repair_and_go_with_their_flow():
    network = with_flow(repair=True)
    network.set_port("leaf1", network.port("leaf1", "spine1"), False)
    network.run_for(SECOND)
    assert refresh(network, ONE, TWO) == BY_SPINE2
    network.apply("flows: [{name: f, remove: true}]")
    assert not any(neighbour_rules(network, switch) for switch in network.switches)


def test_a_deleted_rule_is_put_back():
    network = with_flow()
    rule = neighbour_rules(network, "spine1")[0]
    network.tell(network.switches["spine1"], FlowMod(Command.DELETE_STRICT, rule))
    network.run_for(SECOND)
    assert refresh(network, ONE, TWO) == BY_SPINE1


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("both_ways", [False, True])
def test_a_learnt_pair_refreshes_over_its_own_path_and_a_restart_keeps_that(declared, both_ways):
    network, a, b = (
        LearningNetwork(declared=declared).start(),
        Station("leaf1", 1),
        Station("leaf2", 2),
    )
    network.introduce(a, b)
    assert network.talk(a, b) and (not both_ways or network.talk(b, a))
    network.run_for(SECOND)
    assert network.carry(a, a.who_has(b.ip, b.mac), b) == network.walk(a, b)
    assert network.carry(b, b.is_at(a), a)
    assert bool(neighbour_rules(network, "leaf1")) == (declared or not both_ways)
    assert network.restart() == []
    if declared:
        assert network.send(a, replace(a, ip=THREE.ip).is_at(b)) == []


def test_ipv6_hosts_refresh_from_their_link_local_addresses_and_a_restart_keeps_that():
    network, one, two = (
        with_flow(ipv6=True),
        declared_station(1, "fd00::1"),
        declared_station(2, "fd00::2"),
    )
    solicitation, answer = one.solicit(one.ip, two.ip), two.advertise(two.ip, one, one.ip)
    assert network.carry(one, solicitation, two) and network.carry(two, answer, one)
    network.send(one, solicitation)
    network.send(two, answer, wait=SECOND)
    assert network.restart() == []
    assert network.carry(one, one.solicit("fe80::1", two.ip, two.mac), two) == BY_SPINE1
    assert network.carry(two, two.advertise(two.ip, one, "fe80::1"), one) == BY_SPINE1[::-1]
    assert network.send(one, one.advertise("fd00::3", two, two.ip)) == []
