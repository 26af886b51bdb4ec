import itertools
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.planner import plan

ROOT = Path(__file__).parents[2]
RUNS = [
    ("tests/cases/tangled-30.yaml", 0),  # the budget runs out, with the solver at work
    ("tests/cases/partition-yes.yaml", 300_000),
    ("tests/cases/deadlock.yaml", 1000),
    ("configs/drain.yaml", 0),
]


def plans():
    scenarios = (replace(load_scenario(ROOT / f), timing=Timing(error)) for f, error in RUNS)
    return repr([plan(s, seed=3, detours=True, work=1500).to_json() for s in scenarios])


@pytest.fixture(scope="module")
def expected():
    return plans()


@pytest.mark.parametrize("tick", [1e-9, 100.0])
def test_a_budget_of_work_gives_the_same_plan_however_the_real_clock_runs(
    expected, monkeypatch, tick
):
    monkeypatch.setattr(time, "monotonic", itertools.count(0.0, tick).__next__)
    assert plans() == expected


@pytest.mark.parametrize("hash_seed", ["1", "2"])
def test_a_budget_of_work_gives_the_same_plan_in_any_hash_order(expected, hash_seed):
    code = f"import runpy; print(runpy.run_path({__file__!r})['plans']())"
    environment = os.environ | {"PYTHONHASHSEED": hash_seed}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    assert output.decode().strip() == expected


def test_counted_time_passes_only_by_work():
    with clock.counting_work():
        clock.spend(2.0)
        assert clock.now() == 2.0
    assert not clock.counts_work()
