import pytest

import chronicle_ryu as chronicle
from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab.lab import MOST_TRAFFIC
from chronicle_ryu.lab.scaling import scaled_down
from tests.support.lab import CONFIGS


@pytest.mark.parametrize("name", ["abilene-drain.yaml", "drain.yaml"])
def test_a_scaled_example_fits_the_lab_and_keeps_its_proportions(name):
    scenario = load_scenario(CONFIGS / name)
    small, slower, longer = scaled_down(scenario)

    assert sum(flow.demand for flow in small.flows) <= MOST_TRAFFIC
    assert [f.demand for f in small.flows] == [f.demand // slower for f in scenario.flows]
    for key, link in scenario.network.links.items():
        scaled = small.network.links[key]
        assert (scaled.capacity * slower, scaled.delay) == (link.capacity, link.delay * longer)


def test_a_scenario_that_fits_is_left_as_it_is():
    assert scaled_down(load_scenario(CONFIGS / "ring.yaml")) is None


def test_the_abilene_example_needs_its_flips_timed():
    assert chronicle.plan(load_scenario(CONFIGS / "abilene-drain.yaml")).makespan > 0
