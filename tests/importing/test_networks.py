import json
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

from chronicle_ryu.importing import topo
from chronicle_ryu.model.errors import ChronicleError

ZOO = """graph [
  label "Sample"
  node [ id 0 label "New York" Longitude -74.00597 Latitude 40.71427 ]
  node [ id 1 label "London" Longitude -0.12574 Latitude 51.50853 ]
  node [ id 2 label "London" ]
  node [ id 3 label "?" ]
  node [ id 4 label "NO" ]
  node [ id 5 label "Alone" Longitude 1 Latitude 1 ]
  edge [ source 0 target 1 LinkSpeedRaw 10000000000.0 ]
  edge [ source 0 target 1 LinkLabel "45 Mbps DS-3" ]
  edge [ source 1 target 2 LinkSpeed "2.5" LinkSpeedUnits "G" ]
  edge [ source 2 target 2 ]
  edge [ source 3 target 4 LinkLabel "1-20Gbps" ]
]
"""
SNDLIB = """?SNDlib native format; type: network; version: 1.0
# A comment (with brackets
NODES (
  a ( 0.00 0.00 )
  b ( 1.00 0.00 )
  c.x ( 0.50 1.00 )
)
LINKS (
  L1 ( a b ) 100.00 0.00 0.00 0.00 ( )
  L2 ( a c.x ) 100.00 0.00 0.00 0.00 ( 40.00 1.00 )
  L3 ( c.x b ) 0.00 0.00 0.00 0.00 ( 40.00 1.00 160.00 2.00 )
)
DEMANDS (
  D1 ( a b ) 1 30.50 UNLIMITED
  D2 ( a b ) 1 80.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
"""
SCRIPT = """from mininet.net import Mininet
from mininet.topo import Topo

class Pair(Topo):
    def build(self, bw=10):
        print("building")
        left, right = self.addSwitch("s1"), self.addSwitch("right", dpid="1a")
        self.addLink(self.addHost("h10"), left)
        self.addLink(self.addHost("h2", ip="10.1.0.2/24"), right, port2=7)
        self.addLink(left, right, bw=bw, delay="6ms", max_queue_size=100)
        self.addLink(left, right, port1=9, port2=9)
"""
PROGRAM = """import os, subprocess
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import RemoteController

def main():
    os.system("touch by-system")
    subprocess.run(["touch", "by-subprocess"], check=True)
    net = Mininet(ipBase="192.168.7.0/24", autoSetMacs=True, link=TCLink)
    try:
        net.addController(RemoteController("c0", ip="127.0.0.1"))
        s1, s2 = net.addSwitch("s1"), net.addSwitch("s2", dpid="1a")
        net.addLink(net.addHost("h9"), s1, port2=5)
        net.addLink(net.addHost("h1"), "s2")
        net.addLink(s1, s2, bw=10, delay="2ms")
        TCLink(s1, s2, bw=20)
        net.start()
        os._exit(1)
    finally:
        net.stop()

if __name__ == "__main__":
    main()
"""


def links(scenario, *keys):
    return {
        (link.source, link.target, link.source_port): tuple(getattr(link, key) for key in keys)
        for link in scenario.network.links.values()
        if link.source < link.target
    }


@pytest.fixture
def mininet():
    try:
        topo._python()
    except ChronicleError:
        pytest.skip("no Python has Mininet")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_zoo_file_keeps_what_it_states_and_says_what_it_lacks(imported, encoding):
    scenario, said = imported("zoo.gml", {"zoo.gml": ZOO.encode(encoding)})
    ocean = pytest.approx(5570 * 5000, rel=1e-3)  # New York is 5,570 km from London
    assert links(scenario, "capacity", "delay") == {
        ("London-1", "New-York", 1): (10**10, ocean),
        ("London-1", "New-York", 2): (45 * 10**6, ocean),
        ("London-1", "London-2", None): (25 * 10**8, ocean),
        ("NO", "node-3", None): (25 * 10**8, ocean),
    }
    assert scenario.network.positions["New-York"] == (-74.00597, 40.71427)
    top = " ".join(re.findall(r"(?m)^# [- ] (.*)", Path("out.yaml").read_text()))
    for words in (
        "to itself",
        "no link are left out (1: Alone)",
        "2 parts",
        "2.5 Gbps, the median",
    ):
        assert words in said and words in top


