import contextlib
import os
import socket

import pytest

from chronicle_ryu.controller.http.tcp_peers import tcp_peer_uid
from chronicle_ryu.lab.controller import why_not_free
from tests.support.manager import free_port
from tests.support.users import NOBODY, acting_as

IS_ROOT = os.geteuid() == 0
CALLER = NOBODY if IS_ROOT else os.geteuid()
MAPPED = "::ffff:127.0.0.1"


def unbound(host):
    if ":" in host and why_not_free(f"[::1]:{free_port()}"):
        pytest.skip("needs IPv6")
    return socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)


@contextlib.contextmanager
def connected(listening="127.0.0.1", dialled="127.0.0.1"):
    """The caller's socket, and the two ends as the server sees them."""
    with acting_as(CALLER) if IS_ROOT else contextlib.nullcontext():
        caller = unbound(dialled)
    with caller, unbound(listening) as server:
        server.bind((listening, 0))
        server.listen()
        caller.connect((dialled, server.getsockname()[1]))
        accepted, peer = server.accept()
        with accepted:
            yield caller, (peer[:2], accepted.getsockname()[:2])


@pytest.mark.parametrize(
    ("listening", "dialled"),
    [
        ("127.0.0.1", "127.0.0.1"),
        ("127.0.0.9", "127.0.0.9"),
        ("::1", "::1"),
        ("127.0.0.1", MAPPED),
        (MAPPED, "127.0.0.1"),
        (MAPPED, MAPPED),
    ],
)
def test_the_caller_is_known_on_every_kind_of_loopback(listening, dialled):
    with connected(listening, dialled) as (caller, ends):
        assert tcp_peer_uid(*ends) == CALLER
        caller.shutdown(socket.SHUT_WR)
        assert tcp_peer_uid(*ends) == CALLER


def test_a_caller_that_has_hung_up_is_not_taken_for_root():
    with connected() as (caller, ends):
        caller.close()
        assert tcp_peer_uid(*ends) is None


def test_a_listener_on_the_callers_port_is_not_taken_for_the_caller():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = listener.getsockname()
        assert tcp_peer_uid(address, ("127.0.0.1", 1)) is None
    assert tcp_peer_uid(address, ("127.0.0.1", 1)) is None
