"""What the switches' rules do with the fragments of oversized datagrams."""

import pytest

from chronicle_ryu.controller.forwarding.companions.fragments import is_for_fragments
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import Scheme, State
from chronicle_ryu.lab.dataplane.builtin.frames import read_fields
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import BundleAdd, Command, FlowMod
from tests.support.simulated_hosts import LearningNetwork, Station, declared_station, leaf_spine

ONE, TWO, THREE = map(declared_station, (1, 2, 3))


def by(spine, first=1, last=2):
    return f"leaf{first}", f"spine{spine}", f"leaf{last}"


def flow(port, path, more="", hosts="from: h-leaf1, to: h-leaf2, "):
    match = f"match: {{udp_dst: {port}}}, " if port else ""
    return f"{{name: f{port}, {hosts}{match}demand: 1Mbps, new: [{', '.join(path)}]{more}}}"


def move(port, path):
    return f"{{name: f{port}, new: [{', '.join(path)}]}}"


def with_flows(*flows, **options):
    options = {"declared": True, "connect": "declared"} | options
    network = LearningNetwork(leaf_spine(spines=3), **options).start()
    for switch, latency in zip(network.switches.values(), (1, 9, 5, 7, 3, 6), strict=True):
        switch.latency = latency * MILLISECOND
    apply(network, *flows)
    return network


def apply(network, *flows, always=lambda: True, **options):
    """`always` must hold at every step."""
    reroute = network.submit(f"flows: [{', '.join(flows)}]", **options)
    network.run_until(lambda: reroute.state.finished or not always())
    assert reroute.state is State.DONE, reroute.reason
    assert always()


def way(network, one=ONE, other=TWO, **options):
    """The path that all fragments of a datagram take, or None if they are lost."""
    [path] = {network.carry(one, frame, other) for frame in one.fragments(other, **options)}
    return path


def fragment_rules(network):
    return [
        (switch, each.rule)
        for switch in network.switches.values()
        for each in switch.datapath.table.rules()
        if is_for_fragments(each.rule)
    ]


def shown(network, key):
    return {each["name"]: each[key] for each in views.flows(network.controller)["flows"]}


def test_fragments_take_their_flows_path_and_no_other_port_is_let_through():
    network = with_flows(flow(9000, by(2)))
    assert (way(network), network.walk(ONE, TWO, port=9001)) == (by(2), None)
    apply(network, "{name: f9000, remove: true}")
    assert fragment_rules(network) == []


@pytest.mark.parametrize("match", ["udp_dst: 9000", "ip_proto: udp"])
def test_later_ipv6_fragments_follow_though_they_show_no_protocol(match):
    text = flow(9000, by(2)).replace("udp_dst: 9000", f"eth_type: ipv6, {match}")
    ends = declared_station(1, "fd00::1"), declared_station(2, "fd00::2")
    assert way(with_flows(text, ipv6=True), *ends) == by(2)


def test_fragments_flip_in_the_bundle_of_their_flow():
    network = with_flows(flow(9000, by(1)), lead_time=10**7)
    apply(network, move(9000, by(2)), always=lambda: way(network) == network.walk(ONE, TWO))
    staged = [each for each in network.switches["leaf1"].received if isinstance(each, BundleAdd)]
    assert (len(staged), len({each.bundle for each in staged})) == (2, 1)
    assert (way(network), len(fragment_rules(network))) == (by(2), 3)


@pytest.mark.parametrize("scheme", [each for each in Scheme if each is not Scheme.TIMED])
def test_fragments_move_under_the_untimed_schemes_too(scheme):
    network = with_flows(flow(9000, by(1)))
    network.frames.clear()
    sent = []

    def send():
        sent.append(ONE.fragments(TWO)[1])
        network.inject(ONE.switch, ONE.port, sent[-1])
        if not reroute.state.finished:
            network.after(MILLISECOND, send)

    reroute = network.submit(f"flows: [{move(9000, by(2))}]", scheme=scheme)
    send()
    network.run_until(lambda: reroute.state.finished)
    network.run_for(50 * MILLISECOND)
    assert [frame for _, _, frame in network.frames if frame == sent[0]] == sent
    assert (way(network), len(fragment_rules(network))) == (by(2), 3)


def test_fragments_follow_a_repair_and_their_deleted_rule_is_put_back():
    network = with_flows(flow(9000, by(1)), repair=True)
    network.set_port("leaf1", network.port("leaf1", "spine1"), False)
    network.run_for(SECOND)
    switch, rule = fragment_rules(network)[0]
    network.tell(switch, FlowMod(Command.DELETE_STRICT, rule))
    network.run_for(SECOND)
    assert way(network) == network.walk(ONE, TWO) not in (None, by(1))


