"""The README's "On your own network", run as written on the Mininet script that it names."""

import contextlib
import re
import shlex
import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.needs import needs_program
from tests.support.processes import wait_until
from tests.support.square import flows

ROOT = Path(__file__).parents[2]
CORES = ("c1", "c2", "c3", "c4")
LONGEST = 120  # seconds, after which all traffic ends by itself
TOTAL_RETRANSMISSIONS = struct.Struct("100xI")  # in Linux's tcp_info


def readme_commands():
    section = (ROOT / "README.md").read_text().partition("## On your own network")[2]
    lines = re.findall(r"^    (\S.*)", section.partition("\n## ")[0], re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def pairs_through_each_core(network):
    names = {address: name for name, address in network.addresses.items()}
    every = flows(network).values()
    through = ([flow for flow in every if core in flow["path"]] for core in CORES)
    return [(names[f["from"]], names[f["to"]]) for each in through for f in (each[0], each[-1])]


def retransmit_only_for_cause(network, host):
    """Keep a host from sending a segment again merely because its acknowledgement is late.

    A busy machine stalls the userspace datapath for long enough to set off a tail-loss probe,
    with or without a drain. A segment that is lost, or overtaken, is still sent again.
    """
    network.run("sh", "-c", "echo 0 >/proc/sys/net/ipv4/tcp_early_retrans", on=host)
    route = ("10.0.0.0/8", "dev", f"{host}-eth0", "rto_min", "2s")
    network.run("ip", "route", "replace", *route, on=host)


@contextlib.contextmanager
def paced_tcp(network, pairs):
    """A connection for each pair, at about 400 kbps. Afterwards: each one's retransmissions."""
    retransmissions, ended, chunk = {}, threading.Event(), bytes(1000)

    def send():
        for rounds in range(1, 50 * LONGEST):
            for sender, receiver in connections.values():
                sender.sendall(chunk)
                with contextlib.suppress(BlockingIOError):
                    received[receiver] += len(receiver.recv(1 << 20))
            if ended.wait(0.02):
                return rounds * len(chunk)
        raise AssertionError(f"the traffic ran out after {LONGEST} s")

    with contextlib.ExitStack() as stack:
        connections, received = {}, {}
        for source, target in pairs:
            retransmit_only_for_cause(network, source)
            server = stack.enter_context(network.socket(on=target))
            server.bind((network.addresses[target], 0))
            server.listen()
            sender = stack.enter_context(network.socket(on=source))
            sender.settimeout(10)
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sender.connect(server.getsockname())
            receiver = stack.enter_context(server.accept()[0])
            receiver.setblocking(False)
            connections[source, target], received[receiver] = (sender, receiver), 0
        sending = stack.enter_context(ThreadPoolExecutor(1)).submit(send)
        try:
            yield retransmissions
        finally:
            ended.set()
        sent = sending.result()
        for pair, (sender, receiver) in connections.items():
            receiver.settimeout(10)
            while received[receiver] < sent:
                received[receiver] += len(receiver.recv(1 << 20))
            info = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 104)
            [retransmissions[pair]] = TOTAL_RETRANSMISSIONS.unpack(info)


@contextlib.contextmanager
def bulk_tcp(network, source, target):
    """One transfer, as fast as the switches can forward it."""
    server = network.spawn("iperf3", "--server", "--one-off", "--forceflush", on=target)
    server.wait_for("listening")
    address = network.addresses[target]
    client = network.spawn("iperf3", "-c", address, f"--time={LONGEST}", "--forceflush", on=source)
    client.wait_for("bits/sec")
    yield
    assert client.running
    client.stop()


def safe_to_unplug(network):
    return [each["place"] for each in network.get("/v1/status")["drains"] if each["safe_to_unplug"]]


def unanswered(ping):
    """Stop a ping, and return the requests before its last answer that got none."""

    def answered():
        return [int(n) for n in re.findall(r"icmp_seq=(\d+) ttl", ping.log())]

    so_far = len(answered())
    wait_until(lambda: len(answered()) > so_far, "one more answer", 10)
    ping.stop()
    numbers = answered()
    assert len(numbers) == len(set(numbers)), ping.log()
    return sorted(set(range(1, max(numbers))) - set(numbers))


def forwarded(network, switch):
    """The packets that a switch's rules for pairs of hosts have counted."""
    table = network.ofctl("dump-flows", switch)
    return sum(map(int, re.findall(r"n_packets=(\d+).*dl_src=.*output:", table)))


def wait_for_traffic(network, switch):
    before = forwarded(network, switch)
    wait_until(lambda: forwarded(network, switch) > before + 20, f"traffic on {switch}", 10)


@pytest.mark.live
@needs_open_vswitch
@needs_program("mnexec", "ping", "iperf3")
def test_the_readme_connects_every_pair_and_drains_cores_with_no_loss(tmp_path):
    manager, (sudo, *script), (prompt, pingall), show_flows, (*drain, first) = readme_commands()
    assert (manager, sudo, prompt) == (["ryu-manager", "chronicle_ryu.app"], "sudo", "mininet>")
    (tmp_path / "examples").symlink_to(ROOT / "examples")

    with Network(tmp_path) as network:
        # Mininet's hosts have IPv6 on, and so do its switches' own interfaces.
        network.run("sh", "-c", "echo 0 >/proc/sys/net/ipv6/conf/default/disable_ipv6")
        network.controller = network.spawn(*manager)
        mininet = network.spawn(*script, interactive=True, HOME=str(tmp_path))
        mininet.type(pingall)
        assert mininet.wait_for(r"\((\d+/\d+) received", 120)[1] == "240/240", mininet.log()
        assert "10.0.0.1>10.0.0.16" in network.run(*show_flows).stdout

        mininet.type("dump")
        mininet.wait_for("<Host h16:.*>")
        for name, address, pid in re.findall(r"<Host (\w+): \S+:(\S+) pid=(\d+)", mininet.log()):
            network.adopt_host(name, pid, address)
        pairs = pairs_through_each_core(network)
        pings = [
            network.spawn("ping", "-n", "-i0.02", f"-w{LONGEST}", network.addresses[one], on=other)
            for one, other in pairs
        ]
        with paced_tcp(network, pairs) as retransmissions, network.traffic(*pairs[0]) as udp:
            for core in first, *CORES[1:3]:
                wait_for_traffic(network, core)
                network.run(*drain, core)
                assert [name for name, flow in flows(network).items() if core in flow["path"]] == []
                assert forwarded(network, core) == 0
        assert [unanswered(ping) for ping in pings] == [[]] * len(pairs)
        assert retransmissions == dict.fromkeys(pairs, 0)
        assert udp.lost == 0

        network.chronicle("undrain", first)
        with bulk_tcp(network, *pairs[0]):
            network.run(*drain, CORES[3])
            wait_for_traffic(network, first)
        wait_until(lambda: safe_to_unplug(network) == list(CORES[1:]), "three cores to be empty")
        assert "Traceback" not in network.controller.log()

        mininet.type("exit")
        assert mininet.wait(60) == 0, mininet.log()
