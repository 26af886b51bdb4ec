"""When a drained place is called safe to unplug, and what is said to keep it from that."""

import pytest

from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.messages import (
    CONTROLLER_PORT,
    Command,
    Error,
    FlowMod,
    OtherAction,
    OtherInstruction,
    Output,
    Rule,
    RulesRequest,
)
from tests.support.fan import drains, fan, middles, post, restart, without_hosts
from tests.support.simulated_hosts import SPARE_PORT, LearningNetwork, Station

NORMAL = Output(0xFFFFFFFA)
UNKNOWN_GROUP = OtherAction(bytes.fromhex("0016 0008 00000007"))
GOTO_TABLE = OtherInstruction(bytes.fromhex("0001 0008 01000000"))
THEIRS = {"eth_type": 0x86DD}


def add_rule(network, switch, *actions, packets=0, match=THEIRS, priority=10, table=0):
    rule = Rule(make_match(**match), actions, priority, table=table)
    network.switches[switch].datapath.table.apply([FlowMod(Command.ADD, rule)])
    for _ in range(packets):
        count(network, switch, match)
    return rule


def count(network, switch, match=THEIRS):
    assert network.switches[switch].datapath.table.lookup(match, 100)


def obstacles(network, place):
    drain = drains(network)[place]
    assert drain["safe_to_unplug"] == (not drain["obstacles"])
    return " ".join(drain["obstacles"])


