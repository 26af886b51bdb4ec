import contextlib
import json
import os
import signal
import socket
import subprocess
from itertools import takewhile
from pathlib import Path

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.cli.local import lab as lab_command
from chronicle_ryu.lab.system.sandbox import program
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.settings import Settings
from tests.support.lab import CONFIGS, needs_ovs
from tests.support.needs import needs_program
from tests.support.processes import wait_until

RING = str(CONFIGS / "ring.yaml")


@pytest.fixture(autouse=True)
def api(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
    monkeypatch.setenv("CHRONICLE_API", address)
    return address


def chronicle(*arguments):
    argv = [program("chronicle"), *arguments]
    return subprocess.run(argv, capture_output=True, text=True, timeout=60)


@contextlib.contextmanager
def started(*arguments):
    argv = [program("chronicle"), *arguments]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def processes_in(namespaces):
    found = []
    for link in Path("/proc").glob("[0-9]*/ns/net"):
        with contextlib.suppress(OSError):
            if os.readlink(link) in namespaces:
                found.append(link)
    return found


@pytest.mark.live
def test_the_builtin_lab_serves_traffic_and_reroutes_until_it_is_terminated(api, tmp_path):
    file = tmp_path / "ring.yaml"
    file.write_text(Path(RING).read_text() + "controller: {timing_error: 7ms}\n")
    with started("lab", str(file), "--switch", "builtin") as lab:
        guide = "".join(takewhile(lambda line: "Ctrl-C" not in line, lab.stdout))
        assert f"export CHRONICLE_API={api}" in guide
        directory = Path(guide.split("logs to ")[1].splitlines()[0]).parent
        switches = json.loads(chronicle("status", "--json").stdout)["switches"]
        assert {switch["timing_error_ns"] for switch in switches} == {7_000_000}

        moved = chronicle("lab", "traffic", "--json", "--", "chronicle", "apply", str(file))
        report = json.loads(moved.stdout)
        assert (moved.returncode, report["command_status"], report["lost"]) == (0, 0, 0)
        assert all(flow["received"] > 20 for flow in report["flows"])

        with started("lab", "traffic", "--flow", "out") as sender:
            assert "until Ctrl-C" in sender.stdout.readline()
            assert "already sending" in chronicle("lab", "traffic", "--seconds", "1").stderr
            sender.send_signal(signal.SIGINT)
            assert "Lost 0 of" in sender.stdout.read()

        file.write_text("flows: [{name: out, remove: true}]")
        assert chronicle("apply", str(file)).returncode == 0
        briefly = ("lab", "traffic", "--seconds", "0.2", "--json")
        assert [f["name"] for f in json.loads(chronicle(*briefly).stdout)["flows"]] == ["back"]
        lossy = chronicle(*briefly, "--flow", "out", "--flow", "back")
        out, back = json.loads(lossy.stdout)["flows"]
        assert (lossy.returncode, out["received"], back["lost"]) == (1, 0, 0)

        unknown = chronicle("lab", "traffic", "--flow", "red")
        assert (unknown.returncode, "It has out and back" in unknown.stderr) == (2, True)
        assert "no network stack" in chronicle("lab", "exec", "client", "true").stderr

        lab.terminate()
        assert lab.wait(10) == 0
    assert not directory.exists()


@pytest.mark.live
@pytest.mark.parametrize("name", ["abilene-drain.yaml", "drain.yaml"])
def test_an_example_of_many_gigabits_is_scaled_and_drained_under_traffic(name):
    with started("lab", "--json", "--switch", "builtin", str(CONFIGS / name)) as lab:
        scaled = json.loads(lab.stdout.readline())["scaled"]
        moved = chronicle("lab", "traffic", "--json", "--", "chronicle", "apply", scaled["file"])
        report = json.loads(moved.stdout)
        assert (report["command_status"], report["lost"]) == (0, 0), moved.stderr
        assert all(flow["received"] for flow in report["flows"])


@pytest.mark.live
@needs_ovs
@needs_program("ping")
def test_commands_run_on_hosts_and_not_even_a_daemon_outlives_a_killed_lab():
    with started("lab", "--json", "--switch", "ovs", RING) as lab:
        found = json.loads(lab.stdout.readline())
        namespaces = {os.readlink(host["namespace"]) for host in found["hosts"]}
        ping = chronicle("lab", "exec", "client", "--", "ping", "-c1", "-w5", "10.0.0.2")
        assert ping.returncode == 0, ping.stdout
        assert chronicle("lab", "exec", "client", "--", "sh", "-c", "exit 7").returncode == 7
        assert chronicle("lab", "exec", "nobody", "true").returncode == 2
        assert chronicle("lab", "exec", "client", "no-such-program").returncode == 2

        before = len(processes_in(namespaces))
        daemon = "setsid nohup sleep 60 >/dev/null 2>&1 &"
        chronicle("lab", "exec", "server", "--", "sh", "-c", daemon)
        assert len(processes_in(namespaces)) == before + 1
        held = [os.open(host["namespace"], os.O_RDONLY) for host in found["hosts"]]
    # Held open, so that no later namespace is mistaken for one of these.
    wait_until(lambda: not processes_in(namespaces))
    wait_until(lambda: not Path(found["controller_log"]).parent.exists())
    for descriptor in held:
        os.close(descriptor)


@pytest.mark.parametrize("arguments", [["traffic"], ["exec", "client"]])
def test_without_a_lab_the_commands_say_how_to_start_one(arguments, api):
    result = CliRunner().invoke(main, ["lab", *arguments])
    assert result.exit_code == 1
    assert f"No lab is up at {api}. Start one with `chronicle lab FILE`" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["missing.yaml"], "missing.yaml"),
        ([RING, "--switch", "hub"], "no kind of switch"),
        ([RING, "--switch", "builtin", "--api", "nowhere"], "HOST:PORT"),
        (["traffic", "--seconds", "nan"], "above 0"),
        (["mininet", RING, "--json"], "--reroute"),
    ],
)
def test_bad_input_is_refused(arguments, complaint):
    result = chronicle("lab", *arguments)
    assert (result.returncode, complaint in result.stderr) == (2, True), result.stderr


def test_an_address_that_was_asked_for_must_be_free(api):
    with socket.create_server(("127.0.0.1", int(api.split(":")[1]))):
        result = chronicle("lab", RING, "--switch", "builtin")
    assert result.returncode == 2
    assert f"cannot listen at {api}: address already in use" in result.stderr


def test_the_default_address_is_used_unless_it_is_taken(api, monkeypatch):
    monkeypatch.setattr(lab_command, "DEFAULT_API", api)
    scenario = Scenario(settings=Settings(api=api))
    assert lab_command._choose_api(None, scenario) == api
    with socket.create_server(("127.0.0.1", int(api.split(":")[1]))):
        assert lab_command._choose_api(None, scenario) is None
