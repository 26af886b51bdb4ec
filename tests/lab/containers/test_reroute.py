"""Traffic on lent sockets, with loopback for the whole network."""

import asyncio
import contextlib
import socket
import threading
from dataclasses import replace

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab.containers import reroute, sockets
from chronicle_ryu.lab.layout import lay_out
from chronicle_ryu.lab.packets import read_payload
from chronicle_ryu.model.errors import ChronicleError

pytestmark = pytest.mark.live

SCENARIO = """
network:
  hosts:
    h1: {switch: a, port: 1, ip: 127.0.0.2}
    h2: {switch: b, port: 1, ip: 127.0.0.1}
  links: [{between: [a, b], capacity: 1Gbps, delay: 1ms}]
flows:
  - {name: red, demand: 2Mbps, old: [a, b], new: [a, b]}
"""


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        return udp.getsockname()[1]


@pytest.fixture
def hosts(tmp_path_factory):
    def lend(server):
        with contextlib.suppress(OSError):
            sockets.lend(server)

    folder = tmp_path_factory.mktemp("hosts")
    with sockets.listen(folder / "h1") as one, sockets.listen(folder / "h2") as two:
        threads = [threading.Thread(target=lend, args=[server]) for server in (one, two)]
        for thread in threads:
            thread.start()
        yield folder
        for server, thread in zip((one, two), threads, strict=True):
            server.shutdown(socket.SHUT_RDWR)
            thread.join()


@pytest.fixture
def run(hosts, tmp_path, monkeypatch):
    """Run an action under traffic, of which the network drops the packets that `drops` picks."""
    (tmp_path / "pair.yaml").write_text(SCENARIO)
    layout = lay_out(load_scenario(tmp_path / "pair.yaml"))
    stream = reroute.stream_for(layout.scenario.flows[0], layout)
    stream = replace(stream, source_port=0, destination_port=free_port())
    monkeypatch.setattr(reroute, "stream_for", lambda *_: stream)
    monkeypatch.setattr(reroute, "_MARGIN", 1)
    receive = reroute.Generator.receive

    async def action():
        await asyncio.sleep(0.3)
        return 7

    def run(drops):
        def lossy(generator, host, payload):
            if not drops(read_payload(payload)[1]):
                receive(generator, host, payload)

        monkeypatch.setattr(reroute.Generator, "receive", lossy)
        return asyncio.run(reroute.under_traffic(layout, hosts, action))

    return run


@pytest.mark.parametrize("dropped", [(), (1, 2)])
def test_exactly_the_packets_that_never_arrive_are_lost(run, dropped):
    result, counts = run(dropped.__contains__)
    assert result == 7
    assert counts["red"].received > 0
    assert counts["red"].lost == len(dropped)


def test_nothing_is_rerouted_while_a_flow_does_not_arrive(run):
    with pytest.raises(ChronicleError, match="do not arrive"):
        run(lambda number: True)


def test_a_host_that_is_down_is_named(tmp_path):
    with pytest.raises(ChronicleError, match="The host h5 does not answer"):
        sockets.borrow(tmp_path / "h5", "127.0.0.1", 0)


def test_a_second_run_at_the_same_time_is_refused(hosts):
    with (
        sockets.borrow(hosts / "h1", "127.0.0.1", 0) as first,
        pytest.raises(ChronicleError, match="another"),
    ):
        sockets.borrow(hosts / "h1", "127.0.0.1", first.getsockname()[1])
