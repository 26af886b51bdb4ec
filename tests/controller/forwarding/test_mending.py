"""Harm to the tables at rest and during reroutes, in simulated time, judged from the tables."""

from dataclasses import replace

import pytest

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.reconciler import FREE_MENDS
from chronicle_ryu.controller.http.metrics import Metrics
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.codec import Dialect, decode, encode
from chronicle_ryu.openflow.messages import (
    Command,
    Error,
    FlowMod,
    Output,
    Rule,
    RuleCount,
    RuleCountRequest,
    RuleRemoved,
)
from tests.support.ext340 import MODELS
from tests.support.simulated_network import UNIX_TIME, SimulatedNetwork, case

MOMENT = 100 * MILLISECOND


def build(kind="scheduled", notices=True):
    network = SimulatedNetwork(case("paper-example"))
    kinds = dict.fromkeys(network.switches, kind)
    network = SimulatedNetwork(network.scenario, kinds=kinds, repair=False)  # so flows stay put
    for switch in network.switches.values():
        switch.datapath.gives_notices = notices
    return network


def victim(network, hop=1):
    """A flow's name, one of its switches, and its rule there."""
    flow = network.scenario.flows[0]
    switch = network.switches[flow.old.switches[hop]]
    return flow.name, switch, switch.flow_rules()[network.matches[flow.name]]


def delete(network, switch, rule):
    network.tell(switch, FlowMod(Command.DELETE_STRICT, rule))


def tables(network):
    return network.controller.state.tables


def held(switch):
    return {counted.rule for counted in switch.datapath.table.rules()}


@pytest.mark.parametrize("dialect", Dialect)
def test_notices_and_their_flag_survive_the_wire(dialect):
    rule = Rule(make_match(eth_type=0x800), (), 7, rules.MARK, 3)
    counts = [] if dialect is Dialect.OF15 else [RuleCountRequest(), RuleCount(70_000)]
    for message in (RuleRemoved(rule), rules.add(rule), *counts):
        assert decode(encode(message, dialect), dialect) == message


@pytest.mark.parametrize("kind", MODELS)
def test_a_deleted_rule_is_put_back_and_told_of_once(kind, caplog):
    network = build(kind).start()
    name, switch, rule = victim(network)
    delete(network, switch, rule)
    network.run_for(10 * SECOND if kind.startswith("ext340") else MOMENT)
    assert network.paths() == network.ends("old")
    network.run_for(10 * SECOND)
    said = [line for line in caplog.messages if "put back" in line]
    assert said == [f"put back on {switch.name} the missing rule of {name}"]
    metrics = Metrics(lambda: network.controller).text()
    assert b'chronicle_mends_total{kind="missing_rule"} 1.0' in metrics


def test_the_audit_finds_what_no_notice_tells_of():
    network = build(notices=False).start()
    _, switch, rule = victim(network)
    _, first, other = victim(network, 0)
    before = held(switch), held(first)
    delete(network, switch, rule)
    network.tell(first, FlowMod(Command.MODIFY_STRICT, replace(other, actions=())))
    network.tell(first, rules.add(replace(other, priority=9)))
    network.run_for(10 * SECOND)
    assert (held(switch), held(first)) == before
    assert tables(network).findings.mends == {"missing_rule": 1, "changed_rule": 1, "stray_rule": 1}


@pytest.mark.parametrize("notices", [True, False])
def test_a_wiped_table_is_refilled_before_its_links_fail(notices, caplog):
    network = build(notices=notices).start()
    _, switch, _ = victim(network)
    before = held(switch)
    network.run_for(8 * SECOND)
    network.tell(switch, FlowMod(Command.DELETE, Rule()))
    network.run_for(MOMENT if notices else 2500 * MILLISECOND)
    assert held(switch) == before
    network.run_for(10 * SECOND)
    assert "is down" not in caplog.text
    assert tables(network).findings.mends == {"table": 1}


def test_a_rule_without_the_notice_flag_is_given_it_in_place():
    network = build().start()
    _, switch, rule = victim(network)
    network.history.clear()
    network.tell(switch, FlowMod(Command.ADD, rule))
    network.run_for(10 * SECOND)
    assert all(counted.notifies for counted in switch.datapath.table.rules())
    assert (network.history, tables(network).findings.mends) == ([], {})


def test_a_reroute_is_no_cause_to_mend():
    network = build().start()
    assert network.apply().state is State.DONE
    network.run_for(20 * SECOND)
    assert (tables(network).findings.mends, tables(network).findings.changes) == ({}, 0)


