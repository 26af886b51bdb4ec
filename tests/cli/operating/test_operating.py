"""What the commands print, against the real API of a controller in simulated time."""

import json
import re
from dataclasses import replace
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.controller.http import client
from chronicle_ryu.model.units import SECOND
from tests.support.fan import without_hosts
from tests.support.simulated_api import SimulatedApi
from tests.support.simulated_network import SimulatedNetwork, case

NEW = {"red": ["v1", "v2", "v5"], "green": ["v1", "v3", "v2", "v4", "v5"]}


@pytest.fixture
def start(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CHRONICLE_TOKEN", raising=False)
    write("move.yaml", NEW)

    def start(scenario, hostless=()):
        network = without_hosts(SimulatedNetwork(scenario), *hostless).start()
        api = SimulatedApi(network)

        class Connection:
            def __init__(self, *address, timeout):
                self.close = lambda: None

            def request(self, method, path, body, headers):
                self.reply = api.open(path, method=method, data=body, headers=headers)

            def getresponse(self):
                reply = self.reply
                return SimpleNamespace(status=reply.status_code, reason="", read=reply.get_data)

        clock = SimpleNamespace(
            time_ns=lambda: 0, sleep=lambda seconds: network.run_for(round(seconds * SECOND))
        )
        monkeypatch.setattr(client, "HTTPConnection", Connection)
        monkeypatch.setattr(client, "time", clock)
        return network

    return start


@pytest.fixture
def network(start):
    return start(case("paper-example"))


def write(file, paths):
    with open(file, "w") as stream:
        json.dump({"flows": [{"name": name, "new": new} for name, new in paths.items()]}, stream)


def run(*arguments, status=0, terminal=False):
    result = CliRunner().invoke(main, arguments, color=terminal, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def rows(output):
    return [re.split(" {2,}", line.strip()) for line in output.splitlines()]


def states():
    return [each["state"] for each in json.loads(run("history", "--json"))["reroutes"]]


def test_a_dry_run_shows_the_changes_and_the_schedule_and_touches_no_rule(network):
    before = len(network.history)
    output = run("apply", "move.yaml", "--dry-run")
    assert ["red", "v1 > v3 > v4 > v5", "=>", "v1 > v2 > v5"] in rows(output)
    assert ["3 ms", "flip", "v2", "green"] in rows(output)
    assert output.endswith("Reroute 1 was a dry run: nothing was sent.\n")
    assert (len(network.history), states()) == (before, ["planned"])


def test_a_reroute_can_be_looked_back_on_and_undone(network):
    assert "no reroute yet" in run("history") + run("show", status=1)
    assert run("apply", "move.yaml").count("Safe plan") == 1
    [_, (number, _, *facts, _, name)] = rows(run("history"))
    assert (number, facts, name) == ("1", ["done", "2", "3 ms"], "move.yaml")
    flips = [row for row in rows(run("show", "1")) if row[0] in network.switches]
    planned = [["v1", "green", "0 s"], ["v1", "red", "0 s"], ["v2", "green", "3 ms"]]
    assert [row[:3] for row in flips] == planned
    assert "-" not in [row[3] for row in flips]
    assert [row[3] for row in rows(run("flows"))[1:]] == ["v1 > v3 > v2 > v4 > v5", "v1 > v2 > v5"]
    assert "Reroute 2 done." in run("rollback")
    assert network.paths() == network.ends("old")
    assert "There is no reroute 9" in run("show", "9", status=2)


@pytest.mark.parametrize("place", [["v4"], ["v3", "v4"]])
def test_a_drain_takes_a_switch_or_a_link(network, place):
    assert "Reroute 1 done." in run("drain", *place)
    assert "v3 > v4" not in run("flows")
    assert rows(run("history"))[1][-1] == " ".join(["drain", *place])


def test_a_mistake_has_a_line_number_only_in_a_file_of_the_users_own(network):
    assert run("drain", "v9", status=2).startswith('drain: there is no switch "v9"')
    write("slip.yaml", {"red": ["v1", "v9", "v5"]})
    assert run("apply", "slip.yaml", status=2).startswith("slip.yaml:1: ")


def test_a_reroute_for_later_is_tried_now_and_then_waits_until_it_is_cancelled(network):
    output = run("apply", "move.yaml", "--at", "2999-01-31T02:30", "--no-wait")
    assert "As the network is now" in output
    assert "Reroute 2 waits for 2999-01-31 02:30:00" in output
    network.run_for(5 * SECOND)
    assert states() == ["queued", "planned"]
    assert "Reroute 2 cancelled" in run("cancel")
    assert network.paths() == network.ends("old")


def test_a_reroute_for_later_that_cannot_work_is_refused_now(network):
    write("clash.yaml", {"green": ["v1", "v3", "v4", "v5"]})
    assert "Reroute 1 refused" in run("apply", "clash.yaml", "--at", "+2h", status=1)
    assert states() == ["refused"]


EVERY_COMMAND = [
    ("apply", "move.yaml"),
    *((name,) for name in ("status", "topology", "flows", "history", "show", "rollback")),
    ("drain", "v4"),
    ("undrain", "v4"),
]


def test_output_is_plain_when_piped_and_one_document_with_json(network):
    assert "\x1b[1m" in run("flows", terminal=True)
    for command in EVERY_COMMAND:
        assert "\x1b" not in run(*command)
    for command in EVERY_COMMAND:
        assert isinstance(json.loads(run(*command, "--json")), dict)


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "[bold]x[/]", ":smile: {0} %s"])
def test_a_flows_name_stays_text(start, name):
    scenario = case("paper-example")
    flows = (replace(flow, name=name) if flow.name == "green" else flow for flow in scenario.flows)
    start(replace(scenario, flows=tuple(flows)))
    write("move.yaml", {"red": NEW["red"], name: NEW["green"]})
    write("clash.yaml", {name: ["v1", "v3", "v4", "v5"]})
    assert name in run("apply", "clash.yaml", status=1, terminal=True).partition("refused")[2]
    assert ["3 ms", "flip", "v2", name] in rows(run("apply", "move.yaml", terminal=True))
    for command in ("flows",), ("show",), ("topology", "--yaml"):
        assert name in run(*command, terminal=True)


def test_a_files_name_cannot_steer_the_terminal(network):
    write(file := "\x1b]0;title\x07.yaml", NEW)
    run("apply", file)
    for command in "history", "show":
        assert "]0;title.yaml" in run(command, terminal=True)


def test_a_drain_says_whether_its_place_is_safe_to_unplug_and_so_does_status(start):
    start(case("paper-example"), hostless=["v4"])
    run("drain", "v4", "--no-hold")
    assert "Do not unplug it: it is not held" in run("status")
    assert "safe to unplug" not in run("status")
    safe = "v4 is held drained, by reroute 1 and 2. It is empty, and safe to unplug."
    assert safe in run("drain", "v4") and safe in run("status")
    assert "  - it has hosts on it: h-v1" in run("drain", "v1")


def test_status_shows_a_drain_until_it_is_ended(network):
    assert "lasts until `chronicle undrain`" in run("drain", "v4", "--hold")
    assert "v4 is held drained, by reroute 1." in run("status")
    run("drain", "v1")
    assert "cut the flows that start or end there: green and red" in run("status")
    assert "That ends the drain of v4." in run("undrain", "v4", "--restore")
    assert network.paths() == network.ends("old")
    assert "v4 is not drained. The drained places are: v1." in run("undrain", "v4", status=2)
