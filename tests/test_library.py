import subprocess
import sys
from pathlib import Path

import networkx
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


def test_the_client_loads_no_planner():
    program = (
        "import sys; from chronicle_ryu import Client;"
        "print('chronicle_ryu.planning' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_the_example_plans_on_a_graph():
    example = Path(__file__).parents[1] / "examples" / "plan_a_graph.py"
    assert subprocess.check_output([sys.executable, example], text=True) == "optimal a > d > c\n"


def test_a_graphs_parallel_edges_get_ports_and_its_numbers_their_units():
    graph = networkx.MultiDiGraph()
    graph.add_edge(1, 2, capacity_bps=1e9, delay_ns=500, weight=7)
    graph.add_edge(1, 2, capacity="10Mbps", delay="1ms", buffer_bytes=3000)
    links = chronicle_ryu.from_graph(graph).network.links
    assert {name: (k.capacity, k.delay, k.buffer) for name, k in links.items()} == {
        ("1", "2", 1): (10**9, 500, None),
        ("1", "2", 2): (10**7, 10**6, 3000),
    }


@pytest.mark.parametrize("attributes", [{}, {"capacity": 100}])
def test_an_edge_without_a_capacity_or_its_unit_is_named(attributes):
    graph = networkx.Graph([("a", "b", {"capacity": "1Gbps"}), ("b", "c", attributes)])
    with pytest.raises(chronicle_ryu.InputError, match=r"^edge \('b', 'c'\): link: .*capacity"):
        chronicle_ryu.from_graph(graph)
