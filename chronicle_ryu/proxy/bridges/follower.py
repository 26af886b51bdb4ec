"""Keeps a proxy beside each bridge, as bridges come and go.

Each round reads the database, and brings the proxies into line with it and the ports' shaping.
All that blocks runs in one other thread, in order, so that it holds up no commit.
"""

import asyncio
import contextlib
import fcntl
import logging
import re
from collections.abc import AsyncIterator, Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path
from subprocess import PIPE
from typing import IO, TypeVar

from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.openflow.messages import Type
from chronicle_ryu.proxy.bridges.database import BridgeRow, Database, stand_in_socket
from chronicle_ryu.proxy.bridges.stand_in import standing_in
from chronicle_ryu.proxy.connection import parse_address
from chronicle_ryu.proxy.port_limits import PortLimits, write_limits
from chronicle_ryu.proxy.server import Send, parse_controller, run_proxy
from chronicle_ryu.proxy.shaping import COMMAND, parse_shaping
from chronicle_ryu.proxy.tls import Credentials

_Result = TypeVar("_Result")

_log = logging.getLogger(__name__)
_bridge_name: ContextVar[str] = ContextVar("bridge", default="")

_ROUND_SECONDS = 0.5
_LONGEST_SHAPING = 1 << 24  # bytes in one line
_PORT_DESCRIPTIONS = (13).to_bytes(2, "big")  # as a multipart's type


def name_the_bridge(record: logging.LogRecord) -> bool:
    """A logging filter: `%(bridge)s` becomes "s1: " in what the proxy of s1 says."""
    record.bridge = f"{_bridge_name.get()}: " if _bridge_name.get() else ""
    return True


class Follower:
    """The proxies of the bridges with these names, or of all if there are no names.

    Without a `controller`, each proxy dials the one that its bridge did.
    """

    def __init__(
        self,
        names: Collection[str],
        controller: str | None,
        clock: Callable[[], int],
        credentials: Credentials | None,
    ) -> None:
        if controller is not None:
            parse_controller(controller, credentials)
        self._names = names
        self._controller = controller
        self._clock = clock
        self._credentials = credentials
        self._database = Database()
        self._database.bridges()  # or it raises, before anything has started
        self._thread = ThreadPoolExecutor(1)
        self._locks: dict[str, IO[bytes]] = {}  # of the bridges that are ours to restore
        self._proxies: dict[str, _BridgeProxy] = {}
        self._warnings: set[str] = set()
        self._shaping: dict[str, PortLimits] = {}  # by the interface's name

    async def run(self) -> None:
        """Follow the bridges until cancelled, and then leave them as they were."""
        shaping = asyncio.create_task(self._follow_shaping())
        try:
            while True:
                try:
                    warnings = await self._follow()
                except (ChronicleError, OSError) as error:
                    warnings = {str(error)}
                for warning in sorted(warnings - self._warnings):
                    _log.warning("%s", warning)
                self._warnings = warnings
                await asyncio.sleep(_ROUND_SECONDS)
        finally:
            try:
                shaping.cancel()
                stops = (proxy.stop() for proxy in self._proxies.values())
                await asyncio.gather(asyncio.wait([shaping]), *stops)
            finally:
                self._thread.shutdown()
                self._release(set(self._locks))

    async def _follow(self) -> set[str]:
        """One round. Returns why any bridge has no proxy."""
        warnings, wanted = set(), {}
        for bridge in await self._in_thread(self._database.bridges):
            if bridge.name in self._names or not self._names:
                try:
                    controller = self._controller_of(bridge)
                    self._lock(bridge.name)
                    wanted[bridge.name] = bridge, controller
                except InputError as obstacle:
                    warnings.add(f"Leaving {bridge.name} alone: {obstacle}")
        for name, proxy in list(self._proxies.items()):
            if proxy.has_ended or name not in wanted or wanted[name][1] != proxy.controller:
                await self._proxies.pop(name).stop()
        if unwanted := self._locks.keys() - wanted.keys():
            await self._in_thread(lambda: self._release(unwanted))
        await self._in_thread(lambda: self._database.divert([each for each, _ in wanted.values()]))
        for name, (bridge, controller) in wanted.items():
            if name not in self._proxies:
                self._proxies[name] = _BridgeProxy(
                    self._database.folder, name, controller, self._clock, self._credentials
                )
            shaping, ports = self._shaping, bridge.interfaces.items()
            self._proxies[name].set_limits(
                {n: shaping[each] for n, each in ports if each in shaping}
            )
        return warnings

    async def _follow_shaping(self) -> None:
        reader = await asyncio.create_subprocess_exec(
            *COMMAND, stdin=PIPE, stdout=PIPE, limit=_LONGEST_SHAPING
        )
        assert reader.stdin and reader.stdout
        try:
            async for line in reader.stdout:
                self._shaping = {name: its for (name, _), its in parse_shaping(line).items()}
            _log.warning("The ports' rates and buffers can no longer be read.")
        finally:
            reader.stdin.close()
            await reader.wait()

    def _controller_of(self, bridge: BridgeRow) -> str:
        parse_address(f"unix:{self._database.folder / stand_in_socket(bridge.name)}", "bridge")
        if self._controller is not None:
            return self._controller
        if len(bridge.controllers) != 1:
            count = "several controllers" if bridge.controllers else "no controller"
            raise InputError(f"it dials {count}. Give --controller.")
        target = bridge.controllers[0].target
        if not re.match("tcp:|ssl:", target):
            raise InputError(f"it dials {target}. Give --controller.")
        target += "" if re.search(r":\d+$", target) else ":6653"
        parse_controller(target, self._credentials)
        return target

    def _lock(self, name: str) -> None:
        if name in self._locks:
            return
        file = (self._database.folder / f"{stand_in_socket(name)}.lock").open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise InputError("another `chronicle proxy` has it.") from None
        self._locks[name] = file

    def _release(self, names: set[str]) -> None:
        if names:
            self._database.restore([b for b in self._database.bridges() if b.name in names])
        for name in names:
            with self._locks.pop(name) as file:
                Path(file.name).unlink(missing_ok=True)

    async def _in_thread(self, job: Callable[[], _Result]) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, job)


