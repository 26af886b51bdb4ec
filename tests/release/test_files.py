import json

import jsonschema
import pytest
import yaml

from tests.release import surface
from tests.release.surface import CONFIGS, INPUTS, PLANS, chronicle, lost, recorded

KINDS = {
    CONFIGS / "abilene-drain.yaml": "scenario",
    CONFIGS / "drain.yaml": "scenario",
    CONFIGS / "paper-network.yaml": "configuration",
    CONFIGS / "paper-reroute.yaml": "reroute",
    CONFIGS / "paper.yaml": "scenario",
    CONFIGS / "ring.yaml": "configuration",
    CONFIGS / "swap.yaml": "scenario",
    INPUTS / "every-goal.yaml": "reroute",
    INPUTS / "every-setting.yaml": "configuration",
}


@pytest.fixture(scope="module")
def schema():
    return json.loads(chronicle("schema").stdout)


@pytest.mark.parametrize("file", KINDS, ids=lambda file: file.name)
def test_a_file_of_the_release_is_valid_and_is_taken_for_the_same_kind(file, schema):
    result = chronicle("check", file, "--json")
    [checked] = json.loads(result.stdout)["files"]
    assert (result.exit_code, checked["problems"], checked["kind"]) == (0, [], KINDS[file])
    jsonschema.validate(yaml.safe_load(file.read_text(encoding="utf-8")), schema)


def test_the_schema_keeps_every_key_and_setting(schema):
    assert lost(recorded("file-keys"), surface.schema_keys(schema)) == []


@pytest.mark.parametrize("name", ["abilene-drain", "drain", "paper", "ring", "swap"])
def test_a_scenario_of_the_release_still_gets_a_plan_that_verifies(name, tmp_path):
    planned = chronicle("plan", CONFIGS / f"{name}.yaml", "--json", "--time-limit", 5)
    assert planned.exit_code == 0, planned.output
    assert json.loads(planned.stdout)["format"] == 1
    (tmp_path / "plan.json").write_text(planned.stdout)
    assert chronicle("verify", CONFIGS / f"{name}.yaml", tmp_path / "plan.json").exit_code == 0


@pytest.mark.parametrize("name", ["drain", "paper", "swap"])
def test_a_plan_that_the_release_wrote_is_still_safe(name):
    result = chronicle("verify", CONFIGS / f"{name}.yaml", PLANS / f"{name}.json", "--json")
    verdict = json.loads(result.stdout)
    assert (result.exit_code, verdict["safe"], verdict["faults"]) == (0, True, [])


@pytest.mark.parametrize(
    ("run", "kind"),
    [
        ("verify an overflow", "overflow"),
        ("verify an overload", "overload"),
        ("verify a black hole", "black-hole"),
        ("verify another file's plan", "unknown-flow"),
        ("verify another file's plan", "missing-update"),
    ],
)
def test_a_fault_keeps_the_name_of_its_kind(run, kind):
    verdict = json.loads(chronicle(*surface.OFFLINE[run], "--json").stdout)
    assert kind in {fault["kind"] for fault in verdict["faults"]}
