import csv
import json
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.evaluation.simulation import plots, studies, trial

TINY = replace(
    studies.QUICK,
    seeds=1,
    seconds=0.2,
    flows=(8, 12),
    mining=(8,),
    typical=8,
    few=8,
    switches=(10,),
    small=(5,),
    errors=(0, studies.JITTER),
)


@pytest.fixture(autouse=True)
def tiny(monkeypatch, tmp_path):
    monkeypatch.setattr(studies, "QUICK", TINY)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def interrupted(monkeypatch):
    """A run in `out` that was stopped in its third trial. The trials begun so far are listed."""
    begun, run = [], trial.run

    def stopping(design, point, seed):
        begun.append(point)
        if len(begun) == 3:
            raise KeyboardInterrupt
        return run(design, point, seed)

    monkeypatch.setattr(trial, "run", stopping)
    monkeypatch.setattr(plots, "draw", lambda *_: None)
    result = evaluate("--quick", "--out", "out")
    assert result.exit_code == 1
    assert "chronicle evaluate --quick --out out --resume" in result.output
    return begun


def evaluate(*options):
    return CliRunner().invoke(main, ["evaluate", *options])


def studied(folder):
    with Path(folder, "runs.csv").open() as file:
        return [
            (row["study"], row["x"])
            for row in csv.DictReader(file)
            if row["scheme"] == "tpp" and row["error_ns"] == "0"
        ]


def test_an_evaluation_writes_tables_and_plots_into_a_new_folder():
    Path("evaluation-1").mkdir()
    result = evaluate("--quick", "--json")
    assert result.exit_code == 0, result.output
    printed = json.loads(result.stdout)
    folder = Path(printed.pop("folder"))
    assert folder == Path("evaluation-2")
    assert printed == json.loads((folder / "summary.json").read_text())
    assert studied(folder) == [(point.study, str(point.x)) for point in TINY.points()]
    assert {str(n) for n in range(14, 22)} <= {file.name[:2] for file in folder.glob("*.png")}
    for row in printed["points"]:
        if row["plan_found"] and row["study"] == "headroom":
            assert row["dropped_bytes_max"] == 0
        elif row["plan_found"] and not row["error_ns"]:
            assert row["congestion_free"] == 1
    assert any(row["congested_flows_mean"] for row in printed["points"] if row["scheme"] == "tpp")


def test_an_interrupted_run_keeps_its_trials_and_resumes_after_a_torn_line(interrupted):
    assert len(studied("out")) == 2
    with Path("out/trials.jsonl").open("a") as file:
        file.write('[{"study": "da')
    result = evaluate("--quick", "--out", "out", "--resume")
    assert result.exit_code == 0, result.output
    assert "congested flows" in result.output
    assert interrupted[3:] == TINY.points()[2:]
    assert len(studied("out")) == len(TINY.points())
    assert evaluate("--quick", "--out", "out", "--resume").exit_code == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--quick --out out", "not empty. Give --out a new one, or add --resume"),
        ("--out out --resume", "started with other options"),
        ("--resume", "--resume needs --out"),
        ("--out elsewhere --resume", "no run to resume"),
        ("--out out/runs.csv/below", "Not a directory"),
    ],
)
def test_results_are_never_overwritten_or_mixed(interrupted, options, message):
    before = {file: file.read_bytes() for file in Path("out").iterdir()}
    result = evaluate(*options.split())
    assert (result.exit_code, message in result.output) == (2, True), result.output
    assert {file: file.read_bytes() for file in Path("out").iterdir()} == before


def test_a_damaged_line_is_named(interrupted):
    with Path("out/trials.jsonl").open("a") as file:
        file.write("[7]\n")
    result = evaluate("--quick", "--out", "out", "--resume")
    assert (result.exit_code, "trials.jsonl:4: " in result.output) == (2, True)


def test_a_missing_library_is_named_before_anything_is_written(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = evaluate("--quick")
    assert "needs matplotlib. Run: pip install matplotlib" in result.output
    assert (result.exit_code, list(Path().iterdir())) == (1, [])
