"""The proxy on real sockets.

The controller is dialled only while the switch is connected, so it never sees a proxy with nothing
behind it. The switch is always read, whatever the controller does; the controller is read only as
fast as the switch takes its messages.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.proxy import flow_cache
from chronicle_ryu.proxy.alarm import Alarm
from chronicle_ryu.proxy.clock import Clock
from chronicle_ryu.proxy.connection import Address, Connection, keep_dialling, parse_address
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
    await keep_dialling(
        switch_address,
        "switch",
        lambda connection: _Proxy(connection, Clock(clock), attendant).run(
            switch_address, controller_address, credentials
        ),
    )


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


class _Proxy:
    """All that lasts as long as one connection to the switch."""

    def __init__(self, switch: Connection, clock: Clock, attendant: Attendant) -> None:
        self._switch = switch
        self._attendant = attendant
        self._clock = clock
        self._stamper = Stamper(clock)
        self._relay = Relay(switch.send)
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
        await keep_dialling(address, "controller", self._read_controller, credentials)

    async def _read_controller(self, controller: Connection) -> None:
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
