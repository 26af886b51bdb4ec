"""`ryu-manager` as a process, on Ryu and on os-ken, running a small application."""

import contextlib
import os
import signal
import socket
import ssl
import subprocess
import sys

import pytest

from tests.support.certificates import make_certificates, switch_context
from tests.support.needs import needs_program

pytestmark = pytest.mark.live

APP = """
import os
from chronicle_ryu.model import errors
from chronicle_ryu.openflow import framework, tls_server

tls_server._HANDSHAKE_SECONDS = int(os.environ.get("HANDSHAKE_SECONDS", 600))

class Small(framework.App):
    def start(self):
        if "RAISE" in os.environ:
            raise getattr(errors, os.environ["RAISE"])("this will not do")
        self.resource = "stopped"
        super().start()

    def stop(self):
        print(self.resource)
        super().stop()

    @framework.set_ev_cls(framework.ofp_event.EventOFPStateChange, framework.MAIN_DISPATCHER)
    def connected(self, event):
        pass
"""
WITHOUT_RYU = (
    "import sys; sys.modules['ryu'] = None; from chronicle_ryu.cli.manager import main; main()"
)
HELLO = 0
OPENFLOW_HELLO = b"\x06\0\0\x08\0\0\0\0"


@pytest.fixture(params=["Ryu", "os-ken"])
def framework(request):
    return request.param


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def manager(framework, port, tmp_path):
    (tmp_path / "small.py").write_text(APP)
    entry = ["-m", "chronicle_ryu.cli.manager"] if framework == "Ryu" else ["-c", WITHOUT_RYU]
    started = []

    def start(*flags, app="small", port=port, **environment):
        listen = ["--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={port}"]
        # eventlet holds back a warning when it sees pytest's variable.
        inherited = {k: v for k, v in os.environ.items() if k != "PYTEST_CURRENT_TEST"}
        process = subprocess.Popen(
            [sys.executable, *entry, *listen, *flags, app],
            cwd=tmp_path,
            env=inherited | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with process:
            process.kill()


def outcome(process):
    output, errors = process.communicate(timeout=60)
    return process.returncode, output, errors


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_it_listens_and_a_signal_stops_the_app_without_a_word(manager, framework, port, number):
    process = manager()
    first_line = process.stderr.readline()
    assert first_line.startswith(f"Listening for switches on 127.0.0.1:{port} ({framework} ")
    with socket.create_connection(("127.0.0.1", port), timeout=30) as switch:
        assert switch.recv(8)[1] == HELLO
        process.send_signal(number)
        assert outcome(process) == (0, "stopped\n", "")


def test_it_starts_quietly_without_cached_bytecode(manager, tmp_path):
    process = manager(PYTHONPYCACHEPREFIX=str(tmp_path / "empty"))
    assert process.stderr.readline().startswith("Listening")


@pytest.mark.parametrize(("error", "status"), [("InputError", 2), ("ChronicleError", 1)])
def test_an_error_at_start_prints_only_its_message(manager, error, status):
    assert outcome(manager(RAISE=error)) == (status, "", "this will not do\n")


def test_a_second_controller_does_not_share_the_first_ones_port(manager, port):
    assert manager().stderr.readline().startswith("Listening")
    status, output, errors = outcome(manager())
    assert (status, output) == (1, "stopped\n")
    [line] = errors.splitlines()
    assert f"127.0.0.1:{port}: Address already in use" in line


@pytest.mark.parametrize(
    ("flags", "changes", "cause"),
    [
        ([], {"port": 70000}, "give a port from 1 to 65535"),
        ([], {"app": "no_such_app"}, "No module named 'no_such_app'"),
        (["--ctl-cert=a", "--ctl-privkey=b", "--ca-certs=c"], {}, "set up TLS: No such file"),
        (["--ctl-cert=a", "--ctl-privkey=b"], {}, "any peer could connect as a switch"),
        (["--ctl-cert=absent"], {}, "give --ctl-privkey and --ca-certs too"),
        (["--ca-certs=absent"], {}, "give --ctl-privkey and --ctl-cert too"),
    ],
)
def test_bad_usage_gets_one_line(manager, flags, changes, cause):
    status, _, errors = outcome(manager(*flags, **changes))
    [line] = errors.splitlines()
    assert status == 2
    assert cause in line


@pytest.fixture
def secure_manager(manager, port, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_certificates(tmp_path)

    def start(*flags, key="controller.key", **environment):
        files = f"--ctl-privkey={key}", "--ctl-cert=controller.pem", "--ca-certs=switch-ca.pem"
        return manager(f"--ofp-ssl-listen-port={port}", *files, *flags, **environment)

    return start


def dial(port, context=None):
    plain = socket.create_connection(("127.0.0.1", port), timeout=30)
    return context.wrap_socket(plain, server_hostname="controller") if context else plain


def read_to_the_end(peer):
    with contextlib.suppress(ssl.SSLError, ConnectionError):
        while peer.recv(4096):
            pass


@needs_program("openssl")
def test_tls_serves_every_switch_and_each_bad_peer_gets_one_line(secure_manager, port):
    process = secure_manager()
    assert process.stderr.readline().endswith(", TLS)\n")
    refused = {
        "it sent no certificate": switch_context(None),
        "not signed by the CA that we trust": switch_context("controller.pem", "controller.key"),
        "certificate has expired": switch_context("expired.pem"),
    }
    with dial(port):  # This one stalls throughout.
        for context in [*refused.values()] * 2:
            with pytest.raises(ssl.SSLError, match="ALERT"), dial(port, context) as peer:
                peer.recv(8)
        with dial(port) as peer:
            peer.sendall(OPENFLOW_HELLO)
            read_to_the_end(peer)
        with dial(port, switch_context()) as first, dial(port, switch_context()) as second:
            assert [first.recv(8)[1], second.recv(8)[1]] == [HELLO, HELLO]
            os.write(first.fileno(), b"\x17\x03\x03\x00\x20" + bytes(32))  # a damaged record
            read_to_the_end(first)
        with dial(port, switch_context()) as third:
            assert third.recv(8)[1] == HELLO
        process.terminate()
        status, _, errors = outcome(process)
    reasons = [*refused, "it does not speak TLS", "Lost the TLS session"]
    assert (status, len(errors.splitlines())) == (0, len(reasons)), errors
    assert all(reason in errors for reason in reasons), errors


@needs_program("openssl")
def test_a_stalled_handshake_is_ended(secure_manager, port):
    process = secure_manager(HANDSHAKE_SECONDS="1")
    assert process.stderr.readline().startswith("Listening")
    with dial(port) as peer:
        assert peer.recv(8) == b""
    process.terminate()
    line = "No TLS session with 127.0.0.1: it did not finish the handshake in 1 s.\n"
    assert outcome(process) == (0, "stopped\n", line)


@needs_program("openssl")
def test_a_session_that_the_controller_ends_leaves_no_traceback(secure_manager, port, tmp_path):
    impatient = "[DEFAULT]\nmaximum_unreplied_echo_requests=1\necho_request_interval=0.1\n"
    (tmp_path / "impatient.conf").write_text(impatient)
    process = secure_manager("--config-file=impatient.conf")
    assert process.stderr.readline().startswith("Listening")
    with dial(port, switch_context()) as switch:
        read_to_the_end(switch)
    with dial(port, switch_context()) as switch:
        assert switch.recv(8)[1] == HELLO
    process.terminate()
    assert outcome(process) == (0, "stopped\n", "")


@needs_program("openssl")
@pytest.mark.parametrize(("key", "cause"), [("s1.key", "not belong"), ("locked.key", "passphrase")])
def test_an_unusable_key_gets_one_line(secure_manager, key, cause):
    status, _, errors = outcome(secure_manager(key=key))
    [line] = errors.splitlines()
    assert (status, cause in line, f"--ctl-privkey {key}" in line) == (2, True, True)
