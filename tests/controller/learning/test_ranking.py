import pytest

from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_hosts import BROADCAST, LearningNetwork, Station, declared_station
from tests.support.simulated_network import HOST_PORT

GATEWAY = Station("leaf3", 3, HOST_PORT, ip="10.0.0.3")
DEFAULT_ROUTE = """flows:
  - {name: outside, match: {ipv4_dst: 0.0.0.0/0}, to: h-leaf3, demand: 1Mbps,
     new: [leaf1, spine1, leaf3]}"""
ONE_PORT = """flows:
  - {name: voice, from: 10.1.0.1, to: 10.1.0.2, match: {udp_dst: 5060}, demand: 1Mbps,
     new: [leaf1, spine2, leaf2]}"""


@pytest.fixture
def network(a, b):
    network = LearningNetwork(declared=True).start()
    network.introduce(a, b, GATEWAY)
    return network


def apply_while(network, text, check):
    """`check` must hold at every step."""
    reroute = network.submit(text)
    network.run_until(lambda: reroute.state.finished or not check())
    assert reroute.state is State.DONE, (reroute.state, reroute.reason)
    network.run_for(SECOND)
    assert check()


@pytest.mark.parametrize("pair_first", [True, False])
def test_a_default_route_a_learnt_pair_and_one_port_each_keep_their_own(network, a, b, pair_first):
    if pair_first:
        assert network.talk(a, b)
    apply_while(network, DEFAULT_ROUTE, lambda: not pair_first or network.walk(a, b))
    assert network.talk(a, b)
    apply_while(network, ONE_PORT, lambda: network.walk(a, b) and network.walk(a, b, port=5060))
    assert network.walk(a, GATEWAY, ip="192.0.2.1") == ("leaf1", "spine1", "leaf3")
    assert network.walk(a, b, port=5060) == ("leaf1", "spine2", "leaf2")
    assert network.walk(a, b) == network.learnt()["10.1.0.1>10.1.0.2"]["path"]


def test_a_declared_flow_does_not_capture_a_pair_that_only_crosses_it(network, a, b):
    apply_while(network, DEFAULT_ROUTE, lambda: True)
    network.apply("drain: spine2")
    assert network.talk(b, a)
    assert network.walk(b, a) == ("leaf2", "spine1", "leaf1")


def test_a_default_route_does_not_take_the_first_packet_for_a_host_that_has_just_answered(
    network, a
):
    apply_while(network, DEFAULT_ROUTE, lambda: True)
    newcomer = Station("leaf2", 7)
    announcement = newcomer.who_has(a.ip)
    network.inject(newcomer.switch, newcomer.port, announcement)
    network.run_until(lambda: (a.switch, a.port, announcement) in network.frames)
    assert network.talk(a, newcomer)


def test_a_declared_hosts_first_answer_waits_for_its_exception_to_a_default_route():
    network = LearningNetwork(declared=True).start()
    one, two = declared_station(1), declared_station(2)
    apply_while(network, DEFAULT_ROUTE, lambda: True)
    network.apply("flows: [{from: h-leaf1, to: h-leaf2, match: {tcp_dst: 80}}]")
    network.introduce(one)
    network.inject(two.switch, two.port, two.is_at(one))
    network.run_until(lambda: (one.switch, one.port, two.is_at(one)) in network.frames)
    assert network.talk(one, two)


def test_a_default_route_does_not_take_a_dhcp_offer(network, a):
    apply_while(network, DEFAULT_ROUTE, lambda: True)
    client = Station("leaf2", 7, ip="0.0.0.0")
    network.send(client, client.datagram(Station("", 0, mac=BROADCAST), 67, "255.255.255.255"))
    assert network.talk(a, client, port=68, ip="10.1.0.7")


def test_a_narrower_flow_comes_and_goes_without_a_gap_for_the_wider_ones_packets(a):
    network = LearningNetwork(declared=True, connect="declared").start()
    network.apply(
        DEFAULT_ROUTE.replace("[leaf1, spine1, leaf3]", "[leaf1, spine1, leaf2, spine2, leaf3]")
    )
    narrow = (
        "{name: web, match: {udp_dst: 80}, to: h-leaf3, demand: 1Mbps, new: [leaf1, spine2, leaf3]}"
    )

    def delivered():
        return network.walk(a, GATEWAY, port=80)

    for switch, latency in zip(network.switches.values(), (1, 9, 5, 7, 3), strict=True):
        switch.latency = latency * MILLISECOND
    apply_while(network, f"flows: [{narrow}]", delivered)
    assert delivered() == ("leaf1", "spine2", "leaf3")
    apply_while(network, "flows: [{name: web, remove: true}]", delivered)
    assert len(delivered()) == 5
