"""One fault at a time, and what is promised under it."""

import random
from dataclasses import replace

import pytest

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect
from tests.support import faults
from tests.support.simulated_network import HOST_PORT, SimulatedNetwork, case, record, reroute_file


def warnings(network):
    return views.status(network.controller)["warnings"]


def assert_untouched(network):
    network.run_for(SECOND)
    assert Op.MODIFY not in (op for *_, op in network.history)
    assert (network.paths(), network.strays(), network.bundles()) == (network.ends("old"), [], [])


def cut(network, one, other):
    network.cut |= {(one, network.port(one, other)), (other, network.port(other, one))}
    network.set_port(one, network.port(one, other), False)


def is_commit(message):
    return getattr(message, "step", None) is m.BundleStep.COMMIT


def test_a_full_table_fails_the_reroute_and_says_so(running):
    faults.full_table(running, running.switches["v2"], None)
    reroute = running.apply()
    assert (reroute.state, "TABLE_FULL" in reroute.reason) == (State.FAILED, True)
    assert_untouched(running)


def test_a_switch_that_hangs_at_its_commit_keeps_the_others_from_flipping(running):
    v2 = running.switches["v2"]

    def hang(message):
        if is_commit(message):
            v2.intercept = lambda message: []
            return []
        return None

    v2.intercept = hang
    reroute = running.apply()
    assert reroute.reason == "v2 did not acknowledge a commit in time"
    v2.intercept = lambda message: None
    running.connect("v2")
    running.rest()
    assert reroute.state is State.FAILED
    assert_untouched(running)


@pytest.mark.parametrize(("lead", "pause"), [(100 * MILLISECOND, 70), (None, 6)])
def test_a_switch_that_is_slow_for_a_moment_only_delays_the_start(lead, pause):
    running = SimulatedNetwork(case("paper-example"), lead_time=lead).start()
    v2 = running.switches["v2"]

    def stall(message):
        if not is_commit(message):
            return None
        v2.intercept = lambda message: None
        running.after(pause * MILLISECOND, faults.silence(running, v2, None))
        return v2.intercept(message)

    v2.intercept = stall
    running.switches["v1"].received.clear()
    reroute = running.apply()
    assert (reroute.state, reroute.reason) == (State.DONE, None)
    assert sum(map(is_commit, running.switches["v1"].received)) == 2
    assert running.verdict().safe


def test_a_new_link_that_fails_before_the_first_flip_calls_the_reroute_off(running):
    reroute = running.submit()
    running.run_until(lambda: reroute.state is State.SCHEDULED)
    cut(running, "v2", "v5")
    running.rest()
    assert (reroute.state, reroute.reason) == (State.FAILED, "the link v2:6 -> v5 has failed")
    assert_untouched(running)


def test_a_new_link_that_fails_after_the_flips_sends_the_flow_back():
    network = SimulatedNetwork(case("crossing")).start()
    reroute = network.submit()
    network.run_until(lambda: reroute.state is State.DRAINING)
    cut(network, "s", "c")
    network.rest()
    assert (reroute.state, network.paths()) == (State.FAILED, network.ends("old"))


def test_without_repair_a_link_that_fails_is_reported_with_its_flows_and_nothing_moves(caplog):
    running = SimulatedNetwork(case("paper-example"), repair=False).start()
    cut(running, "v3", "v4")
    assert_untouched(running)
    assert warnings(running) == ["link v3:5 -> v4 is down, and loses red"]
    assert "packets of red are being lost at v3:5 -> v4" in caplog.text


