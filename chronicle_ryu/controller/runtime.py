"""The controller's I/O, on eventlet: its clock, its connections, its planner and its API."""

import contextlib
import logging
import random
import sys
import time
from ipaddress import ip_address
from typing import Any, Protocol

import eventlet
from eventlet import wsgi
from eventlet.green import socket, subprocess
from eventlet.queue import Empty, LightQueue

from chronicle_ryu.controller import worker
from chronicle_ryu.controller.address import api_address, split_address
from chronicle_ryu.controller.api import Api
from chronicle_ryu.controller.channel import Channel
from chronicle_ryu.controller.core import Controller, HangUp, Send
from chronicle_ryu.controller.reroute import Options, Reroute
from chronicle_ryu.controller.tasks import Job
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.codec import Dialect, MalformedMessage, decode, encode

log = logging.getLogger(__name__)

_MESSAGES_PER_WRITE = 500  # between writes, other green threads get their turn


class Datapath(Protocol):
    """The framework's connection to a switch."""

    id: int

    def send(self, data: bytes) -> object: ...

    def close(self) -> None: ...


class Runtime:
    def __init__(self, configuration: Scenario, framework: str) -> None:
        self._controller = Controller(configuration, time.monotonic_ns(), random.SystemRandom())
        self._channels: dict[Datapath, Channel] = {}
        self._outgoing: dict[Channel, LightQueue] = {}
        self._wake = LightQueue()
        self._address = api_address(configuration.settings.api)
        self._listener = _listen(self._address)
        self._api = Api(self._controller, framework, self._submit)
        self._planner = _start_planner()
        self._threads: list[Any] = []

    def start(self) -> None:
        serve = {"log_output": False, "log": logging.getLogger(f"{__name__}.http"), "debug": False}
        serve["log"].setLevel(logging.WARNING)  # type: ignore[attr-defined]
        self._threads = [
            eventlet.spawn(self._run),
            eventlet.spawn(wsgi.server, self._listener, self._api, **serve),
        ]
        log.info("Chronicle's API is at http://%s", self._address)

    def stop(self) -> None:
        self._planner.kill()
        self._planner.wait()
        for thread in self._threads[:1]:
            thread.kill()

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

    def received(self, datapath: Datapath, data: bytes, parsed_at: float) -> None:
        """`parsed_at` is a wall-clock stamp from before the framework's event queue."""
        if (channel := self._channels.get(datapath)) is None:
            return
        queued = time.time() - parsed_at
        at = time.monotonic_ns() - (int(queued * SECOND) if 0 < queued < 0.5 else 0)
        try:
            self._controller.receive(channel, decode(data, channel.dialect), at)
        except MalformedMessage as error:
            log.warning("%s sent a malformed message: %s", channel.name, error)
        self._nudge()

    def _submit(self, text: bytes, name: str, options: Options) -> Reroute:
        self._nudge()
        return self._controller.submit(text, name, options, time.monotonic_ns())

    def _nudge(self) -> None:
        if self._wake.empty():
            self._wake.put(None)

    def _run(self) -> None:
        controller = self._controller
        while True:
            controller.unix_offset = time.time_ns() - time.monotonic_ns()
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


def _start_planner() -> Any:
    command = [sys.executable, "-m", worker.__name__]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=1 << 16)


def _listen(address: str) -> Any:
    host, port = split_address(address)
    try:
        family, *_, endpoint = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not ip_address(endpoint[0]).is_loopback:
            raise InputError(f"The API may listen only on loopback, and {host} is not that.")
        return eventlet.listen(endpoint, family, reuse_port=False)
    except OSError as error:
        raise ChronicleError(
            f"The API cannot listen on {address}: {error.strerror}. "
            "Is another controller running? CHRONICLE_API sets another address."
        ) from None
