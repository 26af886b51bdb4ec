"""`ryu-manager` as a process, on Ryu and on os-ken, running a small application."""

import os
import signal
import socket
import ssl
import subprocess
import sys

import pytest

from tests.support.needs import needs_program

pytestmark = pytest.mark.live

APP = """
import os
from chronicle_ryu.model import errors
from chronicle_ryu.openflow import framework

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
        (["--ctl-cert=absent", "--ctl-privkey=absent"], {}, "cannot set up TLS: No such file"),
    ],
)
def test_bad_usage_gets_one_line(manager, flags, changes, cause):
    status, _, errors = outcome(manager(*flags, **changes))
    [line] = errors.splitlines()
    assert status == 2
    assert cause in line


@needs_program("openssl")
def test_tls_serves_more_than_one_switch(manager, port, tmp_path):
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key -out cert"
    subprocess.run(["openssl", *request.split()], cwd=tmp_path, check=True, capture_output=True)
    process = manager(
        f"--ofp-ssl-listen-port={port}", "--ctl-cert=cert", "--ctl-privkey=key", "--ca-certs=cert"
    )
    assert process.stderr.readline().startswith("Listening")

    def first_message(context):
        with (
            socket.create_connection(("127.0.0.1", port), timeout=30) as connection,
            context.wrap_socket(connection, server_hostname="localhost") as switch,
        ):
            return switch.recv(8)

    context = ssl.create_default_context(cafile=tmp_path / "cert")
    with pytest.raises((ssl.SSLError, ConnectionError)):
        first_message(context)  # It has no certificate yet.
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    assert [first_message(context)[1] for _ in range(2)] == [HELLO, HELLO]
