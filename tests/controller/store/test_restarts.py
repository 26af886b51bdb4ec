from dataclasses import replace

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.journal import JournalError
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_network import SimulatedNetwork, case, record, reroute_file

BLUE = "flows: [{name: blue, demand: 1Mbps, match: {udp_dst: 77}, new: [v4, v3]}]"


def restart(network, away=()):
    network.kill_controller()
    network.run_for(MILLISECOND)
    for name in network.switches.keys() - set(away):
        network.connect(name)
    if not away:
        network.rest()


def edit(network, name, **changes):
    flows = (replace(f, **changes) if f.name == name else f for f in network.configuration.flows)
    network.configuration = replace(network.configuration, flows=tuple(flows))


def flows(network):
    return {flow["name"]: flow for flow in views.flows(network.controller)["flows"]}


def test_a_restart_touches_no_rule_and_the_configuration_undoes_no_reroute(running):
    before = record(running.apply())
    running.apply("flows: [{name: green, remove: true}]")
    running.apply(BLUE.replace("v4, v3", "v2, v4"))
    tables = {name: switch.flow_rules() for name, switch in running.switches.items()}
    running.history.clear()
    restart(running)
    running.run_for(5 * SECOND)
    assert running.history == []
    assert {name: switch.flow_rules() for name, switch in running.switches.items()} == tables
    assert list(flows(running)) == ["blue", "red"]
    assert record(running.controller.reroutes.find(1)) == before
    assert running.submit().id == 4


@pytest.mark.parametrize(
    ("state", "ending", "end"),
    [
        (State.QUEUED, State.DONE, "new"),
        (State.STAGING, State.FAILED, "old"),
        (State.SCHEDULED, State.DONE, "new"),
        (State.DRAINING, State.DONE, "new"),
        (State.CHECKING, State.DONE, "new"),
    ],
)
def test_a_kill_in_any_state_ends_safely_on_one_set_of_paths(running, state, ending, end):
    running.history.clear()
    reroute = running.submit()
    if state is not State.QUEUED:
        running.run_until(lambda: reroute.state is state)
    restart(running)
    assert running.controller.reroutes.find(1).state is ending
    assert (running.paths(), running.strays()) == (running.ends(end), [])
    assert end == "old" or running.verdict().safe


def test_a_restarted_controller_waits_for_commits_that_are_still_pending():
    network = SimulatedNetwork(case("paper-example"), lead_time=20 * SECOND).start()
    network.history.clear()
    reroute = network.submit()
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    restart(network)
    assert network.verdict().faults == ()
    assert network.bundles() == []


def test_a_switch_that_is_away_keeps_its_flows_in_doubt_across_restarts(running):
    reroute = running.submit()
    running.run_until(lambda: reroute.state is State.SCHEDULED)
    running.run_for(MILLISECOND)  # for the commits to go out
    restart(running, away=["v2"])
    running.run_for(60 * SECOND)
    report = record(running.controller.reroutes.find(1))
    assert report["state"] == "failed"
    assert {flow["name"]: flow["outcome"] for flow in report["flows"]}["green"] is None
    assert "reroute 1 cannot settle green yet" in views.status(running.controller)["warnings"]
    assert None not in running.paths().values()
    restart(running)
    assert running.controller.reroutes.find(1).state is State.DONE
    assert (running.paths(), running.strays()) == (running.ends("new"), [])


def test_flows_can_be_moved_off_a_switch_that_never_comes_back():
    running = SimulatedNetwork(case("paper-example"), repair=False).start()
    running.apply("flows: [{name: green, remove: true}]")
    restart(running, away=["v3"])
    running.run_for(40 * SECOND)
    assert running.path("red") == ("v1", "v3", "v4", "v5")  # its rules still work, and were spared
    assert running.apply("flows: [{name: red, new: [v1, v2, v5]}]").state is State.DONE
    assert running.path("red") == ("v1", "v2", "v5")


def test_paths_edited_in_the_configuration_are_reached_by_a_safe_reroute(running):
    for flow in running.scenario.flows:
        edit(running, flow.name, old=flow.new)
    running.history.clear()
    restart(running)
    assert running.controller.reroutes.find(1).name == "configuration"
    assert running.paths() == running.ends("new")
    assert running.verdict().safe


def test_an_edited_demand_keeps_the_rerouted_path_and_a_deleted_flow_goes(running):
    running.apply()
    edit(running, "red", demand=5)
    kept = tuple(flow for flow in running.configuration.flows if flow.name == "red")
    running.configuration = replace(running.configuration, flows=kept)
    restart(running)
    assert [(f["demand_bps"], f["path"]) for f in flows(running).values()] == [
        (5, ("v1", "v2", "v5"))
    ]
    assert (running.path("green"), running.strays()) == (None, [])


def test_a_configuration_that_contradicts_the_journal_is_refused_and_loses_nothing(running):
    running.apply(BLUE.replace("v4, v3", "v2, v4").replace("1Mbps", "1bps"))
    running.apply("flows: [{name: green, remove: true}]")
    running.apply(BLUE.replace("v4, v3", "v2, v4"))
    good = running.configuration
    hosts = {name: host for name, host in good.network.hosts.items() if name != "h-v4"}
    running.configuration = replace(good, network=replace(good.network, hosts=hosts))
    with pytest.raises(InputError, match='the flow "blue" on v2 > v4 to h-v4'):
        running.start_controller()
    running.configuration = good
    edit(running, "red", match=make_match(eth_type=0x800))
    with pytest.raises(InputError, match="overlap"):
        running.start_controller()
    running.configuration = good
    restart(running)
    assert list(flows(running)) == ["blue", "red"]


def test_a_journal_that_cannot_be_written_refuses_new_work_but_not_what_was_accepted(running):
    first, second = running.submit(), running.submit(reroute_file(running.scenario, "old"))
    running.run_until(lambda: first.state is State.SCHEDULED)
    running.journal._db.execute("PRAGMA query_only = ON")
    running.run_until(lambda: second.state.finished)
    assert (first.state, second.state) == (State.DONE, State.DONE)
    with pytest.raises(JournalError):
        running.submit()
    running.journal._db.execute("PRAGMA query_only = OFF")
    running.apply()
    restart(running)
    states = [each["state"] for each in running.controller.reroutes.summaries(9)]
    assert (states, running.paths()) == (["done"] * 3, running.ends("new"))
