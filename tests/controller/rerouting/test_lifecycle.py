import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import Scheme, State
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.messages import (
    BundleAdd,
    BundleControl,
    BundleFeaturesRequest,
    BundleStep,
    Error,
    TimeLimits,
)
from tests.support.simulated_network import UNIX_TIME, SimulatedNetwork, case, record


@pytest.fixture
def network():
    return SimulatedNetwork(case("paper-example"))


def flips(network, reroute):
    start = reroute.start - UNIX_TIME
    return {(f, s): at - start for at, f, s, op in network.history if op is Op.MODIFY}


def refuse(switch, unwanted):
    switch.intercept = lambda message: (
        [Error(errors.BUNDLE_BAD_ID, xid=message.xid)] if unwanted(message) else None
    )


def is_step(step):
    return lambda message: isinstance(message, BundleControl) and message.step is step


@pytest.mark.parametrize("name", ["paper-example", "crossing", "staggered-swap", "tangled-30"])
def test_what_the_switches_really_did_passes_the_verifier(name):
    network = SimulatedNetwork(case(name)).start()
    assert network.paths() == network.ends("old")
    reroute = network.apply()
    assert (reroute.state, reroute.notes) == (State.DONE, [])
    assert network.verdict().faults == ()
    assert (network.paths(), network.strays()) == (network.ends("new"), [])


def test_flipping_at_once_is_marked_unsafe_and_really_overloads_a_link():
    network = SimulatedNetwork(case("paper-example"), default_buffer=0)
    reroute = network.start().apply(scheme=Scheme.AT_ONCE)
    assert record(reroute)["plan"]["status"] == "unsafe"
    assert "v4 -> v5" in str(network.verdict().faults[0])


def test_flips_land_on_time_whatever_the_clocks_and_channels(network):
    network.switches["v1"].clock_offset = -2 * SECOND
    network.switches["v2"].clock_offset = 3600 * SECOND
    network.switches["v2"].latency = 80 * MILLISECOND
    reroute = network.start().apply()
    planned = {(flip.flow, flip.switch): flip.at for flip in reroute.plan.flips}
    assert flips(network, reroute) == planned
    assert [commit.observed for commit in reroute.commits] == [c.at for c in reroute.commits]
    assert views.status(network.controller)["switches"][0]["clock_offset_ns"] == -2 * SECOND


def test_a_switch_clock_that_steps_just_before_a_reroute_is_noticed(network):
    network.start().switches["v2"].clock_offset += 400 * MILLISECOND
    assert network.apply().state is State.DONE
    assert network.verdict().safe


def test_a_slow_switch_is_committed_early_by_its_update_latency():
    network = SimulatedNetwork(case("paper-example"), latencies={"v2": 500 * MILLISECOND}).start()
    reroute = network.apply()
    assert flips(network, reroute)["green", "v2"] == reroute.plan.makespan - 500 * MILLISECOND


def test_a_commit_beyond_the_switchs_range_is_held_back_until_it_fits(network):
    limits = TimeLimits(accuracy=0, max_future=20 * MILLISECOND, max_past=0, timestamp=0)
    network.switches["v2"].datapath.handle(BundleFeaturesRequest(limits, set_limits=True), 0)
    assert network.start().apply().reason is None
    assert network.verdict().safe


@pytest.mark.parametrize(
    "unwanted",
    [
        is_step(BundleStep.OPEN),
        lambda message: isinstance(message, BundleAdd),
        is_step(BundleStep.CLOSE),
        is_step(BundleStep.COMMIT),
    ],
    ids=["open", "add", "close", "commit"],
)
def test_a_refused_bundle_leaves_every_table_as_it_was(network, unwanted):
    refuse(network.start().switches["v2"], unwanted)
    reroute = network.apply()
    network.run_for(SECOND)
    assert reroute.state is State.FAILED
    assert reroute.reason.startswith("v2 refused")
    assert not [change for change in network.history if change[3] is Op.MODIFY]
    assert (network.paths(), network.strays()) == (network.ends("old"), [])


def test_a_reroute_with_no_safe_plan_changes_nothing():
    network = SimulatedNetwork(case("deadlock"), default_buffer=0).start()
    assert network.apply().state is State.REFUSED
    assert network.history == []


