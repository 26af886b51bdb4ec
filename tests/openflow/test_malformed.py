"""A real manager, on Ryu and on os-ken, dialled by peers that do not speak OpenFlow well."""

import contextlib
import itertools
import random
import socket
import threading
import time

import pytest

from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect, decode, encode
from chronicle_ryu.openflow.framing import HEADER, frame
from tests.support.ext340 import Master
from tests.support.manager import ENTRIES, running_manager
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

# It listens for everything, so that the framework's parser is given everything.
NEIGHBOUR = """
import sys
from chronicle_ryu.openflow import framework

class Neighbour(framework.App):
    @framework.set_ev_cls(list(framework.ofp_event._OFP_MSG_EVENTS.values()))
    def seen(self, event):
        if type(event.msg).__name__ == "OFPFlowStatsReply" and len(event.msg.body) > 100:
            print("neighbour saw", len(event.msg.body), "rules", file=sys.stderr, flush=True)
"""
DPIDS = itertools.count(0x100)
PORT = m.Port(1, "p1", True, 10**9)
SAMPLES = [
    m.Error(m.ErrorCode(0, 0), b"\xff" * 12),
    m.Error(m.ErrorCode(1, 1), bytes(12)),
    m.Error(m.ErrorCode(0xFFFF, 1), bytes(16)),
    m.PortStatus(PORT, False),
    m.PacketIn(1, bytes(20)),
    m.PortsReply((PORT,), True),
    m.RulesReply((m.CountedRule(m.Rule((), (m.Output(1),)), 1, 1),), False),
    m.BundleControl(1, m.BundleStep.COMMIT, m.BundleFlag.TIME, 5),
]


def be_a_good_switch(manager, stop):
    switch = Master(0x340, [1])
    with manager.dial(frame(4, m.Type.HELLO, 0, b"")) as (send, read):
        while not stop.is_set() and (request := read()):
            for answer in switch.handle(decode(request, Dialect.OF13), time.time_ns()):
                if isinstance(answer, m.Message):
                    send(encode(answer, Dialect.OF13))


@pytest.fixture(scope="module", params=ENTRIES)
def manager(request, tmp_path_factory):
    """It has a good switch too, which must stay connected throughout."""
    directory, stop = tmp_path_factory.mktemp("manager"), threading.Event()
    (directory / "neighbour.py").write_text(NEIGHBOUR)
    with running_manager(directory, "neighbour", framework=request.param) as running:
        running.silent = socket.create_connection(("127.0.0.1", running.port), timeout=30)
        good = threading.Thread(target=be_a_good_switch, args=(running, stop))
        good.start()
        try:
            running.await_line("its kind is")
            yield running
            assert [switch["connected"] for switch in running.client.status()["switches"]] == [True]
            assert "disconnected" not in running.log.read_text()
        finally:
            stop.set()
            good.join()
            running.silent.close()


@pytest.fixture(autouse=True)
def few_lines(manager):
    before = len(manager.log.read_text())
    yield
    written = manager.log.read_text()[before:]
    assert "Traceback" not in written
    assert written.count("\n") <= 25 and len(written) < 6000


@contextlib.contextmanager
def peer(manager, dialect, stage):
    """Goes as far as a stage of the handshake. Yields `send` and `read`."""
    with manager.dial(frame(dialect.version, m.Type.HELLO, 0, b"")) as (send, read):
        assert read()[1] == m.Type.FEATURES_REQUEST
        if stage != "hello":
            send(encode(m.FeaturesReply(next(DPIDS)), dialect))
            assert read()[1] in (m.Type.MULTIPART_REQUEST, m.Type.FEATURES_REQUEST)
        if stage == "ready":
            send(encode(m.PortsReply(()), dialect))
        yield send, read


def is_answered(send, read, dialect):
    """Whether an echo is. The other outcome is a hang-up; a hang times out."""
    with contextlib.suppress(ConnectionError):
        send(encode(m.EchoRequest(b"still there?"), dialect))
        while answer := read():
            if answer.endswith(b"still there?"):
                return True
    return False


