import json
import re

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.evaluation.changes import diamond, moves, outages, reloads
from tests.support.lab import needs_ovs


def benchmark(*arguments):
    return CliRunner().invoke(main, ["benchmark", "changes", *arguments], catch_exceptions=False)


def test_a_folder_that_is_no_checkout_is_refused(tmp_path):
    result = benchmark("--against", str(tmp_path))
    assert result.exit_code == 2
    assert "has no chronicle_ryu/app.py" in result.output


@pytest.mark.live
@needs_ovs
def test_every_part_gives_its_figures_and_none_is_judged_against_a_missing_checkout(monkeypatch):
    monkeypatch.delitem(diamond.CHANNELS, False)
    monkeypatch.setattr(diamond, "_REST", 0)
    monkeypatch.setattr(moves, "_TRIPS", 1)
    monkeypatch.setattr(outages, "MANY", 4)
    monkeypatch.setattr(moves, "MANY", 30)
    monkeypatch.setattr(moves, "SPELL", 0.1)
    monkeypatch.setattr(reloads, "FLOWS", 4)
    result = benchmark("--runs", "1", "--json")
    checks = json.loads(result.stdout)["checks"]
    figures = [float(re.search(r"[\d.]+", c["measured"].replace(",", ""))[0]) for c in checks]
    assert len(figures) == 3 + 4 + 1 + 2
    assert min(figures) > 0
    assert [check for check in checks if "left behind" in check["measured"]] == []
    assert [check["met"] is None for check in checks] == [False] * 7 + [True] * 3
    assert result.exit_code == (1 if any(check["met"] is False for check in checks) else 0)
