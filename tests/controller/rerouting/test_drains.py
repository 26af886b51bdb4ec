"""Drains last, and can be undone in any order. Where flows are is read from the tables."""

from dataclasses import replace
from itertools import permutations

import pytest

from chronicle_ryu.controller.rerouting.changes import follow_up
from chronicle_ryu.controller.store.record import Stage, State
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from tests.support.fan import START, M, drains, fan, middles, post, restart, unstarted_fan
from tests.support.simulated_api import SimulatedApi
from tests.support.simulated_hosts import LearningNetwork, Station
from tests.support.simulated_network import SimulatedNetwork


def cut(network, one, other):
    network.set_port(one, network.port(one, other), False)
    network.set_port(other, network.port(other, one), False)
    network.run_for(5 * SECOND)


@pytest.mark.parametrize("place", ["m1", "{between: [m1, a]}", "{from: m1, to: b}"])
def test_a_drain_outlasts_a_restart_and_keeps_the_next_one_off_it(place):
    network = fan()
    network.apply(f"drain: {place}")
    restart(network)
    post(network, "drain?switch=m2")
    assert middles(network) == {"f1": "m3", "f2": "m3"}
    assert [(d["hold"], d["state"]) for d in drains(network).values()] == [(True, "empty")] * 2
    assert not network.switches["m1"].flow_rules() and not network.switches["m2"].flow_rules()


def test_a_drain_that_a_restart_interrupts_lasts_and_can_be_undone():
    network = fan()
    drain = network.submit("drain: m1")
    network.run_until(lambda: drain.state is State.DRAINING)
    restart(network)
    assert (middles(network)["f1"], drains(network)["m1"]["hold"]) == ("m2", True)
    post(network, "undrain?switch=m1&restore=true")
    restart(network)
    assert (middles(network), drains(network)) == (START, {})


def test_a_dry_run_a_refusal_and_a_cancelled_drain_leave_no_drain():
    network = fan(middles=2, demand=6 * M)
    post(network, "drain?switch=m1", "refused")
    post(network, "drain?switch=a&dry_run=true", "planned")
    assert drains(network) == {}
    network = fan()
    drain = network.submit("drain: m1")
    network.run_until(lambda: drain.state is State.STAGING)
    network.controller.reroutes.cancel(drain, network.now)
    network.rest()
    assert (drain.state, drains(network)) == (State.CANCELLED, {})
    post(network, "drain?switch=m2")
    assert middles(network) == {"f1": "m1", "f2": "m1"}


def test_an_unheld_place_is_taken_with_a_warning_if_nothing_else_fits_or_the_path_is_stated():
    network = fan(middles=2)
    post(network, "drain?switch=m1&hold=false")
    [warning] = post(network, "drain?switch=m2&hold=false")["plan"]["warnings"]
    assert warning.startswith("m1 is drained, but f1 and f2 will pass it, as no other path")
    assert middles(network) == {"f1": "m1", "f2": "m1"}
    stated = network.apply("flows: [{name: f2, new: [a, m2, b]}]")
    assert stated.plan.warnings == ("m2 is drained, but f2 will pass it.",)
    assert middles(network) == START
    first = drains(network)["m1"]
    assert (first["state"], first["passing"], first["safe_to_unplug"]) == ("in use", ["f1"], False)


def test_a_held_place_is_never_taken_and_the_refusal_names_it():
    network = fan(middles=2)
    post(network, "drain?switch=m1")
    post(network, "drain?switch=m1&hold=false")
    assert "m1, which is held drained" in post(network, "drain?switch=m2", "refused")["reason"]
    stated = network.apply("flows: [{name: f1, new: [a, m1, b]}]", allow_overload=True)
    assert stated.state is State.REFUSED and "m1 is held drained" in stated.reason
    assert (middles(network), list(drains(network))) == ({"f1": "m2", "f2": "m2"}, ["m1"])


@pytest.mark.parametrize(
    ("count", "hold", "expected"), [(3, False, "m3"), (2, False, "m1"), (2, True, "m2")]
)
def test_a_repair_keeps_off_a_drained_switch_if_it_can_and_a_held_one_always(count, hold, expected):
    network = fan(middles=count, repair=True)
    post(network, f"drain?switch=m1&hold={hold}")
    cut(network, "a", "m2")
    assert middles(network) == {"f1": expected, "f2": expected}
    if hold:
        post(network, "undrain?switch=m1")
        network.run_for(5 * SECOND)
        assert middles(network) == {"f1": "m1", "f2": "m1"}


@pytest.mark.parametrize("order", list(permutations([1, 2, 3])))
def test_drains_are_undone_in_any_order_by_either_means(order):
    network = fan()
    for number in 1, 2, 3:
        post(network, f"drain?switch=m{number}&hold=false")
    for turn, n in enumerate(order, order[0]):
        post(network, f"undrain?switch=m{n}&restore=true" if turn % 2 else f"reroutes/{n}/rollback")
        assert f"m{n}" not in drains(network)
    assert (middles(network), drains(network)) == (START, {})


def test_a_flow_whose_earlier_path_is_full_returns_with_a_later_undrain():
    network = fan(demand=6 * M)
    post(network, "drain?switch=m1&hold=false")
    post(network, "drain?switch=m2")
    assert middles(network) == {"f1": "m3", "f2": "m1"}
    [note] = post(network, "undrain?switch=m1&restore=true")["notes"]
    assert note == "f1 cannot return: the earlier path has no room at a:3 -> m1"
    post(network, "undrain?switch=m2&restore=true")
    assert middles(network) == START


