"""Ryu's own applications in one manager with Chronicle, on Open vSwitch.

    h1, h3 - s1 - s2 - h2, h4     with a way round by s3

Chronicle has a flow from h1 to h2. It knows nothing of h3 and h4.
"""

import contextlib
import http.client
import json
import signal
import sys

import pytest

from tests.support.handbuilt import CONTROLLER, Network, needs_open_vswitch
from tests.support.manager import ENTRIES
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

REST = ("127.0.0.1", 8080)
SWITCHES = ("s1", "s2", "s3")
CONFIGURATION = """
controller: {default_capacity: 10Mbps, default_buffer: 64KB, require_scheduling: true}
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}}
  hosts:
    h1: {switch: s1, port: 1, ip: 10.0.0.1, mac: "02:00:0a:00:00:01"}
    h2: {switch: s2, port: 1, ip: 10.0.0.2, mac: "02:00:0a:00:00:02"}
flows:
  - {name: out, match: {ipv4_dst: 10.0.0.2, udp_dst: 5001}, demand: 1Mbps, old: [s1, s2]}
"""
# Says what it is shown. It sends no request, so any reply is to another application's.
WITNESS = """
import sys
from chronicle_ryu.openflow import framework
from chronicle_ryu.openflow.framework import ofp_event, set_ev_cls
from chronicle_ryu.openflow.loader import load

def say(*words):
    print("witness:", *words, file=sys.stderr, flush=True)

class Witness(framework.App):
    @set_ev_cls(ofp_event.EventOFPPacketIn)
    def frame(self, event):
        say("frame", event.msg.data[12:14].hex())

    @set_ev_cls([ofp_event.EventOFPBarrierReply, ofp_event.EventOFPFlowRemoved])
    def reply(self, event):
        say("reply", type(event.msg).__name__)

    @set_ev_cls(load("topology.event").EventLinkAdd)
    def link(self, event):
        say("link", event.link.src.dpid, event.link.dst.dpid)
"""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with Network(tmp_path_factory.mktemp("network")) as network:
        (network.directory / "witness.py").write_text(WITNESS)
        for dpid, name in enumerate(SWITCHES, 1):
            network.switch(
                name, dpid, protocols="OpenFlow10,OpenFlow13,OpenFlow15", controller=None
            )
        network.cable("s1", 2, "s2", 2)
        network.cable("s1", 3, "s3", 1)
        network.cable("s3", 2, "s2", 3)
        for switch, port in (("s3", "2"), ("s2", "3")):  # a learning switch cannot bear a loop
            network.run("ovs-ofctl", "mod-port", switch, port, "no-flood")
        for n, (switch, port) in enumerate((("s1", 1), ("s2", 1), ("s1", 4), ("s2", 4)), 1):
            network.host(f"h{n}", switch, port, f"10.0.0.{n}/24", mac=f"02:00:0a:00:00:0{n}")
        for name in SWITCHES:
            ends = f"--switch=unix:/run/ovs/{name}.mgmt", f"--controller={CONTROLLER}"
            network.spawn("chronicle", "proxy", *ends)
        yield network


@contextlib.contextmanager
def beside(network, framework, *arguments):
    """Chronicle with other applications, which must all start and stop without a complaint."""
    configuration = network.directory / f"{framework}.yaml"
    configuration.write_text(CONFIGURATION)
    for name in SWITCHES:
        network.ofctl("del-flows", name)
    network.controller = manager = network.spawn(
        *(sys.executable, "-c", ENTRIES[framework], "--ofp-listen-host=127.0.0.1"),
        *(*arguments, "witness", "chronicle_ryu.app"),
        CHRONICLE_CONFIG=str(configuration),
    )
    try:
        network.wait_for_links(3)
        yield manager
    finally:
        status = manager.stop(signal.SIGTERM)
    log = manager.log()
    assert status == 0, log
    for complaint in ("Traceback", "Refused", "reports an error", "malformed", "is down"):
        assert complaint not in log
    assert "witness: frame 88cc" in log
    assert "witness: frame 88b5" not in log
    assert "witness: reply" not in log


