import pytest

import chronicle_ryu
from chronicle_ryu.config import load_configuration
from chronicle_ryu.config.starter import starting_configuration
from chronicle_ryu.model.network import LOCAL_PORT, Host, Link
from chronicle_ryu.model.units import MILLISECOND

ODD = [
    "no",
    "null",
    "~",
    "010",
    "0x7",
    "a: b",
    "#1",
    "[x]",
    "é 東",
    'q"\\',
    "x-1",
    "*a",
    "🙂",
]


def documents(a="a", b="b", *, host="h", flow="f", cables=(2, 3), demand=10**6, up=True):
    """As the API gives them: two switches joined by parallel cables, and a flow on the last."""
    links = [
        Link(
            *ends,
            10**9,
            port * MILLISECOND,
            source_port=port,
            target_port=port,
            up=up or port == cables[-1],
        ).to_json()
        | {"measured": True}
        for port in cables
        for ends in ((a, b), (b, a))
    ]
    topology = {
        "switches": [
            {"name": name, "dpid": hex(dpid), "ports": [1, *cables]}
            for dpid, name in enumerate((a, b), 1)
        ],
        "hosts": [{"name": host, "switch": b, "port": 1, "ip": "fd00::1", "mac": None}],
        "links": links,
    }
    entry = {"name": flow, "match": {"ipv6_dst": "fd00::1"}, "to": host, "path": [a, b]}
    return topology, [entry | {"ports": [cables[-1]], "demand_bps": demand, "rate_bps": 1234}]


@pytest.fixture
def written(tmp_path):
    def write(topology, flows, delays=False):
        file = tmp_path / "network.yaml"
        file.write_text(starting_configuration(topology, flows, delays), encoding="utf-8")
        return file

    return write


def test_with_nothing_connected_it_is_still_a_configuration(written):
    assert not load_configuration(written({"switches": [], "hosts": [], "links": []}, [])).flows


@pytest.mark.parametrize("name", [*ODD, "rack:1", "a:b"])
def test_odd_names_come_back_as_they_were(written, name):
    loaded = load_configuration(written(*documents(name, host=name, flow=name, cables=(2,))))
    [flow] = loaded.flows
    assert (flow.name, flow.destination, flow.old.switches) == (name, name, (name, "b"))
    assert len(loaded.network.links) == 2


def test_a_flow_keeps_to_its_own_of_two_parallel_links(written):
    loaded = load_configuration(written(*documents()))
    assert (len(loaded.network.links), loaded.flows[0].old.links[0].port) == (4, 3)
    assert {link.delay for link in loaded.network.links.values()} == {None}


def test_a_switch_known_only_by_its_dpid_gets_a_name_that_is_free(written):
    assert list(load_configuration(written(*documents("0x1", "b"))).network.switches) == ["s1", "b"]
    taken = load_configuration(written(*documents("0x1", "s1")))
    assert list(taken.network.switches) == ["0x1", "s1"]


def test_with_delays_it_can_be_planned_offline(written):
    file = written(*documents(demand=None), delays=True)
    file.write_text(file.read_text() + "drain: {between: [a:3, b]}\n")
    scenario = chronicle_ryu.load(file)
    plan = chronicle_ryu.plan(scenario)
    assert (plan.safe, plan.to_json()["paths"]) == (True, {"f": ["a:2", "b"]})
    assert scenario.flows[0].demand == 1234


def test_only_an_offline_copy_says_that_a_link_is_down(written):
    for delays, expected in (False, {True}), (True, {True, False}):
        network = load_configuration(written(*documents(up=False), delays)).network
        assert {link.up for link in network.links.values()} == expected


def learning():
    """The documents of a controller that has learnt its hosts and discovered its links."""
    topology, [declared] = documents(cables=(2,))
    for link in topology["links"]:
        link |= {"capacity_reported": True, "buffer_assumed": True, "buffer_bytes": 64_000}
    places = [("a", 1, "10.0.0.10"), ("b", LOCAL_PORT, None), ("b", 1, "10.0.0.9")]
    hosts = [
        {"name": ip or mac, "switch": switch, "port": port, "ip": ip, "mac": mac, "learnt": True}
        for number, (switch, port, ip) in enumerate(places)
        for mac in [f"02:00:00:00:00:0{number}"]
    ]
    out = declared | {"match": {"eth_type": "0x0800"}, "from": "10.0.0.10", "to": "10.0.0.9"}
    back = out | {"name": "g", "from": "10.0.0.9", "to": "10.0.0.10", "path": [], "ports": []}
    back["match"] = {"ipv4_dst": "10.0.0.10"}
    pair = out | {"name": "10.0.0.10>10.0.0.9", "learnt": True, "demand_bps": None, "rate_bps": 0}
    flows = [out | {"twin": "g"}, back | {"twin": "f"}, pair]
    return topology | {"connect": "all", "hosts": hosts}, flows


def test_what_was_learnt_becomes_a_configuration_that_freezes_no_guess(written):
    loaded = load_configuration(written(*learning()))
    assert (loaded.settings.connect, loaded.network.links) == ("all", {})
    assert list(loaded.network.hosts.values()) == [
        Host("h1", "b", 1, "10.0.0.9"),
        Host("h2", "a", 1, "10.0.0.10"),
        Host("h3", "b", LOCAL_PORT, None, "02:00:00:00:00:01"),
    ]
    out, back = loaded.flows
    assert (out.source, out.destination, out.twin, len(out.match)) == ("h2", "h1", "g", 1)
    assert back.new.is_open


def test_a_copy_for_planning_has_the_learnt_flows_too(written):
    scenario = chronicle_ryu.load(written(*learning(), delays=True))
    assert (scenario.flows[-1].name, scenario.flows[-1].demand) == ("10.0.0.10>10.0.0.9", 1)
    assert {(k.capacity, k.buffer) for k in scenario.network.links.values()} == {(10**9, None)}
    assert chronicle_ryu.plan(scenario).safe
