"""scripts/setup on a copy of its inputs, with stand-ins for pip, apt-get and sudo."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.live

ROOT = Path(__file__).parents[1]
# `python -m pip` finds this first, in the directory that it runs in.
PIP = """
import pathlib, sys, sysconfig
if pathlib.Path("offline").exists():
    sys.exit("no network")
if "--editable" in sys.argv:
    for package in ("ryu", "click"):
        directory = pathlib.Path(sysconfig.get_path("purelib"), package)
        # Like pip, it trusts its record of a package.
        if not directory.with_suffix(".dist-info").exists():
            directory.with_suffix(".dist-info").mkdir()
            directory.mkdir()
            (directory / "__init__.py").touch()
    for command in ("chronicle", "ryu-manager"):
        script = pathlib.Path(".venv/bin", command)
        script.write_text('#!/bin/sh\\n# chronicle_ryu\\nprintf "%s|" "$@"\\n')
        script.chmod(0o755)
"""
MAKING, INSTALLING = "making .venv", "installing Chronicle"


@pytest.fixture
def checkout(tmp_path):
    checkout = tmp_path / "a checkout"
    shutil.copytree(ROOT / "scripts", checkout / "scripts")
    for name in ("setup.cfg", "pyproject.toml"):
        shutil.copy(ROOT / name, checkout)
    (checkout / "scripts/debian-packages.txt").write_text("# a comment\ndash sh\n")
    (checkout / "pip.py").write_text(PIP)
    (tmp_path / "bin").mkdir()
    for name, body in {"apt-get": 'echo "apt-get $*" >&2', "sudo": 'shift; exec "$@"'}.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    return checkout


def run(checkout, script="setup", *arguments, **environment):
    path = f"{checkout.parent / 'bin'}:{os.environ['PATH']}"
    defaults = {"PATH": path, "PYTHON": sys.executable, "CHRONICLE_APT": ""}
    return subprocess.run(
        [checkout / "scripts" / script, *arguments],
        cwd=checkout.parent,
        env=os.environ | defaults | environment,
        capture_output=True,
        text=True,
    )


def steps(checkout):
    result = run(checkout)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    return [step for step in (MAKING, INSTALLING) if step in result.stderr]


def test_set_up_does_only_what_a_change_calls_for(checkout):
    assert steps(checkout) == [MAKING, INSTALLING]
    demo = run(checkout, "demo", "--json", "two words")
    assert (demo.stdout, demo.stderr) == ("demo|--json|two words|", "")

    with (checkout / "setup.cfg").open("a") as requirements:
        requirements.write("# changed\n")
    assert steps(checkout) == [INSTALLING]

    (checkout / ".venv/bin/ryu-manager").write_text("from ryu.cmd.manager import main")
    assert steps(checkout) == [INSTALLING]

    shutil.rmtree(next(checkout.glob(".venv/lib/*/site-packages/click")))
    assert steps(checkout) == [MAKING, INSTALLING]
    assert steps(checkout) == []


def test_a_set_up_that_failed_half_way_starts_again(checkout):
    (checkout / "offline").touch()
    failed = run(checkout)
    assert failed.returncode == 1
    assert "no network" in failed.stderr
    (checkout / "offline").unlink()
    assert steps(checkout) == [MAKING, INSTALLING]


def test_only_missing_packages_are_installed_and_it_says_so_first(checkout):
    (checkout / "scripts/debian-packages.txt").write_text("dash sh\nwanted sh no-such-program\n")
    said, update, install, *_ = run(checkout).stderr.splitlines()
    assert said == "setup: installing the Debian packages wanted"
    assert update.endswith(" update")
    assert install.endswith(" install -y --no-install-recommends wanted")

    refused = run(checkout, CHRONICLE_APT="no")
    assert refused.returncode == 0
    assert refused.stderr.startswith("setup: going on without wanted")


def test_the_packages_of_the_tests_are_installed_for_them_and_not_for_the_demo(checkout):
    (checkout / "scripts/debian-packages.txt").write_text("dash sh\n[tests]\nbrowser no-browser\n")
    (checkout / "pytest.py").touch()
    assert "apt-get" not in run(checkout, "demo").stderr
    assert "setup: installing the Debian packages browser\n" in run(checkout, "test").stderr
    assert run(checkout, "setup", "--test").returncode == 2


def test_an_interpreter_that_does_not_run_is_named(checkout):
    result = run(checkout, PYTHON="no-such-python")
    assert result.returncode == 1
    assert "cannot run PYTHON=no-such-python" in result.stderr
