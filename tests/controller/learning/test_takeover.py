"""A restart moves no flow, whatever the new controller does not yet know of the hosts."""

import pytest

from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.units import SECOND
from tests.support.simulated_hosts import LearningNetwork, Station, declared_station, leaf_spine

ONE, TWO = declared_station(1), declared_station(2)
BY_SPINE1 = ("leaf1", "spine1", "leaf2")


def flows(first, second):
    """One passes the pair's first switch, and the other only its path."""
    return f"""flows:
      - {{name: x, match: {{{first}}}, demand: 1Mbps, new: [leaf1, spine2, leaf3]}}
      - {{name: y, match: {{{second}}}, demand: 1Mbps, new: [leaf4, spine1, leaf3]}}"""


@pytest.mark.parametrize("host_macs", [False, True])
@pytest.mark.parametrize(
    "declared",
    [
        flows("ipv4_dst: 10.0.0.3, udp_dst: 1", "ipv4_dst: 10.0.0.3, udp_dst: 2"),
        flows("ipv4_src: 10.1.0.9, udp_dst: 1", "ipv4_dst: 10.0.0.2, udp_dst: 2"),
        flows("udp_dst: 1", "udp_dst: 2"),
    ],
    ids=["to a declared host", "from a silent learnt host", "capturing"],
)
def test_a_learnt_flow_stays_where_it_was_put(declared, host_macs):
    network = LearningNetwork(leaf_spine(4), declared=True, host_macs=host_macs).start()
    network.introduce(ONE, TWO, declared_station(3), Station("leaf1", 9))
    assert network.apply(declared.replace("demand", "to: h-leaf3, demand")).state is State.DONE
    assert network.talk(ONE, TWO)
    moved = network.apply("flows: [{from: h-leaf1, to: h-leaf2, new: [leaf1, spine1, leaf2]}]")
    assert moved.state is State.DONE
    before = [network.walk(ONE, TWO, port=port) for port in (2, 9000)]
    network.restart()
    assert network.learnt()["h-leaf1>h-leaf2"]["path"] == BY_SPINE1
    assert [network.walk(ONE, TWO, port=port) for port in (2, 9000)] == before


def test_waypoints_need_a_declared_flow_since_a_learnt_one_does_not_last():
    one, other = Station("leaf1", 1), Station("leaf2", 2)
    network = LearningNetwork().start()
    network.introduce(one, other)
    assert network.talk(one, other)
    entry = f"from: {one.ip}, to: {other.ip}, always_via: [spine2]"
    assert 'Give the entry a "name"' in network.apply(f"flows: [{{{entry}}}]").reason
    assert network.apply(f"flows: [{{name: guarded, {entry}}}]").reason is None
    assert network.walk(one, other)[1] == "spine2"


@pytest.mark.parametrize("asked_before", [False, True])
def test_a_drain_around_a_restart_waits_for_the_flows_that_are_on_the_switches(asked_before):
    network = LearningNetwork().start()
    one, other = Station("leaf1", 1), Station("leaf2", 2)
    network.introduce(one, other)
    assert network.talk(one, other)
    spine = network.walk(one, other)[1]
    if asked_before:
        network.controller.tasks.unix_offset += 3600 * SECOND  # and the wall clock steps back
        network.submit(f"drain: {spine}")
    network.kill_controller()
    if not asked_before:
        network.submit(f"drain: {spine}")
    network.run_for(SECOND)
    for name in network.switches:
        network.connect(name)
    network.rest()
    assert network.walk(one, other)[1] != spine
