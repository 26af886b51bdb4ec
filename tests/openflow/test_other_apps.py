"""Starting and stopping a manager that has other applications beside Chronicle."""

import os
import socket
import subprocess
import sys

import pytest

from tests.support.manager import ENTRIES, free_port

pytestmark = pytest.mark.live

OLD = """
from chronicle_ryu.openflow import framework

class Old(framework.App):
    OFP_VERSIONS = [1]
"""


def start(directory, framework, *arguments):
    listen = "--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={free_port()}"
    return subprocess.Popen(
        [sys.executable, "-c", ENTRIES[framework], *listen, *arguments, "chronicle_ryu.app"],
        cwd=directory,
        env=os.environ | {"CHRONICLE_API": f"127.0.0.1:{free_port()}"},
        stderr=subprocess.PIPE,
        text=True,
    )


def last_words(manager):
    with manager:
        try:
            return manager.communicate(timeout=30)[1]
        finally:
            manager.kill()


@pytest.mark.parametrize("framework", ENTRIES)
def test_a_clash_of_versions_is_one_line_that_names_the_application(tmp_path, framework):
    (tmp_path / "old.py").write_text(OLD)
    manager = start(tmp_path, framework, "old")
    [line] = last_words(manager).splitlines()
    assert line.startswith("old needs OpenFlow 1.0, and cannot run beside chronicle_ryu.app")
    assert manager.returncode == 2


def test_a_topology_application_with_no_switch_does_not_keep_the_manager_from_stopping(tmp_path):
    manager = start(tmp_path, "os-ken", "--observe-links", "os_ken.topology.switches")
    assert any("Listening" in line for line in manager.stderr)
    manager.terminate()
    assert "Traceback" not in last_words(manager)
    assert manager.returncode == 0


def test_a_busy_rest_port_is_named(tmp_path):
    pytest.importorskip("ryu")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        flags = "--wsapi-host=127.0.0.1", f"--wsapi-port={port}"
        manager = start(tmp_path, "Ryu", *flags, "ryu.app.ofctl_rest")
        said = last_words(manager)
    assert f"cannot serve Ryu's REST applications on 127.0.0.1:{port}" in said
    assert "Traceback" not in said
    assert manager.returncode == 1