def test_fragments_count_in_the_rate_of_the_flow_that_carries_them():
    network = with_flows(flow(9000, by(1)), flow(9001, by(2)))
    first = network.switches["leaf1"]
    first.count_traffic(network.now)
    first.traffic.append((read_fields(ONE.port, ONE.fragments(TWO)[0]), 600_000))
    network.talk_steadily(ONE, TWO, 200_000)
    network.run_for(8 * SECOND)
    assert shown(network, "rate_bps") == pytest.approx({"f9000": 800_000, "f9001": 0}, rel=0.02)
    apply(network, "{name: f9000, remove: true}", always=lambda: way(network))
    network.run_until(lambda: shown(network, "rate_bps")["f9001"] > 590_000)
    assert shown(network, "rate_bps")["f9001"] < 610_000


def test_flows_that_differ_only_in_port_share_one_rule_on_each_switch():
    network = with_flows(*(flow(9000 + n, by(1 + n % 3)) for n in range(100)))
    assert (way(network), len(fragment_rules(network))) == (by(1), 3)
    assert set(shown(network, "state").values()) == {"ok"}


def test_neither_another_flow_nor_a_restart_moves_the_fragments():
    network = with_flows(flow(9001, by(2)))
    apply(network, flow(9000, by(1)))
    assert (network.restart(), way(network)) == ([], by(2))


def test_fragments_leave_a_broken_flow_for_one_that_works():
    network = with_flows(flow(9000, by(1)), flow(9001, by(2)), repair=False)
    network.set_port("leaf1", network.port("leaf1", "spine1"), False)
    network.run_for(SECOND)
    assert way(network) == by(2)


@pytest.mark.parametrize("port", [9001, None], ids=["another port", "a wider flow"])
def test_fragments_that_may_be_another_flows_pass_its_waypoint(port):
    network = with_flows(flow(port, by(2), ", always_via: spine2"))
    apply(network, flow(9000, by(1)), always=lambda: way(network) == by(2))
    apply(network, move(9000, by(3)), always=lambda: way(network) == by(2))
    assert set(shown(network, "state").values()) == {"ok"}


def test_fragments_pass_a_new_flows_waypoint_from_its_first_packet():
    network = with_flows(flow(9000, by(1)), flow(None, by(3)))
    apply(
        network,
        flow(9001, by(2), ", always_via: spine2"),
        always=lambda: (
            way(network) == by(2)
            or (way(network) == by(1) and network.walk(ONE, TWO, port=9001) != by(2))
        ),
    )
    assert (way(network), len(fragment_rules(network))) == (by(2), 3)


def test_a_change_of_carrier_skips_no_waypoint_where_the_two_paths_cross():
    first = ("leaf1", "spine1", "leaf3", "spine2", "leaf2")
    second = ("leaf1", "spine2", "leaf3", "spine1", "leaf2")
    bound, allowed = ", always_via: spine2", (None, first, second)
    network = with_flows(flow(9000, first, bound), flow(9001, second, bound))
    assert way(network) == first
    apply(network, "{name: f9000, remove: true}", always=lambda: way(network) in allowed)
    assert way(network) == second


def test_fragments_are_dropped_where_no_path_has_all_their_waypoints_and_the_flows_say_so():
    bound = (flow(9000 + n, by(n), f", always_via: spine{n}") for n in (1, 2))
    network = with_flows(*bound, flow(None, by(3)))
    why = "they may belong to f9001 and f9002, and no one path keeps to the waypoints"
    assert (way(network), shown(network, "state")["f9001"]) == (None, f"loses fragments: {why}")
    assert network.restart() == []
    apply(network, "{name: f9001, remove: true}", always=lambda: way(network) in (None, by(2)))
    assert (way(network), set(shown(network, "state").values())) == (by(2), {"ok"})


def test_a_flow_says_which_switch_cannot_match_its_fragments():
    network = with_flows(flow(9000, by(1)), flow(None, by(1)), kinds={"spine1": "ext340"})
    states = {"f9000": "loses fragments: spine1 cannot match them", "fNone": "ok"}
    assert shown(network, "state") == states


def test_flows_that_match_nothing_but_ports_keep_their_own_hosts_fragments():
    paths = by(1), by(2, last=3), by(3, first=3)
    network = with_flows(*(flow(9000 + n, path, hosts="") for n, path in enumerate(paths)))
    assert (way(network), way(network, ONE, THREE), way(network, THREE, TWO)) == paths


def test_a_match_on_ports_does_not_take_the_fragments_of_a_learnt_pair():
    network = with_flows(flow(9000, by(1), hosts=""), connect="all")
    a, b = Station("leaf1", 1), Station("leaf3", 2)
    network.introduce(a, b)
    assert network.talk(a, b, port=53)
    network.run_for(SECOND)
    assert way(network, a, b, port=53) == network.walk(a, b, port=53) is not None
