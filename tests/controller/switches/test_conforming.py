"""The built-in switch with one behaviour changed, as OpenFlow 1.5.1 allows."""

from dataclasses import replace
from itertools import pairwise

import pytest

from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.flow import MEASURED
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect
from tests.controller.switches.test_kinds import (  # noqa: F401
    assert_on,
    assert_went_to_plan,
    scenario_of,
)
from tests.support.simulated_hosts import LearningNetwork, Station, leaf_spine
from tests.support.simulated_network import SimulatedNetwork, case, record, reroute_file

ONE, OTHER = Station("leaf1", 1), Station("leaf2", 2)


@pytest.fixture
def chain(scenario_of):  # noqa: F811
    def build(gap, kind="scheduled", **settings):
        """The hub must flip three flows, `gap` apart. It is not started."""
        paths = [(["hub", f"a{i}", f"b{i}", "end"], ["hub", f"b{i + 1}", "end"]) for i in range(3)]
        hops = (hop for pair in paths for p in pair for hop in pairwise(p))
        delays = dict.fromkeys(hops, MILLISECOND) | {("hub", f"a{i}"): gap for i in range(3)}
        settings["default_buffer"] = 0  # or a queue would let them all flip at once
        network = SimulatedNetwork(scenario_of(delays, paths), kinds={"hub": kind}, **settings)
        return network, network.switches["hub"]

    return build


def edit_answers(switch, edit):
    handle = switch.datapath.handle
    switch.datapath.handle = lambda message, now: [edit(each) for each in handle(message, now)]


def shortcomings(switch):
    return " ".join(switch.channel.shortcomings)


def is_step(message, step):
    return isinstance(message, m.BundleControl) and message.step is step


def test_listings_that_come_out_of_order_are_all_read():
    network = SimulatedNetwork(case("paper-example"))
    for switch in network.switches.values():

        def delay(message, switch=switch):
            """The first listing after each barrier comes last. Only a barrier waits for it."""
            if isinstance(message, m.RulesRequest):
                late = 5 * MILLISECOND if message.cookie % 16 == 0 else 0
            elif isinstance(message, m.BarrierRequest):
                late = 6 * MILLISECOND
            else:
                return None
            network.after(late, lambda: network.tell(switch, message))
            return []

        switch.intercept = delay
        switch.datapath.dialect = Dialect.OF13  # whose tables are read in many parts
        edit_answers(switch, lambda a: replace(a, limits=None) if hasattr(a, "limits") else a)
    network.start()
    assert_went_to_plan(network, replace(network.apply(), notes=[]))  # its flips are confirmed late
    network.kill_controller()
    network.run_for(SECOND)
    network.history.clear()
    network.start().rest()
    assert network.history == []
    assert_on(network, "new")


def narrow(switch):
    limits = m.TimeLimits(MILLISECOND, SECOND, SECOND, 0)
    switch.datapath.handle(m.BundleFeaturesRequest(limits, set_limits=True), 0)


def test_a_narrow_window_is_widened_so_a_long_plan_outlives_the_controller(chain):
    network, hub = chain(1500 * MILLISECOND)
    narrow(hub)
    reroute = network.start().submit()
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    network.run_for(50 * MILLISECOND)
    assert shortcomings(hub) == ""
    network.kill_controller()
    network.run_for(5 * SECOND)
    assert network.paths() == network.ends("new")


@pytest.mark.parametrize("spoils", [False, True])
def test_a_window_that_stays_narrow_is_reported_and_kept_to(chain, spoils):
    network, hub = chain(1500 * MILLISECOND)
    narrow(hub)

    def refuse(message):
        if getattr(message, "set_limits", False) and message.limits.max_future > SECOND:
            if spoils:
                network.tell(hub, m.BundleFeaturesRequest(m.TimeLimits(0, 0, 0, 0), True))
            return [m.Error(errors.MULTIPART_BAD_SCHED, xid=message.xid)]
        return None

    hub.intercept = refuse
    assert_went_to_plan(network, network.start().apply())
    assert "accepts commits only 1 s ahead" in shortcomings(hub)


@pytest.mark.parametrize("kind", ["scheduled", "bundles"])
@pytest.mark.parametrize("lacking", [m.BundleFlag.ATOMIC, m.BundleFlag.ORDERED])
def test_a_flag_that_a_switch_lacks_is_not_used(chain, kind, lacking):
    network, hub = chain(50 * MILLISECOND, kind)
    hub.intercept = lambda message: (
        [m.Error(errors.BUNDLE_BAD_FLAGS, xid=message.xid)]
        if isinstance(message, m.BundleControl | m.BundleAdd) and lacking in message.flags
        else None
    )
    edit_answers(
        hub,
        lambda answer: (
            replace(answer, capabilities=answer.capabilities ^ lacking)
            if isinstance(answer, m.BundleFeaturesReply)
            else answer
        ),
    )
    assert_went_to_plan(network, network.start().apply())
    assert hub.channel.kind.name == kind
    apart = "hub" in network.controller.state.switches.timing().unbundled
    assert apart == ("no atomic bundles" in shortcomings(hub)) == (lacking is m.BundleFlag.ATOMIC)