@pytest.mark.parametrize("hop", [0, 1, -1])
def test_a_rule_is_put_back_while_its_flip_is_pending(hop):
    network = build().start()
    reroute = network.submit(at=UNIX_TIME + network.now + 6 * SECOND)
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    delete(network, *victim(network, hop)[1:])
    network.run_for(MOMENT)
    assert network.paths() == network.ends("old")
    network.run_until(lambda: reroute.state.finished)
    assert (reroute.state, reroute.notes) == (State.DONE, [])
    assert (network.paths(), network.strays()) == (network.ends("new"), [])


def test_it_backs_off_from_something_that_keeps_deleting_and_tries_again_later():
    network = build().start()
    name, switch, rule = victim(network)
    for _ in range(20):
        delete(network, switch, rule)
        network.run_for(MOMENT)
    assert tables(network).findings.mends == {"missing_rule": FREE_MENDS}
    assert tables(network).flow_problems() == {name: f"its rule on {switch.name} is missing"}
    assert tables(network).unwritable() == {name: {switch.name}}
    assert "backed off" in tables(network).warnings()[0]
    network.run_for(10 * SECOND)
    assert rule in held(switch)
    assert (tables(network).flow_problems(), tables(network).warnings()) == ({}, [])


def test_a_rule_that_has_lost_its_room_is_put_back_once_there_is_some():
    network = build().start()
    name, switch, rule = victim(network)
    switch.datapath.table.size = len(held(switch)) - 1
    delete(network, switch, rule)
    network.run_for(SECOND)
    assert tables(network).unwritable() == {name: {switch.name}}
    network.run_for(60 * SECOND)
    switch.datapath.table.size += 100
    network.run_for(10 * SECOND)
    assert rule in held(switch)


@pytest.mark.parametrize("kind", ["scheduled", "flow-mods"])
@pytest.mark.parametrize(
    ("rival", "reason"),
    [
        ("higher", "shadowed"),
        ("equal", "shadowed"),
        ("on its port", "shadowed"),
        ("narrower", "partly shadowed"),
        ("lower", None),
        ("on another port", None),
        ("same effect", None),
        ("disjoint", None),
    ],
)
def test_another_applications_rule_is_named_only_if_it_takes_our_packets(kind, rival, reason):
    network = build(kind).start()
    name, switch, ours = victim(network)
    port = network.port(switch.name, network.scenario.flows[0].old.switches[0])
    drop = Rule(ours.match, (), 50_000, 0xABC)
    rule = {
        "higher": drop,
        "equal": replace(drop, match=make_match(eth_type=0x800), priority=ours.priority),
        "on its port": replace(drop, match=make_match(*ours.match, in_port=port)),
        "narrower": replace(drop, match=make_match(*ours.match, udp_src=53)),
        "lower": replace(drop, priority=100),
        "on another port": replace(drop, match=make_match(*ours.match, in_port=2)),
        "same effect": replace(drop, actions=ours.actions),
        "disjoint": replace(drop, match=make_match(eth_type=0x800, ip_proto=6)),
    }[rival]
    network.tell(switch, FlowMod(Command.ADD, rule))
    network.run_for(10 * SECOND)
    assert tables(network).flow_problems().get(name) == (reason and f"{reason} on {switch.name}")
    assert (name in tables(network).unwritable()) == (reason == "shadowed")
    assert any("cookie 0xabc" in line for line in tables(network).warnings()) == bool(reason)
    assert rule in held(switch)
    delete(network, switch, rule)
    network.run_for(3 * SECOND)
    assert not tables(network).flow_problems()


def test_another_applications_rule_in_the_place_of_ours_is_named_and_left():
    network = build().start()
    name, switch, ours = victim(network)
    theirs = replace(ours, cookie=0, actions=(Output(2),))
    network.tell(switch, FlowMod(Command.ADD, theirs))
    network.run_for(10 * SECOND)
    assert theirs in held(switch)
    assert tables(network).flow_problems() == {name: f"its rule on {switch.name} is replaced"}


@pytest.mark.parametrize("lack", ["Set `table`", "does not store cookies"])
def test_a_switch_that_cannot_hold_our_rules_is_told_of_and_not_used(lack, caplog):
    network = build()
    switch = next(iter(network.switches.values()))

    def intercept(message):
        if not isinstance(message, FlowMod):
            return None
        if "table" in lack:
            return [Error(errors.FLOW_MOD_BAD_TABLE_ID, xid=message.xid)]
        bare = replace(message, rule=replace(message.rule, cookie=0))
        return [] if message.cookie_mask else switch.datapath.handle(bare, 0)

    switch.intercept = intercept
    network.start_controller()
    for _ in range(2):  # the second time, it holds the rules of the first
        network.connect(switch.name)
        network.run_for(40 * SECOND)
        assert not network.controller.state.switches.channels
        assert lack in tables(network).warnings()[0]
    assert caplog.text.count(lack) == 1
