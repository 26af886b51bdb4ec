"""Many flows with the same two paths, on switches whose flips land apart."""

from dataclasses import replace
from random import Random

import pytest

from chronicle_ryu.evaluation.scenarios import paper_example
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.verify.verifier import verify
from tests.support.uncertain import (
    run_with_errors,
    uncertain_scenario,
    with_errors,
    without_bundles,
)

BUFFER = 5_000_000  # 40 ms of a link


def split(scenario, parts):
    flows = (
        replace(flow, name=f"{flow.name}-{part}", demand=flow.demand // parts)
        for flow in scenario.flows
        for part in range(parts)
    )
    return replace(scenario, flows=tuple(flows))


def for_each_part(updates, parts):
    return [replace(u, flow=f"{u.flow}-{part}") for u in updates for part in range(parts)]


def example(error):
    """The paper's, with a tenth of each link to spare."""
    scenario = with_errors(paper_example(), error, buffer=BUFFER)
    flows = tuple(replace(flow, demand=flow.demand * 9 // 10) for flow in scenario.flows)
    return without_bundles(replace(scenario, flows=flows), ["v1", "v2"])


def test_a_plan_for_two_flows_has_the_same_queues_when_each_is_fifty():
    whole = example(5 * MILLISECOND)
    made = plan(whole, work=2000)
    verdict = verify(split(whole, 50), for_each_part(made.updates, 50))
    assert made.safe and made.queues
    assert (verdict.safe, verdict.queues) == (True, made.queues)


@pytest.mark.parametrize("seed", range(30))
def test_parts_of_a_flow_that_land_apart_queue_no_more_than_was_said(seed):
    random = Random(seed)
    for _ in range(50):
        whole = without_bundles(uncertain_scenario(random), "abcdefg")
        if (made := plan(whole, work=100, explain=False)).safe and made.queues:
            break
    scenario, updates = split(whole, 2), for_each_part(made.updates, 2)
    reported = {queue.link: queue.size for queue in verify(scenario, updates).queues}
    assert reported
    for _ in range(4):
        queued, strays = run_with_errors(scenario, updates, random)
        assert not strays
        # Behind a queue, packets bunch by a byte as a fluid does not.
        assert all(size <= reported.get(link, 1) for link, size in queued.items())


def test_flows_that_overflow_a_buffer_together_move_in_a_few_batches():
    whole = example(16 * MILLISECOND)
    assert not plan(whole, work=500, explain=False).safe
    made = plan(split(whole, 50), work=2000, awaited=True)
    assert made.safe
    assert len({(flip.switch, flip.at) for flip in made.flips}) <= 3 * 8