def test_a_drain_that_moves_nothing_lasts_until_its_rollback():
    network = fan()
    post(network, "drain?switch=m3")
    post(network, "drain?switch=a")
    edge = drains(network)["a"]
    assert (edge["state"], edge["staying"], edge["safe_to_unplug"]) == ("empty", [*START], False)
    post(network, "reroutes/1/rollback")
    assert list(drains(network)) == ["a"]


def test_an_undrain_moves_nothing_unless_asked_and_can_itself_be_rolled_back():
    network = fan()
    post(network, "drain?switch=m1&neighbour=a:3&hold=true")
    post(network, "undrain?switch=a&neighbour=m1&dry_run=true", "planned")
    assert post(network, "undrain?switch=a&neighbour=m1")["undrained"] == ["a:3 <-> m1"]
    assert (middles(network)["f1"], drains(network)) == ("m2", {})
    post(network, "reroutes/3/rollback")
    assert drains(network)["a:3 <-> m1"]["hold"]


def test_a_flow_that_a_failed_drain_left_on_a_detour_goes_onward_and_the_drain_lasts():
    network = fan()
    drain, controller = network.apply("drain: m1"), network.controller
    onward = (replace(drain.flows[0], new=Path.through(["a", "m3", "b"])),)
    failed = replace(drain, state=State.FAILED, flows=onward, stages=[Stage(onward, False, 1, 0)])
    assert failed.parked == ["f1"]
    follow_up(controller.state, controller.reroutes, failed, settled_late=True)
    network.rest()
    assert (middles(network)["f1"], list(drains(network))) == ("m3", ["m1"])


def test_a_drain_that_was_stored_without_a_hold_gains_none_in_a_restart():
    network = fan()
    network.apply("drain: m1", hold=False)
    network.submit("drain: m3", hold=False)
    restart(network)
    assert [each["hold"] for each in drains(network).values()] == [False, False]


def test_a_flow_that_an_edit_of_the_configuration_adds_keeps_off_a_held_switch():
    network = unstarted_fan()
    whole = network.configuration
    network.configuration = replace(whole, flows=whole.flows[1:])
    post(network.start(), "drain?switch=m1")
    network.configuration = whole
    restart(network)
    assert "m1" not in {switch for _, _, switch, _ in network.history}
    assert drains(network)["m1"]["safe_to_unplug"]


def test_a_switch_that_cannot_be_read_is_not_called_empty():
    network = fan()
    post(network, "drain?switch=m1")
    network.disconnect("m1")
    assert (drains(network)["m1"]["state"], drains(network)["m1"]["safe_to_unplug"]) == (
        "not connected",
        False,
    )


def test_a_drain_before_any_switch_has_connected_says_so():
    record = post(SimulatedNetwork(Scenario()).start(), "drain?switch=m1", "invalid")
    assert record["reason"].endswith('no switch "m1". None has connected to the controller.')


def test_no_message_speaks_of_a_file_that_the_controller_wrote():
    network = fan()
    network.apply("flows: [{name: f1, new: [a, m2, b]}]")
    network.apply("flows: [{name: f1, new: [a, m3, b]}]")
    for route, start in {
        "reroutes/1/rollback": 'flow "f1" cannot be rolled back: reroute 1 left it on a > m2 > b',
        "drain?switch=m9": 'drain: there is no switch "m9"',
        "drain?switch=a&neighbour=b": "drain: there is no link from a to b",
        "undrain?switch=m1": "m1 is not drained.",
    }.items():
        record = post(network, route, "invalid")
        assert record["reason"].startswith(start) and '"old"' not in record["reason"]
        assert [(each["file"], each["line"]) for each in record["problems"]] == [(None, None)]
    for route in "drain", "drain?switch=", "undrain?switch=m1&hold=true":
        assert SimulatedApi(network).post(f"/v1/{route}").status_code == 400


def test_a_drain_is_rolled_back_though_its_learnt_flows_have_gone():
    network, a, b = LearningNetwork(idle_timeout=2 * SECOND).start(), *stations()
    network.introduce(a, b)
    assert network.talk(a, b)
    assert post(network, f"drain?switch={network.walk(a, b)[1]}")["changed"] == 1
    network.run_until(lambda: not network.learnt_rules())
    post(network, "reroutes/1/rollback")
    assert drains(network) == {}


def test_a_new_pair_takes_a_drained_spine_last_and_a_held_one_never():
    network, a, b = LearningNetwork().start(), *stations()
    network.introduce(a, b)
    post(network, "drain?switch=spine1&hold=true")
    post(network, "drain?switch=spine2&hold=true")
    assert network.talk(a, b) and network.learnt_rules() == []
    assert any("the controller itself relays" in warning for warning in network.warnings())
    post(network, "undrain?switch=spine2")
    post(network, "drain?switch=spine2&hold=false")
    assert network.talk(a, b) and network.walk(a, b) == ("leaf1", "spine2", "leaf2")
    assert network.warnings() == [f"spine2 is drained, but is passed by {a.ip}>{b.ip}"]


def stations():
    return Station("leaf1", 1), Station("leaf2", 2)