def test_options_fill_only_what_the_file_lacks(imported):
    scenario, _ = imported("zoo.gml --capacity 7Mbps --delay 2ms", {"zoo.gml": ZOO})
    found = links(scenario, "capacity", "delay")
    assert found["NO", "node-3", None] == (7 * 10**6, 2 * 10**6)
    assert found["London-1", "New-York", 1] == (10**10, pytest.approx(27.85e6, rel=1e-3))


def test_graphml_gives_what_gml_gives(imported):
    graph = nx.parse_gml(ZOO.replace("graph [", "graph [ multigraph 1"), label=None)
    text = "\n".join(nx.generate_graphml(graph, named_key_ids=False))
    text = re.sub(r'(<edge [^>]*) id="\d+"', r"\1", text)
    assert imported("zoo.xml", {"zoo.xml": text})[0] == imported("zoo.gml", {"zoo.gml": ZOO})[0]


def test_a_directed_graph_keeps_its_directions(imported):
    text = """graph [ directed 1 node [ id 0 label "a" ] node [ id 1 label "b" ]
        edge [ source 0 target 1 capacity "5Mbps" delay "3ms" ] ]"""
    [link] = imported("one.gml", {"one.gml": text})[0].network.links.values()
    assert (link.source, link.capacity, link.delay) == ("a", 5 * 10**6, 3 * 10**6)


def test_sndlib_demands_take_the_shortest_path_that_has_room(imported):
    scenario, said = imported("net.txt", {"net.txt": SNDLIB})
    assert [(flow.name, flow.demand, flow.old.hops()) for flow in scenario.flows] == [
        ("a>b", 30_500_000, ["a", "c-x", "b"]),
        ("a>b-2", 80_000_000, ["a", "b"]),
    ]
    assert "names no unit" in said and "overloaded" not in said
    assert "overloaded" in imported("net.txt --unit Gbps")[1]


def test_an_sndlib_link_may_state_only_its_ends(imported):
    text = SNDLIB.replace("( a b ) 100.00 0.00 0.00 0.00 ( )", "( a b )")
    scenario, _ = imported("net.txt --capacity 3Gbps", {"net.txt": text})
    assert links(scenario, "capacity")["a", "b", None] == (3 * 10**9,)


def test_coordinates_off_the_globe_give_no_delays(imported):
    scenario, said = imported("net.txt", {"net.txt": SNDLIB.replace("( 1.00 0.00", "( 283 248")})
    assert set(links(scenario, "delay").values()) == {(10**6,)}
    assert "not longitudes" in said


def test_the_guide_works_as_written(run):
    pytest.importorskip("topohub")
    guide = (Path(__file__).parents[2] / "docs/guides/importing.md").read_text()
    first, _, last = re.findall("```sh\n(.*?)\n```", guide, re.S)[0].split("\n")
    assert run(first.removeprefix("chronicle ")).exit_code == 0
    with open("polska.yaml", "a") as file:
        file.write("drain: Warsaw\n")
    assert "Safe plan" in run(last.removeprefix("chronicle ")).stdout
    for table in re.findall("```csv\n(.*?)```", guide, re.S):
        text = run("import sndlib/polska --demands d.csv", {"d.csv": table}).stdout
        assert re.findall(r"demand: (\w+)", text) == ["120500Kbps", "1200Mbps"]
    assert 'Did you mean "sndlib/polska"?' in run("import sndlib/polsk").stderr


def test_without_topohub_the_way_to_install_it_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    assert "pip install topohub" in run("import sndlib/polska").stderr


def test_a_mininet_script_keeps_its_ports_dpids_and_addresses(imported, mininet):
    files = {"pair.py": SCRIPT, "d.csv": "from,to,Mbps\nh10,10.1.0.2,4\n"}
    scenario, _ = imported("pair.py --topo Pair,20 --demands d.csv", files)
    network = scenario.network
    assert {name: each.dpid for name, each in network.switches.items()} == {"s1": 1, "right": 26}
    assert [(h.name, h.switch, h.port, h.ip) for h in network.hosts.values()] == [
        ("h2", "right", 7, "10.1.0.2"),
        ("h10", "s1", 1, "10.0.0.2"),
    ]
    assert links(scenario, "capacity", "delay", "buffer") == {
        ("right", "s1", 2): (20 * 10**6, 6 * 10**6, 150_000 - 15_000),
        ("right", "s1", 9): (10**9, 0, None),
    }
    [flow] = scenario.flows
    assert (flow.source, flow.destination, flow.old.hops()) == ("h10", "h2", ["s1:9", "right"])


