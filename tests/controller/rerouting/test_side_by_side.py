"""Requests wait only for those that name the same flows, and a move costs what it touches."""

import pytest

from chronicle_ryu.controller.store.record import State
from chronicle_ryu.controller.store.requests import DrainPlace, Undrain
from chronicle_ryu.model.flow import MEASURED, Flow, Path
from chronicle_ryu.model.goals import FlowGoal, Goals
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import messages as m
from tests.support.crowd import M, by_m2, crowd, cut, move
from tests.support.fan import restart
from tests.support.simulated_network import UNIX_TIME


def jobs_of(network, monkeypatch):
    """The jobs that the controller hands out from now on."""
    jobs, carry_out = [], network._carry_out

    def note(action):
        jobs.extend([action] * hasattr(action, "work"))
        carry_out(action)

    monkeypatch.setattr(network, "_carry_out", note)
    return jobs


def test_moves_of_different_flows_overlap():
    network = crowd(8, drain_margin=SECOND)
    reroutes = [network.submit(move(number)) for number in range(8)]
    network.run_for(20 * MILLISECOND)
    assert len(by_m2(network)) == 8
    network.rest()
    assert ({each.state for each in reroutes}, network.strays()) == ({State.DONE}, [])


def test_moves_of_one_flow_keep_their_order():
    network = crowd(2)
    network.planning_time = SECOND
    there = network.submit(move(0))
    network.run_for(MILLISECOND)
    network.planning_time = 0
    back = network.submit(move(0, by="m1"))
    network.rest()
    assert there.timeline["done"] <= back.timeline["planning"]
    assert (there.changed != [], back.changed != [], by_m2(network)) == (True, True, set())


@pytest.mark.parametrize("options", [{}, {"dry_run": True}, {"at": UNIX_TIME + 12 * SECOND}])
def test_a_search_or_a_wait_holds_up_no_move_of_another_flow(options):
    network = crowd(2)
    network.planning_time = 3 * SECOND
    slow = network.submit(move(0), **options)
    network.run_until(lambda: slow.state is State.PLANNING)
    network.run_for(MILLISECOND)
    network.planning_time = 0
    assert (network.apply(move(1)).state, slow.state) == (State.DONE, State.PLANNING)
    network.rest()
    assert slow.state in (State.DONE, State.PLANNED)


@pytest.mark.parametrize("count", [2, 8])
def test_moves_that_were_planned_side_by_side_never_take_the_same_room(count):
    network = crowd(count, room=1)
    network.planning_time = 10 * MILLISECOND
    reroutes = [network.submit(move(number)) for number in range(count)]
    network.run_until(
        lambda: len(by_m2(network)) > 1 or all(each.state.finished for each in reroutes)
    )
    assert [each.state for each in reroutes] == [State.DONE] + [State.REFUSED] * (count - 1)
    assert by_m2(network) == {"f0"}


def test_a_move_waits_for_the_room_that_an_earlier_one_leaves():
    network = crowd(3, room=1)
    network.apply(move(0))
    network.planning_time = SECOND
    network.submit(move(0, by="m1"))
    network.run_for(MILLISECOND)
    network.planning_time = 0
    assert network.apply(move(1)).state is State.DONE
    assert by_m2(network) == {"f1"}


