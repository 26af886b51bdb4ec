import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from chronicle_ryu.lab.demo import paper_example
from chronicle_ryu.lab.layout import IPV4
from chronicle_ryu.model.network import Network
from tests.support.lab import EACH_KIND, needs_ofsoftswitch, needs_ovs, ring, running_lab
from tests.support.needs import needs_program

pytestmark = pytest.mark.live
each_kind = pytest.mark.parametrize(
    "switch", [*EACH_KIND, pytest.param("ofsoftswitch", marks=needs_ofsoftswitch)]
)


@each_kind
def test_each_untimed_scheme_moves_flows_without_loss_where_there_is_room(switch):
    with running_lab(ring(), switch) as lab, lab.traffic() as counts:
        for turn, scheme in enumerate(("tpp", "nop", "dionysus", "tpp")):
            reroute = lab.reroute(scheme, back=bool(turn % 2))
            assert (reroute["state"], reroute["changed"], reroute["notes"]) == ("done", 2, [])
    assert [(count.sent > 50, count.lost) for count in counts.values()] == [(True, 0)] * 2


@each_kind
def test_under_tpp_no_packet_takes_a_mixed_path_though_under_nop_some_do(switch):
    example = paper_example()
    links = [replace(link, delay=link.delay // 6) for link in example.network.links.values()]
    green = replace(example, network=Network.of(links), flows=example.flows[1:])

    def carried():
        return {link[:2]: count.carried[IPV4] for link, count in lab.link_counts().items()}

    def mixed(scheme):
        """Green's paths cross at v2: the old goes from v1 to v5, and the new from v3 to v4."""
        before = carried()
        with lab.traffic() as counts:
            assert lab.reroute(scheme)["state"] == "done"
        took = {link: count - before[link] for link, count in carried().items()}
        assert took["v1", "v2"] + took["v3", "v2"] == counts["green"].sent
        assert min(took["v1", "v2"], took["v3", "v2"]) > 0
        return abs(took["v1", "v2"] - took["v2", "v5"]) + abs(took["v3", "v2"] - took["v2", "v4"])

    with running_lab(green, switch) as lab:
        assert mixed("tpp") == 0
        lab.reroute("at-once", back=True)
        assert mixed("nop") > 0


@needs_ovs
@needs_program("ping")
def test_a_packet_of_full_size_still_fits_with_tpps_tag():
    ping = ["ping", "-n", "-c100", "-w30", "-i0.02", "-s1472", "-Mdo", "10.0.0.2"]
    with running_lab(ring(), "ovs") as lab, ThreadPoolExecutor() as pool:
        pinging = pool.submit(lab.run, "client", ping)
        lab.sandbox.wait_until(
            lambda: any(count.carried[IPV4] for count in lab.link_counts().values()), "a ping"
        )
        assert lab.reroute("tpp")["state"] == "done"
        assert not pinging.done()
        answered = re.findall(r"icmp_seq=(\d+) ttl", pinging.result().stdout)
        assert sorted(map(int, answered)) == [*range(1, 101)]  # a lost one would bring a 101st
