"""Chronicle and another application in one manager, on Ryu and on os-ken, dialled by a test."""

import time

import pytest

from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect, decode, encode
from chronicle_ryu.openflow.framing import frame
from tests.support.ext340 import Master
from tests.support.manager import ENTRIES, running_manager

pytestmark = pytest.mark.live

NEIGHBOUR = """
import sys
from chronicle_ryu.openflow import framework
from chronicle_ryu.openflow.framework import ofp_event

class Neighbour(framework.App):
    @framework.set_ev_cls([ofp_event.EventOFPPacketIn, ofp_event.EventOFPErrorMsg])
    def seen(self, event):
        kind, dpid = type(event.msg).__name__, event.msg.datapath.id
        print("neighbour saw", kind, "from", dpid, file=sys.stderr, flush=True)
"""


@pytest.fixture(scope="module", params=ENTRIES)
def manager(request, tmp_path_factory):
    directory = tmp_path_factory.mktemp("manager")
    (directory / "neighbour.py").write_text(NEIGHBOUR)
    with running_manager(directory, "neighbour", framework=request.param) as running:
        yield running
    for complaint in ("malformed", "no compatible version"):
        assert complaint not in running.log.read_text()


def bare_hello(version):
    return frame(version, m.Type.HELLO, 0, b"")


def listing(*versions):
    return encode(m.Hello(frozenset(versions)))


@pytest.mark.parametrize(
    ("hello", "version"),
    [
        (bare_hello(4), 4),
        (bare_hello(5), 4),  # Open vSwitch with 1.0 to 1.4
        (bare_hello(6), 6),
        (bare_hello(7), 6),
        (listing(4), 4),
        (listing(1, 4, 5), 4),
        (listing(4, 6), 6),
        (listing(4, 7), 4),
    ],
    ids=lambda value: value.hex() if isinstance(value, bytes) else None,
)
def test_the_highest_common_version_is_used(manager, hello, version):
    with manager.dial(hello) as (_, read):
        assert tuple(read()[:2]) == (version, m.Type.FEATURES_REQUEST)


@pytest.mark.parametrize(
    ("hello", "said"),
    [
        (bare_hello(1), "it offers OpenFlow 1.0, and the controller needs OpenFlow 1.3 or 1.5"),
        (bare_hello(2), "it offers OpenFlow 1.0 or 1.1,"),
        (listing(5), "it offers OpenFlow 1.4,"),
        (frame(4, m.Type.ECHO_REQUEST, 0, b""), "it did not begin with an OpenFlow hello"),
    ],
    ids=["1.0", "1.1", "1.4", "no hello"],
)
def test_a_switch_with_no_common_version_gets_one_line_however_often_it_dials(manager, hello, said):
    for _ in range(2):
        with manager.dial(hello) as (_, read):
            assert decode(read()).code == errors.INCOMPATIBLE
            assert read() == b""
    assert manager.log.read_text().count(said) == 1


def test_an_auxiliary_connection_serves_its_main_one_and_ends_with_it(manager):
    def handshake(send, read, auxiliary):
        send(encode(m.FeaturesReply(0xA0, auxiliary, xid=decode(read()).xid)))

    with manager.dial(bare_hello(6)) as (send_aside, read_aside):
        with manager.dial(bare_hello(6)) as (send, read):
            handshake(send, read, 0)
            send(encode(m.PortsReply((), xid=decode(read()).xid)))
            assert isinstance(decode(read()), m.EchoRequest)  # Chronicle has it
            handshake(send_aside, read_aside, 1)
            send_aside(encode(m.PacketIn(1, bytes(60))) + encode(m.EchoRequest(b"aside")))
            assert decode(read_aside()) == m.EchoReply(b"aside")
            manager.await_line("neighbour saw OFPPacketIn from 160")
        assert read_aside() == b""
    assert "second switch" not in manager.log.read_text()


def test_an_auxiliary_connection_with_no_main_one_is_refused(manager):
    with manager.dial(bare_hello(6)) as (send, read):
        send(encode(m.FeaturesReply(0xA1, 1, xid=decode(read()).xid)))
        assert b"no main one" in decode(read()).data


def test_ext340_is_recognised_despite_lost_requests_and_unasked_replies(manager):
    switch, to_lose = Master(0x340, [1]), {m.FeaturesRequest, m.PortsRequest}
    with manager.dial(bare_hello(4)) as (send, read):
        send(encode(m.PortsReply(()), Dialect.OF13))
        while "its kind is" not in manager.log.read_text():
            request = decode(read(), Dialect.OF13)
            if type(request) in to_lose:
                to_lose.remove(type(request))
                continue
            for answer in switch.handle(request, time.time_ns()):
                if isinstance(answer, m.Message):
                    send(encode(answer, Dialect.OF13))
        send(encode(m.PacketIn(1, bytes(60)), Dialect.OF13))
        manager.await_line("neighbour saw OFPPacketIn from 832")
    assert "its kind is ext340\n" in manager.log.read_text()
    assert "neighbour saw OFPErrorMsg" not in manager.log.read_text()  # of the refused discards
