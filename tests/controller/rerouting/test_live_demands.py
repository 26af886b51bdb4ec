"""Paced traffic and bulk TCP on Open vSwitch, over shaped links for which no buffer is declared.

h1, h3 - a - c1 or c2 - b - e - h2, with h4 on b
"""

import contextlib
import json
import re
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.datagrams import Count
from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.needs import needs_program
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

CAPACITY = 10**7
MOVES = 20
SPINE_PORTS = {"c1": 3, "c2": 4}  # on a, and on b
CONFIGURATION = """
network:
  switches: {a: {dpid: 1}, c1: {dpid: 2}, c2: {dpid: 3}, b: {dpid: 4}, e: {dpid: 5}}
  hosts:
    h1: {switch: a, port: 1, ip: 10.0.0.1}
    h2: {switch: e, port: 1, ip: 10.0.0.2}
    h3: {switch: a, port: 2, ip: 10.0.0.3}
    h4: {switch: b, port: 1, ip: 10.0.0.4}
  links:
    - {between: [a, c1], capacity: 10Mbps}
    - {between: [a, c2], capacity: 10Mbps}
    - {between: [c1, b], capacity: 10Mbps}
    - {between: [c2, b], capacity: 10Mbps}
    - {between: [b, e], capacity: 10Mbps}
flows:
  - {name: out, match: {ipv4_dst: 10.0.0.2}, to: h2, demand: measured, old: [a, c1, b, e]}
  - {name: back, match: {ipv4_dst: 10.0.0.1}, to: h1, demand: measured, old: [e, b, c1, a]}
  - {name: other, match: {ipv4_dst: 10.0.0.4}, to: h4, demand: measured, old: [a, c2, b]}
  - {name: other-back, match: {ipv4_dst: 10.0.0.3}, to: h3, demand: measured, old: [b, c2, a]}
"""


@pytest.fixture
def network(tmp_path):
    (tmp_path / "network.yaml").write_text(CONFIGURATION)
    cables = [("b", 2, "e", 2)]
    for spine, port in SPINE_PORTS.items():
        cables += [("a", port, spine, 1), (spine, 2, "b", port)]
    with Network(tmp_path) as built:
        for dpid, name in enumerate(("a", "c1", "c2", "b", "e"), 1):
            built.switch(name, dpid)
        for cable in cables:
            built.cable(*cable)
        for number, place in enumerate((("a", 1), ("e", 1), ("a", 2), ("b", 1)), 1):
            built.host(f"h{number}", *place, f"10.0.0.{number}/24")
        for switch, port, *_ in cables:  # last, since adding a port removes its queue
            built.run(
                *("tc", "qdisc", "add", "dev", f"{switch}-p{port}", "root", "tbf"),
                *("rate", CAPACITY, "burst", "16k", "limit", "96k"),
            )
        built.start_controller("network.yaml")
        built.wait_until_ready()
        yield built


@contextlib.contextmanager
def paced(network, rate, longest=120):
    """Send large datagrams from h1 to h2 at `rate` bit/s, during a `with` block."""
    count, ended = Count(), threading.Event()
    address, payload = (network.addresses["h2"], 5001), bytes(1400)
    gap = 8 * (len(payload) + 42) / rate  # with the headers

    def collect():
        with contextlib.suppress(BlockingIOError):
            while receiver.recv(64):
                count.received += 1
        return not count.lost

    def send():
        due = time.monotonic()
        while count.sent < longest / gap and not ended.wait(due - time.monotonic()):
            sender.sendto(payload, address)
            count.sent += 1
            collect()
            due = max(due + gap, time.monotonic() - 10 * gap)  # no long burst after a stall

    with (
        network.socket(socket.SOCK_DGRAM, on="h1") as sender,
        network.socket(socket.SOCK_DGRAM, on="h2") as receiver,
        ThreadPoolExecutor(1) as thread,
    ):
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        receiver.bind(address)
        receiver.setblocking(False)
        sending = thread.submit(send)
        try:
            yield count
        finally:
            ended.set()
        sending.result()
        wait_until(collect, "every datagram to arrive", timeout=5)


def start_iperf(network, source, target, *options):
    server = network.spawn("iperf3", "--server", "--one-off", "--forceflush", on=target)
    wait_until(lambda: "listening" in server.log(), "iperf3 to listen")
    address = network.addresses[target]
    return network.spawn("iperf3", "--client", address, "--time=120", *options, on=source)


def wait_for_rates(network, least):
    def reached():
        rates = {flow["name"]: flow["rate_bps"] for flow in network.get("/v1/flows")["flows"]}
        return None not in rates.values() and all(rates[name] >= least[name] for name in least)

    wait_until(reached, f"rates of {least}")


