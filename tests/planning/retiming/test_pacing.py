from dataclasses import replace

import pytest

from chronicle_ryu.evaluation.scenarios import scale_free
from chronicle_ryu.model.plan import Op, Status, Update
from chronicle_ryu.model.timing import Pace, Timing
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.verify.verifier import verify
from tests.support.random_scenarios import scenario_of


def paced(scenario, pending, gap):
    paces = {link.source: Pace(pending, gap) for link in scenario.network.links}
    return replace(scenario, timing=replace(scenario.timing, paces=paces))


def keeps(made, pending, gap):
    for switch in {flip.switch for flip in made.flips}:
        times = sorted({flip.at for flip in made.flips if flip.switch == switch})
        if any(late - early < gap for early, late in zip(times, times[pending:], strict=False)):
            return False
    return True


def verdict_on(times, pending, gap):
    scenario = scenario_of(dict.fromkeys("fgh", ("sat", "st")), capacity=3)
    flips = [Update(flow, "s", Op.MODIFY, at) for flow, at in zip("fgh", times, strict=True)]
    deletes = [Update(flow, "a", Op.DELETE, 30 + n) for n, flow in enumerate("fgh")]
    return verify(paced(scenario, pending, gap), flips + deletes)


@pytest.mark.parametrize(
    ("times", "pending", "safe"),
    [
        ((0, 0, 0), 1, True),
        ((0, 0, 10), 1, True),
        ((0, 0, 9), 1, False),
        ((0, 1, 10), 2, True),
        ((0, 1, 9), 2, False),
        ((0, 1, 2), 3, True),
    ],
)
def test_a_bundle_must_wait_a_gap_after_the_one_whose_place_it_takes(times, pending, safe):
    assert verdict_on(times, pending, 10).safe is safe


def test_a_breach_names_the_switch_the_times_and_the_gap():
    (fault,) = verdict_on((0, 4, 9), 2, 10).to_json()["faults"]
    assert "switch s flips at" in fault.pop("message")
    assert fault == {
        "kind": "too-fast",
        "switch": "s",
        "times_ns": [0, 4, 9],
        "pending": 2,
        "gap_ns": 10,
    }


def rigid_swap():
    """Both flip at s, and each takes the other's link: safe only 3 ns apart."""
    paths = {"f": ("sauvt", "sbwzt"), "g": ("scwzy", "sduvy")}
    return scenario_of(paths, delays={("s", "a"): 4, ("s", "b"): 4})


@pytest.mark.parametrize("algorithm", ["auto", "exact", "paper"])
def test_a_refusal_names_the_switch_that_is_too_slow(algorithm):
    assert plan(paced(rigid_swap(), 1, 3), algorithm).makespan == 3
    made = plan(paced(rigid_swap(), 1, 4), algorithm)
    assert made.status is Status.UNKNOWN
    assert "slow enough for switch s" in made.reason


def test_a_plan_that_may_overload_still_keeps_the_pace():
    made = plan(paced(rigid_swap(), 1, 4), allow_overload=True)
    assert made.status is Status.UNSAFE
    assert made.flips
    assert keeps(made, 1, 4)


@pytest.mark.parametrize("error", [0, 10_000])
def test_tight_reroutes_that_are_too_fast_for_their_switches_are_planned_around_that(error):
    pace, retimed = (1, 20_000_000), 0
    for seed in range(16):
        scenario = replace(scale_free(15, seed, switches=6), timing=Timing(error))
        retimed += not keeps(plan(scenario, time_limit=30), *pace)
        made = plan(paced(scenario, *pace), time_limit=30)
        assert made.safe, seed
        assert keeps(made, *pace), seed
        assert verify(scenario, made.updates).safe, seed
    assert retimed >= 3
