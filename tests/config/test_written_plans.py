"""`verify` reads whatever `plan` writes."""

import json

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.config import load_plan, load_scenario
from chronicle_ryu.config.syntax import limits
from chronicle_ryu.model.errors import InputError


def write_scenario(directory, names):
    hops = ["ab", "bd", "ac", "cd"]
    links = [{"from": a, "to": b, "capacity": "1Gbps", "delay": "1ms"} for a, b in hops]
    flows = [{"name": name, "demand": "1Mbps", "old": list("abd")} for name in names]
    file = directory / "scenario.json"
    document = {"network": {"links": links}, "flows": flows, "drain": ["b"]}
    file.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    return str(file)


def write_plan(directory, scenario):
    made = CliRunner().invoke(main, ["plan", scenario, "--json"])
    assert made.exit_code == 0, made.output
    (directory / "plan.json").write_text(made.stdout)
    return str(directory / "plan.json")


@pytest.mark.parametrize("name", ["<<", "é" * 400, "null", "0x10", "[" * 40, '"{' * 40, "😀"])
def test_any_name_survives(tmp_path, name):
    scenario = write_scenario(tmp_path, [name])
    judged = CliRunner().invoke(main, ["verify", scenario, write_plan(tmp_path, scenario)])
    assert (judged.exit_code, judged.output[:5]) == (0, "Safe:"), judged.exception


def test_a_plan_may_pass_the_limit_on_size_only_as_far_as_its_scenario_needs(tmp_path, monkeypatch):
    file = write_scenario(tmp_path, [f"f{number}" for number in range(50)])
    written, scenario = write_plan(tmp_path, file), load_scenario(file)
    small = load_scenario(write_scenario(tmp_path, ["f0"]))
    monkeypatch.setattr(limits, "MOST_BYTES", 5000)
    monkeypatch.setattr("chronicle_ryu.config.load.MOST_BYTES", 5000)
    assert len(load_plan(written, scenario)[1].flips) == 50
    with pytest.raises(InputError, match="over the limit"):
        load_plan(written, small)
