"""What a file's `controller` section states holds offline too, unless a flag overrides it."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import chronicle_ryu
from chronicle_ryu.cli import main
from chronicle_ryu.planning import planner

CASES = Path(__file__).parents[2] / "cases"
LINKS = ("s1, up", "s1, down", "s2, up", "s2, down", "up, t", "down, t")


def swap(folder, controller, link="buffer: 64KB"):
    """Two flows of 900 Mbps swap links of 1 Gbps. Each millisecond of overlap queues 100 KB."""
    links = (f"{{between: [{ends}], capacity: 1Gbps, delay: 1ms, {link}}}" for ends in LINKS)
    (file := folder / "swap.yaml").write_text(
        f"controller: {{{controller}}}\nnetwork: {{links: [{', '.join(links)}]}}\nflows:\n"
        "  - {name: a, demand: 900Mbps, old: [s1, up, t], new: [s1, down, t]}\n"
        "  - {name: b, demand: 900Mbps, old: [s2, down, t], new: [s2, up, t]}\n"
    )
    return file


def run(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture
def at_once(tmp_path):
    """The plan for a swap with no error."""
    (plan := tmp_path / "plan.json").write_text(run("plan", swap(tmp_path, ""), "--json").stdout)
    return plan


@pytest.mark.parametrize(
    ("controller", "link", "safe", "errors"),
    [
        ("", "buffer: 64KB", True, [0, 0]),
        ("timing_error: 5ms", "buffer: 64KB", False, [5_000_000, 0]),
        ("delay_error: 500us", "buffer: 64KB", False, [0, 500_000]),
        ("delay_error: 500us", "buffer: 64KB, delay_error: 0s", True, [0, 0]),
        ("delay_error: 500us", "buffer: 64KB, delay_error: 1us", True, [0, 1000]),
        ("timing_error: 5ms, default_buffer: 2MB", "up: true", True, [5_000_000, 0]),
        ("timing_error: 5ms, default_buffer: 2MB", "buffer: 64KB", False, [5_000_000, 0]),
        ("timing_error: 5ms, default_buffer: 2MB", "buffer: 0B", False, [5_000_000, 0]),
    ],
)
def test_the_commands_and_the_library_heed_the_file(tmp_path, controller, link, safe, errors):
    file = swap(tmp_path, controller, link)
    scenario = chronicle_ryu.load(file)
    made = chronicle_ryu.plan(scenario, work=300)
    planned = json.loads(run("plan", file, "--work", 300, "--json").stdout)
    assert (made.safe, made.to_json()) == (safe, planned)

    (plan := tmp_path / "plan.json").write_text(json.dumps({"updates": flips_at_once()}))
    verdict = json.loads(run("verify", file, plan, "--json").stdout)
    assert verdict["safe"] == safe
    for document in (planned, verdict):
        assert [document["timing_error_ns"], document["delay_error_ns"]] == errors


def flips_at_once():
    """Both flows flip at 0, with a second to spare for each add and delete."""
    return [
        {"flow": flow, "switch": switch, "op": op, "at_ns": at}
        for flow, first, old, new in (("a", "s1", "up", "down"), ("b", "s2", "down", "up"))
        for switch, op, at in ((new, "add", -(10**9)), (first, "modify", 0), (old, "delete", 10**9))
    ]


def test_a_timing_error_that_is_given_overrides_the_files_even_if_it_is_0(tmp_path, at_once):
    file = swap(tmp_path, "timing_error: 5ms")
    assert run("verify", file, at_once).exit_code == 1
    assert run("verify", file, at_once, "--timing-error", "0s").exit_code == 0
    assert run("plan", file, "--timing-error", "100us").exit_code == 0
    scenario = chronicle_ryu.load(file)
    made = chronicle_ryu.plan(scenario, timing_error_ns=0)
    assert chronicle_ryu.verify(scenario, made, timing_error_ns=0).safe
    assert not chronicle_ryu.verify(scenario, made).safe


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        ("", "assumes no error"),
        ("timing_error: 100us", "every flip lands within 100 us of its time"),
        ("timing_error: 5ms", "every flip lands within 5 ms of its time"),
        ("delay_error: 20us", "within its link's error, 20 us at most"),
    ],
)
def test_a_plan_a_refusal_a_verdict_and_a_page_say_what_error_they_assumed(
    tmp_path, at_once, controller, words
):
    file, page = swap(tmp_path, controller), tmp_path / "plan.html"
    assert words in run("plan", file, "--work", 300, "--html", page).stdout
    assert words in run("verify", file, at_once).stdout
    assert words in page.read_text()


def test_the_files_detours_hold_unless_they_are_turned_off(tmp_path):
    file = tmp_path / "spare-path.yaml"
    file.write_text((CASES / file.name).read_text() + "controller: {detours: true}\n")
    staged = json.loads(run("plan", file, "--json").stdout)
    assert (staged["format"], staged["timing_error_ns"]) == (2, 0)
    assert run("plan", file, "--no-detours").exit_code == 1
    assert chronicle_ryu.plan(chronicle_ryu.load(file)).stages
    assert not chronicle_ryu.plan(chronicle_ryu.load(file), detours=False).safe


def test_the_files_time_limit_holds_unless_another_is_given(tmp_path, monkeypatch):
    limits, plan = [], planner.plan

    def noting_the_limit(scenario, algorithm, time_limit, **options):
        limits.append(time_limit)
        return plan(scenario, algorithm, time_limit, **options)

    monkeypatch.setattr(planner, "plan", noting_the_limit)
    run("plan", swap(tmp_path, ""))
    run("plan", file := swap(tmp_path, "time_limit: 3s"))
    run("plan", file, "--time-limit", 2)
    chronicle_ryu.plan(chronicle_ryu.load(file))
    chronicle_ryu.plan(chronicle_ryu.load(file), time_limit=0.5)
    assert limits == [10, 3, 2, 3, 0.5]
