"""Learnt flows from leaf1 to leaf2, judged by what their counters show. Links have 1 Gbps."""

from dataclasses import replace

import pytest

from chronicle_ryu.cli.output.printing import print_schedule
from chronicle_ryu.controller.store.record import Scheme, State
from chronicle_ryu.lab.dataplane.builtin.frames import read_fields
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_hosts import LearningNetwork, Station, leaf_spine
from tests.support.simulated_network import UNIX_TIME, record

M = 10**6
TCP, UDP = 6, 17
A, B, C, D = (Station(f"leaf{2 - n % 2}", n) for n in range(1, 5))


def two_pairs():
    """A talks to B by spine1, and C to D by spine2."""
    network = LearningNetwork(leaf_spine(leaves=2)).start()
    network.introduce(A, B, C, D)
    assert network.talk(A, B) and network.talk(C, D)
    assert (network.walk(A, B)[1], network.walk(C, D)[1]) == ("spine1", "spine2")
    return network


def send(network, one, other, rate, protocol):
    """From now on the first and the last switch count this rate."""
    fields = read_fields(one.port, one.datagram(other)) | {"ip_proto": protocol}
    for name, port in ((one.switch, one.port), (other.switch, 3)):
        network.switches[name].count_traffic(network.now)
        network.switches[name].traffic.append((fields | {"in_port": port}, rate))


def stop(network):
    for switch in network.switches.values():
        switch.count_traffic(network.now)
        switch.traffic.clear()


def busy(protocol, age=8 * SECOND):
    network = two_pairs()
    send(network, A, B, 900 * M, protocol)
    send(network, C, D, 900 * M, protocol)
    network.run_for(age)
    return network


def tcp_rules(network):
    return [
        name
        for name, switch in network.switches.items()
        for counted in switch.datapath.table.rules()
        if ("ip_proto", TCP, None) in counted.rule.match
    ]


def cut_spine1(network):
    network.set_port("leaf1", network.port("leaf1", "spine1"), False)


@pytest.mark.parametrize("age", [100 * MILLISECOND, SECOND, 8 * SECOND])
def test_streams_of_any_age_are_not_drained_onto_one_link(age):
    network = busy(UDP, age)
    assert network.apply("drain: [spine1]").state is State.REFUSED
    assert network.walk(A, B)[1] == "spine1"


def test_a_flow_that_leaps_counts_for_its_new_rate_and_not_its_mean():
    network = two_pairs()
    send(network, C, D, 500 * M, UDP)
    send(network, A, B, 10 * M, UDP)
    network.run_for(10 * SECOND)
    send(network, A, B, 600 * M, UDP)
    network.run_for(300 * MILLISECOND)
    assert network.apply("drain: [spine1]").state is State.REFUSED


@pytest.mark.parametrize("age", [100 * MILLISECOND, 8 * SECOND])
def test_a_drain_under_tcp_goes_ahead_and_is_not_headed_safe(age, capsys):
    network = busy(TCP, age)
    reroute = network.apply("drain: [spine1]")
    assert (reroute.state, network.walk(A, B)[1]) == (State.DONE, "spine2")
    print_schedule(record(reroute)["plan"])
    said = capsys.readouterr().out
    assert "will share leaf1:4 -> spine2" in said and "Safe" not in said


def test_a_flow_that_turns_from_tcp_to_a_stream_no_longer_yields():
    network = busy(TCP)
    stop(network)
    send(network, A, B, 900 * M, UDP)
    send(network, C, D, 900 * M, UDP)
    network.run_for(2 * SECOND)
    assert network.apply("drain: [spine1]").state is State.REFUSED


def test_a_stream_that_begins_while_a_reroute_waits_for_its_time_is_counted():
    network = two_pairs()
    send(network, C, D, 900 * M, UDP)
    network.run_for(6 * SECOND)
    reroute = network.submit("drain: [spine1]", at=UNIX_TIME + network.now + 12 * SECOND)
    network.run_until(lambda: reroute.plan and reroute.plan.safe)
    send(network, A, B, 900 * M, UDP)
    network.rest()
    assert (reroute.state, network.walk(A, B)[1]) == (State.REFUSED, "spine1")


@pytest.mark.parametrize("rate", [0, 100 * M])
def test_a_reroute_of_idle_or_steady_flows_waits_for_no_rate(rate):
    network = two_pairs()
    send(network, A, B, rate, UDP)
    network.run_for(6 * SECOND if rate else 700 * MILLISECOND)
    timeline = network.apply("drain: [spine1]").timeline
    assert timeline["staging"] - timeline["planning"] < 2 * MILLISECOND


@pytest.mark.parametrize(("protocol", "spine"), [(TCP, "spine2"), (UDP, "spine1")])
def test_a_repair_makes_tcp_share_at_once_but_spoils_no_stream(protocol, spine):
    network = busy(protocol)
    cut_spine1(network)
    network.run_for(200 * MILLISECOND)
    assert network.walk(A, B)[1] == spine


def test_a_flow_that_a_repair_left_is_moved_once_it_sends_less():
    network = busy(UDP)
    cut_spine1(network)
    network.run_for(SECOND)
    stop(network)
    send(network, C, D, 900 * M, UDP)
    network.run_for(8 * SECOND)
    assert network.walk(A, B)[1] == "spine2"


def test_tcp_is_counted_only_while_it_flows_and_the_audit_lets_it_be():
    network = busy(TCP, 30 * SECOND)
    assert tcp_rules(network) == 4 * ["leaf2"]
    assert (network.warnings(), network.controller.state.tables.findings.mends) == ([], {})
    stop(network)
    network.run_for(8 * SECOND)
    assert tcp_rules(network) == []


def test_light_traffic_gets_no_counting_rules():
    network = two_pairs()
    send(network, A, B, 100 * M, TCP)
    network.run_for(8 * SECOND)
    assert tcp_rules(network) == []


def test_a_restart_takes_the_counting_rules_away():
    network = busy(TCP)
    stop(network)
    network.kill_controller()
    network.run_for(MILLISECOND)
    for name in network.switches:
        network.connect(name)
    network.rest()
    assert tcp_rules(network) == []


def test_a_counting_rule_is_gone_before_a_two_phase_updates_tags_could_meet_it():
    network = busy(TCP)
    text = f"flows: [{{name: {A.ip}>{B.ip}, new: [leaf1, spine2, leaf2]}}]"
    reroute = network.submit(text, scheme=Scheme.TPP)
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    assert len(tcp_rules(network)) == 2


def test_a_counting_rule_goes_with_a_host_that_moves():
    network = busy(TCP)
    network.introduce(replace(D, switch="spine2"))
    assert len(tcp_rules(network)) == 2
