import json
import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.cli.output.printing import print_schedule
from chronicle_ryu.model.plan import Op, Plan, Status, Update

CASES = Path(__file__).parents[2] / "cases"


def run(name, *options):
    return CliRunner().invoke(main, ["plan", str(CASES / f"{name}.yaml"), *map(str, options)])


def test_the_papers_example_gets_the_papers_schedule():
    result = run("paper-example", "--algorithm", "paper", "--json")
    updates = json.loads(result.stdout)["updates"]
    flips = {(u["flow"], u["switch"]): u["at_ns"] for u in updates if u["op"] == "modify"}
    assert flips == {("red", "v1"): 0, ("green", "v1"): 0, ("green", "v2"): 3_000_000}
    assert result.exit_code == 0


def test_the_schedule_is_a_table_by_time():
    rows = [line.split() for line in run("paper-example").stdout.splitlines()]
    assert ["3", "ms", "flip", "v2", "green"] in rows


def test_finding_no_plan_exits_with_1():
    result = run("deadlock")
    assert result.exit_code == 1
    assert result.stdout.startswith("No safe plan exists")


@pytest.mark.parametrize(
    "arguments",
    [
        ["absent"],
        ["swap", "--time-limit", "0"],
        ["swap", "--time-limit", "nan"],
        ["swap", "--timing-error", "5"],
    ],
)
def test_bad_input_exits_with_2(arguments):
    assert run(*arguments).exit_code == 2


def test_a_large_schedule_is_summarised_and_names_are_not_markup(capsys):
    updates = tuple(Update(f"[/f{n}]", f"s{n}", Op.MODIFY, n) for n in range(2500))
    print_schedule(Plan(Status.FEASIBLE, updates).to_json())
    output = capsys.readouterr().out
    assert len(output.splitlines()) < 50
    assert "[/f0]" in output
    assert "40 of 2,500 moments" in output


def test_a_timing_error_buys_guard_time():
    document = json.loads(run("paper-example", "--timing-error", "100us", "--json").stdout)
    assert (document["makespan_ns"], document["queues"]) == (3_200_000, [])


def test_an_accepted_overload_is_marked_and_still_exits_with_1():
    result = run("deadlock", "--allow-overload", "--time-limit", "1")
    assert (result.exit_code, result.stdout.split()[0]) == (1, "UNSAFE")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda page: (CASES / "swap.yaml").read_bytes(),
        lambda page: b"<!doctype html>\n<title>Chronicle</title>\n<p>My notes on the change.</p>\n",
        lambda page: page.replace(b"<body>", b"<body><p>Approved on Monday.</p>"),
        lambda page: page + b"<p>Approved on Monday.</p>",
        lambda page: bytes(range(256)),
    ],
    ids=["a scenario", "another page", "a note within", "a note after", "not text"],
)
@pytest.mark.parametrize("name", ["plan.html", "link.html"])
def test_html_leaves_a_file_alone_that_is_not_a_page_as_we_wrote_it(tmp_path, spoil, name):
    run("swap", "--html", out := tmp_path / "plan.html")
    (tmp_path / "link.html").symlink_to(out)
    out.write_bytes(before := spoil(out.read_bytes()))
    result = run("paper-example", "--html", tmp_path / name)
    assert (result.exit_code, result.stdout, out.read_bytes()) == (2, "", before)
    assert "is not a page that Chronicle wrote" in result.stderr


def test_html_fills_an_empty_file_and_replaces_a_page_of_ours(tmp_path):
    (out := tmp_path / "plan.html").touch()
    for name in ("swap", "paper-example"):
        assert run(name, "--html", out).exit_code == 0
        assert f"{name}.yaml" in out.read_text()
    assert run("swap", "--html", os.devnull).exit_code == 0
