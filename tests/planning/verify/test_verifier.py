from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.planning.planner import at_once
from chronicle_ryu.planning.verify.verifier import verify
from chronicle_ryu.planning.verify.violations import ViolationKind
from tests.support.random_scenarios import random_scenario, scenario_of
from tests.support.simulation import differing_rules, simulate

WINDOW = range(-10, 70)
DETOUR = scenario_of({"f": ("sat", "sbt")})
ADD, FLIP, DELETE = (
    Update("f", "b", Op.ADD, 1),
    Update("f", "s", Op.MODIFY, 0),
    Update("f", "a", Op.DELETE, 1),
)


def random_updates(scenario, random):
    ranges = {Op.ADD: (-3, 6), Op.MODIFY: (0, 10), Op.DELETE: (5, 30)}
    return [
        Update(flow.name, switch, op, random.randint(*ranges[op]))
        for flow in scenario.flows
        for switch, op in differing_rules(flow).items()
        if random.random() > 0.02
    ]


def moments(span):
    start = WINDOW.start if span.start is None else span.start
    return range(start, WINDOW.stop if span.end is None else span.end)


def test_the_verifier_finds_exactly_what_a_packet_by_packet_simulation_finds():
    seen = Counter()
    for seed in range(500):
        random = Random(seed)
        scenario = random_scenario(random)
        updates = random_updates(scenario, random)
        overloads, strays = simulate(scenario, updates, WINDOW)
        verdict = verify(scenario, updates)
        found_overloads, found_strays = set(), set()
        for fault in verdict.faults:
            if fault.kind is ViolationKind.OVERLOAD:
                keys = {(fault.link, now) for now in moments(fault.span)}
                if not keys <= set(overloads):  # no worse than at the start, but never relieved
                    assert fault.span.end is None, seed
                    assert any(str(fault.link) in warning for warning in verdict.warnings), seed
                    continue
                found_overloads |= keys
                assert fault.span.peak == max(overloads[key][0] for key in keys), seed
                assert set(fault.flows) == set().union(*(overloads[key][1] for key in keys)), seed
            elif fault.kind is not ViolationKind.MISSING:
                where = fault.kind.value, fault.flow, fault.switch
                found_strays |= {(*where, now) for now in moments(fault.span)}
        assert (found_overloads, found_strays) == (set(overloads), strays), seed
        seen.update({fault.kind for fault in verdict.faults} or {"safe"})
    assert (
        min(
            seen[kind]
            for kind in (
                ViolationKind.OVERLOAD,
                ViolationKind.LOOP,
                ViolationKind.BLACK_HOLE,
                "safe",
            )
        )
        >= 20
    )


@pytest.mark.parametrize(
    ("updates", "kinds"),
    [
        ([ADD, FLIP, DELETE], []),
        ([replace(ADD, at=2), FLIP, DELETE], [ViolationKind.BLACK_HOLE]),
        ([ADD, FLIP, replace(DELETE, at=0)], [ViolationKind.BLACK_HOLE]),
        ([ADD, FLIP], [ViolationKind.MISSING]),
        ([FLIP, DELETE], [ViolationKind.MISSING, ViolationKind.BLACK_HOLE]),
        ([ADD, FLIP, FLIP, DELETE], [ViolationKind.DUPLICATE]),
        ([ADD, FLIP, replace(DELETE, op=Op.MODIFY)], [ViolationKind.WRONG_OP]),
        ([ADD, FLIP, DELETE, replace(FLIP, switch="t")], [ViolationKind.SURPLUS]),
        ([ADD, FLIP, DELETE, replace(FLIP, switch="x")], [ViolationKind.UNKNOWN_SWITCH]),
        ([ADD, FLIP, DELETE, replace(FLIP, flow="x")], [ViolationKind.UNKNOWN_FLOW]),
    ],
)
def test_updates_must_be_the_rules_that_differ_and_on_time(updates, kinds):
    faults = verify(DETOUR, updates).faults
    assert [fault.kind for fault in faults] == kinds
    assert all(fault.switch in fault.to_json()["message"] for fault in faults)


def test_a_long_path_with_many_blocks_is_verified():
    old = [f"s{number}" for number in range(1001)]
    scenario = scenario_of({"f": (old, old[::2])}, capacity=1000)
    assert verify(scenario, at_once(scenario).updates).safe


@pytest.mark.parametrize("crossing", [False, True])
def test_a_flow_whose_walks_double_at_each_block_is_verified(crossing):
    blocks = 50
    row = [f"s{number}" for number in range(2 * blocks + 1)]
    delays = {(row[2 * n], row[2 * n + 1]): 4 ** (blocks - n) for n in range(blocks)}
    old = ["in", *row, "x", "out"] if crossing else row
    new = ["in", "x", *row[::2], "out"] if crossing else row[::2]
    scenario = scenario_of({"f": (old, new)}, capacity=2 ** (blocks - 2), delays=delays)
    # Each flip falls in the middle of the overlap that the blocks before it have made.
    times, now = {}, 0
    for n in range(blocks):
        times[row[2 * n]] = now
        now += 4 ** (blocks - n) // 2
    late = {Op.ADD: 0, Op.MODIFY: 8**blocks, Op.DELETE: 9**blocks}
    updates = [replace(u, at=times.get(u.switch, late[u.op])) for u in at_once(scenario).updates]
    faults = verify(scenario, updates).faults
    assert max(fault.span.peak for fault in faults) >= 2 ** (blocks - 1)