def test_a_drain_holds_by_default_against_a_reroute_that_was_scheduled_before_it():
    network = fan()
    at = network.controller.tasks.unix_time + 60 * SECOND
    scheduled = network.submit("flows: [{name: f1, new: [a, m3, b]}]", at=at)
    drain = network.apply("drain: m3")
    network.run_for(SECOND // 10)
    assert (drain.state, obstacles(network, "m3")) == (State.DONE, "")
    network.rest()
    assert scheduled.state is State.REFUSED and "m3 is held drained" in scheduled.reason
    assert not network.switches["m3"].flow_rules()


def test_a_rollback_of_an_earlier_move_does_not_take_a_drained_switch():
    network = fan()
    network.apply("flows: [{name: f1, new: [a, m3, b]}]")
    post(network, "drain?switch=m1")
    assert "m1 is held drained" in post(network, "reroutes/1/rollback", "refused")["reason"]
    assert (middles(network)["f1"], obstacles(network, "m1")) == ("m3", "")


@pytest.mark.parametrize("route", ["drain?switch=m1&hold=false", "reroutes?hold=false"])
def test_a_place_that_is_not_held_is_empty_but_never_safe_to_unplug(route):
    network = fan()
    post(network, route, body="drain: m1")
    assert drains(network)["m1"]["state"] == "empty"
    assert obstacles(network, "m1") == "it is not held, so a path may take it at any time"
    post(network, "drain?switch=m1")
    assert obstacles(network, "m1") == ""


def test_a_link_is_safe_to_unplug_only_once_both_its_directions_are_held():
    network = fan()
    post(network, "reroutes", body="drain: {from: m1, to: b}")
    assert "the other direction is not held" in obstacles(network, "m1 -> b")
    post(network, "reroutes", body="drain: {from: b, to: m1}")
    assert obstacles(network, "m1 -> b") == obstacles(network, "b -> m1") == ""


def test_a_switch_with_an_idle_host_is_not_safe_to_unplug_nor_after_a_restart_forgets_the_host():
    network, host = LearningNetwork().start(), Station("spine1", 1)
    network.set_port("spine1", 1, False)
    network.introduce(host)
    post(network, "drain?switch=spine1")
    assert obstacles(network, "spine1") == f"it has hosts on it: {host.ip}"
    restart(network)
    assert obstacles(network, "spine1").endswith("a silent host, is plugged into port 2")
    network.set_port("spine1", SPARE_PORT, False)
    network.run_for(SECOND)
    assert obstacles(network, "spine1") == ""


def test_a_switch_with_a_declared_host_that_has_no_flow_is_not_safe_to_unplug():
    network = LearningNetwork(declared=True).start()
    post(network, "drain?switch=leaf1")
    assert "it has hosts on it: h-leaf1" in obstacles(network, "leaf1")


def test_the_last_ways_between_idle_hosts_are_not_safe_to_unplug():
    network = without_hosts(LearningNetwork(), "spine1", "spine2").start()
    network.introduce(Station("leaf1", 1), Station("leaf2", 2))
    post(network, "drain?switch=spine1")
    assert obstacles(network, "spine1") == ""
    post(network, "drain?switch=spine2")
    for spine in "spine1", "spine2":
        assert obstacles(network, spine).startswith("no other path leads from leaf1 to leaf2")


@pytest.mark.parametrize("action", [Output(3), NORMAL, UNKNOWN_GROUP])
@pytest.mark.parametrize("table", [0, 2])
def test_a_rule_that_has_carried_foreign_traffic_counts_until_it_is_removed(action, table):
    network = fan()
    rule = add_rule(network, "m3", action, packets=1, table=table)
    post(network, "drain?switch=m3")
    network.run_for(20 * SECOND)
    assert f"traffic, by a rule on m3 (table {table}, priority 10," in obstacles(network, "m3")
    assert drains(network)["m3"]["state"] == "in use"
    network.switches["m3"].datapath.table.apply([FlowMod(Command.DELETE_STRICT, rule)])
    network.run_for(SECOND)
    assert obstacles(network, "m3") == ""


def test_a_rule_that_has_matched_nothing_is_named_and_counts_from_its_first_packet():
    network = fan()
    add_rule(network, "m3", Output(3))
    post(network, "drain?switch=m3")
    assert obstacles(network, "m3") == "its rules are still being checked"
    network.run_for(SECOND)
    assert (obstacles(network, "m3"), len(drains(network)["m3"]["unused_rules"])) == ("", 1)
    count(network, "m3")
    network.run_for(SECOND)
    assert "another application's traffic" in obstacles(network, "m3")


def test_rules_that_forward_nothing_and_those_for_lldp_do_not_count():
    network = fan()
    add_rule(network, "m3", packets=1)
    add_rule(network, "m3", GOTO_TABLE, packets=1, priority=11)
    add_rule(network, "m3", Output(CONTROLLER_PORT), packets=1, match={"eth_type": 0x88CC})
    post(network, "drain?switch=m3")
    assert obstacles(network, "m3") == ""


def test_a_rule_that_hands_packets_to_another_application_counts_while_they_come():
    network = fan()
    add_rule(network, "m3", Output(CONTROLLER_PORT), packets=5)
    post(network, "drain?switch=m3")
    assert obstacles(network, "m3") == "its rules are still being checked"
    network.run_for(SECOND)
    assert obstacles(network, "m3") == ""
    count(network, "m3")
    network.run_for(5 * SECOND)
    assert "another application's traffic" in obstacles(network, "m3")
    network.run_for(7 * SECOND)
    assert obstacles(network, "m3") == ""


def test_a_normal_rule_that_no_packet_can_reach_any_more_does_not_count():
    network = without_hosts(LearningNetwork(), "spine1")
    add_rule(network, "spine1", NORMAL, match={}, priority=0)
    count(network, "spine1")
    post(network.start(), "drain?switch=spine1")
    network.run_for(SECOND)
    assert obstacles(network, "spine1") == ""


def test_a_link_counts_only_the_foreign_rules_that_may_send_onto_it():
    network = fan()
    add_rule(network, "a", Output(network.port("a", "m2")), packets=1)
    post(network, "drain?switch=a&neighbour=m3")
    assert obstacles(network, "a <-> m3") == ""
    add_rule(network, "m3", Output(network.port("m3", "a")), packets=1)
    network.run_for(SECOND)
    assert "by a rule on m3" in obstacles(network, "a <-> m3")


def test_a_switch_is_never_safe_to_unplug_before_its_foreign_rules_have_been_read():
    network = fan()
    add_rule(network, "m3", Output(3), packets=1)
    drain = network.submit("drain: m3")
    network.run_until(lambda: drain.state.finished)
    assert obstacles(network, "m3") == "its rules are still being checked"


def test_a_switch_that_will_not_list_its_rules_is_not_safe_to_unplug():
    network = fan()
    post(network, "drain?switch=m3")
    network.switches["m3"].intercept = lambda message: (
        [Error(errors.EPERM, xid=message.xid)] if isinstance(message, RulesRequest) else None
    )
    network.run_for(SECOND)
    assert "other applications' rules cannot be read: m3 refused" in obstacles(network, "m3")
