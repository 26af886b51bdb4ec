from collections import defaultdict
from pathlib import Path

from chronicle_ryu.lab.containers.cables import LINKS, ends, load_layout
from chronicle_ryu.model.units import MILLISECOND

CONFIGS = Path(__file__).parents[3] / "configs"
LAYOUT = load_layout(CONFIGS / "paper-network.yaml")


def test_links_have_the_delays_of_the_paper_in_both_directions():
    slow = {(w.source.node, w.target.node) for w in LAYOUT.wires if w.delay == 900 * MILLISECOND}
    assert slow == {("v3", "v4"), ("v4", "v3")}
    assert sum(wire.delay == 300 * MILLISECOND for wire in LAYOUT.wires) == 12


def test_each_tunnel_has_two_ends_that_name_each_other():
    network = LAYOUT.scenario.network
    tunnels = defaultdict(list)
    for container in (LINKS, *network.switches, *network.hosts):
        own = ends(LAYOUT, container)
        assert len({end.interface for end in own}) == len(own)
        for end in own:
            tunnels[end.tunnel].append((container, end.peer))
    assert len(tunnels) == 14 + 2
    assert all(one == other[::-1] for one, other in tunnels.values())


def test_the_links_take_each_tunnel_for_the_port_at_its_other_end():
    for end in ends(LAYOUT, LINKS):
        assert [far.port for far in ends(LAYOUT, end.peer) if far.tunnel == end.tunnel] == [
            end.port
        ]


def test_a_host_is_cabled_to_the_port_that_the_controller_was_told():
    for host in LAYOUT.scenario.network.hosts.values():
        ports = [end.port.number for end in ends(LAYOUT, host.switch) if end.peer == host.name]
        assert ports == [host.port]