def reroute(network, text):
    _, answer = network.request("POST", "/v1/reroutes", text)
    path = f"/v1/reroutes/{json.loads(answer)['id']}"
    wait_until(lambda: network.get(f"{path}/summary")["finished"], "the reroute to end")
    record = network.get(path)
    assert (record["state"], record["reason"]) == ("done", None)
    return record


def packets(network, switch, address):
    """How many packets the switch's rule for this address has met; None if it has no such rule."""
    found = re.search(
        r"n_packets=(\d+)", network.ofctl("dump-flows", switch, f"ip,nw_dst={address}")
    )
    return found and int(found[1])


def assert_carried_by(network, spine, address):
    [rule] = network.rules("a", f"ip,nw_dst={address}")
    assert rule.endswith(f"output:{SPINE_PORTS[spine]}")
    assert [name for name in SPINE_PORTS if packets(network, name, address) is not None] == [spine]
    wait_until(lambda: packets(network, spine, address), f"packets on {spine}", timeout=10)


def move_to_and_fro(network):
    records = []
    for spine in ("c2", "c1") * (MOVES // 2):
        records.append(reroute(network, f"flows: [{{name: out, new: [a, {spine}, b, e]}}]"))
        assert_carried_by(network, spine, "10.0.0.2")
    return records


@needs_open_vswitch
def test_a_flow_of_60_percent_of_a_link_moves_between_equal_paths_and_loses_nothing(network):
    with paced(network, 0.6 * CAPACITY) as count:
        wait_for_rates(network, {"out": 0.55 * CAPACITY})
        records = move_to_and_fro(network)
    assert (count.sent > 1000, count.lost) == (True, 0)
    for record in records:
        assert record["demands_bps"]["out"] > CAPACITY / 2  # so its own overlap overloads b -> e
        assert {link["buffer_bytes"] for link in record["links"]} == {90_000, 10_000}


@needs_open_vswitch
@needs_program("iperf3")
def test_saturating_tcp_moves_between_equal_paths_and_a_drain_says_who_will_share(network):
    senders = [start_iperf(network, "h1", "h2")]
    wait_for_rates(network, {"out": 0.9 * CAPACITY})
    assert all(each["demands_bps"]["out"] <= CAPACITY for each in move_to_and_fro(network))

    senders.append(start_iperf(network, "h3", "h4"))
    wait_for_rates(network, {"out": 0.9 * CAPACITY, "other": 0.9 * CAPACITY})
    plan = network.chronicle("drain", "c1")["plan"]
    sharing = r"(out and other|other and out) will share a:4 -> c2 and c2:2 -> b,"
    assert plan["may_lose"] and any(re.match(sharing, each) for each in plan["warnings"]), plan
    assert network.rules("c1", "ip") == []
    for address in ("10.0.0.2", "10.0.0.4"):
        assert_carried_by(network, "c2", address)
        before = packets(network, "c2", address)
        wait_until(lambda a=address, n=before: packets(network, "c2", a) > n + 100, "more packets")
    assert all(sender.running for sender in senders)


@needs_open_vswitch
def test_with_no_configuration_a_young_stream_is_not_drained_onto_a_link_shaped_below_it(tmp_path):
    with Network(tmp_path) as network:
        for dpid in (1, 2, 3):
            network.switch(f"s{dpid}", dpid)
        for cable in (("s1", 2, "s2", 2), ("s1", 3, "s3", 1), ("s3", 2, "s2", 3)):
            network.cable(*cable)
        for number in (1, 2):
            network.host(f"h{number}", f"s{number}", 1, f"10.0.0.{number}/24")
        network.start_controller()
        network.wait_for_links(3)
        assert network.pings("h1", "h2")

        def capacities():
            return [link["capacity_bps"] for link in network.get("/v1/topology")["links"]]

        def shape(rate):
            queue = ("root", "tbf", "rate", rate, "burst", "16k", "limit", "90k")
            network.run("tc", "qdisc", "replace", "dev", "s1-p3", *queue)
            wait_until(lambda: rate in capacities(), "the port's rate")

        shape(10**6)
        with paced(network, 2 * 10**6) as count:
            wait_until(lambda: count.sent > 120, "the stream to begin")
            assert "too small" in network.chronicle("drain", "s1", "s2", status=1)["reason"]
            shape(3 * 10**6)
            assert "may_lose" not in network.chronicle("drain", "s1", "s2")["plan"]
        assert count.lost == 0
        assert any("dl_src" in rule for rule in network.rules("s3"))
