"""The controller's I/O, on eventlet: its clock, its connections, its workers and its files.

When the switches turn out to be another network, or one that an earlier journal knows, a new
`Controller` is made from the journal, and takes over the open connections. So it is for a reload
that renames a switch or changes `table`.
"""

import contextlib
import logging
import os
import random
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import eventlet
from eventlet.green import socket
from eventlet.queue import Empty, LightQueue

from chronicle_ryu.config import read_configuration
from chronicle_ryu.config.settings import connects_all
from chronicle_ryu.config.syntax.document import read_file
from chronicle_ryu.controller.core import Controller, HangUp, Send
from chronicle_ryu.controller.http.address import api_address, split_address
from chronicle_ryu.controller.http.metrics import Metrics
from chronicle_ryu.controller.http.server import Server
from chronicle_ryu.controller.runtime.garbage import GarbageCollector
from chronicle_ryu.controller.runtime.local_ports import follow_shaping
from chronicle_ryu.controller.runtime.offload import Workers
from chronicle_ryu.controller.runtime.privacy import is_private
from chronicle_ryu.controller.runtime.turns import HeavyWork
from chronicle_ryu.controller.runtime.watched_folder import WatchedFolder
from chronicle_ryu.controller.store import handover, location
from chronicle_ryu.controller.store.journal import Journal
from chronicle_ryu.controller.store.record import Reroute
from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.switches.identity import port_macs
from chronicle_ryu.controller.tasks import Job
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.codec import Dialect, MalformedMessage, decode, encode
from chronicle_ryu.proxy.shaping import Shaping
from chronicle_ryu.proxy.stamps import monotonic_clock_id

T = TypeVar("T")

log = logging.getLogger(__name__)

_MESSAGES_PER_WRITE = 500
_MANY_MESSAGES = 40
_LARGE_MESSAGE = 2000  # bytes
_HEAVY_WORK = HeavyWork()
_POLL_INTERVAL = 0.25  # seconds
_PATIENCE = 120 * SECOND  # with a worker that draws a picture, or reads the configuration


class FrameworkDatapath(Protocol):
    """The framework's connection to a switch."""

    id: int
    address: tuple[Any, ...]  # the peer's host and port, and more for IPv6

    def send(self, data: bytes) -> object: ...

    def close(self) -> None: ...


