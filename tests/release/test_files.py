"""The files that users wrote for a release, and the plans that a release wrote for them."""

import json

import jsonschema
import pytest
import yaml

from tests.release.using import FIRST, PROMISED, SECOND, chronicle, described, document, missing

KINDS = {
    "abilene-drain": "scenario",
    "drain": "scenario",
    "every-goal": "reroute",
    "every-setting": "configuration",
    "paper-network": "configuration",
    "paper-reroute": "reroute",
    "paper": "scenario",
    "ring": "configuration",
    "swap": "scenario",
}


@pytest.fixture(scope="module")
def schema():
    return json.loads(chronicle("schema").stdout)


def test_files_keep_every_key_and_setting(schema):
    assert missing(PROMISED["file keys"], described(schema, schema)) == []


@pytest.mark.parametrize("name", KINDS)
def test_a_file_of_format_1_is_valid_and_is_taken_for_the_same_kind(name, schema):
    file = FIRST / f"{name}.yaml"
    assert document("check", file)["files"][0]["kind"] == KINDS[name]
    jsonschema.validate(yaml.safe_load(file.read_text(encoding="utf-8")), schema)


@pytest.mark.parametrize("name", ["abilene-drain", "drain", "paper", "ring", "swap"])
def test_a_scenario_of_format_1_still_gets_a_plan_that_verifies(name, tmp_path):
    plan = document("plan", FIRST / f"{name}.yaml", "--time-limit", 5)
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    assert document("verify", FIRST / f"{name}.yaml", tmp_path / "plan.json")["safe"]


@pytest.mark.parametrize(
    "stem",
    [FIRST / "drain", FIRST / "paper", FIRST / "swap", SECOND / "spare-path"],
    ids=lambda stem: stem.name,
)
def test_a_plan_that_a_release_wrote_is_still_safe(stem):
    assert document("verify", f"{stem}.yaml", f"{stem}.plan.json")["safe"]


def test_a_plan_with_detours_keeps_format_2_and_its_keys():
    plan = document("plan", SECOND / "spare-path.yaml", "--detours")
    assert plan["format"] == 2
    assert missing("status makespan_ns queues longest_wait_ns reordered warnings paths", plan) == []
    assert missing("paths updates settles_at_ns", plan["stages"][0]) == []


def test_a_page_that_a_release_wrote_is_replaced(tmp_path):
    (page := tmp_path / "plan.html").write_bytes((SECOND / "page.html").read_bytes())
    assert chronicle("plan", FIRST / "paper.yaml", "--html", page).exit_code == 0
    assert "paper.yaml" in page.read_text()
