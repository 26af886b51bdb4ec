"""A repair waits for nothing, moves all that fits, and comes back for the rest."""

import sqlite3
import time

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.journal import Journal, JournalError
from chronicle_ryu.controller.store.queue import MOST_QUEUED, QueueFull
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.flow import MEASURED, Flow, Path
from chronicle_ryu.model.goals import FlowGoal, Goals
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support import harm
from tests.support.crowd import M, by_m2, crowd, cut, move
from tests.support.fan import restart
from tests.support.simulated_network import UNIX_TIME

AT_ONCE = 5 * MILLISECOND  # a few round trips


def repairs(network):
    return [each for each in network.controller.reroutes.summaries(999) if each["name"] == "repair"]


def warnings(network):
    return " ".join(views.status(network.controller)["warnings"])


@pytest.mark.parametrize("options", [{}, {"dry_run": True}])
def test_a_repair_does_not_wait_for_a_search(options):
    network = crowd(3)
    network.planning_time = 10 * SECOND
    reroute = network.submit("max_utilisation: 90%", **options)
    network.run_until(lambda: reroute.state is State.PLANNING)
    cut(network)
    network.run_for(AT_ONCE)
    assert (len(by_m2(network)), reroute.state) == (3, State.PLANNING)


@pytest.mark.parametrize("before", [15, 8, 3, 1])
def test_a_repair_does_not_wait_for_a_scheduled_reroute_which_still_runs_on_time(before):
    there = Path.through(["b", "m2", "a"])
    network = crowd(2, others=[Flow("back", M, there, there)])
    at = network.now + 16 * SECOND
    text = "flows: [{name: back, new: [b, m1, a]}, {name: f0, demand: 2Mbps}]"
    reroute = network.submit(text, at=UNIX_TIME + at)
    network.run_for((16 - before) * SECOND)
    mend = cut(network, "m1", "b")
    network.run_for(10 * AT_ONCE)
    assert by_m2(network) == {"f0", "f1"}
    mend()
    network.rest()
    # One whose new path fails once its commits are out is called off.
    assert reroute.state is (State.DONE if before > 1 else State.FAILED)
    assert before == 1 or reroute.start == UNIX_TIME + at


def test_a_reroute_that_holds_a_broken_flow_lets_go_of_it_and_runs_afterwards():
    network = crowd(2)
    at = UNIX_TIME + network.now + 5 * SECOND
    reroute = network.submit("flows: [{name: f0, demand: 2Mbps, new: [a, m2, b]}]", at=at)
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    cut(network)
    network.run_for(10 * AT_ONCE)
    assert by_m2(network) == {"f0", "f1"}
    network.rest()
    assert (reroute.state, reroute.reason, network.strays()) == (State.DONE, None, [])
    assert network.controller.state.routing.flows["f0"].demand == 2 * M


@pytest.mark.parametrize("killed", [False, True])
def test_a_flow_whose_new_path_fails_does_not_wait_for_its_old_one_to_drain(killed):
    there = Path.through(["b", "m1", "a"])
    network = crowd(1, others=[Flow("back", M, there, there)], drain_margin=5 * SECOND)
    reroute = network.submit(move(0) + "  - {name: back, new: [b, m2, a]}")
    network.run_until(lambda: reroute.state is State.DRAINING)
    network.cut.add(("a", network.port("a", "m2")))
    network.run_until(network.controller.state.routing.broken_flows, 4 * SECOND)
    network.run_for(AT_ONCE)
    assert network.paths() == {"f0": ("a", "m1", "b"), "back": ("b", "m2", "a")}
    assert network.matches["back"] in network.switches["m1"].flow_rules()  # it still drains
    if killed:
        network.kill_controller()
        network.run_for(MILLISECOND)
        for name in network.switches:
            network.connect(name)
    network.rest()
    assert network.paths() == {"f0": ("a", "m1", "b"), "back": ("b", "m2", "a")}
    assert network.strays() == []


