import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.controller.topology.probes import Probe, write_probe
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import PacketOut
from tests.support.simulated_hosts import leaf_spine
from tests.support.simulated_network import HOST_PORT, SimulatedNetwork, case, record

SPARE_PORT = HOST_PORT + 1


@pytest.fixture
def network():
    return SimulatedNetwork(case("paper-example"), delay_error=None)


def links(network):
    return {
        (link["from"], link["to"]): link for link in views.topology(network.controller)["links"]
    }


def sent_probes(network, switch, port):
    packets = (m for m in network.switches[switch].received if isinstance(m, PacketOut))
    return [packet.frame for packet in packets if packet.actions[0].port == port]


def test_each_direction_is_measured_without_the_control_channels_share(network):
    network.switches["v3"].latency = 7 * MILLISECOND
    back = "v4", network.port("v4", "v3")
    network.cables[back] = (*network.cables[back][:2], 5 * MILLISECOND)
    found = links(network.start())
    assert len(found) == 14
    assert found["v3", "v4"]["delay_ns"] == 3 * MILLISECOND
    assert found["v4", "v3"]["delay_ns"] == 5 * MILLISECOND
    assert found["v3", "v4"]["delay_error_ns"] > found["v1", "v2"]["delay_error_ns"] > 0


def test_probes_do_not_multiply_when_every_link_seems_silent_at_once():
    network = SimulatedNetwork(leaf_spine(10, 5)).start()
    network.run_for(SECOND)

    def probes():
        return sum(len(sent_probes(network, *end)) for end in network.cables)

    for end, (*far_end, _) in network.cables.items():
        network.cables[end] = (*far_end, 4 * SECOND)  # as to a controller that is far behind
    before = probes()
    network.run_for(3 * SECOND)
    assert probes() - before < 10 * len(network.cables)


def test_a_delay_is_unknown_until_it_is_measured_and_no_plan_rests_on_it(network):
    network.start_controller()
    for name in network.switches:
        network.connect(name)
    network.run_until(lambda: len(links(network)) == 14)
    assert links(network)["v1", "v2"]["delay_ns"] is None
    reroute = network.apply()
    assert reroute.state is State.DONE
    assert all(link["delay_ns"] >= MILLISECOND for link in record(reroute)["links"])


def test_a_changed_delay_is_followed_but_a_finished_plan_keeps_its_own(network):
    reroute = network.start().apply()
    end = "v3", network.port("v3", "v4")
    network.cables[end] = (*network.cables[end][:2], 9 * MILLISECOND)
    network.run_for(20 * SECOND)
    assert links(network)["v3", "v4"]["delay_ns"] == 9 * MILLISECOND
    used = {(link["from"], link["to"]): link["delay_ns"] for link in record(reroute)["links"]}
    assert used["v3", "v4"] == 3 * MILLISECOND


def test_a_link_that_falls_silent_goes_down_in_that_direction_and_comes_back(network):
    network.start().cut.add(("v1", network.port("v1", "v2")))
    network.run_for(4 * SECOND)
    assert [ends for ends, link in links(network).items() if not link["up"]] == [("v1", "v2")]
    network.cut.clear()
    network.run_for(2 * SECOND)
    assert links(network)["v1", "v2"]["up"]
    assert links(network)["v1", "v2"]["delay_ns"] == MILLISECOND


def test_a_port_that_goes_down_takes_both_directions_down_at_once(network):
    network.start().set_port("v1", network.port("v1", "v2"), False)
    network.run_for(MILLISECOND)
    down = {ends for ends, link in links(network).items() if not link["up"]}
    assert down == {("v1", "v2"), ("v2", "v1")}


def test_a_switch_that_disconnects_does_not_make_its_links_look_dead(network):
    network.start().run_for(3 * SECOND)
    network.disconnect("v2")
    network.run_for(10 * SECOND)
    network.connect("v2")
    changes = network.controller.state.topology.discovery.changes
    network.run_for(5 * SECOND)
    assert network.controller.state.topology.discovery.changes == changes
    assert all(link["up"] for link in links(network).values())


def test_hosts_are_sent_no_probes(network):
    network.start().run_for(3 * SECOND)
    assert {port for _, port, _ in network.frames} == {SPARE_PORT}


def test_a_forged_replayed_stale_or_relayed_probe_makes_no_link(network):
    network.start().run_for(6 * SECOND)
    before = links(network).keys()
    used = sent_probes(network, "v1", network.port("v1", "v2"))[-2]
    stale, *_, fresh = sent_probes(network, "v1", SPARE_PORT)
    network.inject("v5", SPARE_PORT, write_probe(Probe(1, SPARE_PORT, network.now), b"a guess"))
    network.inject("v5", SPARE_PORT, fresh[:22] + b"\xff" + fresh[23:])
    network.inject("v5", SPARE_PORT, used)
    network.inject("v5", SPARE_PORT, stale)
    network.inject("v5", HOST_PORT, fresh)
    network.inject("v1", SPARE_PORT, fresh)
    network.run_for(MILLISECOND)
    assert links(network).keys() == before
    network.inject("v5", SPARE_PORT, fresh)  # as a new cable would deliver it
    network.run_for(MILLISECOND)
    assert links(network).keys() - before == {("v1", "v5")}


def test_a_controller_that_stalls_blames_no_link_and_still_finds_a_dead_one(network, caplog):
    network.start()
    port = network.port("v1", "v2")
    network.cut.add(("v1", port))
    network.run_for(SECOND)
    network.now += 8 * SECOND
    network.run_for(4 * SECOND)
    downs = [each.getMessage() for each in caplog.records if " is down" in each.getMessage()]
    assert downs == [f"link v1:{port} -> v2 is down: its probes no longer arrive"]
