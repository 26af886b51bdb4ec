import random
import sys
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import networkx as nx
import pytest

from chronicle_ryu.config import dump_scenario, load_scenario
from chronicle_ryu.evaluation import capacities, scenarios, topologies
from chronicle_ryu.evaluation.flows import random_flows
from chronicle_ryu.evaluation.topologies import MBPS
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.problem import TimingProblem

GENERATORS = {
    "scale-free": lambda seed: scenarios.scale_free(30, seed),
    "irregular": lambda seed: scenarios.scale_free(30, seed, irregular=True),
    "backbone": lambda seed: scenarios.backbone("polska", seed),
    "blocks": lambda seed: scenarios.many_blocks(seed, switches=50, blocks=5),
    "reversed": lambda seed: scenarios.reversed_path(seed, switches=20),
}


def solves(scenario, flips):
    problem = TimingProblem.of(scenario)
    fits = all(room <= scenario.network.links[link].capacity for link, room in problem.room.items())
    return fits and problem.is_solved_by({r: flips[r.flow.name] for r in problem.routes})


def at_once(scenario):
    routes = TimingProblem.of(scenario).routes
    return {r.flow.name: {block.switch: 0 for block in r.blocks} for r in routes}


def hidden(topology, flows, rng):
    peaks, flips = capacities.hidden_peaks(topology, flows, rng)
    return peaks, flips, Scenario(capacities.network_of(topology, peaks), tuple(flows))


@pytest.mark.parametrize("make", GENERATORS.values(), ids=GENERATORS)
def test_a_seed_gives_one_scenario_which_survives_a_file(make, tmp_path):
    assert make(1) == make(1) != make(2)
    (tmp_path / "case.yaml").write_text(dump_scenario(make(1)))
    assert load_scenario(str(tmp_path / "case.yaml")) == make(1)


def test_a_scale_free_network_has_the_papers_size_delays_and_demands():
    scenario = scenarios.scale_free(200, 1)
    delays = {link.delay for link in scenario.network.links.values()}
    assert len(scenario.network.links) == 582
    assert delays <= {n * MILLISECOND for n in range(1, 51)}
    assert len(scenario.flows) == 200
    assert all(flow.moves and 100 * MBPS <= flow.demand <= 800 * MBPS for flow in scenario.flows)


def test_irregular_delays_differ_each_way():
    topology = topologies.scale_free(100, random.Random(1), irregular=True)
    differing = [
        link for link in topology if topology[link] != topology[link.target, link.source, None]
    ]
    assert len(differing) > 0.9 * len(topology)


@pytest.mark.parametrize("seed", range(4))
def test_the_hidden_schedule_is_safe_with_nothing_to_spare(seed):
    rng = random.Random(seed)
    topology = topologies.scale_free(40, rng, irregular=bool(seed % 2))
    flows = random_flows(topology, 200, rng)
    peaks, flips, scenario = hidden(topology, flows, rng)
    assert solves(scenario, flips)
    assert not solves(scenario, at_once(scenario))
    for link in rng.sample(list(peaks), 5):
        network = capacities.network_of(topology, {**peaks, link: peaks[link] - 1})
        assert not solves(replace(scenario, network=network), flips)


def test_a_flow_that_loops_under_random_times_still_gets_a_safe_schedule():
    original = scenarios.reversed_path(1, switches=14)
    topology = {key: link.delay for key, link in original.network.links.items()}
    _, flips, scenario = hidden(topology, original.flows, random.Random(1))
    assert solves(scenario, flips)


def test_headroom_multiplies_the_larger_steady_load():
    sized = capacities.with_headroom(scenarios.paper_example().flows, 1.1)
    assert set(sized.values()) == {1100 * MBPS}


@pytest.mark.parametrize("seed", range(3))
def test_the_flow_of_many_blocks_is_tight_and_can_move(seed):
    scenario = scenarios.many_blocks(seed)
    (route,) = TimingProblem.of(scenario).routes
    assert len({*route.flow.old.switches, *route.flow.new.switches}) == 1000
    assert len(route.blocks) == 100
    assert any(block.new.delay < block.old.delay for block in route.blocks)
    arrivals = accumulate((fork.old.delay for fork in route.forks), initial=0)
    wave = {fork.switch: at for fork, at in zip(route.forks, arrivals, strict=False)}
    assert solves(scenario, {"long": {block.switch: wave[block.switch] for block in route.blocks}})
    assert not solves(scenario, at_once(scenario))


def test_the_reversed_path_can_move_once_it_has_drained():
    scenario = scenarios.reversed_path(1, switches=30)
    (flow,) = scenario.flows
    assert flow.new.switches[1:-1] == flow.old.switches[-2:0:-1]
    flips = dict.fromkeys(flow.old.switches[:-1], 30 * 50 * MILLISECOND) | {"s2": 0}
    assert solves(scenario, {"long": flips})


def test_the_papers_example_is_the_one_in_the_test_cases():
    file = Path(__file__).parents[1] / "cases" / "paper-example.yaml"
    assert scenarios.paper_example() == load_scenario(str(file))


def test_a_backbone_has_its_own_demands_and_the_delays_of_fibre():
    scenario = scenarios.backbone("geant", 1)
    assert (len(scenario.network.links), len(scenario.flows)) == (72, 462)
    assert scenario.network.links[LinkId("at1-at", "ny1-ny")].delay == 34 * MILLISECOND


def test_an_unknown_backbone_is_answered_with_those_that_exist():
    with pytest.raises(InputError, match=r'no backbone "gaent".*geant'):
        topologies.backbone("gaent")


def test_without_topohub_the_way_to_install_it_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(ChronicleError, match="pip install topohub"):
        topologies.backbone("geant")


def test_flows_cannot_be_made_to_move_in_a_tree():
    tree = {LinkId(f"s{a}", f"s{b}"): 1 for a, b in nx.path_graph(4).to_directed().edges}
    with pytest.raises(ValueError, match="no choice of path"):
        random_flows(tree, 1, random.Random(1))