class Runtime:
    """Runs a `Controller` in real time, on the framework's connections."""

    controller: Controller

    def __init__(self, path: str | None, framework: str, port: int, *, alone: bool = True) -> None:
        """`path` names the configuration, if there is one. `port` is the one that switches dial.

        `alone` says that no other application handles packet-ins.
        """
        self.framework = framework
        self.metrics = Metrics(lambda: self.controller)
        self.on_progress: Callable[[Reroute], None] = lambda reroute: None
        self._path = path
        self._alone = alone
        self._channels: dict[FrameworkDatapath, Channel] = {}
        self._outgoing: dict[Channel, LightQueue] = {}
        self._alarm = LightQueue()
        self._workers = Workers()
        self._threads: list[Any] = []
        self._shaping: Shaping | None = None

        self._text = read_file(path) if path else b""
        configuration = read_configuration(self._text, path) if path else Scenario()
        self._first_settings = settings = configuration.settings
        api = api_address(settings.api)
        self._server = Server(api)
        self._journal = Journal(
            location.journal_path(path, settings.journal)
            if path
            else location.unconfigured_journal_path(port, split_address(api))
        )
        self._earlier_journals = handover.EarlierJournals(Path(self._journal.path))
        self._configure(configuration)

    def start(self) -> None:
        log.info("Chronicle's journal is %s", self._journal.path)
        hang_ups, signalled = socket.socketpair()
        write = eventlet.patcher.original("os").write  # a signal's handler must not switch threads
        signal.signal(signal.SIGHUP, lambda *_: write(signalled.fileno(), b"!"))
        self._workers.start()
        self._garbage = GarbageCollector(time.monotonic_ns())
        reloads = partial(self._reload_when_asked, hang_ups)
        loops = self._run, self._poll, reloads, partial(follow_shaping, self._set_shaping)
        self._threads = [eventlet.spawn(_exit_on_failure, each) for each in loops]
        eventlet.spawn(self._server.serve, self)

    def stop(self) -> None:
        for thread in self._threads:
            thread.kill()
        self._workers.stop()
        self._journal.close()

    def connected(self, datapath: FrameworkDatapath, dialect: Dialect) -> None:
        queue = LightQueue()
        self._attach(datapath, dialect, queue)
        eventlet.spawn(_write, datapath, queue)

    def disconnected(self, datapath: FrameworkDatapath) -> None:
        if (channel := self._channels.pop(datapath, None)) is not None:
            self.controller.disconnect(channel)
            self._outgoing.pop(channel).put(HangUp(channel))
            self.wake()

    def received(self, datapath: FrameworkDatapath, data: bytes, at: int) -> bool:
        """Returns whether the message is ours alone. `at` is when it was read from the socket."""
        if (channel := self._channels.get(datapath)) is None:
            return False
        try:
            with _HEAVY_WORK.turn(heavy=len(data) > _LARGE_MESSAGE):
                message = decode(data, channel.dialect)
            self.controller.receive(channel, message, at)
        except MalformedMessage as error:
            channel.complain(f"sent a malformed message: {error}")
            return False
        self.wake()
        return is_private(channel, message)

    def wake(self) -> int:
        if self._alarm.empty():
            self._alarm.put(None)
        return time.monotonic_ns()

    def compute(self, work: Callable[[], T]) -> T:
        outcome: T | ChronicleError = self._workers.outcome(Job(work, _PATIENCE, urgent=False))
        if isinstance(outcome, ChronicleError):
            raise outcome
        return outcome

    def _set_shaping(self, shaping: Shaping) -> None:
        self._shaping = shaping
        self.controller.state.topology.discovery.set_shaping(shaping)
        self.wake()

    def _attach(self, datapath: FrameworkDatapath, dialect: Dialect, queue: LightQueue) -> None:
        host, port, *_ = datapath.address
        peer = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        channel = self.controller.connect(datapath.id, dialect, self.wake(), peer)
        self._channels[datapath], self._outgoing[channel] = channel, queue

    def _configure(self, configuration: Scenario, *, in_place: bool = False) -> None:
        """Raises ChronicleError before anything has changed."""
        if self._alone and connects_all(configuration):
            configuration = replace(
                configuration, settings=replace(configuration.settings, connect="all")
            )
        folder = self._watched_folder(configuration.settings.watch)
        if not (in_place and self.controller.reload(configuration, self.wake())):
            self._replace_controller(configuration)
        self._configuration = configuration
        self._watched = folder and WatchedFolder(folder, self._journal, self.controller.reroutes)

    def _replace_controller(self, configuration: Scenario) -> None:
        self.controller = controller = Controller(
            configuration, self._journal, random.SystemRandom(), self.wake(), _unix_offset()
        )
        self._seen_arrivals = 0
        controller.tasks.clock_id = monotonic_clock_id()
        controller.state.topology.discovery.set_shaping(self._shaping)
        controller.reroutes.on_finish = self.metrics.count
        controller.reroutes.on_progress = lambda reroute: self.on_progress(reroute)
        for datapath, channel in list(self._channels.items()):
            if channel.open:
                self._attach(datapath, channel.dialect, self._outgoing.pop(channel))
            else:
                self.disconnected(datapath)

    def _watched_folder(self, setting: str | None) -> Path | None:
        if self._path is None or setting is None:
            return None
        home = Path(self._path).absolute().parent
        folder = home / os.path.expanduser(setting)
        try:
            location.make_private_folder(folder)
        except OSError as error:
            raise InputError(f"{self._path}: cannot watch {folder}: {error.strerror}.") from None
        if folder.samefile(home):
            raise InputError(f'{self._path}: "watch" needs a folder that this file is not in.')
        return folder

    def _reload_when_asked(self, hang_ups: socket.socket) -> None:
        while hang_ups.recv(4096):
            if self._path:
                self._reload(self._path)

    def _reload(self, path: str) -> None:
        try:
            text, configuration = read_file(path), self._configuration
            if text != self._text:
                configuration = self.compute(partial(read_configuration, text, path))
            self.controller.reroutes.reloading = True
            while not self.controller.reroutes.at_rest:
                eventlet.sleep(_POLL_INTERVAL / 10)
            self._configure(configuration, in_place=True)
            self._text = text
        except ChronicleError as error:
            self.controller.reload_error = f"the configuration was not reloaded: {error}"
            log.warning("%s", self.controller.reload_error)
            return
        finally:
            self.controller.reroutes.reloading = False
            self.controller.reroutes.changes += 1
            self.wake()
        log.info("reloaded %s", path)
        first, now = self._first_settings, configuration.settings
        if (first.api, first.journal) != (now.api, now.journal):
            log.warning('a change of "api" or "journal" takes effect only on a restart')

    def _start_afresh_if_replaced(self) -> None:
        names = self.controller.state.switches.names
        if (
            names.replaced
            and self.controller.reroutes.at_rest
            and not self.controller.reroutes.catch_up()
        ):
            cause, names.replaced = names.replaced, None
            log.warning("%s, so the network is found afresh", cause)
            try:
                self._configure(self._configuration)
            except ChronicleError as error:
                log.warning("switches keep their earlier names: %s", error)
            self._garbage.expect_old_garbage()

    def _follow_network(self) -> None:
        """Replace a controller whose state is not that of the switches, before it acts on it."""
        controller, switches = self.controller, self.controller.state.switches
        if self._seen_arrivals != switches.arrivals:
            self._seen_arrivals = switches.arrivals
            for channel in switches.channels.values():
                path = self._earlier_journals.claim(channel.dpid, port_macs(channel).values())
                if path and self._take_over(path, channel):
                    return
        if controller.identity.outdated:
            controller.identity.forget_network()
            self._configure(self._configuration)
            self._garbage.expect_old_garbage()

    def _take_over(self, path: Path, switch: Channel) -> bool:
        """Go on with the state of an earlier journal that knows this switch, unless it is busy."""
        try:
            earlier = Journal(str(path))
        except ChronicleError as error:
            log.info("%s is known to a journal that is not taken over: %s", switch.name, error)
            return False
        if self.controller.identity.is_foreign(switch):
            self.controller.identity.forget_network()
        added = handover.take_over(self._journal, earlier)
        try:
            self._configure(self._configuration)
        except InputError as error:
            log.warning("the flows that reroutes added give way to the configuration: %s", error)
            self._journal.save(placed=dict.fromkeys(added))
            self._configure(self._configuration)
        return True

    def _poll(self) -> None:
        while True:
            eventlet.sleep(_POLL_INTERVAL)
            self._start_afresh_if_replaced()
            if self._watched:
                self._watched.poll(time.monotonic_ns())
            self._garbage.poll(time.monotonic_ns(), may_stall=self.controller.reroutes.at_rest)

    def _run(self) -> None:
        while True:
            controller = self.controller
            controller.tasks.unix_offset = _unix_offset()
            for action in controller.advance(time.monotonic_ns()):
                if isinstance(action, Job):
                    eventlet.spawn(_exit_on_failure, partial(self._plan, action))
                elif action.channel in self._outgoing:
                    self._outgoing[action.channel].put(action)
            self._follow_network()
            wake_at = self.controller.wake_at
            eventlet.sleep(0)
            wait = None if wake_at is None else max(wake_at - time.monotonic_ns(), 0) / SECOND
            with contextlib.suppress(Empty):
                self._alarm.get(timeout=wait)

    def _plan(self, job: Job[Any]) -> None:
        job.outcome = self._workers.outcome(job)
        self.wake()


def _write(datapath: FrameworkDatapath, queue: LightQueue) -> None:
    """One thread for each switch, since a switch that does not read blocks its sender."""
    while isinstance(action := queue.get(), Send):
        for first in range(0, len(action.messages), _MESSAGES_PER_WRITE):
            part = action.messages[first : first + _MESSAGES_PER_WRITE]
            with _HEAVY_WORK.turn(heavy=len(part) > _MANY_MESSAGES):
                data = b"".join(encode(message, action.channel.dialect) for message in part)
            datapath.send(data)
    datapath.close()


def _exit_on_failure(work: Callable[[], None]) -> None:
    try:
        work()
    except Exception:
        # Its state is in doubt, but the journal's is not: a restart is the one way back.
        log.exception("Chronicle has failed, and stops. Start it again to recover.")
        os._exit(1)


def _unix_offset() -> int:
    return time.time_ns() - time.monotonic_ns()
