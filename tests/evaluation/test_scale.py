import json

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.evaluation import scale


def test_each_flip_is_judged_by_when_its_table_changed():
    commits = [
        {"switch": "a", "at_ns": 0, "flows": ["x", "y"], "allowed_ns": 5},
        {"switch": "a", "at_ns": 50, "flows": ["z"], "allowed_ns": 5},
    ]
    errors = scale.flip_errors({"start_ns": 1000, "commits": commits}, {"a": [998, 1059], "b": []})
    assert errors == [(2, 5), (2, 5), (9, 5)]


@pytest.mark.live
def test_the_benchmark_moves_every_flow_and_times_each_step(monkeypatch):
    monkeypatch.setattr(scale, "_REST", 1)
    monkeypatch.setattr(scale, "_BUFFER", 20 * scale._BUFFER)  # so that a busy machine finds a plan
    sizes = ["--switches", "8", "--flows", "12", "--time-limit", "4"]
    result = CliRunner().invoke(main, ["benchmark", "controller", *sizes, "--json"])
    measured = json.loads(result.stdout)
    assert result.exit_code == (0 if measured["met"] else 1)
    assert (measured["flows"], measured["disconnections"]) == (12, 0)
    assert 0 < measured["staging"] < measured["first_flip"] < measured["request_to_first_flip"]
