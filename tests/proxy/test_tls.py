"""The proxy's TLS, with the test as both switch and controller."""

import contextlib
import logging
import socket
import ssl
import subprocess
import time

import pytest

from chronicle_ryu.lab.system.sandbox import program
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.proxy import connection
from chronicle_ryu.proxy.server import run_proxy
from chronicle_ryu.proxy.tls import load_credentials
from tests.proxy.test_connection import GROUP_MOD, commit, configure, join, pass_barrier
from tests.support.certificates import controller_context, make_certificates
from tests.support.needs import needs_program
from tests.support.peer import Peer, in_background

pytestmark = [pytest.mark.live, needs_program("openssl")]


class Controller(Peer):
    def __init__(self, context):
        super().__init__()
        self._listener = context.wrap_socket(
            self._listener, server_side=True, do_handshake_on_connect=False
        )
        self._listener.listen()

    def fail(self, stall):
        """Take one connection, and keep it until the proxy gives it up."""
        with self._listener.accept()[0] as peer:
            peer.settimeout(20)
            if not stall:
                with pytest.raises(ssl.SSLError):
                    peer.do_handshake()
            with contextlib.suppress(ConnectionError), socket.socket(fileno=peer.detach()) as raw:
                raw.settimeout(20)
                while raw.recv(4096):
                    pass


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("chronicle_ryu.proxy.server.NUDGE_SECONDS", 3600)
    make_certificates(tmp_path)


@contextlib.contextmanager
def proxied(context, name=None):
    credentials = load_credentials("s1.key", "s1.pem", "controller-ca.pem", name)
    with Peer() as switch, Controller(context) as controller:
        address = f"ssl:127.0.0.1:{controller.port}"
        with in_background(run_proxy(switch.address, address, credentials=credentials)):
            configure(switch)
            yield switch, controller


@pytest.mark.parametrize("name", [None, "controller"])
def test_a_commit_outlives_its_session_and_the_proxy_dials_again(name):
    with proxied(controller_context(), name) as (switch, controller):
        join(switch, controller)
        at = time.time_ns() + 200 * MILLISECOND
        controller.send(m.BundleAdd(1, GROUP_MOD, xid=5), commit(at))
        assert [type(switch.read()), type(switch.read())] == [m.BundleControl, m.BundleAdd]
        pass_barrier(switch)
        controller.hang_up()
        assert switch.read().step == m.BundleStep.COMMIT  # while the next handshake is stalled
        assert time.time_ns() >= at
        pass_barrier(switch)
        join(switch, controller)
        large = m.EchoRequest(bytes(60_000), xid=3)  # several TLS records
        controller.send(large)
        assert switch.read() == large
        switch.send(m.EchoReply(large.data, xid=3))
        assert controller.read() == m.EchoReply(large.data, xid=3)


def test_a_slow_controller_loses_packet_ins_and_nothing_else():
    with proxied(controller_context()) as (switch, controller):
        join(switch, controller)
        flood, last = [m.PacketIn(1, bytes(60_000))] * 400, m.PortStatus(m.Port(1))
        assert switch.ask(*flood, last, m.EchoRequest()) == m.EchoReply()
        assert 0 < sum(1 for _ in iter(controller.read, last)) < len(flood)


@pytest.mark.parametrize(
    ("files_used", "name", "reason"),
    [
        ({"name": "s1"}, None, "its certificate is not signed by the CA that we trust"),
        ({}, "another", "not valid for 'another'"),
        ({"ca": "controller-ca.pem"}, None, "it does not trust our certificate"),
        ({}, None, "it stalled in the TLS handshake"),
    ],
)
def test_a_failed_handshake_is_logged_once(files_used, name, reason, caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    if stall := "stalled" in reason:
        monkeypatch.setattr(connection, "_GREETING_SECONDS", 1)
    with proxied(controller_context(**files_used), name) as (_, controller):
        controller.fail(stall)
        controller.fail(stall)
    [line] = [line for line in caplog.messages if "controller" in line]
    assert reason in line


@pytest.mark.parametrize(
    ("scheme", "options", "error"),
    [
        ("ssl", "", "needs --private-key, --certificate and --ca-cert"),
        ("ssl", "-p s1.key -c s1.pem", "give --ca-cert too"),
        ("tcp", "-p s1.key -c s1.pem -C controller-ca.pem", "would not be encrypted"),
        ("ssl", "-p s1.key -c s1.pem -C absent", "No such file or directory (--ca-cert absent)"),
        ("ssl", "-p s1.key -c s1.pem -C s1.key", "no certificate in PEM form (--ca-cert s1.key)"),
        ("ssl", "-p s1.pem -c s1.key -C s1.pem", "PEM form (--certificate s1.key)"),
        ("ssl", "-p s1.pem -c s1.pem -C s1.pem", "no private key"),
        ("ssl", "-p controller.key -c s1.pem -C s1.pem", "does not belong to the certificate"),
        ("ssl", "-p locked.key -c s1.pem -C s1.pem", "has a passphrase"),
        ("ssl", "-p s1.key -c s1.pem -C s1.pem --controller-name=.", "no host name"),
    ],
)
def test_bad_options_get_one_line(scheme, options, error):
    with Peer() as peer:
        ends = f"--switch={peer.address}", f"--controller={scheme}:127.0.0.1:{peer.port}"
        command = [program("chronicle"), "proxy", *ends, *options.split()]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    [line] = result.stderr.splitlines()
    assert result.returncode == 2
    assert error in line
