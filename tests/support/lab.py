"""A lab for tests, which fails the test if the controller logs an error."""

import contextlib
import os
from pathlib import Path

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.lab.switches.ofsoftswitch import why_no_ofsoftswitch
from chronicle_ryu.lab.switches.ovs import why_no_ovs

CONFIGS = Path(__file__).parents[2] / "configs"

_OBSTACLE = why_no_ovs()
# In CI, a missing package is a failure and not a reason to skip.
_EXCUSED = _OBSTACLE is not None and not (
    os.environ.get("CI") == "true" and "installed" in _OBSTACLE
)
needs_ovs = pytest.mark.skipif(_EXCUSED, reason=f"Open vSwitch: {_OBSTACLE}")
needs_ofsoftswitch = pytest.mark.skipif(
    why_no_ofsoftswitch() is not None, reason=f"ofsoftswitch13: {why_no_ofsoftswitch()}"
)
EACH_KIND = ["builtin", pytest.param("ovs", marks=needs_ovs)]


def ring():
    return load_scenario(CONFIGS / "ring.yaml")


@contextlib.contextmanager
def running_lab(scenario, switch):
    with Lab(scenario, switch) as lab:
        try:
            yield lab
        finally:
            print(lab.controller.log())  # pytest shows it if the test fails
        lab.sandbox.check()
        assert lab.controller.errors() == []
        assert "Traceback" not in lab.sandbox.log("fabric")
