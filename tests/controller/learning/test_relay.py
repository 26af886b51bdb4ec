from dataclasses import replace

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import PacketIn
from tests.support.simulated_hosts import SPARE_PORT, LearningNetwork, Station
from tests.support.simulated_network import HOST_PORT


def hosts(network):
    return {h["name"]: (h["switch"], h["port"]) for h in views.hosts(network.controller)["hosts"]}


def test_a_broadcast_reaches_every_other_host_port_once(network, a):
    everywhere = {(name, port) for name in network.switches for port in (HOST_PORT, SPARE_PORT)}
    assert network.send(a, a.who_has("10.9.9.9")) == sorted(everywhere - {("leaf1", SPARE_PORT)})


def test_a_broadcast_before_the_links_are_found_makes_no_storm_and_no_false_host(a):
    network = LearningNetwork()
    network.start_controller()
    for name in network.switches:
        network.connect(name)
    for step in range(200):
        network.send(a, a.who_has(f"10.9.9.{step}"), 5 * MILLISECOND)
    relayed = [sent for sent in network.frames if sent[2][12:14] == b"\x08\x06"]
    assert len(relayed) == len(set(relayed)) > 0
    assert hosts(network) == {a.ip: ("leaf1", SPARE_PORT)}


def test_a_broadcast_that_comes_back_through_an_unmanaged_switch_stops_there(network, a, b):
    frame = a.who_has("10.9.9.9")
    once = network.send(a, frame)
    assert network.send(b, frame) == once
    assert hosts(network) == {a.ip: ("leaf1", SPARE_PORT)}


def test_a_question_goes_to_the_owner_alone_until_that_stops_answering(network, a, b):
    network.introduce(b)
    assert network.send(a, a.who_has(b.ip), SECOND) == [("leaf2", SPARE_PORT)]
    assert len(network.send(a, a.who_has(b.ip))) > 5


def test_a_neighbour_solicitation_goes_to_the_owner_alone(network, a, b):
    network.send(b, b.solicit("fd00::2", "fd00::9"))
    assert network.send(a, a.solicit("fd00::1", "fd00::2")) == [("leaf2", SPARE_PORT)]


def test_one_address_may_have_an_owner_on_each_vlan(network):
    ten, twenty = Station("leaf2", 2, vlan=10), Station("leaf3", 3, vlan=20, ip="10.1.0.2")
    network.introduce(ten, twenty)
    for owner in (ten, twenty):
        asker = Station("leaf1", 1, vlan=owner.vlan)
        assert network.send(asker, asker.who_has("10.1.0.2")) == [(owner.switch, SPARE_PORT)]
    assert hosts(network).keys() == {"10.1.0.1", "10.1.0.2", twenty.mac}


def test_the_first_packet_to_a_host_that_has_never_spoken_is_delivered(network, a, b):
    assert ("leaf2", SPARE_PORT) in network.send(a, a.datagram(b))


def test_a_host_that_has_just_been_plugged_in_misses_no_broadcast(network, a):
    for up in False, True:
        network.set_port("leaf2", SPARE_PORT, up)
        network.run_for(20 * MILLISECOND)
    assert network.send(a, a.who_has("10.9.9.9"), SECOND).count(("leaf2", SPARE_PORT)) == 1


@pytest.mark.parametrize("comes_up", [True, False])
def test_a_frame_that_overtakes_its_ports_status_counts_if_the_port_comes_up(
    network, a, b, comes_up
):
    network.introduce(b)
    network.set_port(a.switch, a.port, False)
    network.run_for(20 * MILLISECOND)
    frame, channel = a.who_has(b.ip), network.switches[a.switch].channel
    network.controller.receive(channel, PacketIn(a.port, frame), network.now)
    network.run_for(50 * MILLISECOND)
    network.set_port(a.switch, a.port, comes_up)
    network.run_for(2 * SECOND)
    assert ((b.switch, b.port, frame) in network.frames) == (a.ip in hosts(network)) == comes_up


def test_no_host_can_take_a_declared_address():
    network = LearningNetwork(declared=True, host_macs=True).start()
    for thief in (Station("leaf2", 7, ip="10.0.0.1"), Station("leaf2", 7, mac="02:00:00:00:00:01")):
        assert network.send(thief, thief.who_has(thief.ip)) == []
    asker = Station("leaf3", 3)
    assert network.send(asker, asker.who_has("10.0.0.1")) == [("leaf1", HOST_PORT)]
    assert network.warnings() == ["a host on port 2 of leaf2 claims the address of h-leaf1"]


def test_a_declared_host_goes_by_its_name_once_it_has_used_its_address(b):
    network = LearningNetwork(declared=True).start()
    declared = Station("leaf1", 1, HOST_PORT, ip="10.0.0.1")
    network.introduce(b)
    assert network.talk(declared, b)
    assert list(network.learnt()) == ["h-leaf1>10.1.0.2"]


