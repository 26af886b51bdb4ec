"""The stored reroutes that need buffers or detours, planned and then replayed with packets."""

from dataclasses import replace
from random import Random

import pytest

from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.planner import at_once, plan
from chronicle_ryu.planning.verify.losses import losses
from chronicle_ryu.planning.verify.stages import stage_scenarios, verify_plan
from tests.support.packets import BURST, replay, with_drawn_errors
from tests.support.simulated_network import case
from tests.support.uncertain import with_errors


def replayed(scenario, updates, packet):
    return replay(*with_drawn_errors(scenario, updates, Random(0)), packet)


@pytest.mark.parametrize("delay_error", [0, 1])
def test_a_shortcut_is_safe_within_its_buffer_with_or_without_an_error(delay_error):
    scenario = with_errors(case("buffered-shortcut"), delay_error=delay_error)
    made = plan(scenario)
    [queue] = made.queues
    assert (made.safe, queue.link, made.reordered) == (True, LinkId("w", "t"), ("a",))
    assert queue.size == pytest.approx(12_500, abs=delay_error)
    assert made.longest_wait == pytest.approx(MILLISECOND, rel=0.001)
    seen = replayed(scenario, made.updates, packet=25)
    assert not (seen.dropped or seen.strays)
    assert queue.size - 2 * BURST * 25 <= seen.queues[queue.link] <= queue.size


def test_a_queue_overflows_a_link_downstream_on_which_no_flow_moves():
    scenario = case("held-up")
    assert not plan(scenario, time_limit=1).safe
    updates = at_once(scenario).updates
    seen = replayed(scenario, updates, packet=100)
    assert list(seen.dropped_at) == [LinkId("d", "f")]
    assert losses(scenario, updates) == {
        "blue": pytest.approx(seen.dropped["blue"] * 100, rel=0.03)
    }


def test_with_150_kb_on_that_link_nothing_is_lost():
    scenario = case("held-up")
    links = dict(scenario.network.links)
    links[LinkId("d", "f")] = replace(links[LinkId("d", "f")], buffer=150_000)
    scenario = replace(scenario, network=Network.of(links.values()))
    made = plan(scenario)
    seen = replayed(scenario, made.updates, packet=500)
    assert made.safe and not (seen.dropped or seen.strays)
    assert {queue.link for queue in made.queues} == {LinkId("c", "d"), LinkId("d", "f")}
    assert all(0 < seen.queues[queue.link] <= queue.size for queue in made.queues)


@pytest.mark.parametrize(
    ("name", "by_way_of"),
    [("spare-path", ("a", "s1 > p > t")), ("staircase", ("red", "a > mid > c > d"))],
)
def test_a_reroute_with_no_plan_in_one_stage_loses_nothing_by_one_detour(name, by_way_of):
    scenario = case(name)
    assert plan(scenario).status is Status.INFEASIBLE
    made = plan(scenario, detours=True)
    assert made.safe and verify_plan(scenario, made).safe
    assert [(flow, *map(str, paths)) for flow, paths in made.detours.items()] == [by_way_of]
    for part, stage in zip(stage_scenarios(scenario, made.stages), made.stages, strict=True):
        seen = replayed(part, stage.updates, packet=1500)
        assert not (seen.dropped or seen.strays)
