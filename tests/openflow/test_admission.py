"""Which switches a manager takes, and what it says of the others."""

import contextlib
import logging
import socket
import sys
import time
from collections import deque
from unittest.mock import Mock

import pytest

from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.lab.system.namespace import Namespace, inside, why_no_namespaces
from chronicle_ryu.lab.system.sandbox import Sandbox
from chronicle_ryu.model.settings import DEFAULT_API
from chronicle_ryu.openflow import admission, peer_log
from tests.support.certificates import make_certificates, switch_context
from tests.support.manager import ENTRIES
from tests.support.needs import needs_program

LAN = "192.0.2.1"
PORTS = 6653, 6633

needs_namespaces = pytest.mark.skipif(
    why_no_namespaces({}) is not None, reason=str(why_no_namespaces({}))
)


@contextlib.contextmanager
def manager_with_a_lan(framework, *flags):
    """Runs the block in the manager's own namespace. Yields a way to read its log."""
    with contextlib.closing(Sandbox()) as sandbox:
        namespace = Namespace(sandbox)
        namespace.ip("address", "add", LAN, "dev", "lo")
        argv = sys.executable, "-c", ENTRIES[framework], *flags, "chronicle_ryu.app"
        state = {"XDG_STATE_HOME": str(sandbox.directory)}
        sandbox.start("manager", namespace.command(*argv), state)
        sandbox.wait_until(lambda: sandbox.log("manager").count("Listening") == 2, "both ports", 60)
        with inside(namespace.path):
            yield lambda: sandbox.log("manager")


def is_greeted(host, port):
    with socket.create_connection((host, port), timeout=30) as switch:
        return switch.recv(8) != b""


@pytest.mark.live
@needs_namespaces
@pytest.mark.parametrize("framework", ENTRIES)
def test_a_switch_from_elsewhere_is_turned_away_and_named_with_the_flag(framework):
    with manager_with_a_lan(framework) as log:
        assert [is_greeted(LAN, port) for port in PORTS] == [False, False]
        assert [is_greeted("127.0.0.1", port) for port in PORTS] == [True, True]
        for lines in ApiClient(DEFAULT_API).status()["warnings"], log().splitlines():
            [line] = (line for line in lines if LAN in line)
            assert "--ofp-listen-host" in line


@pytest.mark.live
@needs_namespaces
@pytest.mark.parametrize("framework", ENTRIES)
def test_the_flag_admits_it_even_when_it_names_every_address(framework):
    with manager_with_a_lan(framework, "--ofp-listen-host", "0.0.0.0"):
        assert [is_greeted(LAN, port) for port in PORTS] == [True, True]


@pytest.mark.live
@needs_namespaces
@needs_program("openssl")
def test_tls_admits_it_with_no_other_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_certificates(tmp_path)
    files = {
        "ctl-privkey": "controller.key",
        "ctl-cert": "controller.pem",
        "ca-certs": "switch-ca.pem",
    }
    with (
        manager_with_a_lan("Ryu", *(f"--{flag}={tmp_path / file}" for flag, file in files.items())),
        socket.create_connection((LAN, PORTS[0]), timeout=30) as plain,
        switch_context().wrap_socket(plain, server_hostname="controller") as switch,
    ):
        assert switch.recv(8)


def test_a_crowd_of_strangers_fills_neither_the_log_nor_the_memory(monkeypatch, caplog):
    monkeypatch.setattr(admission, "_turned_away", {})
    monkeypatch.setattr(peer_log, "_said", deque(maxlen=peer_log._said.maxlen))
    monkeypatch.setattr(time, "monotonic", clock := Mock(return_value=1000))
    caplog.set_level(logging.WARNING)
    serve = admission.only_from_loopback(served := Mock())
    for number in range(2000):
        serve(Mock(), (f"2001:db8::{number:x}", 5000))
    assert (served.call_count, len(caplog.records), len(admission._turned_away)) == (0, 20, 256)
    [warning] = admission.admission_warnings()
    assert "and 249 more" in warning

    clock.return_value += 300
    assert admission.admission_warnings() == []
    serve(Mock(), (LAN, 5000))
    assert LAN in caplog.messages[-1] and LAN in admission.admission_warnings()[0]
