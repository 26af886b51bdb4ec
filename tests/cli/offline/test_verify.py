import json
from pathlib import Path

from click.testing import CliRunner

from chronicle_ryu.cli import main

EXAMPLE = str(Path(__file__).parents[2] / "cases" / "paper-example.yaml")


def planned():
    return CliRunner().invoke(main, ["plan", EXAMPLE, "--json"]).stdout


def run(folder, text, *options):
    (folder / "plan.json").write_text(text)
    return CliRunner().invoke(main, ["verify", EXAMPLE, str(folder / "plan.json"), *options])


def test_a_plan_from_the_planner_is_safe(tmp_path):
    result = run(tmp_path, planned(), "--json")
    assert (result.exit_code, json.loads(result.stdout)) == (
        0,
        {
            "safe": True,
            "faults": [],
            "queues": [],
            "warnings": [],
            "longest_wait_ns": 0,
            "reordered": ["red"],
            "timing_error_ns": 0,
            "delay_error_ns": 0,
        },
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


def test_a_plan_made_for_perfect_timing_fails_with_an_error(tmp_path):
    result = run(tmp_path, planned(), "--timing-error", "100us")
    assert result.exit_code == 1
    assert "link v4 -> v5 may have to queue 25 KB, and has no buffer" in result.stdout
    assert "may find no rule at" in result.stdout


def test_a_timing_error_without_a_unit_exits_with_2(tmp_path):
    assert run(tmp_path, planned(), "--timing-error", "100").exit_code == 2


def plan_and_verify(folder, text, *options):
    file, plan = folder / "case.yaml", folder / "plan.json"
    file.write_text(text)
    plan.write_text(CliRunner().invoke(main, ["plan", str(file), "--json", *options]).stdout)
    return CliRunner().invoke(main, ["verify", str(file), str(plan), *options])


def test_a_safe_plans_queues_are_printed(tmp_path):
    text = Path(EXAMPLE).with_name("swap.yaml").read_text().replace("us}", "us, buffer: 3KB}")
    result = plan_and_verify(tmp_path, text, "--timing-error", "100us")
    assert result.exit_code == 0
    assert "u -> v queues 2.5 KB, in a buffer of 3 KB" in result.stdout


def test_a_link_that_starts_overloaded_is_a_warning(tmp_path):
    text = Path(EXAMPLE).read_text().replace("1000Mbps, delay: 3000us", "900Mbps, delay: 3000us")
    result = plan_and_verify(tmp_path, text)
    assert result.exit_code == 0
    assert "Warning: link v3 -> v4 is overloaded before the reroute" in result.stdout


def test_the_paths_that_a_plan_chose_are_the_ones_verified(tmp_path):
    text = Path(EXAMPLE).read_text().replace("new: [v1, v2, v5]", "avoid: [v3]")
    result = plan_and_verify(tmp_path, text)
    assert json.loads((tmp_path / "plan.json").read_text())["paths"]["red"] == ["v1", "v2", "v5"]
    assert result.exit_code == 0
