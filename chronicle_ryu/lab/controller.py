"""The real controller: `ryu-manager chronicle_ryu.app`, by default on free loopback ports."""

import contextlib
import os
import re
import signal
import socket
from pathlib import Path

from chronicle_ryu.config import dump_scenario
from chronicle_ryu.controller.http.address import split_address
from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.lab.system.sandbox import Process, Sandbox, program
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.scenario import Scenario

LOOPBACK = "127.0.0.1"
_TROUBLE = re.compile(r"Traceback|\b(ERROR|CRITICAL)\b")
_RELOAD = re.compile(r": (reloaded|the configuration was not reloaded:) ")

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


class ControllerProcess:
    """The `ryu-manager` process of a lab, with its configuration, log and API client.

    Given a `checkout`, it runs the code in that folder.
    """

    def __init__(
        self,
        sandbox: Sandbox,
        configuration: Scenario | Path,
        api: str | None = None,
        checkout: Path | None = None,
    ) -> None:
        # Whoever has the address would answer in this controller's place.
        if api and (reason := why_not_free(api)):
            raise InputError(
                f"The lab's controller cannot listen at {api}: {reason}. "
                "Give another address with --api."
            )
        self.openflow_port, api_port = _free_ports(2)
        self.api = api or f"{LOOPBACK}:{api_port}"
        self.client = ApiClient(self.api)
        if isinstance(configuration, Path):
            self.configuration = configuration.absolute()
        else:
            self.configuration = sandbox.directory / "controller.yaml"
            self.configuration.write_text(dump_scenario(configuration), encoding="utf-8")
        self._logging = sandbox.directory / "logging.conf"
        self._logging.write_text(_LOGGING)
        self._sandbox = sandbox
        self._checkout = checkout
        self._process: Process | None = None

    def start(self) -> None:
        """Start it, unless it runs. It comes back on the same ports, and adds to the same log."""
        if self._process is None:
            argv = [
                *(program("ryu-manager"), "--log-config-file", str(self._logging)),
                *("--ofp-listen-host", LOOPBACK, "--ofp-tcp-listen-port", str(self.openflow_port)),
                "chronicle_ryu.app",
            ]
            env = {
                "CHRONICLE_CONFIG": str(self.configuration),
                "CHRONICLE_API": self.api,
                "CHRONICLE_JOURNAL": str(self._sandbox.directory / "journal.sqlite"),
            }
            if self._checkout:
                env["PYTHONPATH"] = str(self._checkout.absolute())
            self._process = self._sandbox.start("controller", argv, env)

    def stop(self) -> None:
        """Kill it, without warning."""
        if self._process is not None:
            self._sandbox.stop(self._process)
            self._process = None

    def reload(self) -> None:
        """Send SIGHUP, and wait for the controller's verdict on its configuration."""
        seen = len(self.log())
        os.kill(self.pid, signal.SIGHUP)
        self._sandbox.wait_until(lambda: bool(_RELOAD.search(self.log(), seen)), "the reload", 60)
        for warning in self.client.status()["warnings"]:
            if warning.startswith("the configuration was not reloaded"):
                raise InputError(warning.replace("the", "The", 1))

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    @property
    def planner_pids(self) -> list[int]:
        """The processes that plan, among the controller's children."""
        found = []
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                is_child = int(stat.read_bytes().rpartition(b")")[2].split()[1]) == self.pid
                if is_child and b"runtime.worker" in stat.with_name("cmdline").read_bytes():
                    found.append(int(stat.parent.name))
        return sorted(found)

    def listening(self) -> bool:
        try:
            socket.create_connection(split_address(self.api)).close()
        except OSError:
            return False
        return True

    def log(self) -> str:
        return self._sandbox.log("controller")

    def errors(self) -> list[str]:
        """The lines of the log that report an error or begin a traceback."""
        return [line for line in self.log().splitlines() if _TROUBLE.search(line)]


def why_not_free(api: str) -> str | None:
    host, port = split_address(api)
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((host, port))
    except (OSError, TypeError) as error:  # TypeError is for a name that cannot be encoded
        return str(getattr(error, "strerror", error)).lower()
    return None


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]
