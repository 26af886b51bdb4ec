"""A controller that starts looks at what has changed while it was away."""

import random
from itertools import pairwise

import pytest

from chronicle_ryu.controller.forwarding import rules, service_rules
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import FlowMod, PacketOut
from tests.support.simulated_hosts import SPARE_PORT, LearningNetwork, Station, leaf_spine

SHORT, LONG = ("a", "m", "n", "z"), ("a", "p", "q", "r", "z")
A, Z = Station("a", 1, port=1, ip="10.0.0.1"), Station("z", 2, port=1, ip="10.0.0.7")
KINDS = pytest.mark.parametrize("kind", ["learnt", "declared"])


def ring(kind):
    """Two ways from a to z, and a flow for the short one."""
    hops = [hop for way in (SHORT, LONG) for pair in pairwise(way) for hop in (pair, pair[::-1])]
    links = Network.of(Link(*hop, 10**9, MILLISECOND) for hop in hops)
    if kind == "learnt":
        return LearningNetwork(Scenario(links))
    path = Path(SHORT, tuple(LinkId(*hop) for hop in pairwise(SHORT)))
    flows = (Flow("f", 10**6, path, path),)
    return LearningNetwork(Scenario(links, flows), declared=True, connect="declared")


def stopped(kind):
    """The flow has its rules, and its controller has gone."""
    network = ring(kind).start()
    if kind == "learnt":
        network.introduce(A, Z)
        network.talk(A, Z)
    assert way(network) == SHORT
    network.kill_controller()
    network.run_for(MILLISECOND)
    for switch in network.switches.values():
        switch.received.clear()
    return network


def dial(network, but=()):
    for name in network.switches:
        if name not in but:
            network.connect(name)


def way(network):
    return network.walk(A, Z, port=1)


def way_after(network, duration):
    """A pair that has no rules gets them with its next packet."""
    network.run_for(duration)
    if not network.scenario.flows:
        network.introduce(A, Z)
        network.talk(A, Z)
    return way(network)


def changes_to_flows(network):
    sent = (each for switch in network.switches.values() for each in switch.received)
    return [each for each in sent if isinstance(each, FlowMod) and each.rule.cookie & 0xFFFFFFFF]


def cut(network, one, other, *, loudly=False):
    for end in ((one, network.port(one, other)), (other, network.port(other, one))):
        network.cut.add(end)
        if loudly:
            network.set_port(*end, False)


def kill(network, name):
    network.cut.update(end for end in network.cables if end[0] == name)


@KINDS
def test_a_flow_leaves_a_port_that_went_down_at_once(kind):
    network = stopped(kind)
    cut(network, "m", "n", loudly=True)
    network.set_port("m", SPARE_PORT, False)
    dial(network)
    assert way_after(network, SECOND) == LONG


@KINDS
def test_a_flow_leaves_a_cable_that_was_cut_silently_after_three_intervals(kind):
    network = stopped(kind)
    cut(network, "m", "n")
    dial(network)
    assert way_after(network, 3500 * MILLISECOND) == LONG


@KINDS
def test_a_flow_leaves_a_switch_that_died_after_three_intervals(kind):
    network = stopped(kind)
    kill(network, "m")
    dial(network, but="m")
    assert way_after(network, 3500 * MILLISECOND) == LONG


@KINDS
def test_a_flow_follows_a_cable_that_was_moved(kind):
    network = stopped(kind)
    old, new = ("m", network.port("m", "n")), ("m", SPARE_PORT)
    far = network.cables[new] = network.cables.pop(old)
    network.cables[far[:2]] = (*new, MILLISECOND)
    network.set_port(*old, False)
    dial(network)
    assert way_after(network, SECOND) == SHORT


@KINDS
@pytest.mark.parametrize("away", ["m", "mn", "a", "z", "amn"])
def test_a_switch_that_forwards_keeps_its_flows_however_long_it_is_away(kind, away):
    network = stopped(kind)
    dial(network, but=away)
    network.run_for(45 * SECOND)
    if kind == "declared":
        [flow] = views.flows(network.controller)["flows"]
        assert flow["state"].startswith("unconfirmed")
    dial(network)
    network.run_for(4 * SECOND)
    assert (way(network), changes_to_flows(network)) == (SHORT, [])
    assert [flow["state"] for flow in views.flows(network.controller)["flows"]] == ["ok"]


@KINDS
@pytest.mark.parametrize(("away", "trouble"), [("m", "m"), ("mn", "n"), ("m", "nz"), ("m", "mn")])
@pytest.mark.parametrize("after", [0, 15 * SECOND])
def test_a_flow_through_a_switch_that_is_away_is_still_repaired(kind, away, trouble, after):
    network = stopped(kind)
    dial(network, but=away)
    network.run_for(after)
    (kill if len(trouble) == 1 else cut)(network, *trouble)
    assert way_after(network, 3500 * MILLISECOND) == LONG