def test_a_rule_that_goes_while_the_old_path_drains_is_put_back_before_that_ends():
    network = crowd(1, drain_margin=5 * SECOND)
    reroute = network.submit(move(0))
    network.run_until(lambda: reroute.state is State.DRAINING)
    harm.table_wiped(network, network.switches["a"], None)
    network.run_for(SECOND // 4)
    assert (by_m2(network), reroute.state) == ({"f0"}, State.DRAINING)
    network.rest()
    assert (reroute.state, network.strays()) == (State.DONE, [])


def test_a_flow_whose_flip_was_never_confirmed_is_repaired_once_that_switch_is_seen_dead():
    network = crowd(1, spare=("m1", "x", "b"))
    reroute = network.submit("flows: [{name: f0, new: [a, m1, x, b]}]")
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    network.disconnect("m1")
    network.run_for(20 * SECOND)
    assert reroute.unsettled == {"f0"}
    cut(network)
    network.run_for(SECOND // 4)
    assert (by_m2(network), reroute.open) == ({"f0"}, False)


def test_a_repair_does_not_wait_for_room_in_the_queue():
    network = crowd(2)
    with pytest.raises(QueueFull):
        for _ in range(MOST_QUEUED + 1):
            network.submit(move(0), at=UNIX_TIME + 3600 * SECOND)
    cut(network)
    network.run_for(AT_ONCE)
    assert len(by_m2(network)) == 2


def test_a_repair_does_not_wait_for_a_full_journal_which_catches_up_later():
    network = crowd(2)
    free = network.fill_journal()
    mend = cut(network)
    network.run_for(AT_ONCE)
    assert len(by_m2(network)) == 2
    network.rest()
    assert [each["state"] for each in repairs(network)] == ["done"]
    assert "cannot be written" in warnings(network)
    free()
    mend()
    network.run_for(2 * SECOND)
    assert "cannot be written" not in warnings(network)
    restart(network)
    assert (len(by_m2(network)), len(repairs(network))) == (2, 1)


def test_a_journal_that_another_program_has_locked_refuses_at_once(tmp_path):
    journal = Journal(str(tmp_path / "journal"))
    other = sqlite3.connect(journal.path)
    other.execute("BEGIN IMMEDIATE")
    began = time.monotonic()
    with pytest.raises(JournalError, match="locked"):
        journal.save(placed={"red": None})
    assert time.monotonic() - began < 4  # SQLite would wait 5 s
    other.close()
    journal.close()


def test_those_that_fit_move_at_once_and_the_others_are_shown_with_the_reason():
    network = crowd(20, room=10)
    cut(network)
    network.run_for(AT_ONCE)
    assert len(by_m2(network)) == 10
    network.run_for(60 * SECOND)
    assert "cannot be repaired yet" in warnings(network)
    assert "none has room for its 1 Mbps" in warnings(network)
    assert [each["changed"] for each in repairs(network)] == [10]


def test_flows_that_are_cut_off_leave_no_other_behind():
    ending = Path.through(["a", "m1"])
    network = crowd(300, others=[Flow(f"g{n}", M, ending, ending) for n in range(30)])
    network.disconnect("m1")
    cut(network)
    cut(network, "m1", "b")
    network.run_for(4 * AT_ONCE)
    assert len(by_m2(network)) == 300


def test_a_stranded_flow_moves_when_another_leaves_room():
    network = crowd(2, room=1)
    cut(network)
    network.run_for(10 * SECOND)
    [first] = by_m2(network)
    network.apply(f"flows: [{{name: {first}, remove: true}}]")
    network.run_for(SECOND // 2)
    assert by_m2(network) == {"f0", "f1"} - {first}
    assert "cannot be repaired" not in warnings(network)


def test_a_stranded_flow_moves_when_it_sends_less():
    network = crowd(1, room=1, demand=MEASURED)
    network.send_steadily("f0", 4 * M)
    network.run_for(6 * SECOND)
    cut(network)
    network.run_for(5 * SECOND)
    assert not by_m2(network)
    network.switches["a"].count_traffic(network.now)
    network.switches["a"].traffic.clear()
    network.run_for(7 * SECOND)
    assert by_m2(network) == {"f0"}


def test_a_stranded_flow_moves_when_a_full_table_has_room_again():
    network = crowd(1)
    table = network.switches["m2"].datapath.table
    size, table.size = table.size, len(table.rules())
    cut(network)
    network.run_for(100 * SECOND)
    assert not by_m2(network) and len(repairs(network)) <= 2
    table.size = size
    network.run_for(SECOND)
    assert by_m2(network) == {"f0"}


def test_a_flow_that_works_makes_room_for_one_that_is_stranded():
    aside = Path.through(["m2", "b"])
    network = crowd(1, room=1, others=[Flow("other", M, aside, aside)], spare=("m2", "x", "b"))
    network.controller.state.routing.goals = Goals({"f0": FlowGoal(avoid=("x",))})
    cut(network)
    network.run_for(SECOND)
    assert (by_m2(network), network.path("other")) == ({"f0"}, ("m2", "x", "b"))


def test_a_second_failure_is_repaired_as_promptly_as_the_first():
    network = crowd(2)
    mend = cut(network)
    network.run_for(AT_ONCE)
    mend()
    network.run_for(SECOND // 2)
    cut(network, "a", "m2")
    network.run_for(AT_ONCE)
    assert set(network.paths().values()) == {("a", "m1", "b")}
