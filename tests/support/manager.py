"""A real manager on loopback, on Ryu or on os-ken, for a test to dial."""

import contextlib
import os
import socket
import subprocess
import sys
import time

from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.openflow.codec import decode

MAIN = "from chronicle_ryu.cli.manager import main; main()"
ENTRIES = {"Ryu": MAIN, "os-ken": f"import sys; sys.modules['ryu'] = None; {MAIN}"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Manager:
    def __init__(self, log):
        self.port, self.api_port, self.log = free_port(), free_port(), log
        self.api = f"127.0.0.1:{self.api_port}"
        self.client = ApiClient(self.api)

    def await_line(self, text):
        deadline = time.monotonic() + 60
        while text not in self.log.read_text():
            assert time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.02)

    @contextlib.contextmanager
    def dial(self, hello):
        """Yields functions that send bytes, and that read a message's bytes."""
        with (
            socket.create_connection(("127.0.0.1", self.port), timeout=10) as switch,
            switch.makefile("rb") as file,
        ):

            def read():
                head = file.read(8)
                return head and head + file.read(int.from_bytes(head[2:4], "big") - 8)

            switch.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            switch.sendall(hello)
            assert decode(read()).versions == {4, 6}
            yield switch.sendall, read


@contextlib.contextmanager
def running_manager(directory, *arguments, framework="Ryu", **environment):
    manager = Manager(directory / "log")
    listen = ["--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={manager.port}"]
    command = [sys.executable, "-c", ENTRIES[framework], *listen, "chronicle_ryu.app", *arguments]
    environment = os.environ | {"CHRONICLE_API": manager.api} | environment
    with (
        manager.log.open("w") as log,
        subprocess.Popen(command, cwd=directory, env=environment, stderr=log) as process,
    ):
        try:
            manager.await_line("Listening")
            yield manager
        finally:
            process.kill()
    assert "Traceback" not in manager.log.read_text()