@pytest.mark.parametrize("away", ["m", "mn"])
def test_an_operator_can_move_a_flow_off_switches_that_are_away(away):
    network = stopped("declared")
    dial(network, but=away)
    network.run_for(11 * SECOND)
    assert network.apply("flows: [{name: f, new: [a, p, q, r, z]}]").state is State.DONE
    assert way(network) == LONG


@KINDS
@pytest.mark.parametrize("late", ["m", "mn", "az", "mnpqr"])
def test_a_slow_redial_changes_no_rule_even_if_no_switch_sends_probes_back(kind, late):
    """Release 1787072 left no rule for that, and no record of its switches."""
    network = stopped(kind)
    for name, switch in network.switches.items():
        network.tell(switch, rules.delete(service_rules.reflector(name)))
    network.journal.save_switches({}, ())
    network.start_controller()
    dial(network, but=late)
    network.run_for(8 * SECOND)
    dial(network)
    network.run_for(5 * SECOND)
    assert (way(network), changes_to_flows(network)) == (SHORT, [])


@KINDS
@pytest.mark.parametrize("seed", range(5))
def test_switches_may_redial_in_any_order(kind, seed):
    network, chance = stopped(kind), random.Random(seed)
    for name in network.switches:
        network.after(chance.randrange(8 * SECOND), lambda name=name: network.connect(name))
    network.run_for(13 * SECOND)
    assert (way(network), changes_to_flows(network)) == (SHORT, [])


def test_while_many_switches_have_yet_to_dial_none_is_probed_for_or_given_up():
    network = LearningNetwork(leaf_spine(18, 1)).start()
    network.kill_controller()
    network.run_for(MILLISECOND)
    network.switches["leaf1"].received.clear()
    network.connect("leaf1")
    network.run_for(9 * SECOND)
    topology = network.controller.state.topology
    probes = [m for m in network.switches["leaf1"].received if isinstance(m, PacketOut)]
    assert len(probes) < 50
    assert not topology.is_down(LinkId("leaf1", "leaf2"))
    network.run_for(5 * SECOND)
    assert topology.is_down(LinkId("leaf1", "leaf2"))
    assert not topology.is_down(LinkId("leaf1", "spine1"))


def test_a_link_that_only_reflections_show_goes_down_if_its_far_switch_does_not_confirm_it():
    network = stopped("declared")
    network.cables["a", SPARE_PORT] = ("p", 1, MILLISECOND)  # a declared host's port
    network.cables["p", 1] = ("a", SPARE_PORT, MILLISECOND)
    topology, hop = network.controller.state.topology, LinkId("a", "p", SPARE_PORT)
    dial(network, but="p")
    network.run_for(4 * SECOND)
    assert not topology.is_down(hop)
    dial(network)
    network.run_for(4 * SECOND)
    assert topology.is_down(hop)


def test_a_switch_that_was_never_seen_is_given_only_its_time_to_dial():
    network = ring("declared")
    kill(network, "m")
    network.start_controller()
    dial(network, but="m")
    assert way_after(network, 9 * SECOND) is None
    assert way_after(network, 1500 * MILLISECOND) == LONG


@pytest.mark.parametrize("host", [A, Z], ids=["source", "destination"])
def test_the_rules_of_a_host_whose_port_went_down_are_deleted_at_once(host):
    network = stopped("learnt")
    network.set_port(host.switch, host.port, False)
    dial(network)
    network.run_for(500 * MILLISECOND)
    assert network.learnt_rules() == []


@pytest.mark.parametrize("away", ["", "m"])
def test_a_host_that_moved_is_reached_as_soon_as_it_speaks(away):
    network = stopped("learnt")
    moved = Station("q", 2, ip=Z.ip)
    dial(network, but=away)
    network.run_for(SECOND)
    network.introduce(moved, A)
    network.run_for(200 * MILLISECOND)
    assert network.talk(A, moved)
    assert network.walk(A, moved) == ("a", "p", "q")


def test_a_port_that_sends_everything_back_is_no_link_to_a_missing_switch():
    network = stopped("declared")
    kill(network, "m")
    network.cables["a", SPARE_PORT] = ("a", SPARE_PORT, MILLISECOND)
    dial(network, but="m")
    network.run_for(3500 * MILLISECOND)
    assert network.controller.state.topology.is_down(LinkId("a", "m"))


def test_every_change_of_an_answer_is_counted():
    network = stopped("declared")
    topology = network.controller.state.topology
    hops = [LinkId(one, other) for one in network.switches for other in network.switches]
    answers = {}

    def check():
        now = [*map(topology.is_down, hops), *map(topology.is_settled, network.switches)]
        assert answers.setdefault(topology.discovery.changes, now) == now
        return network.now > end

    kill(network, "q")
    end = network.now + 15 * SECOND
    dial(network, but="mnq")
    network.after(SECOND, lambda: network.disconnect("r"))
    network.after(2 * SECOND, lambda: network.set_port("p", SPARE_PORT, False))
    network.after(5 * SECOND, lambda: network.connect("m"))
    network.run_until(check)
    assert topology.is_settled(network.switches)
    assert [topology.is_down(LinkId(*ends)) for ends in ("pq", "qp", "mn", "nz")] == [1, 1, 0, 0]
