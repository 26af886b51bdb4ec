import json

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.evaluation import scale


@pytest.mark.live
def test_the_benchmark_moves_every_flow_and_times_each_step(monkeypatch):
    monkeypatch.setattr(scale, "_REST", 1)
    monkeypatch.setattr(scale, "_BUFFER", 20 * scale._BUFFER)  # so that a busy machine finds a plan
    sizes = ["--switches", "8", "--flows", "12", "--time-limit", "4"]
    result = CliRunner().invoke(main, ["benchmark", "controller", *sizes, "--json"])
    measured = json.loads(result.stdout)
    assert result.exit_code == (0 if measured["met"] else 1)
    assert (measured["flows"], measured["disconnections"]) == (12, 0)
    assert 0 < measured["staging"] < measured["first_flip"]
