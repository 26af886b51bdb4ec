import itertools
import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# The same examples on every run, and no verdict that depends on how busy the machine is.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


_STATE = tempfile.TemporaryDirectory(prefix="chronicle-state-")
_TESTS = itertools.count()


def pytest_configure(config):
    """No controller keeps its journal in the user's home. Some modules copy this on import."""
    os.environ["XDG_STATE_HOME"] = _STATE.name
    config.add_cleanup(_STATE.cleanup)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Nor does one find the journal of an earlier test."""
    os.environ["XDG_STATE_HOME"] = os.path.join(_STATE.name, str(next(_TESTS)))


def pytest_addoption(parser):
    parser.addoption(
        "--fault-runs", type=int, default=300, help="reroutes for the random fault test to disturb"
    )
    parser.addoption(
        "--harm-runs", type=int, default=200, help="times for the random harm test to strike"
    )
