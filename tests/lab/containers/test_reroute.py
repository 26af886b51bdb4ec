"""Traffic on lent sockets, with loopback for the whole network."""

import asyncio
import contextlib
import json
import socket
import threading
from dataclasses import replace
from pathlib import Path

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab.containers import reroute, sockets
from chronicle_ryu.lab.containers.cables import load_layout
from chronicle_ryu.lab.dataplane.packets import read_payload
from chronicle_ryu.lab.layout import lay_out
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


class Controller:
    """Answers as the API does, for flows on the given paths."""

    def __init__(self, paths, waiting_for=(), outcome="done"):
        self.paths, self.waiting_for, self.outcome = paths, waiting_for, outcome
        self.submitted = []

    def status(self):
        return {"ready": not self.waiting_for, "waiting_for": self.waiting_for}

    def flows(self):
        return {"flows": [{"name": name, "path": path} for name, path in self.paths.items()]}

    def submit(self, data, name, scheme):
        self.submitted += json.loads(data)["flows"]
        return {"id": 1}

    def wait(self, number):
        return {"state": self.outcome, "reason": "v2 is gone."}


PAPER = load_layout(Path(__file__).parents[3] / "configs/paper-network.yaml")
RED_MOVED = {"red": ["v1", "v2", "v5"], "green": ["v1", "v2", "v5"]}


def test_only_flows_that_left_their_configured_paths_are_moved_back():
    controller = Controller(RED_MOVED)
    reroute.prepare(controller, PAPER)
    assert controller.submitted == [{"name": "red", "new": ["v1", "v3", "v4", "v5"]}]


def test_flows_that_cannot_be_moved_back_stop_the_run():
    with pytest.raises(ChronicleError, match="could not be moved back: v2 is gone"):
        reroute.prepare(Controller(RED_MOVED, outcome="failed"), PAPER)


def test_a_controller_that_never_gets_ready_says_what_it_lacks(monkeypatch):
    monkeypatch.setattr(reroute, "_START", 0)
    with pytest.raises(ChronicleError, match="waiting for switch v3"):
        reroute.prepare(Controller(RED_MOVED, waiting_for=["switch v3"]), PAPER)
