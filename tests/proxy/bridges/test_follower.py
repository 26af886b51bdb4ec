"""`chronicle proxy --all-bridges` on a private Open vSwitch."""

import signal

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from tests.support.handbuilt import CONTROLLER, Network, needs_open_vswitch
from tests.support.processes import wait_until

RULE = "priority=7,dl_type=0x9000 actions=drop"


def settings(network):
    bridges = network.vsctl("--columns=name,protocols,fail_mode,external_ids", "list", "bridge")
    records = network.vsctl("--columns=_uuid,target,max_backoff,external_ids", "list", "controller")
    return sorted((bridges + "\n" + records).strip().split("\n\n"))


def kinds(network):
    switches = network.get("/v1/status")["switches"]
    return {each["name"]: each["kind"] for each in switches if each["connected"]}


def wait_for_kinds(network, **expected):
    wait_until(lambda: kinds(network) == expected, f"the switches to be {expected}", 30)


@pytest.mark.live
@needs_open_vswitch
def test_bridges_are_followed_and_left_as_they_were_even_after_a_kill(tmp_path):
    with Network(tmp_path) as network:
        network.start_controller()
        network.switch("s1", 1, protocols="OpenFlow13")
        network.switch("s2", 2, controller=None)
        for name in ("s1", "s2"):
            network.add_rules(name, [RULE])
        before = settings(network)
        network.wait_until_ready()

        first = network.spawn("chronicle", "proxy", "--all-bridges")
        first.wait_for("Leaving s2 alone: it dials no controller. Give --controller.")
        wait_for_kinds(network, s1="scheduled")
        network.switch("s3", 3)
        wait_for_kinds(network, s1="scheduled", s3="scheduled")
        network.vsctl("del-br", "s3")
        first.wait_for("s3: The proxy has stopped")

        second = network.spawn("chronicle", "proxy", "--all-bridges", "--controller", CONTROLLER)
        second.wait_for("Leaving s1 alone: another `chronicle proxy` has it")
        first.stop(signal.SIGKILL)
        second.wait_for("s1: Connected to the controller")
        wait_for_kinds(network, s1="scheduled", s2="scheduled")
        assert settings(network) != before

        assert second.stop(signal.SIGTERM) == 0
        assert settings(network) == before
        wait_until(lambda: kinds(network).get("s1", "scheduled") != "scheduled", "s1 itself")
        assert [network.rules(name, "dl_type=0x9000") for name in ("s1", "s2")] == [[RULE]] * 2
        assert "Traceback" not in first.log() + second.log() + network.controller.log()
        assert "second switch" not in network.controller.log()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ((), "Give one of --all-bridges, --bridge and --switch."),
        (("--all-bridges", "--bridge=s1"), "Give one of"),
        (("--switch=unix:s1.mgmt",), "Missing option '--controller'"),
        (("--all-bridges", "--controller=6653"), "is not an address for the controller"),
        (("--all-bridges",), "Open vSwitch"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(words, complaint, tmp_path):
    result = CliRunner().invoke(main, ["proxy", *words], env={"OVS_RUNDIR": str(tmp_path)})
    assert (result.exit_code != 0, complaint in result.output) == (True, True), result.output


@pytest.mark.live
@needs_open_vswitch
def test_the_exit_status_is_that_of_the_command_that_it_runs(tmp_path):
    with Network(tmp_path) as network:
        proxy = "chronicle", "proxy", "--all-bridges", "--"
        assert network.run(*proxy, "sh", "-c", "exit 7", check=False).returncode == 7
        missing = network.run(*proxy, "./absent", check=False)
        assert "cannot run ./absent: No such file" in missing.stderr
        assert "Traceback" not in missing.stderr
