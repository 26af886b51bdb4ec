import sys
from pathlib import Path

import pytest

from chronicle_ryu.evaluation import runs

pytestmark = pytest.mark.live
EXAMPLE = Path(__file__).parents[1] / "cases" / "paper-example.yaml"
MEGABYTE = 10**6


def test_peak_memory_is_the_commands_own(tmp_path):
    ballast = b"x" * 150 * MEGABYTE
    process = runs.measure(
        [sys.executable, "-c", "print(len(b'x' * 60_000_000))"], tmp_path / "out"
    )
    assert 60 * MEGABYTE < process.peak_bytes < len(ballast)
    assert (tmp_path / "out").read_text() == "60000000\n"


def test_a_command_that_hangs_is_killed(tmp_path):
    process = runs.measure(
        [sys.executable, "-c", "import time; time.sleep(60)"], tmp_path / "out", 0.1
    )
    assert process.code == -9
    assert process.seconds >= 0.1


def test_a_planner_that_prints_no_plan_is_recorded_with_its_error(tmp_path):
    run = runs.plan_and_verify(tmp_path / "missing.yaml", 1, tmp_path / "plan.json")
    assert (run.status, run.safe) == ("crashed", False)
    assert "missing.yaml" in run.reason


def test_a_plan_that_only_claims_to_be_safe_is_rejected(tmp_path, monkeypatch):
    liar = """
import json, sys
from chronicle_ryu.cli import main
if sys.argv[1] == "plan":
    print(json.dumps({"status": "optimal", "makespan_ns": 0, "lower_bound_ns": 0, "updates": []}))
else:
    main()
"""
    monkeypatch.setattr(runs, "_CHRONICLE", (sys.executable, "-c", liar))
    run = runs.plan_and_verify(EXAMPLE, 1, tmp_path / "plan.json")
    assert (run.status, run.safe) == ("rejected", False)
