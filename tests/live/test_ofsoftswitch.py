"""Learning on the paper's switch, with OpenFlow 1.3 and its own scheduled bundles."""

import shutil

import pytest

from tests.support.handbuilt import CONTROLLER, Network, needs_open_vswitch
from tests.support.processes import wait_until

PORTS = {"a": ["h1", "b", "c"], "b": ["a", "d"], "c": ["a", "d"], "d": ["h2", "b", "c"]}


def build(network):
    """h1 and h2, with two equal paths between them."""
    for one, other in ("ab", "ac", "bd", "cd"):
        network.run("ip", "link", "add", f"{one}-{other}", "type", "veth", "peer", f"{other}-{one}")
    for number, switch in enumerate("ad", 1):
        host = f"h{number}"
        network.run("ip", "netns", "add", host)
        network.run(
            "ip", "link", "add", f"{switch}-{host}", "type", "veth", "peer", "eth0", "netns", host
        )
        network.run("ethtool", "-K", "eth0", "tx", "off", on=host)
        network.run("ip", "address", "add", f"10.0.0.{number}/24", "dev", "eth0", on=host)
        network.run("ip", "link", "set", "eth0", "up", on=host)
        network.addresses[host] = f"10.0.0.{number}"
    for dpid, (switch, peers) in enumerate(PORTS.items(), 1):
        interfaces = [f"{switch}-{peer}" for peer in peers]
        for interface in interfaces:
            network.run("ip", "link", "set", interface, "up")
        network.spawn(
            *("ofdatapath", "-i", ",".join(interfaces), "-d", f"{dpid:012x}"),
            *("--no-local-port", "--no-slicing", f"punix:{switch}.sock"),
        )
        wait_until((network.directory / f"{switch}.sock").exists, "the datapath")
        network.spawn("ofprotocol", "--out-of-band", f"unix:{switch}.sock", CONTROLLER)


@pytest.mark.live
@pytest.mark.skipif(not shutil.which("ofdatapath"), reason="ofsoftswitch13 must be on PATH")
@needs_open_vswitch
def test_learnt_traffic_is_drained_and_taken_over_without_loss(tmp_path):
    with Network(tmp_path) as network:
        build(network)
        network.start_controller()
        network.wait_until_ready()
        wait_until(lambda: len(network.get("/v1/topology")["links"]) == 8, "the links")

        def path():
            flows = network.get("/v1/flows")["flows"]
            return next((f["path"] for f in flows if f["name"] == "10.0.0.1>10.0.0.2"), None)

        network.run("ping", "-c1", "-W3", "10.0.0.2", on="h1")
        with network.traffic("h1", "h2") as count:
            before = wait_until(path, "the flow")
            assert network.chronicle("drain", before[1])["state"] == "done"
            after = path()
            network.kill_controller()
            network.start_controller()
            network.wait_until_ready()
            assert wait_until(path, "the takeover") == after != before
        assert (count.lost, count.duplicates) == (0, 0)
