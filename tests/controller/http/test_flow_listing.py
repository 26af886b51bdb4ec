import json

from chronicle_ryu.controller.http import flow_listing, views
from chronicle_ryu.controller.http.flow_listing import FlowListing
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_hosts import SPARE_PORT, LearningNetwork, Station

A, B = Station("leaf1", 1), Station("leaf2", 2)


def talking():
    network = LearningNetwork().start()
    network.introduce(A, B)
    assert network.talk(A, B) and network.talk(B, A)
    return network


def test_the_listing_follows_each_change_of_a_flow():
    network, listing = talking(), FlowListing(lambda: None)

    def listed():
        document = json.loads(b"".join(listing.body(network.controller.state)))
        assert document == json.loads(json.dumps(views.flows(network.controller)))
        return document["flows"]

    first = listed()[0]
    assert (first["rate_bps"], first["installed"], first["down_links"]) == (None, True, [])
    network.run_for(5 * SECOND)
    assert listed()[0]["rate_bps"] == 0
    network.apply(f"drain: {first['path'][1]}")
    moved = listed()[0]
    assert moved["path"] != first["path"]
    network.set_port("leaf1", moved["ports"][0], False)
    network.run_for(MILLISECOND)  # before its repair
    assert listed()[0]["down_links"]
    network.set_port("leaf2", SPARE_PORT, False)
    network.run_for(SECOND)
    assert listed() == []


def test_only_flows_that_have_changed_cost_the_controller_a_wait(monkeypatch):
    monkeypatch.setattr(flow_listing, "_FLOWS_PER_TURN", 1)
    network, turns = talking(), []
    listing = FlowListing(lambda: turns.append(None))
    assert listing.body(network.controller.state) == listing.body(network.controller.state)
    assert len(turns) == 2
