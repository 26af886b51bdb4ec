import subprocess
import sys
from pathlib import Path

import pytest

import chronicle_ryu

EXAMPLE = Path(__file__).parent / "cases" / "paper-example.yaml"


def test_a_plan_made_for_perfect_clocks_fails_under_a_timing_error():
    scenario = chronicle_ryu.load(EXAMPLE)
    plan = chronicle_ryu.plan(scenario)
    assert (plan.status, plan.makespan) == (chronicle_ryu.Status.OPTIMAL, 3_000_000)
    assert chronicle_ryu.verify(scenario, plan).safe
    assert not chronicle_ryu.verify(scenario, plan.updates, timing_error_ns=1000).safe


@pytest.mark.parametrize(
    "mistake", [{"algorithm": "best"}, {"time_limit": 0}, {"timing_error_ns": 0.5}]
)
def test_a_bad_argument_is_an_input_error(mistake):
    with pytest.raises(chronicle_ryu.InputError):
        chronicle_ryu.plan(chronicle_ryu.load(EXAMPLE), **mistake)


def test_every_public_name_exists_and_none_loads_ryu():
    program = (
        "import sys; from chronicle_ryu import *; plan(load(sys.argv[1]));"
        "print({'ryu', 'os_ken', 'eventlet'} & sys.modules.keys())"
    )
    output = subprocess.check_output([sys.executable, "-c", program, EXAMPLE], text=True)
    assert output == "set()\n"
