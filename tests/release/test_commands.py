import json

import click
import pytest

from tests.release import surface
from tests.release.surface import CONFIGS, INPUTS, PLANS, chronicle, keys, lost, recorded
from tests.support.manager import free_port

COMMANDS = recorded("commands")
OFFLINE = recorded("offline")
RING = CONFIGS / "ring.yaml"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_can_be_called_in_every_way_that_it_could(name):
    command, promised = surface.commands()[name], COMMANDS[name]
    assert set(promised["usage"]) <= surface.usage(command)
    assert surface.required(command) <= set(promised["required"])
    for spelling, values in promised["values"].items():
        parameter = surface.parameters(command)[spelling]
        for value in values:
            parameter.type.convert(value, parameter, click.Context(command))  # or it raises
    for flag in ("-h", "--help"):
        assert chronicle(*name.split()[1:], flag).exit_code == 0


def test_the_defaults_that_scripts_rely_on_are_the_same():
    def default(name, option):
        return surface.parameters(surface.commands()[f"chronicle {name}"])[option].default

    assert default("status", "--api") == "127.0.0.1:8733"
    assert default("apply", "--scheme") == "timed"
    assert default("plan", "--algorithm") == "auto"


@pytest.mark.parametrize("name", OFFLINE)
def test_an_offline_command_keeps_its_exit_status_and_its_json_keys(name):
    result = chronicle(*surface.OFFLINE[name], "--json")
    assert result.exit_code == OFFLINE[name]["status"], result.output
    assert lost(OFFLINE[name]["keys"], keys(json.loads(result.stdout))) == []


@pytest.mark.parametrize("name", OFFLINE)
def test_the_exit_status_is_the_same_without_json(name):
    assert chronicle(*surface.OFFLINE[name]).exit_code == OFFLINE[name]["status"]


@pytest.mark.parametrize(
    "words",
    [
        ("no-such-command",),
        ("plan",),
        ("plan", RING, "--no-such-option"),
        ("plan", RING, "--time-limit", "0"),
        ("plan", INPUTS / "no-such-file.yaml"),
        ("plan", INPUTS / "mistake.yaml"),
        ("verify", RING, INPUTS / "no-such-plan.json"),
        ("verify", INPUTS / "mistake.yaml", PLANS / "paper.json"),
        ("lab", INPUTS / "mistake.yaml"),
    ],
    ids=lambda words: " ".join(getattr(word, "name", word) for word in words),
)
def test_bad_input_or_usage_exits_with_2_and_is_explained_on_standard_error(words):
    result = chronicle(*words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr


@pytest.mark.parametrize(
    "words",
    [
        *([name] for name in ("status", "topology", "flows", "history", "show", "cancel")),
        ["rollback"],
        ["apply", RING],
        ["drain", "north"],
    ],
    ids=lambda words: words[0],
)
def test_a_command_exits_with_1_when_no_controller_is_at_chronicle_api(words):
    address = f"127.0.0.1:{free_port()}"
    result = chronicle(*words, CHRONICLE_API=address)
    assert result.exit_code == 1
    assert address in result.stderr


@pytest.mark.parametrize(
    "moment",
    [
        *("02:30", "+90s", "+15min", "+2h", "+3d"),
        *("2099-01-31T02:30", "2099-01-31T02:30Z", "2099-01-31T02:30+01:00"),
    ],
)
def test_every_documented_form_of_at_gets_as_far_as_looking_for_the_controller(moment):
    address = f"127.0.0.1:{free_port()}"
    result = chronicle("apply", RING, "--at", moment, "--api", address)
    assert result.exit_code == 1
    assert address in result.stderr


def test_check_holds_a_reroute_against_chronicle_config():
    network = str(CONFIGS / "paper-network.yaml")
    result = chronicle("check", CONFIGS / "paper-reroute.yaml", "--json", CHRONICLE_CONFIG=network)
    assert json.loads(result.stdout)["files"][0]["against"] == network


def test_plan_writes_a_page_and_keeps_standard_output_for_the_json(tmp_path):
    result = chronicle("plan", RING, "--json", "--html", tmp_path / "plan.html")
    assert json.loads(result.stdout)["updates"]
    assert "<html" in (tmp_path / "plan.html").read_text()
