"""The controller against models of each kind of switch, in simulated time."""

import itertools
import json
from dataclasses import replace

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.rerouting.flipping import NUDGE_GAP
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND, SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from tests.support.ext340 import MODELS
from tests.support.simulated_network import UNIX_TIME, SimulatedNetwork, case, record

KINDS = list(MODELS)
EXT340 = ["ext340", "ext340-multi"]
UNTIMED = ["bundles", "flow-mods"]


@pytest.fixture
def scenario_of(tmp_path):
    def build(delays, paths):
        """Every flow fills a link."""
        links = [
            {"from": source, "to": target, "capacity": "1Mbps", "delay": f"{delay}ns"}
            for (source, target), delay in delays.items()
        ]
        flows = [
            {"name": f"f{number}", "demand": "1Mbps", "old": old, "new": new}
            for number, (old, new) in enumerate(paths)
        ]
        file = tmp_path / "scenario.yaml"
        file.write_text(json.dumps({"network": {"links": links}, "flows": flows}))
        return load_scenario(file)

    return build


@pytest.fixture
def chain(scenario_of):
    def build(kind, length, gap, **settings):
        """Each flow takes over the next one's link, so the hub must flip them `gap` apart."""
        paths = [
            (["hub", f"a{i}", f"b{i}", "end"], ["hub", f"b{i + 1}", "end"]) for i in range(length)
        ]
        hops = (hop for pair in paths for path in pair for hop in itertools.pairwise(path))
        delays = dict.fromkeys(hops, MILLISECOND) | {("hub", f"a{i}"): gap for i in range(length)}
        settings["default_buffer"] = 0  # or a queue would let them all flip at once
        return SimulatedNetwork(scenario_of(delays, paths), kinds={"hub": kind}, **settings).start()

    return build


def network_of(name, kinds, **settings):
    """The kinds are dealt out to the switches in turn."""
    scenario = case(name)
    switches = sorted({end for link in scenario.network.links for end in link[:2]})
    dealt = dict(zip(switches, itertools.cycle(kinds)))
    return SimulatedNetwork(scenario, kinds=dealt, **settings).start()


def detected(network):
    return {each["name"]: each["kind"] for each in views.status(network.controller)["switches"]}


def flips(network, reroute):
    start = reroute.start - UNIX_TIME
    return {(f, s): at - start for at, f, s, op in network.history if op is Op.MODIFY}


def planned(reroute):
    return {(flip.flow, flip.switch): flip.at for flip in reroute.plan.flips}


def assert_on(network, end):
    wanted = {flow.name: getattr(flow, end).switches for flow in network.scenario.flows}
    assert (network.paths(), network.strays()) == (wanted, [])


def assert_went_to_plan(network, reroute):
    assert (reroute.state, reroute.reason, reroute.notes) == (State.DONE, None, [])
    assert flips(network, reroute) == planned(reroute)
    assert network.verdict().faults == ()
    assert_on(network, "new")


def is_commit(message):
    return isinstance(message, m.BundleControl) and message.step is m.BundleStep.COMMIT


@pytest.mark.parametrize("latency", [50 * MICROSECOND, 40 * MILLISECOND])
def test_each_kind_is_recognised_whatever_its_clock_and_channel(latency):
    kinds = dict(zip(["v1", "v2", "v3", "v4", "v5"], KINDS, strict=True))
    network = SimulatedNetwork(case("paper-example"), kinds=kinds)
    for switch in network.switches.values():
        switch.latency, switch.clock_offset = latency, (switch.dpid - 2) * -37 * SECOND
    assert detected(network.start()) == kinds
    network.run_for(2 * SECOND)
    assert not any(network.switches[name].datapath.bundles for name in ("v2", "v3", "v4"))


@pytest.mark.parametrize("kind", EXT340)
def test_bundles_left_by_an_earlier_controller_do_no_harm(kind):
    network = SimulatedNetwork(case("paper-example"), kinds={"v1": kind})
    for bundle in range(5):
        network.switches["v1"].datapath.handle(m.BundleControl(bundle, m.BundleStep.OPEN), 0)
    assert detected(network.start())["v1"] == kind
    assert_went_to_plan(network, network.apply())


@pytest.mark.parametrize(
    "kinds", [*([kind] for kind in KINDS[1:]), KINDS, KINDS[::-1]], ids="+".join
)
@pytest.mark.parametrize("name", ["paper-example", "crossing", "staggered-swap"])
def test_what_each_kind_and_a_mixture_really_did_passes_the_verifier(name, kinds):
    network = network_of(name, kinds)
    reroute = network.apply()
    assert_went_to_plan(network, reroute)
    flipped = {switch for _, switch in planned(reroute)}
    untimed = sorted(name for name in flipped if network.switches[name].kind in UNTIMED)
    assert record(reroute)["timed_by_controller"] == untimed


@pytest.mark.parametrize("gap", [100 * MICROSECOND, 50 * MILLISECOND])
@pytest.mark.parametrize("length", [3, 7])
@pytest.mark.parametrize("kind", EXT340)
def test_many_flips_on_one_switch_each_land_on_time(chain, kind, length, gap):
    network = chain(kind, length, gap)
    reroute = network.apply()
    assert len(set(planned(reroute).values())) == length
    assert_went_to_plan(network, reroute)


