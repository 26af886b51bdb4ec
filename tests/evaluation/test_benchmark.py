import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.evaluation import benchmark
from chronicle_ryu.evaluation.benchmark import Benchmark
from chronicle_ryu.evaluation.runs import Run

EXAMPLE = Path(__file__).parents[1] / "cases" / "paper-example.yaml"


def invoke(*options):
    return CliRunner().invoke(main, ["benchmark", "planner", *map(str, options)])


def expecting(folder, best):
    shutil.copy(EXAMPLE, folder)
    entry = {"feasible": True, "best_makespan_ns": best, "proven_optimal": False}
    (folder / "expected.json").write_text(json.dumps({"paper-example": entry}))
    return folder


def with_answers(monkeypatch, folder, *answers):
    """A benchmark whose runs give these statuses, makespans and times, in turn."""
    left = iter(answers)

    def answer(file, time_limit, output, timing_error):
        status, makespan, seconds = next(left)
        return Run(file.stem, time_limit, seconds, 1, status, makespan, 0)

    monkeypatch.setattr(benchmark, "plan_and_verify", answer)
    return Benchmark(folder, 3, lambda run: None)


@pytest.mark.live
def test_a_met_target_is_reported_with_the_run_behind_it(tmp_path):
    cases, kept = expecting(tmp_path, 3_000_000), tmp_path / "kept"
    result = invoke("--only", "cases", "--cases", cases, "--json", "--keep", kept)
    report = json.loads(result.stdout)
    (run,) = report["runs"]
    assert (result.exit_code, report["met"], run["makespan_ns"]) == (0, True, 3_000_000)
    assert run["verify_seconds"] > 0
    assert json.loads((kept / "paper-example-10s.json").read_text())["updates"]


@pytest.mark.live
def test_a_missed_target_shows_in_the_table_and_the_exit_status(tmp_path):
    result = invoke("--only", "cases", "--cases", expecting(tmp_path, 2_000_000))
    assert result.exit_code == 1
    assert "missed" in result.stdout and "0 of 1 target met" in result.stdout


@pytest.mark.live
def test_the_scale_and_long_parts_run_at_a_small_size(tmp_path):
    small = Benchmark(tmp_path, 5, lambda run: None)
    checks = [*small.scale(1, flows=1, switches=6), *small.long(1, switches=10)]
    assert [run.case for run in small.runs] == ["scale-1", "scale-10", "blocks-1", "reversed-10"]
    assert [check.met for check in checks if check.target == "a safe plan"] == [True] * 4


def test_only_a_plan_without_a_proof_is_compared_with_a_long_run(monkeypatch, tmp_path):
    answers = ("optimal", 50, 1), ("feasible", 104, 3), ("feasible", 100, 30)
    fresh = with_answers(monkeypatch, tmp_path, *answers)
    checks = list(fresh.fresh([1], [5, 101], []))
    assert [run.time_limit for run in fresh.runs] == [3, 3, 30]
    assert [check.met for check in checks] == [True, True, False]
    assert checks[-1].measured == "4.00% over 1"


def test_a_plan_with_errors_is_held_to_the_errorless_ones_length_and_time(monkeypatch, tmp_path):
    answers = ("optimal", 100, 2), ("feasible", 111, 2.9), ("feasible", 120, 1)
    checks = with_answers(monkeypatch, tmp_path, *answers).errors(1, flows=5, switches=6)
    assert [check.met for check in checks] == [False, True, True]


def test_the_example_is_timed_by_its_median_run(monkeypatch, tmp_path):
    answers = [("optimal", 3, seconds) for seconds in (9, 0.1, 0.6, 0.7, 0.2)]
    (check,) = with_answers(monkeypatch, tmp_path, *answers).example()
    assert (check.measured, check.met) == ("0.60 s", False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--only", "cases"], "needs --cases"),
        (["--only", "quick"], "'quick' is not one of"),
        (["--seeds", ""], "at least one"),
        (["--seeds", "1,x"], "'x' is not a valid integer"),
        (["--flows", "0"], "--flows"),
        (["--flows", "", "--backbones", ""], "needs --flows or --backbones"),
        (["--backbones", "atlantis"], 'no backbone "atlantis"'),
        (["--time-limit", "nan"], "more than 0"),
        (["--keep", EXAMPLE.parent], "not empty"),
    ],
)
def test_bad_options_are_refused_before_anything_runs(options, message):
    result = invoke(*options)
    assert result.exit_code == 2
    assert message in result.output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "No such file"),
        ("{", "not JSON"),
        ("[]", "must map each case's name"),
        ('{"other": {"feasible": false}}', 'no entry for "paper-example"'),
        ('{"paper-example": {"feasible": true}}', "must look like"),
        ('{"paper-example": {"feasible": false}, "gone": {"feasible": false}}', "gone.yaml"),
    ],
)
def test_a_bad_folder_of_cases_is_refused(tmp_path, text, message):
    shutil.copy(EXAMPLE, tmp_path)
    if text is not None:
        (tmp_path / "expected.json").write_text(text)
    result = invoke("--only", "cases", "--cases", tmp_path)
    assert result.exit_code == 2
    assert message in result.output