def test_a_port_teaches_only_so_many_hosts_and_the_others_go_on_talking(a, b):
    network = LearningNetwork(hosts_per_port=4).start()
    network.introduce(a, b)
    for number in range(100, 3100):
        network.inject("leaf3", SPARE_PORT, Station("leaf3", number).datagram(b))
    assert network.talk(a, b)
    assert (len(hosts(network)), len(network.learnt())) == (6, 5)
    assert network.warnings() == [
        "port 2 of leaf3 has 4 hosts, and no more are learnt there. See hosts_per_port",
        "port 2 of leaf3 floods the controller, and is muted",
    ]
    assert network.walk(Station("leaf3", 100), b)  # muting spares the flows that it has


def test_a_flood_from_new_addresses_is_muted_even_if_it_is_read_slowly(a, b):
    network = LearningNetwork(hosts_per_port=4).start()
    network.introduce(b)
    for tenth in range(70):
        for number in range(30 * tenth, 30 * tenth + 30):
            network.inject(a.switch, a.port, Station(a.switch, 100 + number).datagram(b))
        network.run_for(100 * MILLISECOND)
    assert "port 2 of leaf1 floods the controller, and is muted" in network.warnings()


def test_a_switch_whose_answers_are_queued_behind_a_flood_stays_connected(network, a, b):
    switch = network.switches[a.switch]
    channel, switch.latency = switch.channel, 4 * SECOND
    for tenth in range(100):
        for number in range(100 * tenth, 100 * tenth + 100):
            frame = Station(a.switch, 100 + number).datagram(b)
            network.controller.receive(channel, PacketIn(a.port, frame), network.now)
        network.run_for(100 * MILLISECOND)
    assert channel.open
    network.run_for(15 * SECOND)
    assert not channel.open  # with no flood, such a delay is the switch's fault


def test_without_connect_an_undeclared_pair_cannot_talk_and_status_says_why(a, b):
    network = LearningNetwork(connect=None).start()
    assert network.send(a, a.who_has(b.ip)) == network.send(a, a.datagram(b)) == []
    assert network.warnings()[0].startswith("nothing is being forwarded: no flow is declared")


def test_a_declared_hosts_tagged_request_is_answered_with_its_tag():
    network = LearningNetwork(declared=True, host_macs=True, connect="declared").start()
    asker = Station("leaf1", 1, HOST_PORT, vlan=10, ip="10.0.0.1", mac="02:00:00:00:00:01")
    network.send(asker, asker.who_has("10.0.0.2"))
    [(switch, port, reply)] = [sent for sent in network.frames if sent[2][16:18] == b"\x08\x06"]
    assert (switch, port) == ("leaf1", HOST_PORT)
    assert reply[:16] == bytes.fromhex("020000000001 020000000002 8100 000a")


def test_a_host_is_forgotten_with_its_port(network, a, b):
    network.introduce(a, b)
    assert network.talk(a, b)
    network.set_port("leaf2", SPARE_PORT, False)
    network.run_for(50 * MILLISECOND)
    assert (list(hosts(network)), network.learnt_rules()) == ([a.ip], [])
    moved = replace(b, switch="leaf3")
    assert network.talk(moved, a) and network.talk(a, moved)


def test_a_links_cable_may_go_to_a_host_while_its_switch_is_away(network, b):
    port = network.port("leaf1", "spine1")
    network.disconnect("leaf1")
    far_switch, far_port, _ = network.cables.pop(("leaf1", port))
    network.cut.add((far_switch, far_port))
    network.connect("leaf1")
    network.run_for(15 * SECOND)
    moved = Station("leaf1", 7, port)
    network.introduce(moved, b)
    assert network.talk(moved, b)
    assert network.talk(b, moved)


def test_a_link_to_a_switch_that_is_still_away_is_not_taken_for_a_hosts_port(network):
    for name in "leaf1", "spine1":
        network.disconnect(name)
    network.connect("leaf1")
    network.run_for(15 * SECOND)
    port = network.port("leaf1", "spine1")
    network.introduce(Station("leaf1", 7, port))
    assert hosts(network) == {}


def test_a_host_that_shares_a_links_cable_is_told_of(network):
    port = network.port("leaf1", "spine1")
    network.introduce(Station("leaf1", 7, port))
    [warning] = network.warnings()
    assert f"a host on port {port} of leaf1 is cut off" in warning


def test_the_control_channel_is_no_way_round_a_partition(network, a, b):
    network.introduce(a, b)
    uplinks = [("leaf1", network.port("leaf1", spine)) for spine in ("spine1", "spine2")]
    network.cut.update(uplinks)
    network.run_for(5 * SECOND)
    assert network.send(a, a.datagram(b)) == []
    assert network.warnings() == [
        f"{a.ip} cannot reach {b.ip}: no links that are up lead from leaf1 to leaf2"
    ]
    network.cut.clear()
    network.run_for(2 * SECOND)
    assert network.talk(a, b)
