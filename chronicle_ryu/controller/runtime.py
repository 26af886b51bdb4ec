"""The controller's I/O, on eventlet: its clock, its connections, its planner and its API."""

import contextlib
import logging
import os
import random
import sys
import time
from ipaddress import ip_address
from typing import Any, Protocol

import eventlet
from eventlet import wsgi
from eventlet.green import socket, subprocess
from eventlet.queue import Empty, LightQueue

from chronicle_ryu.config import load_configuration
from chronicle_ryu.controller import worker
from chronicle_ryu.controller.access import Access
from chronicle_ryu.controller.address import api_address, api_token, split_address
from chronicle_ryu.controller.api import Api
from chronicle_ryu.controller.channel import Channel
from chronicle_ryu.controller.core import Controller, HangUp, Send
from chronicle_ryu.controller.journal import Journal, journal_path
from chronicle_ryu.controller.tasks import Job
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.codec import Dialect, MalformedMessage, decode, encode

log = logging.getLogger(__name__)

_MESSAGES_PER_WRITE = 500  # between writes, other green threads get their turn
_MOST_CLIENTS = 16  # of the API at once; others wait
_CLIENT_PATIENCE = 10  # seconds of silence


class Datapath(Protocol):
    """The framework's connection to a switch."""

    id: int

    def send(self, data: bytes) -> object: ...

    def close(self) -> None: ...


class _Http(wsgi.HttpProtocol):  # type: ignore[misc]
    def get_environ(self) -> Any:
        # eventlet undoes chunking but does not say so, and werkzeug would then read no body.
        environ = super().get_environ()
        if environ["wsgi.input"].chunked_input:
            environ["wsgi.input_terminated"] = True
        return environ

    def log_message(self, *_: object) -> None:
        """It would print each malformed request line, with any token that is in it."""


class Runtime:
    def __init__(self, path: str | None, framework: str) -> None:
        """`path` names the configuration, if there is one."""
        configuration = load_configuration(path) if path else Scenario()
        self._channels: dict[Datapath, Channel] = {}
        self._outgoing: dict[Channel, LightQueue] = {}
        self._wake = LightQueue()
        self._address = api_address(configuration.settings.api)
        access = Access(split_address(self._address)[0], api_token())
        self._listener = _listen(self._address, anywhere=access.token is not None)
        self._journal = Journal(journal_path(path, configuration.settings.journal))
        self._controller = Controller(
            configuration, self._journal, random.SystemRandom(), time.monotonic_ns(), _unix_offset()
        )
        self._api = Api(self._controller, framework, access, self._nudge)
        self._planner = _start_planner()
        self._threads: list[Any] = []

    def start(self) -> None:
        serve = {"log_output": False, "log": logging.getLogger(f"{__name__}.http"), "debug": False}
        serve |= {"max_size": _MOST_CLIENTS, "socket_timeout": _CLIENT_PATIENCE, "keepalive": False}
        serve["log"].setLevel(logging.WARNING)  # type: ignore[attr-defined]
        self._threads = [
            eventlet.spawn(self._run),
            eventlet.spawn(wsgi.server, self._listener, self._api, protocol=_Http, **serve),
        ]
        log.info("Chronicle's API is at http://%s", self._address)
        log.info("Its journal is %s", self._journal.path)

    def stop(self) -> None:
        self._planner.kill()
        self._planner.wait()
        for thread in self._threads[:1]:
            thread.kill()
        self._journal.close()

    def connected(self, datapath: Datapath, dialect: Dialect) -> None:
        channel = self._controller.connect(datapath.id, dialect, time.monotonic_ns())
        self._channels[datapath] = channel
        self._outgoing[channel] = LightQueue()
        eventlet.spawn(self._write, datapath, channel, self._outgoing[channel])
        self._nudge()

    def disconnected(self, datapath: Datapath) -> None:
        if (channel := self._channels.pop(datapath, None)) is not None:
            self._controller.disconnect(channel)
            self._outgoing.pop(channel).put(HangUp(channel))
            self._nudge()

    def received(self, datapath: Datapath, data: bytes, at: int) -> None:
        """`at` is from before the framework's event queue."""
        if (channel := self._channels.get(datapath)) is None:
            return
        try:
            self._controller.receive(channel, decode(data, channel.dialect), at)
        except MalformedMessage as error:
            channel.complain(f"sent a malformed message: {error}")
        self._nudge()

    def _nudge(self) -> int:
        if self._wake.empty():
            self._wake.put(None)
        return time.monotonic_ns()

    def _run(self) -> None:
        try:
            self._advance_for_ever()
        except Exception:
            # Its state is in doubt, but the journal's is not: a restart is the one way back.
            log.exception("Chronicle has failed, and stops. Start it again to recover.")
            os._exit(1)

    def _advance_for_ever(self) -> None:
        controller = self._controller
        while True:
            controller.fabric.unix_offset = _unix_offset()
            for action in controller.advance(time.monotonic_ns()):
                if isinstance(action, Job):
                    eventlet.spawn(self._plan, action)
                elif action.channel in self._outgoing:
                    self._outgoing[action.channel].put(action)
            wake_at = controller.wake_at
            wait = None if wake_at is None else max(wake_at - time.monotonic_ns(), 0) / SECOND
            eventlet.sleep(0)
            with contextlib.suppress(Empty):
                self._wake.get(timeout=wait)

    def _write(self, datapath: Datapath, channel: Channel, queue: LightQueue) -> None:
        """One thread for each switch, since a switch that does not read blocks its sender."""
        while isinstance(action := queue.get(), Send):
            for first in range(0, len(action.messages), _MESSAGES_PER_WRITE):
                if first:
                    eventlet.sleep(0)
                part = action.messages[first : first + _MESSAGES_PER_WRITE]
                datapath.send(b"".join(encode(message, channel.dialect) for message in part))
        datapath.close()

    def _plan(self, job: Job[Any]) -> None:
        if self._planner.poll() is not None:
            self._planner = _start_planner()
        try:
            worker.write_object(self._planner.stdin, job.work)
            job.outcome = worker.read_object(self._planner.stdout)
        except (EOFError, OSError):
            self._planner.kill()
            self._planner.wait()
            job.outcome = ChronicleError("the planner's process ended unexpectedly")
        self._nudge()


def _unix_offset() -> int:
    return time.time_ns() - time.monotonic_ns()


def _start_planner() -> Any:
    command = [sys.executable, "-m", worker.__name__]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=1 << 16)


def _listen(address: str, *, anywhere: bool) -> Any:
    host, port = split_address(address)
    try:
        family, *_, endpoint = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not anywhere and not ip_address(endpoint[0]).is_loopback:
            raise InputError(
                f"{host} is not loopback, so the API may listen there only with a token. "
                "Put one in CHRONICLE_TOKEN, for the controller and for its commands."
            )
        return eventlet.listen(endpoint, family, reuse_port=False)
    except OSError as error:
        raise ChronicleError(
            f"The API cannot listen on {address}: {error.strerror}. "
            "Is another controller running? CHRONICLE_API sets another address."
        ) from None