def damaged(dialect):
    """Well-framed messages of every type, with bodies that are cut short, empty or noise."""
    noise = random.Random(dialect.version)
    for sample in SAMPLES:
        data = encode(sample, dialect)
        body = data[HEADER.size :]
        for size in range(len(body) + 1):
            yield data[1], body[:size]
            yield data[1], body[:size] + bytes(2) + body[size + 2 :]  # some are lengths
    for size in (0, 1, 4, 12, 72):
        for filling in (bytes(size), b"\xff" * size, noise.randbytes(size)):
            yield from ((kind, filling) for kind in (*range(37), 255))
            for part in (*range(21), 0xFFFF):
                yield m.Type.MULTIPART_REPLY, part.to_bytes(2, "big") + b"\0\1\0\0\0\0" + filling


@pytest.mark.parametrize("stage", ["hello", "features", "ready"])
@pytest.mark.parametrize("dialect", Dialect)
def test_a_damaged_body_of_any_type_is_ignored(manager, dialect, stage):
    messages = [frame(dialect.version, kind, 1, body) for kind, body in damaged(dialect)]
    if stage == "hello":  # nearly any body will do for these, which would end this stage
        messages = [data for data in messages if data[1] != m.Type.FEATURES_REPLY or len(data) < 32]
    with peer(manager, dialect, stage) as (send, read):
        send(b"".join(messages))
        assert is_answered(send, read, dialect)


@pytest.mark.parametrize("stage", ["hello", "ready"])
@pytest.mark.parametrize("length", [0, 7])
def test_a_length_shorter_than_the_header_ends_the_connection(manager, stage, length):
    with peer(manager, Dialect.OF15, stage) as (send, read):
        send(HEADER.pack(6, m.Type.ECHO_REQUEST, length, 1))
        assert not is_answered(send, read, Dialect.OF15)


def test_the_longest_message_with_an_element_of_no_length_hangs_nothing(manager):
    with peer(manager, Dialect.OF13, "hello") as (send, read):
        send(frame(4, m.Type.HELLO, 1, bytes(65_000)))
        assert is_answered(send, read, Dialect.OF13)


def test_a_long_reply_still_reaches_another_application(manager):
    reply = m.RulesReply((m.CountedRule(m.Rule((), (m.Output(1),) * 2), 1, 1),) * 600, False)
    with peer(manager, Dialect.OF13, "ready") as (send, _):
        send(encode(reply, Dialect.OF13))
        manager.await_line("neighbour saw 600 rules")


def test_garbage_in_place_of_a_hello_cannot_fill_the_log(manager):
    noise = random.Random(1)
    hellos = [b"GET / HTTP/1.1\r\n\r\n", bytes(64), *(noise.randbytes(200) for _ in range(40))]
    hellos += (
        frame(4, 0, 0, element) for element in (bytes(8), b"\0\1\0\0", b"\0\1\xff\xff", b"1")
    )
    hellos += (encode(m.Hello(frozenset(noise.sample(range(7, 255), 200)))) for _ in range(100))
    for hello in hellos:
        with socket.create_connection(("127.0.0.1", manager.port), timeout=10) as stranger:
            stranger.sendall(hello)
            with contextlib.suppress(OSError):
                stranger.shutdown(socket.SHUT_WR)
            read_to_the_end(stranger)


def read_to_the_end(connection):
    with contextlib.suppress(ConnectionError):
        while connection.recv(1 << 16):
            pass


def test_a_peer_that_never_reads_blocks_only_itself_and_is_hung_up_on(manager):
    echo = encode(m.EchoRequest(bytes(60_000)))
    with peer(manager, Dialect.OF15, "ready") as (send, _):

        def is_cut_off():
            try:
                for _ in range(100):
                    send(echo)
            except ConnectionError:
                return True
            assert manager.client.status()["switches"][0]["connected"]
            return False

        wait_until(is_cut_off, timeout=30)


def test_a_peer_that_never_says_hello_is_hung_up_on(manager):
    read_to_the_end(manager.silent)  # it dialled when the manager started