class _BridgeProxy:
    """One bridge's proxy, with its stand-in and the reports of its ports' limits."""

    def __init__(
        self,
        folder: Path,
        name: str,
        controller: str,
        clock: Callable[[], int],
        credentials: Credentials | None,
    ) -> None:
        self.controller = controller
        self._name = name
        self._socket, self._stand_in = folder / f"{name}.mgmt", folder / stand_in_socket(name)
        self._limits: dict[int, PortLimits] = {}
        self._listener: tuple[Send, int] | None = None  # for reports, with its OpenFlow version
        self._task = asyncio.create_task(self._run(clock, credentials))

    @property
    def has_ended(self) -> bool:
        return self._task.done()

    def set_limits(self, limits: dict[int, PortLimits]) -> None:
        if limits != self._limits:
            self._limits = limits
            self._report()

    async def stop(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _run(self, clock: Callable[[], int], credentials: Credentials | None) -> None:
        _bridge_name.set(self._name)
        _log.info("Starting a proxy to %s.", self.controller)
        try:
            switch = f"unix:{self._socket}"
            await run_proxy(switch, self.controller, clock, credentials, self._attend)
        except Exception:  # The other bridges keep theirs, and the next round starts it again.
            _log.exception("The proxy has failed.")
        finally:
            _log.info("The proxy has stopped.")

    @contextlib.asynccontextmanager
    async def _attend(self, to_controller: Send) -> AsyncIterator[Send]:
        def send(data: bytes) -> None:
            to_controller(data)
            # Whenever it has asked for the ports: at first it is not ready for a report.
            if data[1] == Type.MULTIPART_REPLY and data[8:10] == _PORT_DESCRIPTIONS:
                self._listener = to_controller, data[0]
                if self._limits:
                    self._report()

        try:
            async with standing_in(self._stand_in, like=self._socket):
                yield send
        finally:
            self._listener = None

    def _report(self) -> None:
        if self._listener:
            send, version = self._listener
            send(write_limits(self._limits, version))
