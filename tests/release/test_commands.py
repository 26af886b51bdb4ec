"""The commands that need no controller, and the programs that are installed."""

import configparser
import os
import re
import subprocess
import sys

import pytest

from tests.release.using import (
    FIRST,
    HERE,
    MISTAKE,
    PROMISED,
    chronicle,
    document,
    missing,
    options,
)
from tests.support.manager import free_port

ROOT = HERE.parents[1]
RING, SWAP, DEADLOCK = FIRST / "ring.yaml", FIRST / "swap.yaml", FIRST / "deadlock.yaml"
MANAGER = (sys.executable, "-m", "chronicle_ryu.cli.manager")


@pytest.mark.parametrize("name", PROMISED["commands"])
def test_a_command_keeps_its_options(name):
    assert missing(PROMISED["commands"][name], options(name)) == []


@pytest.mark.parametrize("algorithm", ["auto", "exact", "paper"])
def test_a_plan_keeps_its_keys_with_each_algorithm(algorithm):
    plan = document("plan", FIRST / "paper.yaml", "--algorithm", algorithm)
    assert missing("format status makespan_ns lower_bound_ns updates", plan) == []
    assert missing("flow switch op at_ns", plan["updates"][0]) == []
    assert plan["format"] == 1


def test_a_plan_keeps_the_keys_that_it_has_where_they_apply():
    assert document("plan", SWAP, "--timing-error", "5ms")["queues"]
    assert document("plan", FIRST / "drain.yaml")["paths"]
    assert document("plan", DEADLOCK, "--allow-overload", status=1)["status"] == "unsafe"
    refusal = document("plan", DEADLOCK, status=1)
    assert (refusal["status"], bool(refusal["reason"])) == ("infeasible", True)
    assert missing("flows links extra_capacity", refusal["conflict"]) == []


@pytest.mark.parametrize(
    ("words", "kind", "keys"),
    [
        (
            (DEADLOCK, FIRST / "deadlock.plan.json"),
            "overload",
            "flows link start_ns end_ns load_bps capacity_bps",
        ),
        (
            (SWAP, FIRST / "swap.plan.json", "--timing-error", "2s"),
            "overflow",
            "link queue_bytes buffer_bytes",
        ),
        ((RING, FIRST / "paper.plan.json"), "unknown-flow", "flows switch at_ns"),
        ((RING, FIRST / "paper.plan.json"), "missing-update", "flows switch at_ns"),
    ],
)
def test_a_verdict_and_its_faults_keep_their_keys(words, kind, keys):
    verdict = document("verify", *words, status=1)
    assert missing("safe faults queues warnings", verdict) == []
    fault = next(fault for fault in verdict["faults"] if fault["kind"] == kind)
    assert missing(f"message {keys}", fault) == []


def test_check_keeps_its_keys():
    checked = document("check", MISTAKE, status=2)
    [file] = checked["files"]
    assert missing("format valid", checked) == []
    assert missing("file valid kind against summary warnings", file) == []
    assert missing("file line message", file["problems"][0]) == []


def test_check_holds_a_reroute_against_chronicle_config():
    network = str(FIRST / "paper-network.yaml")
    checked = document("check", FIRST / "paper-reroute.yaml", CHRONICLE_CONFIG=network)
    assert checked["files"][0]["against"] == network


def test_import_keeps_its_keys(tmp_path):
    (source := tmp_path / "pair.gml").write_text(
        'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] edge [ source 0 target 1 ] ]'
    )
    imported = document("import", source, "--capacity", "1Gbps", "--delay", "1ms")
    assert missing("format file notes scenario", imported) == []


@pytest.mark.parametrize("words", [("plan",), ("plan", MISTAKE), ("verify", RING, "no-such.json")])
def test_bad_input_or_usage_exits_with_2(words):
    assert chronicle(*words).exit_code == 2


@pytest.mark.parametrize(
    "words",
    [
        ["status"],
        *(["apply", RING, "--at", at] for at in ("02:30", "+2h", "2099-01-31T02:30+01:00")),
        *(["apply", RING, "--scheme", s] for s in ("timed", "at-once", "tpp", "nop", "dionysus")),
    ],
    ids=lambda words: words[-1],
)
def test_a_sound_command_exits_with_1_when_no_controller_is_at_chronicle_api(words):
    address = f"127.0.0.1:{free_port()}"
    result = chronicle(*words, CHRONICLE_API=address)
    assert result.exit_code == 1
    assert address in result.stderr


def test_the_programs_the_scripts_and_the_extras_keep_their_names():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    programs = re.findall(r"(\S+) *=", setup["options.entry_points"]["console_scripts"])
    scripts = [file.name for file in (ROOT / "scripts").iterdir() if os.access(file, os.X_OK)]
    assert missing("chronicle ryu-manager", programs) == []
    assert missing("setup test demo mininet", scripts) == []
    assert missing("dev evaluation", setup["options.extras_require"]) == []


def test_the_manager_keeps_its_flags():
    flags = re.findall(r"--[a-z-]+", subprocess.check_output([*MANAGER, "--help"], text=True))
    assert missing(PROMISED["ryu-manager"], flags) == []


def test_the_manager_exits_with_2_on_a_bad_configuration():
    listen = ("--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={free_port()}")
    settings = {"CHRONICLE_CONFIG": str(MISTAKE), "CHRONICLE_API": f"127.0.0.1:{free_port()}"}
    command = [*MANAGER, *listen, "chronicle_ryu.app"]
    assert subprocess.run(command, env=os.environ | settings, timeout=60).returncode == 2
