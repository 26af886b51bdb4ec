"""The API of a real manager, on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import time

import pytest

from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.lab.system.namespace import why_no_namespaces
from chronicle_ryu.lab.system.sandbox import program
from tests.support.manager import MAIN, running_manager

pytestmark = pytest.mark.live

TOKEN = "c0ffee-for-this-test"
BEARER = f"Authorization: Bearer {TOKEN}"


@pytest.fixture(scope="module")
def manager(tmp_path_factory):
    directory = tmp_path_factory.mktemp("manager")
    with running_manager(directory, "--verbose", CHRONICLE_TOKEN=TOKEN) as running:
        yield running
    assert TOKEN not in running.log.read_text()


@contextlib.contextmanager
def request(manager, line, *headers, body=b""):
    with socket.create_connection(("127.0.0.1", manager.api_port), timeout=30) as connection:
        connection.sendall("\r\n".join([line, "Host: localhost", *headers, "", ""]).encode() + body)
        yield connection


def status_of(connection):
    with connection.makefile("rb") as answer:
        return int(answer.readline().split()[1])


def post(manager, *headers, body=b""):
    return request(manager, "POST /v1/reroutes HTTP/1.1", *headers, body=body)


def reroutes(manager, monkeypatch):
    monkeypatch.setenv("CHRONICLE_TOKEN", TOKEN)
    return ApiClient(manager.api).history()["reroutes"]


@pytest.mark.parametrize(("token", "admitted"), [(TOKEN, True), ("", False), (f"{TOKEN}x", False)])
def test_a_command_needs_the_token(manager, token, admitted):
    result = subprocess.run(
        [program("chronicle"), "status", "--api", manager.api],
        env=os.environ | {"CHRONICLE_TOKEN": token},
        capture_output=True,
        text=True,
    )
    assert (result.returncode == 0) is admitted
    assert ("CHRONICLE_TOKEN" in result.stderr) is not admitted
    assert TOKEN not in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("line", "headers", "status"),
    [
        (f"GET /v1/status?token={TOKEN} HTTP/1.1", [], 401),
        ("GET /v1/status HTTP/1.1", [f"{BEARER}é"], 401),
        ("GET /v1/status HTTP/1.1", [BEARER, "Origin: http://elsewhere.example"], 403),
        (f"GET /v1/status {BEARER} HTTP/1.1", [], 400),
        ("POST /v1/reroutes HTTP/1.1", [BEARER, "Content-Length: many"], 400),
        ("POST /v1/reroutes HTTP/1.1", [BEARER, "Content-Length: -1"], 400),
        ("POST /v1/reroutes HTTP/1.1", [BEARER, "Content-Length: 64000001"], 413),
        ("POST /v1/reroutes HTTP/1.1", [BEARER, "Transfer-Encoding: chunked", "", "zz"], 400),
        (f"GET /v1/reroutes/{10**30} HTTP/1.1", [BEARER], 404),
    ],
)
def test_a_bad_request_is_refused_and_its_token_is_not_logged(manager, line, headers, status):
    with request(manager, line, *headers) as connection:
        assert status_of(connection) == status
    assert TOKEN not in manager.log.read_text()


def test_a_body_of_unknown_length_is_refused_past_the_limit(manager):
    with post(manager, BEARER, "Transfer-Encoding: chunked") as connection:
        connection.sendall(b"%x\r\n%s\r\n0\r\n\r\n" % (64_000_001, b"#" * 64_000_001))
        assert status_of(connection) == 413


@pytest.mark.parametrize(
    ("header", "body"),
    [
        ("Content-Length: 99", b"flows: []"),
        ("Transfer-Encoding: chunked", b"9\r\nflows: []\r\n"),
        ("Transfer-Encoding: chunked", b"99\r\nflows: []"),
    ],
)
def test_half_a_body_is_never_run(manager, monkeypatch, header, body):
    with post(manager, BEARER, header, body=body) as connection:
        connection.shutdown(socket.SHUT_WR)
        assert status_of(connection) == 400
    assert reroutes(manager, monkeypatch) == []


def test_clients_that_stall_are_dropped_and_keep_nobody_waiting(manager, monkeypatch):
    with (
        post(manager, BEARER, "Content-Length: 99", body=b"flows: []") as in_body,
        post(manager, "Content-Length: 99") as unknown,
        socket.create_connection(("127.0.0.1", manager.api_port), timeout=30) as in_head,
    ):
        in_head.sendall(f"GET /v1/status HTTP/1.1\r\n{BEARER}".encode())
        began = time.monotonic()
        assert reroutes(manager, monkeypatch) == []
        assert time.monotonic() - began < 9  # so it was served before they were dropped
        for connection in in_body, unknown, in_head:
            while connection.recv(4096):
                pass
    assert reroutes(manager, monkeypatch) == []


def test_more_dripping_clients_than_there_are_places_keep_nobody_out(manager, monkeypatch):
    with contextlib.ExitStack() as stack:
        address = "127.0.0.1", manager.api_port
        drips = [stack.enter_context(socket.create_connection(address, 5)) for _ in range(200)]
        for byte in b"GET":
            for connection in drips:
                with contextlib.suppress(ConnectionError):
                    connection.send(bytes([byte]))
            assert reroutes(manager, monkeypatch) == []
        drips[-1].sendall(f" /v1/status HTTP/1.1\r\nHost: localhost\r\n{BEARER}\r\n\r\n".encode())
        assert status_of(drips[-1]) == 200  # so the others were served before it timed out


def test_a_body_in_chunks_is_read_whole(tmp_path):
    chunks = b"4\r\nflaw\r\n5\r\ns: []\r\n0\r\n\r\n"
    with (
        running_manager(tmp_path) as manager,
        post(manager, "Transfer-Encoding: chunked", body=chunks) as connection,
    ):
        assert status_of(connection) == 202
        assert "flaws" in manager.client.wait(1)["reason"]


@pytest.mark.skipif(why_no_namespaces({}) is not None, reason=str(why_no_namespaces({})))
def test_without_a_token_it_will_not_listen_beyond_loopback():
    # In a namespace of its own, so that a failure would expose nothing.
    result = subprocess.run(
        [program("unshare"), "--net", sys.executable, "-c", MAIN, "chronicle_ryu.app"],
        env=os.environ | {"CHRONICLE_API": "0.0.0.0:8733", "CHRONICLE_TOKEN": ""},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert result.returncode == 2
    assert "only with a token" in result.stderr and "Traceback" not in result.stderr
