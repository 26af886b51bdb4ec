import json
from pathlib import Path

from click.testing import CliRunner

from chronicle_ryu.cli import main

EXAMPLE = str(Path(__file__).parents[1] / "cases" / "paper-example.yaml")


def planned():
    return CliRunner().invoke(main, ["plan", EXAMPLE, "--json"]).stdout


def run(folder, text, *options):
    (folder / "plan.json").write_text(text)
    return CliRunner().invoke(main, ["verify", EXAMPLE, str(folder / "plan.json"), *options])


def test_a_plan_from_the_planner_is_safe(tmp_path):
    result = run(tmp_path, planned(), "--json")
    assert (result.exit_code, json.loads(result.stdout)) == (
        0,
        {"safe": True, "faults": [], "queues": [], "warnings": []},
    )


def test_an_overload_is_named_by_link_time_and_flows(tmp_path):
    updates = [
        {**u, "at_ns": 0} if u["op"] == "modify" else u for u in json.loads(planned())["updates"]
    ]
    result = run(tmp_path, json.dumps({"updates": updates}))
    assert result.exit_code == 1
    assert "link v4 -> v5 is overloaded from 1 ms to 2 ms" in result.stdout
    assert "red and green" in result.stdout


def test_a_file_that_is_no_plan_exits_with_2(tmp_path):
    assert run(tmp_path, "{").exit_code == 2