def test_a_mistake_in_the_file_is_reported_with_its_line(network):
    reroute = network.start().apply("flows:\n  - name: red\n    new: [v1, v5]\n")
    assert reroute.state is State.INVALID
    assert reroute.reason.startswith("reroute.yaml:3:")


def test_a_switch_that_reboots_gets_its_rules_back(network):
    network.start().apply()
    network.reboot("v2")
    assert network.path("red") is None
    network.connect("v2")
    network.run_for(SECOND)
    assert network.paths() == network.ends("new")


def test_a_swap_under_real_timing_needs_a_buffer_and_says_how_much():
    measured = {"timing_error": None, "delay_error": None}
    refused = SimulatedNetwork(case("swap"), default_buffer=0, **measured).start().apply()
    assert refused.state is State.REFUSED
    assert "buffer" in refused.reason
    done = SimulatedNetwork(case("swap"), default_buffer=100_000, **measured).start().apply()
    assert done.state is State.DONE
    assert all(0 < queue.size <= 100_000 for queue in done.plan.queues)
    assert done.plan.queues


def test_the_timing_error_grows_when_a_switch_shows_itself_late():
    network = SimulatedNetwork(case("paper-example"), timing_error=None).start()
    error = network.controller.state.switches.timing_error
    before = error("v2")
    reroute = network.submit()
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    network.switches["v2"].clock_offset -= 20 * MILLISECOND
    network.run_until(lambda: reroute.state.finished)
    assert before == error("v1") < 2 * MILLISECOND < 20 * MILLISECOND < error("v2")


def test_a_flow_is_removed_and_another_added_in_its_place(network):
    reroute = network.start().apply(
        """
        flows:
          - {name: red, remove: true}
          - {name: blue, demand: 1Gbps, match: {udp_dst: 77}, new: [v3, v4, v5]}
        """
    )
    assert (reroute.state, reroute.notes) == (State.DONE, [])
    assert [flow["name"] for flow in views.flows(network.controller)["flows"]] == ["blue", "green"]
    held = {name: len(switch.flow_rules()) for name, switch in network.switches.items()}
    assert held == {"v1": 1, "v2": 1, "v3": 1, "v4": 1, "v5": 2}
    assert network.history[0][1:] == ("red", "v1", Op.DELETE)


def test_a_flow_on_a_link_that_failed_is_moved_off_it():
    network = SimulatedNetwork(case("paper-example"), default_capacity=10**9).start()
    network.apply("flows: [{name: green, remove: true}]")
    network.set_port("v3", network.port("v3", "v4"), False)
    network.run_for(SECOND)
    assert network.apply("avoid_down_links: true").state is State.DONE
    assert network.path("red") == ("v1", "v2", "v5")


def start_with_a_dead_link():
    network = SimulatedNetwork(case("crossing"), repair=False)
    network.cut.add(("s", network.port("s", "a")))
    network.start_controller()
    for name in network.switches:
        network.connect(name)
    return network


def test_a_flow_whose_link_was_never_found_can_be_moved_off_it():
    network = start_with_a_dead_link()
    reroute = network.apply()
    assert (reroute.state, reroute.notes) == (State.DONE, [])
    assert (network.paths(), network.strays()) == (network.ends("new"), [])


def test_a_flow_whose_link_is_found_late_is_installed_then():
    network = start_with_a_dead_link()
    network.run_for(5 * SECOND)
    assert not views.flows(network.controller)["flows"][0]["installed"]
    network.cut.clear()
    network.run_for(2 * SECOND)
    assert network.paths() == network.ends("old")


def test_a_controller_that_stalls_before_its_first_flip_starts_later_instead_of_badly():
    scenario = case("paper-example")
    network = SimulatedNetwork(scenario, kinds={"v1": "bundles", "v2": "bundles"}).start()
    reroute = network.submit()
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    network.now += 300 * MILLISECOND
    network.run_until(lambda: reroute.state.finished)
    assert reroute.reason is None
    assert flips(network, reroute) == {(f.flow, f.switch): f.at for f in reroute.plan.flips}
