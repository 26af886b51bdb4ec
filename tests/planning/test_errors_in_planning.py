from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.verify.verifier import verify
from tests.support.random_scenarios import scenario_of
from tests.support.simulated_network import case
from tests.support.uncertain import (
    run_with_errors,
    uncertain_scenario,
    with_errors,
    without_bundles,
)

ERROR = 100 * MICROSECOND


@pytest.mark.parametrize("unbundled", ["", "abde"])
def test_a_plan_shifted_within_its_errors_never_strays_nor_queues_more_than_it_said(unbundled):
    seen = Counter()
    for seed in range(60):
        random = Random(seed)
        scenario = without_bundles(uncertain_scenario(random), unbundled)
        made = plan(scenario, work=600)
        if not made.safe:
            continue
        updates = made.updates
        verdict = verify(scenario, updates)
        assert verdict.safe, seed
        assert made.lower_bound <= made.makespan, seed
        reported = {queue.link: queue.size for queue in verdict.queues}
        for _ in range(2):
            queued, strays = run_with_errors(scenario, updates, random)
            assert not strays, seed
            slack = 1 if reported else 0  # behind a queue, packets bunch as a fluid does not
            assert all(size <= reported.get(k, slack) for k, size in queued.items()), seed
            seen["queued"] += bool(queued)
        seen["crossing"] += any(route.crosses for route in TimingProblem.of(scenario).routes)
        seen["blocks"] += any(len(route.blocks) > 1 for route in TimingProblem.of(scenario).routes)
        seen["guarded"] += made.makespan > 0 and not reported
    assert min(seen[what] for what in ("queued", "crossing", "blocks", "guarded")) >= 5


@pytest.mark.parametrize("error", [1, ERROR, 50 * MILLISECOND])
def test_the_papers_example_needs_only_one_guard(error):
    made = plan(with_errors(case("paper-example"), error))
    assert (made.makespan, made.lower_bound) == (3 * MILLISECOND + 2 * error, 3 * MILLISECOND)
    assert made.queues == ()


def test_a_plan_without_queues_is_preferred_unless_it_is_far_longer():
    brief = plan(with_errors(case("paper-example"), ERROR, buffer=10**7))
    assert (brief.makespan, brief.queues) == (3 * MILLISECOND + 2 * ERROR, ())
    assert brief.status is Status.FEASIBLE  # since one with queues is shorter
    slow = plan(with_errors(case("paper-example"), 500 * MILLISECOND, buffer=10**9))
    assert slow.safe and slow.queues and slow.longest_wait
    assert slow.makespan < 450 * MILLISECOND


def test_small_buffers_lower_the_bound_only_a_little():
    made = plan(with_errors(case("paper-example"), ERROR, buffer=100))
    assert 2 * MILLISECOND < made.lower_bound < 3 * MILLISECOND


def test_crossing_paths_get_a_margin_against_loops():
    assert plan(with_errors(case("crossing"), 5 * MILLISECOND, delay_error=ERROR)).safe


def test_a_swap_of_full_links_relies_on_their_buffers():
    made = plan(with_errors(case("swap"), ERROR, buffer=2500))
    assert made.safe
    assert {queue.size for queue in made.queues} == {2500}


def test_without_buffers_the_refusal_says_how_much_a_swap_needs():
    made = plan(with_errors(case("swap"), ERROR))
    assert made.status is Status.UNKNOWN
    assert set(made.ways_out[0].buffers.values()) == {3000}


def noisy_swap(buffer):
    scenario = with_errors(case("swap"), ERROR, delay_error=20 * MICROSECOND, buffer=buffer)
    links = dict(scenario.network.links)
    slow = LinkId("s1", "w")
    links[slow] = replace(links[slow], delay=links[slow].delay + 7 * MICROSECOND)
    return replace(scenario, network=Network(links))


def test_noise_in_measured_delays_does_not_make_a_swap_infeasible():
    assert plan(noisy_swap(buffer=None)).status is Status.INFEASIBLE
    assert plan(noisy_swap(buffer=4000)).safe


def test_a_reversed_path_of_full_links_needs_no_buffer():
    scenario = with_errors(scenario_of({"f": ("sabcdeft", "sfedcbat")}), 3)
    made = plan(scenario)
    assert (made.safe, made.queues) == (True, ())


def test_splitting_each_flow_into_many_on_the_same_paths_costs_neither_time_nor_buffer():
    whole = with_errors(case("paper-example"), ERROR, delay_error=ERROR)
    parts = (
        replace(flow, name=f"{flow.name}-{part}", demand=flow.demand // 50)
        for flow in whole.flows
        for part in range(50)
    )
    split = replace(whole, flows=tuple(parts))
    made = plan(split, work=2000)
    assert (made.safe, made.queues) == (True, ())
    assert made.makespan <= plan(whole).makespan
