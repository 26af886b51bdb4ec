import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from chronicle_ryu.lab.system.sandbox import Sandbox, program
from chronicle_ryu.model.errors import ChronicleError
from tests.support.lab import CONFIGS, needs_ovs
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

OWNER = """
import signal, sys
from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab.lab import Lab
signal.signal(signal.SIGINT, signal.default_int_handler)
with Lab(load_scenario(sys.argv[1]), sys.argv[2]) as lab, lab.traffic():
    print(lab.sandbox.directory, flush=True)
    sys.stdin.readline()
    raise RuntimeError("a crash")
"""


def living_processes_in(session):
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, _, _, its_session = stat.read_text().rpartition(")")[2].split()[:4]
            if int(its_session) == session and state != "Z":
                found.append(stat.parent.name)
    return found


@pytest.mark.parametrize(
    ("kind", "ending"),
    [
        pytest.param("ovs", signal.SIGKILL, marks=needs_ovs),
        pytest.param("ovs", signal.SIGINT, marks=needs_ovs),
        ("builtin", signal.SIGTERM),
        ("builtin", "crash"),
    ],
)
def test_a_lab_removes_all_that_it_made_and_nothing_else_however_its_owner_ends(kind, ending):
    interfaces = set(os.listdir("/sys/class/net"))
    argv = [sys.executable, "-c", OWNER, CONFIGS / "ring.yaml", kind]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        contextlib.closing(Sandbox()) as bystander,
        subprocess.Popen(argv, start_new_session=True, **pipes) as owner,
    ):
        bystander.start("sleeper", ["sleep", "100"])
        directory = Path(owner.stdout.readline().strip())
        assert (directory / "controller.yaml").exists()
        assert len(living_processes_in(owner.pid)) >= 4
        assert set(os.listdir("/sys/class/net")) == interfaces
        if ending == "crash":
            owner.stdin.close()
        else:
            os.killpg(owner.pid, ending)
        assert owner.wait() != 0
        wait_until(lambda: not living_processes_in(owner.pid) and not directory.exists())
        bystander.check()


def test_a_process_that_dies_is_reported_with_its_last_words():
    with contextlib.closing(Sandbox()) as sandbox:
        sandbox.start("daemon", ["sh", "-c", "echo no such device; exit 3"])
        with pytest.raises(ChronicleError, match="daemon ended with status 3:\nno such device"):
            sandbox.wait_until(lambda: False, "nothing")


def test_a_missing_program_is_named():
    with pytest.raises(ChronicleError, match="needs the program no-such-program"):
        program("no-such-program")
