"""Marks for tests that need something of the machine.

    @needs_program("ovs-vswitchd", "ip")
    @needs_root
    def test_...

With CI=true, a program that scripts/setup installs is never a reason to skip: the test runs, and
fails if the program is missing.
"""

import os
import shutil
from pathlib import Path

import pytest

_PACKAGES = Path(__file__).parents[2] / "scripts" / "debian-packages.txt"
_INSTALLED_BY_SETUP = {
    program
    for line in _PACKAGES.read_text().splitlines()
    for program in line.partition("#")[0].split()[1:]
}

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def needs_program(*programs):
    promised = _INSTALLED_BY_SETUP if os.environ.get("CI") == "true" else set()
    missing = [name for name in programs if name not in promised and not shutil.which(name)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)} on PATH")
