"""The real controller: `ryu-manager chronicle_ryu.app`, listening on free loopback ports."""

import contextlib
import re
import socket

from chronicle_ryu.config import dump_scenario
from chronicle_ryu.controller.client import Client
from chronicle_ryu.lab.sandbox import Process, Sandbox, program
from chronicle_ryu.model.scenario import Scenario

LOOPBACK = "127.0.0.1"
_TROUBLE = re.compile(r"Traceback|\b(ERROR|CRITICAL)\b")

# Ryu's default format leaves out the level, and so would hide errors from `errors`.
_LOGGING = """
[loggers]
keys = root
[handlers]
keys = stderr
[formatters]
keys = levelled
[logger_root]
level = INFO
handlers = stderr
[handler_stderr]
class = StreamHandler
formatter = levelled
[formatter_levelled]
format = %(asctime)s %(levelname)s %(name)s: %(message)s
"""


class Controller:
    def __init__(self, sandbox: Sandbox, configuration: Scenario) -> None:
        self.openflow_port, self._api_port = _free_ports(2)
        self.api = f"{LOOPBACK}:{self._api_port}"
        self.client = Client(self.api)
        self.configuration = sandbox.directory / "controller.yaml"
        self.configuration.write_text(dump_scenario(configuration), encoding="utf-8")
        self._logging = sandbox.directory / "logging.conf"
        self._logging.write_text(_LOGGING)
        self._sandbox = sandbox
        self._process: Process | None = None

    def start(self) -> None:
        """Start it, unless it runs. It comes back on the same ports, and adds to the same log."""
        if self._process is None:
            argv = [
                *(program("ryu-manager"), "--log-config-file", str(self._logging)),
                *("--ofp-listen-host", LOOPBACK, "--ofp-tcp-listen-port", str(self.openflow_port)),
                "chronicle_ryu.app",
            ]
            env = {"CHRONICLE_CONFIG": str(self.configuration), "CHRONICLE_API": self.api}
            self._process = self._sandbox.start("controller", argv, env)

    def stop(self) -> None:
        """Kill it, without warning."""
        if self._process is not None:
            self._sandbox.stop(self._process)
            self._process = None

    def listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self._api_port)) == 0

    def log(self) -> str:
        return self._sandbox.log("controller")

    def errors(self) -> list[str]:
        """The lines of the log that report an error or begin a traceback."""
        return [line for line in self.log().splitlines() if _TROUBLE.search(line)]


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]