def test_a_script_with_no_topo_gives_its_network_and_runs_no_command(imported, mininet):
    scenario, said = imported("net.py", {"net.py": PROGRAM})
    assert [(h.name, h.switch, h.port, h.ip, h.mac) for h in scenario.network.hosts.values()] == [
        ("h9", "s1", 5, "192.168.7.1", "00:00:00:00:00:01"),
        ("h1", "s2", 1, "192.168.7.2", "00:00:00:00:00:02"),
    ]
    assert links(scenario, "target_port", "capacity") == {
        ("s1", "s2", 6): (2, 10 * 10**6),
        ("s1", "s2", 7): (3, 20 * 10**6),
    }
    assert "not run (2: touch by-system and touch by-subprocess)" in said
    assert {each.name for each in Path().iterdir()} == {"net.py", "out.yaml"}


def test_a_script_is_stopped_where_it_would_build_its_network(imported, mininet):
    script = SCRIPT + "net = Mininet(topo=Pair(bw=3))\n1 / 0\n"
    scenario, _ = imported("pair.py", {"pair.py": script})
    assert links(scenario, "capacity")["right", "s1", 2] == (3 * 10**6,)
    assert scenario.settings.connect == "all"


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (SCRIPT + "topos = {'a': Pair, 'b': Pair}", "--topo. It has a, b"),
        (SCRIPT + "1 / 0", "bad.py:12: the script stopped with ZeroDivisionError"),
        (SCRIPT.replace("bw=10", "bw"), "as in --topo Pair,4"),
        (SCRIPT.replace('"1a"', '"01"'), "one dpid"),
        (SCRIPT.replace("10.1.0.2", "10.0.0.2"), "10.0.0.2 already belongs"),
        ("from mininet.net import Mininet\nMininet(build=False)", "starts no network"),
        ("from mininet.node import Host\nHost('h1')", "makes a node by itself"),
    ],
    ids=range(7),
)
def test_a_script_that_gives_no_one_network_is_explained(run, mininet, script, cause):
    result = run("import bad.py", {"bad.py": script})
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_a_script_that_never_ends_is_given_up(run, monkeypatch):
    def endless(program, **options):
        raise subprocess.TimeoutExpired(program, options["timeout"])

    monkeypatch.setattr(topo, "_python", lambda: sys.executable)
    monkeypatch.setattr(subprocess, "run", endless)
    assert "__main__" in run("import slow.py", {"slow.py": SCRIPT}).stderr


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.gml", ZOO[:-3], "cannot be read as GML"),
        ("a.gml", ZOO.replace("target 4", "target 9"), "undefined target 9"),
        ("a.gml", "graph [ node [ id 0 ] ]", "no links"),
        ("a.graphml", "<graphml><graph>", "cannot be read as GraphML"),
        ("a.txt", SNDLIB.replace("L1 ( a b", "L1 ( a z"), 'a.txt:9: L1: there is no node "z"'),
        ("a.txt", SNDLIB.replace("30.50", "much"), "a.txt:14: this is no entry of DEMANDS"),
        ("a.txt", SNDLIB[:-2], "cut short"),
        ("a.csv", "a,b,1", "import NETWORK --demands a.csv"),
        ("a.xlsx", b"PK\3\4", "Save it as CSV"),
        ("a.txt", "", "not GML"),
    ],
    ids=range(10),
)
def test_a_source_that_cannot_be_read_is_explained(run, name, text, cause):
    result = run(f"import {name}", {name: text})
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_a_file_is_replaced_only_by_force(run):
    result = run("import zoo.gml -o mine.yaml", {"zoo.gml": ZOO, "mine.yaml": "mine"})
    assert (result.exit_code, Path("mine.yaml").read_text()) == (2, "mine")
    document = json.loads(run("import zoo.gml -o mine.yaml --force --json").stdout)
    assert Path("mine.yaml").read_text() == document["scenario"] == run("import zoo.gml").stdout


@pytest.mark.parametrize("command", ["plan", "check"])
@pytest.mark.parametrize(
    "text", [ZOO, SNDLIB, SCRIPT, "<graphml/>", "source,target,demand\na,b,1"], ids=range(5)
)
def test_plan_and_check_point_to_import(run, command, text):
    result = run(f"{command} other", {"other": text})
    assert result.exit_code == 2
    assert re.search("chronicle import .*other", result.stderr)


def test_a_scenario_is_read_whatever_its_name(run):
    assert run("check odd.gml", {"odd.gml": "network: {links: []}\nflows: []"}).exit_code == 0