def test_a_plan_is_not_sent_onto_a_link_that_has_failed_meanwhile():
    back = Path.through(["m1", "a"])
    network = crowd(1, room=1, others=[Flow("other", M, back, back)])
    network.planning_time = SECOND
    reroute = network.submit("flows: [{name: other, new: [m1, b, m2, a]}]")
    network.run_for(SECOND // 2)
    cut(network, "m1", "b")
    network.rest()
    assert (reroute.state, network.path("other")) == (State.INVALID, ("m1", "a"))
    assert "is down" in reroute.reason


def test_a_plan_is_not_sent_onto_room_that_a_repair_has_taken_meanwhile():
    aside = Path.through(["a", "x", "b"])
    network = crowd(1, room=1, others=[Flow("other", M, aside, aside)], spare=aside.switches)
    network.controller.state.routing.goals = Goals({"f0": FlowGoal(avoid=("x",))})
    network.planning_time = SECOND
    reroute = network.submit("flows: [{name: other, new: [a, m2, b]}]")
    network.run_for(SECOND // 2)
    cut(network)
    network.rest()
    assert (reroute.state, by_m2(network)) == (State.REFUSED, {"f0"})


def test_a_cancel_ends_a_search_at_once(monkeypatch):
    network = crowd(2)
    jobs, network.planning_time = jobs_of(network, monkeypatch), 10 * SECOND
    reroute = network.submit(DrainPlace(("m1",)))
    network.run_for(SECOND)
    network.controller.reroutes.cancel(reroute, network.now)
    network.run_for(MILLISECOND)
    assert (reroute.state, [job.abandoned for job in jobs]) == (State.CANCELLED, [True])
    assert network.controller.state.routing.drains.coming == ()


def test_a_move_beside_many_flows_plans_and_reads_only_its_own(monkeypatch):
    network = crowd(300)
    jobs = jobs_of(network, monkeypatch)
    network.controller.audit.paused = True
    for switch in network.switches.values():
        switch.received.clear()
    reroute = network.apply(move(7))
    _, _, present, _, staying, _ = jobs[-1].work.args
    assert (reroute.state, [flow.name for flow in present.flows]) == (State.DONE, ["f7"])
    assert [flow.demand for flow in staying] == [299 * M, 299 * M]
    sent = [each for switch in network.switches.values() for each in switch.received]
    questions = [each for each in sent if isinstance(each, m.RulesRequest)]
    assert questions and all(each.match or each.cookie & 0xFFFFFFFF for each in questions)


@pytest.mark.parametrize("kind", ["scheduled", "ext340", "bundles", "flow-mods"])
@pytest.mark.parametrize("numbers", [(0,), (0, 1)])
def test_a_move_that_flips_one_switch_needs_no_clock_and_no_lead(kind, numbers):
    network = crowd(3, kinds={"a": kind})
    began, received = network.now, network.switches["a"].received
    received.clear()
    reroute = network.submit(move(*numbers))
    network.run_until(lambda: len(by_m2(network)) == len(numbers))
    assert network.now - began < 3 * MILLISECOND
    commits = [e for e in received if getattr(e, "step", None) is m.BundleStep.COMMIT]
    assert [each.time for each in commits] == [None] * (len(numbers) > 1 and kind != "flow-mods")
    network.rest()
    assert (reroute.state, network.strays(), network.bundles()) == (State.DONE, [], [])


def test_moves_that_a_restart_interrupts_together_all_end():
    network = crowd(4, drain_margin=SECOND)
    numbers = [network.submit(move(number)).id for number in range(4)]
    network.run_for(20 * MILLISECOND)
    restart(network)
    assert {network.controller.reroutes.find(n).state for n in numbers} == {State.DONE}
    assert (len(by_m2(network)), network.strays()) == (4, [])


def test_an_undrain_restores_the_measured_flows_that_fit_and_leaves_the_others():
    network = crowd(2, room=5, demand=MEASURED)
    network.apply(move(0, 1))
    network.apply(DrainPlace(("m2",)))
    network.send_steadily("f0", 8 * M)
    network.send_steadily("f1", M)
    network.run_for(6 * SECOND)
    undrain = network.apply(Undrain(("m2",), restore=True))
    assert (undrain.state, by_m2(network)) == (State.DONE, {"f1"})
    assert undrain.notes == ["f0 cannot return: the earlier path has no room at a:4 -> m2"]


def test_a_drain_that_cannot_fit_is_refused_with_the_links_that_are_too_small():
    network = crowd(40, room=10)
    drain = network.apply(DrainPlace(("m1",)))
    assert (drain.state, drain.plan.status.value) == (State.REFUSED, "infeasible")
    assert "40 Mbps" in drain.reason and "m2" in drain.reason