@pytest.mark.parametrize("kind", ["scheduled", "bundles"])
def test_a_switch_with_one_bundle_gets_them_in_turn(chain, kind):
    network, hub = chain(50 * MILLISECOND, kind)
    hub.intercept = lambda message: (
        [m.Error(errors.BUNDLE_OUT_OF_BUNDLES, xid=message.xid)]
        if is_step(message, m.BundleStep.OPEN) and hub.holds_bundles()
        else None
    )
    assert_went_to_plan(network, network.start().apply())
    assert len({at for at, _, name, _ in network.history if name == "hub"}) == 3
    assert "holds only 1 bundle at a time" in shortcomings(hub)


@pytest.mark.parametrize("pause", [0, 2 * SECOND])
@pytest.mark.parametrize("lead", [300 * MILLISECOND, 999 * MILLISECOND, 3 * SECOND])
def test_a_bundle_is_never_left_idle_on_a_switch_that_drops_it_after_a_second(chain, lead, pause):
    network, hub = chain(700 * MILLISECOND, "bundles", lead_time=lead)
    hub.datapath._IDLE = SECOND
    network.start().run_for(pause)
    assert_went_to_plan(network, network.apply())
    assert network.bundles() == []


def hide_counters(switch, **counters):
    def hide(answer):
        if not isinstance(answer, m.RulesReply):
            return answer
        return replace(answer, rules=tuple(replace(each, **counters) for each in answer.rules))

    edit_answers(switch, hide)


def test_a_measured_flow_with_no_byte_counter_is_not_moved_as_if_idle():
    scenario = case("paper-example")
    network = SimulatedNetwork(scenario)
    flows = tuple(replace(flow, demand=MEASURED) for flow in network.configuration.flows)
    network.configuration = replace(network.configuration, flows=flows)
    hide_counters(network.switches["v1"], octets=m.NO_COUNT)
    network.start().run_for(6 * SECOND)
    reroute = network.apply()
    assert (reroute.state, network.history) == (State.REFUSED, [])
    assert "green and red cannot be measured" in " ".join(record(reroute)["notes"])
    assert "keeps no byte counters" in shortcomings(network.switches["v1"])
    stated = reroute_file(scenario).replace("new:", "demand: 1Gbps, new:")
    assert_went_to_plan(network, replace(network.apply(stated), notes=[]))


@pytest.mark.parametrize("counts_packets", [True, False])
def test_a_learnt_flow_is_idle_only_if_some_counter_says_so(counts_packets):
    network = LearningNetwork(idle_timeout=5 * SECOND)
    hidden = {} if counts_packets else {"packets": m.NO_COUNT}
    hide_counters(network.switches["leaf1"], octets=m.NO_COUNT, **hidden)
    network.start().introduce(ONE, OTHER)
    for _ in range(15):
        assert network.talk(ONE, OTHER)
        network.run_for(SECOND)
        assert network.learnt_rules()
    assert [flow["rate_bps"] for flow in network.learnt().values()] == [None]
    network.run_for(15 * SECOND)
    assert bool(network.learnt_rules()) != counts_packets


def test_learnt_traffic_is_drained_and_repaired_over_ports_that_report_no_speed():
    network = LearningNetwork(leaf_spine(2, 3))
    undeclared = replace(network.configuration.network, links={})
    network.configuration = replace(network.configuration, network=undeclared)
    network.start().introduce(ONE, OTHER)
    assert network.talk(ONE, OTHER)
    assert "reports no speed for port 3" in shortcomings(network.switches["leaf1"])
    first = network.walk(ONE, OTHER)[1]
    reroute = network.apply(f"drain: [{first}]")
    assert reroute.state is State.DONE
    assert 'assumes 1 Gbps. Set the link\'s "capacity"' in " ".join(reroute.plan.warnings)
    second = network.walk(ONE, OTHER)[1]
    assert second != first
    network.set_port("leaf1", network.port("leaf1", second), False)
    network.run_for(5 * SECOND)
    assert network.walk(ONE, OTHER)[1] != second


def test_a_full_table_is_remembered_and_its_switch_is_blamed(chain):
    network, hub = chain(MILLISECOND)
    network.start()
    assert not hub.channel.is_full
    hub.intercept = lambda message: [m.Error(errors.TABLE_FULL, xid=message.xid)]
    request = hub.channel.write("a rule", ())
    network.run_until(lambda: request.done)
    assert (hub.channel.is_full, request.fault.switch) == (True, "hub")