def test_with_repair_the_flows_that_have_another_way_move_and_the_others_are_named():
    network = SimulatedNetwork(case("paper-example"), repair=True).start()
    network.apply(
        """
        flows:
          - {name: green, remove: true}
          - {name: red, demand: 1Mbps}
          - {name: blue, demand: 1Mbps, match: {udp_dst: 77}, new: [v1, v3]}
        """
    )
    for neighbour in ("v1", "v2", "v4"):
        cut(network, neighbour, "v3")
    network.run_for(SECOND)
    assert network.path("red") == ("v1", "v2", "v5")
    repair = record(network.controller.reroutes.find(2))
    assert (repair["name"], repair["state"]) == ("repair", "done")
    assert repair["plan"]["warnings"][-1].startswith("no working path was found for blue: ")
    network.run_for(60 * SECOND)
    assert len(network.controller.reroutes.summaries(99)) <= 4  # it tries again only on a change


def test_reroutes_run_in_turn_each_against_the_state_that_it_meets(running):
    there, again, back = (
        running.submit(reroute_file(running.scenario, end)) for end in ("new", "new", "old")
    )
    running.run_until(lambda: there.state.finished)
    assert running.paths() == running.ends("new")
    running.rest()
    assert [each.summary()["changed"] for each in (there, again, back)] == [2, 0, 2]
    assert (again.state, running.paths()) == (State.DONE, running.ends("old"))


def test_a_second_switch_with_a_dpid_in_use_is_turned_away(running):
    second = running.controller.connect(running.switches["v2"].dpid, Dialect.OF15, running.now)
    assert running.apply().reason is None
    assert not second.open
    assert warnings(running) == ["a second switch claims the dpid of v2"]


def test_a_switch_whose_old_connection_lingers_gets_its_dpid_back(running):
    v2 = running.switches["v2"]
    v2.channel = None  # as after a power cut, of which TCP says nothing
    running.reboot("v2")
    running.connect("v2")
    running.run_for(2 * SECOND)
    assert (running.paths(), warnings(running)) == (running.ends("old"), [])


def test_a_flooding_port_is_muted_at_its_switch_for_a_while(running):
    v1 = running.switches["v1"]
    before = v1.datapath.table.rules()
    faults.flood(running, v1, random.Random(0))
    assert running.apply().notes == []
    assert v1.datapath.receive(HOST_PORT, faults.ARP_FRAME, 0) == []
    assert warnings(running) == ["port 1 of v1 floods the controller, and is muted"]
    running.run_for(11 * SECOND)
    assert v1.datapath.receive(HOST_PORT, faults.ARP_FRAME, 0)
    assert (len(v1.datapath.table.rules()), warnings(running)) == (len(before), [])


@pytest.mark.parametrize("kind", ["scheduled", "flow-mods"])
def test_another_applications_rule_is_never_replaced_even_in_the_very_same_place(kind):
    network = SimulatedNetwork(case("paper-example"), kinds={"v2": kind}, repair=False).start()
    v2 = network.switches["v2"]
    theirs = m.Rule(network.matches["red"], (m.Output(2),), rules.FLOW_PRIORITY, cookie=9)
    network.tell(v2, rules.add(theirs))
    reroute = network.apply()
    assert reroute.state is State.FAILED
    assert reroute.reason.startswith("another application has a rule on v2")

    also = replace(theirs, match=network.matches["green"])
    network.reboot("v2")
    network.tell(v2, rules.add(also))
    network.connect("v2")
    network.run_for(5 * SECOND)
    assert list(v2.flow_rules().values()) == [also]
    assert "another application" in views.status(network.controller)["waiting_for"][0]


@pytest.mark.parametrize(("away", "end"), [(SECOND, "new"), (60 * SECOND, "old")])
def test_a_flow_turns_back_from_a_switch_that_is_gone_but_not_from_one_that_blinks(away, end):
    network = SimulatedNetwork(case("staggered-swap")).start()
    network.apply("flows: [{name: b, remove: true}]")
    reroute = network.submit("flows: [{name: a, new: [s1, u, v, t]}]")
    network.run_until(lambda: reroute.state is State.DRAINING)
    network.disconnect("u")
    network.after(away, lambda: network.connect("u"))
    network.run_until(lambda: reroute.state.finished)
    assert network.path("a") == network.ends(end)["a"]