def test_flips_that_must_be_close_run_on_multi_and_are_refused_unsent_on_master(scenario_of):
    paths = [
        (["hub", "x", "end"], ["hub", "y", "end"]),
        (["hub", "a", "y", "end"], ["hub", "b", "x", "end"]),
    ]
    hops = (hop for pair in paths for path in pair for hop in itertools.pairwise(path))
    extra = 200 * MICROSECOND
    scenario = scenario_of(
        dict.fromkeys(hops, MILLISECOND) | {("hub", "a"): extra, ("hub", "b"): extra}, paths
    )
    multi = SimulatedNetwork(scenario, kinds={"hub": "ext340-multi"}, default_buffer=0).start()
    reroute = multi.apply()
    assert_went_to_plan(multi, reroute)
    assert reroute.plan.makespan == extra

    master = SimulatedNetwork(scenario, kinds={"hub": "ext340"}, default_buffer=0).start()
    master.switches["hub"].received.clear()
    reroute = master.apply()
    assert (reroute.state, master.history) == (State.REFUSED, [])
    assert not any(isinstance(each, m.BundleControl) for each in master.switches["hub"].received)
    assert "hub" in reroute.reason


@pytest.mark.parametrize("refused", [0, 1, 3, 6])
@pytest.mark.parametrize("kind", [*EXT340, "bundles"])
def test_an_abort_neither_fires_a_commit_early_nor_leaves_one_behind(chain, kind, refused):
    network = chain(kind, 7, 50 * MILLISECOND)
    hub, commits = network.switches["hub"], itertools.count()
    hub.intercept = lambda message: (
        [m.Error(errors.BUNDLE_EPERM, xid=message.xid)]
        if is_commit(message) and next(commits) == refused
        else None
    )
    reroute = network.apply()
    network.run_for(2 * SECOND)
    assert "hub refused a commit" in reroute.reason
    assert all(at >= planned(reroute)[flip] for flip, at in flips(network, reroute).items())
    assert_on(network, "new" if reroute.state is State.DONE else "old")
    assert reroute.state is State.FAILED or network.verdict().safe
    assert (hub.datapath.bundles, hub.datapath.deadline) == ({}, None)


@pytest.mark.parametrize("kind", EXT340)
def test_recognising_a_switch_that_reconnects_does_not_cancel_its_commit(kind):
    network = network_of("paper-example", [kind], lead_time=3 * SECOND)
    reroute = network.submit()
    network.run_until(lambda: reroute.state is State.SCHEDULED)
    network.run_for(100 * MILLISECOND)
    network.disconnect("v2")
    network.connect("v2")
    network.history.clear()
    network.run_until(lambda: reroute.state.finished)
    # The new connection does not know the commit's time, so it nudges the switch blindly.
    assert flips(network, reroute) == pytest.approx(planned(reroute), abs=NUDGE_GAP)
    network.run_for(5 * SECOND)
    assert_on(network, "new")


def test_a_rejected_add_keeps_open_vswitch_from_committing_the_rest():
    network = network_of("paper-example", ["bundles"])
    adds = itertools.count()
    network.switches["v1"].intercept = lambda message: (
        [m.Error(errors.BAD_OUT_PORT, xid=message.xid)]
        if isinstance(message, m.BundleAdd) and next(adds) == 0
        else None
    )
    assert network.apply().state is State.FAILED
    assert not [change for change in network.history if change[3] is Op.MODIFY]
    assert_on(network, "old")


@pytest.mark.parametrize("kind", ["ext340", "flow-mods"])
def test_a_thousand_rules_are_read_back_from_a_switch_that_cannot_split_a_reply(chain, kind):
    network = chain(kind, 1, MILLISECOND)
    hub, flow = network.switches["hub"], network.scenario.flows[0]
    network.disconnect("hub")
    for number in range(1000):
        match = make_match(eth_type=0x800, ip_proto=6, tcp_dst=number)
        cookie = rules.cookie(replace(flow, name=f"stale-{number}"))
        stale = m.Rule(match, (m.Output(1),), rules.FLOW_PRIORITY, cookie)
        assert hub.datapath.handle(rules.add(stale), 0) == []
    with pytest.raises(AssertionError, match="64 KiB"):
        hub.datapath.handle(m.RulesRequest(), 0)
    network.connect("hub")
    network.run_for(3 * SECOND)
    assert list(hub.flow_rules()) == [network.matches[flow.name]]


@pytest.mark.parametrize("kind", ["bundles", *EXT340])
def test_a_plan_may_outlast_the_ten_seconds_that_a_switch_allows(chain, kind):
    network = chain(kind, 9, 1500 * MILLISECOND)
    reroute = network.apply()
    assert reroute.plan.makespan == 12 * SECOND
    assert_went_to_plan(network, reroute)


@pytest.mark.parametrize("kind", UNTIMED)
def test_require_scheduling_refuses_a_flip_that_the_controller_would_fire(chain, kind):
    network = chain(kind, 2, MILLISECOND, require_scheduling=True)
    reroute = network.apply()
    assert (reroute.state, network.history) == (State.REFUSED, [])
    assert reroute.reason.startswith("hub cannot schedule")


def test_require_scheduling_allows_any_kind_where_nothing_flips():
    kinds = {"v1": "ext340", "v2": "ext340-multi", "v4": "bundles", "v5": "flow-mods"}
    network = SimulatedNetwork(case("paper-example"), kinds=kinds, require_scheduling=True).start()
    assert_went_to_plan(network, network.apply())
