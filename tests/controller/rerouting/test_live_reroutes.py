import time
from dataclasses import replace

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.network import Network
from tests.support.lab import CONFIGS, EACH_KIND, running_lab

pytestmark = [pytest.mark.live, pytest.mark.parametrize("switch", EACH_KIND)]


def test_two_flows_swap_full_links_with_measured_delays_and_lose_nothing(switch):
    with running_lab(load_scenario(CONFIGS / "swap.yaml"), switch) as lab, lab.traffic() as counts:
        assert all(link["measured"] for link in lab.client.topology()["links"])
        reroute = lab.reroute()
        time.sleep(1)  # long enough to fill a buffer, had only one flow moved
    assert (reroute["state"], reroute["reason"]) == ("done", None)
    assert reroute["plan"]["queues"]
    assert [(count.sent > 100, count.lost) for count in counts.values()] == [(True, 0)] * 2


def test_a_drained_link_ends_up_carrying_no_flow_and_nothing_is_lost(switch):
    scenario = load_scenario(CONFIGS / "swap.yaml")
    links = (replace(link, capacity=2 * link.capacity) for link in scenario.network.links.values())

    def carried():
        drained = next(n for link, n in lab.link_counts().items() if link[:2] == ("up", "t"))
        return drained.carried[0x0800]

    with (
        running_lab(replace(scenario, network=Network.of(links)), switch) as lab,
        lab.traffic() as counts,
    ):
        submitted = lab.client.submit(b"drain: [{between: [up, t]}]", "drain.yaml")
        assert lab.client.wait(submitted["id"])["state"] == "done"
        before = carried()
        time.sleep(0.5)
        assert carried() == before > 0
        paths = [flow["path"] for flow in lab.client.flows()["flows"]]
    assert paths == [["s1", "down", "t"], ["s2", "down", "t"]]
    assert [count.lost for count in counts.values()] == [0, 0]
