"""The proxy on real sockets.

The controller is dialled only while the switch is connected, so it never sees a proxy with nothing
behind it. The switch is always read, whatever the controller does; the controller is read only as
fast as the switch takes its messages.

Both ends must speak one version of OpenFlow. If the controller chooses another of the switch's, the
switch is dialled again for that one.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.openflow.dialect import name_versions
from chronicle_ryu.proxy import flow_cache
from chronicle_ryu.proxy.alarm import Alarm
from chronicle_ryu.proxy.clock import Clock
from chronicle_ryu.proxy.connection import (
    DIALECTS,
    Address,
    Connection,
    keep_dialling,
    parse_address,
)
from chronicle_ryu.proxy.relay import NUDGE_SECONDS, Relay
from chronicle_ryu.proxy.stamps import Stamper
from chronicle_ryu.proxy.tls import Credentials

_log = logging.getLogger(__name__)

Send = Callable[[bytes], None]
# Entered for each connection to the controller. It is given the way to send there, and gives the
# one that the proxy is to use.
Attendant = Callable[[Send], contextlib.AbstractAsyncContextManager[Send]]


async def run_proxy(
    switch: str,
    controller: str,
    clock: Callable[[], int] = time.time_ns,
    credentials: Credentials | None = None,
    attendant: Attendant = contextlib.nullcontext,
) -> None:
    """Stand between one switch and its controller until cancelled."""
    switch_address = parse_address(switch, "switch")
    controller_address = parse_controller(controller, credentials)
    chosen: list[int] = []  # the controller's version, for the next hello to the switch only

    def versions() -> frozenset[int]:
        return frozenset([chosen.pop()] if chosen else DIALECTS)

    async def serve(connection: Connection) -> None:
        proxy = _Proxy(connection, Clock(clock), attendant)
        try:
            await proxy.run(switch_address, controller_address, credentials)
        except _OtherVersion as other:
            _log.info("The controller speaks %s.", name_versions([other.version]))
            chosen.append(other.version)

    await keep_dialling(switch_address, "switch", serve, versions=versions)


def parse_controller(controller: str, credentials: Credentials | None) -> Address:
    """The controller's address, which must be ssl: exactly if there are credentials."""
    address = parse_address(controller, "controller", may_be_secure=True)
    secure = controller.startswith("ssl:")
    if secure and not credentials:
        raise InputError(f"{controller} needs --private-key, --certificate and --ca-cert.")
    if credentials and not secure:
        raise InputError(
            f"{controller} would not be encrypted. Write ssl:HOST:PORT, or give no key."
        )
    return address


class _OtherVersion(Exception):
    """The controller chose a version that the switch has, but is not speaking."""

    def __init__(self, version: int) -> None:
        self.version = version


class _Proxy:
    """All that lasts as long as one connection to the switch."""

    def __init__(self, switch: Connection, clock: Clock, attendant: Attendant) -> None:
        self._switch = switch
        self._attendant = attendant
        self._clock = clock
        self._stamper = Stamper(clock)
        self._relay = Relay(switch.send, switch.dialect)
        self._alarm = Alarm(clock.steady, self._advance)
        self._switch_spoke = asyncio.Event()

    async def run(
        self, switch: Address, controller: Address, credentials: Credentials | None
    ) -> None:
        jobs = self._read_switch(), self._keep_controller(controller, credentials), self._nudge()
        tasks = [asyncio.create_task(job) for job in jobs]
        if isinstance(switch, str):
            tasks.append(asyncio.create_task(flow_cache.watch(self._relay.cache, switch)))
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._alarm.set(None)
            if self._relay.pending:
                _log.warning("Scheduled commits that will not run: %d.", self._relay.pending)

    async def _read_switch(self) -> None:
        while True:
            data = self._stamper.to_controller(await self._switch.receive())
            self._relay.from_switch(data, self._clock.steady())
            self._alarm.set(self._relay.deadline)
            self._switch_spoke.set()

    async def _keep_controller(self, address: Address, credentials: Credentials | None) -> None:
        await self._until(lambda: self._relay.ready)
        await keep_dialling(address, "controller", self._read_controller, credentials, self._offer)

    def _offer(self) -> frozenset[int]:
        """Dialling the switch again would lose the pending commits, so they fix the version."""
        current = frozenset({self._switch.dialect.version})
        return current if self._relay.pending else self._switch.offered

    async def _read_controller(self, controller: Connection) -> None:
        if controller.dialect is not self._switch.dialect:
            raise _OtherVersion(controller.dialect.version)
        async with self._attendant(controller.send) as send:
            await self._relay_from(controller, send)

    async def _relay_from(self, controller: Connection, send: Send) -> None:
        self._relay.connect(send)
        try:
            while True:
                data = await controller.receive()
                await self._switch.drain()
                await self._until(lambda: not self._relay.busy)
                self._relay.from_controller(self._stamper.to_switch(data), *self._clock.read())
                self._alarm.set(self._relay.deadline)
        finally:
            self._relay.disconnect()

    async def _nudge(self) -> None:
        while True:
            await asyncio.sleep(NUDGE_SECONDS)
            self._relay.nudge()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._switch_spoke.clear()
            await self._switch_spoke.wait()

    def _advance(self) -> None:
        self._relay.advance(self._clock.steady())
        self._alarm.set(self._relay.deadline)
