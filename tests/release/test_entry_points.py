"""The paths that the release's docs, setup.cfg, compose file and systemd unit name.

Users have copies of those files, and installed scripts that import these modules.
"""

import configparser
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release.surface import CONFIGS, INPUTS
from tests.support.manager import free_port

ROOT = Path(__file__).parents[2]
SCRIPTS = {"chronicle": "chronicle_ryu.cli:main", "ryu-manager": "chronicle_ryu.cli.manager:main"}


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=60
    )


def test_both_commands_are_installed_and_the_extras_keep_their_names():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    scripts = setup["options.entry_points"]["console_scripts"]
    assert set(re.findall(r"(\S+) *=", scripts)) >= SCRIPTS.keys()
    assert setup["metadata"]["name"] == "chronicle-ryu"
    assert set(setup["options.extras_require"]) >= {"dev", "evaluation"}


@pytest.mark.parametrize("name", ["setup", "test", "demo", "mininet"])
def test_a_script_is_still_there_to_run(name):
    assert os.access(ROOT / "scripts" / name, os.X_OK)


@pytest.mark.parametrize(
    "path",
    [
        *SCRIPTS.values(),
        "chronicle_ryu.config:load_scenario",
        "chronicle_ryu.lab.lab:Lab",
        "chronicle_ryu.lab.kinds:Kind",
    ],
)
def test_an_import_path_still_leads_to_something_to_call(path):
    assert callable(pkgutil.resolve_name(path))


def test_the_manager_runs_as_a_module_and_has_the_documented_flags():
    result = python("-m", "chronicle_ryu.cli.manager", "--help")
    assert result.returncode == 0, result.stderr
    assert set(re.findall(r"--[a-z-]+", result.stdout)) >= {
        *("--ofp-listen-host", "--ofp-tcp-listen-port", "--ofp-ssl-listen-port"),
        *("--ctl-privkey", "--ctl-cert", "--ca-certs", "--verbose", "--version"),
    }


def test_the_application_exits_with_2_on_a_bad_configuration_so_that_systemd_gives_up():
    result = python(
        *("-m", "chronicle_ryu.cli.manager", "chronicle_ryu.app"),
        *("--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={free_port()}"),
        CHRONICLE_CONFIG=str(INPUTS / "mistake.yaml"),
        CHRONICLE_API=f"127.0.0.1:{free_port()}",
        CHRONICLE_JOURNAL=":memory:",
    )
    assert result.returncode == 2
    assert "mistake.yaml:6" in result.stderr


@pytest.mark.parametrize(
    ("role", "word"),
    [("switch", "NAME"), ("host", "NAME"), ("links", "links"), ("reroute", "--scheme")],
)
def test_the_containers_entry_point_has_each_role_of_the_compose_file(role, word):
    network = str(CONFIGS / "paper-network.yaml")
    result = python("-m", "chronicle_ryu.lab.containers", role, "--help", CHRONICLE_CONFIG=network)
    assert result.returncode == 0, result.stderr
    assert word in result.stdout
