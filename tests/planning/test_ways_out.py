from dataclasses import replace

import pytest

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.planner import plan
from tests.support.random_scenarios import scenario_of
from tests.support.simulated_network import case
from tests.support.uncertain import with_errors

MEGABIT = 10**6


def shortcut():
    """New packets catch up with old ones for 1 ms, at 60 Mbps on a link of 100."""
    scenario = with_errors(scenario_of({"f": ("svwt", "swt")}, 100 * MEGABIT), delay=MILLISECOND)
    return replace(scenario, flows=(replace(scenario.flows[0], demand=60 * MEGABIT),))


def ways(scenario):
    return {way.kind: way for way in plan(scenario).ways_out}


def test_each_way_out_of_a_shortcut_is_the_cheapest_of_its_kind():
    found, link = ways(shortcut()), LinkId("w", "t")
    assert found["buffer"].buffers == {link: 3000}  # 20 Mbps for 1 ms is 2.5 KB
    assert found["capacity"].extra_capacity == {link: 20 * MEGABIT}
    assert found["demand"].demands == {"f": 50 * MEGABIT}
    assert found["overload"].lost == {"f": 2500}
    assert "detours" not in found


@pytest.mark.parametrize("name", ["deadlock", "self-overlap", "partition-no"])
@pytest.mark.parametrize("error", [0, 100_000])
def test_each_way_out_leads_to_a_safe_plan(name, error):
    scenario = with_errors(case(name), error)
    found = ways(scenario)
    assert found.keys() >= {"buffer", "capacity", "overload"}
    for way in (found[kind] for kind in found.keys() & {"buffer", "capacity", "demand"}):
        links = {
            name: replace(
                link,
                buffer=way.buffers.get(name, link.buffer),
                capacity=link.capacity + way.extra_capacity.get(name, 0),
            )
            for name, link in scenario.network.links.items()
        }
        flows = (replace(f, demand=way.demands.get(f.name, f.demand)) for f in scenario.flows)
        network = replace(scenario.network, links=links)
        assert plan(replace(scenario, network=network, flows=tuple(flows))).safe, way.text


def test_new_paths_that_overload_a_link_need_capacity_or_less_demand():
    scenario = scenario_of({"f": ("sat", "sbt"), "g": ("bt", "bt")}, 100 * MEGABIT)
    flows = tuple(replace(flow, demand=60 * MEGABIT) for flow in scenario.flows)
    found = ways(replace(scenario, flows=flows))
    assert found.keys() == {"capacity", "demand"}
    assert found["capacity"].extra_capacity == {LinkId("b", "t"): 20 * MEGABIT}
    assert found["demand"].demands == {"f": 40 * MEGABIT}