def ask_ryu(network, path, body=None):
    with contextlib.closing(http.client.HTTPConnection(*REST)) as connection:
        connection.sock = network.socket()
        connection.sock.settimeout(30)
        connection.sock.connect(REST)
        connection.request("POST" if body else "GET", path, body and json.dumps(body))
        response = connection.getresponse()
        text = response.read().decode()
    assert response.status == 200, text
    return text


def reroute_under_traffic(network):
    (network.directory / "round.yaml").write_text("flows: [{name: out, new: [s1, s3, s2]}]")
    switches = network.get("/v1/status")["switches"]
    assert [(each["kind"], each["keeps_time"]) for each in switches] == [("scheduled", True)] * 3
    with network.traffic("h1", "h2") as count:
        wait_until(lambda: count.received > 20, "traffic")
        reroute = network.chronicle("apply", "round.yaml")
    assert reroute["state"] == "done"  # `require_scheduling` allows only switches to time it
    assert "output:3" in network.rules("s1", "udp")[0]
    assert (count.lost, count.duplicates) == (0, 0)


@needs_open_vswitch
def test_ryus_topology_rest_page_and_learning_switch_all_work_beside_chronicle(network):
    pytest.importorskip("ryu")
    names = "rest_topology", "ofctl_rest", "gui_topology.gui_topology", "simple_switch_13"
    flags = "--observe-links", f"--wsapi-host={REST[0]}"
    with beside(network, "Ryu", *flags, *(f"ryu.app.{name}" for name in names)):
        wait_until(lambda: len(json.loads(ask_ryu(network, "/v1.0/topology/links"))) == 6, "LLDP")
        assert "ryu.topology.js" in ask_ryu(network, "/")
        assert "/v1.0/topology/ws" in ask_ryu(network, "/ryu.topology.js")
        with network.socket() as page:
            page.settimeout(30)
            page.connect(REST)
            page.sendall(
                b"GET /v1.0/topology/ws HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\n"
                b"Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
                b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
            )
            assert page.recv(4096).startswith(b"HTTP/1.1 101")

        assert network.pings("h3", "h4") == 3
        assert network.rules("s1", "dl_src=02:00:0a:00:00:03")  # which simple_switch_13 learnt

        rule = {"priority": 5, "match": {"in_port": 7}, "actions": [{"type": "OUTPUT", "port": 8}]}
        ask_ryu(network, "/stats/flowentry/add", {"dpid": 3, **rule})
        reroute_under_traffic(network)

        listed = json.loads(ask_ryu(network, "/stats/flow/3"))["3"]
        actions = {each["priority"]: each["actions"] for each in listed}
        assert actions[5] == ["OUTPUT:8"]
        assert actions[0] == actions[0xFFFF] == ["OUTPUT:CONTROLLER"]  # the table miss, and LLDP
        assert len(listed) == len(network.rules("s3"))


@needs_open_vswitch
def test_os_kens_topology_works_beside_chronicle(network):
    with beside(network, "os-ken", "--observe-links", "os_ken.topology.switches") as manager:
        for ends in ("1 2", "2 1", "1 3", "3 1", "2 3", "3 2"):
            manager.wait_for(f"witness: link {ends}")
        reroute_under_traffic(network)


@needs_open_vswitch
def test_ofctl_rest_alone_makes_the_wire_13_and_a_plain_bridge_keeps_its_bundles(tmp_path):
    pytest.importorskip("ryu")
    with Network(tmp_path) as network:
        network.switch("s1", 1)
        network.switch("s2", 2, protocols="OpenFlow15")
        manager = network.start_controller(None, f"--wsapi-host={REST[0]}", "ryu.app.ofctl_rest")
        manager.wait_for("switch s1 is connected; its kind is bundles")
        manager.wait_for("needs OpenFlow 1.3 for the sake of ryu.app.ofctl_rest")
        assert len(json.loads(ask_ryu(network, "/stats/flow/1"))["1"]) >= 2
