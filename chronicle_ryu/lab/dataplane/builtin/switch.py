"""The built-in switch on a real connection and a real clock."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from chronicle_ryu.lab.dataplane.builtin.datapath import Datapath, Departure, Effect
from chronicle_ryu.openflow.codec import MalformedMessage, decode, encode_all
from chronicle_ryu.openflow.messages import Command, Error, FlowMod
from chronicle_ryu.proxy.alarm import Alarm
from chronicle_ryu.proxy.clock import Clock
from chronicle_ryu.proxy.connection import Connection, keep_dialling
from chronicle_ryu.proxy.scheduler import QUOTED
from chronicle_ryu.proxy.stamps import Stamper
from chronicle_ryu.proxy.xids import xid_of


class BuiltinSwitch:
    """A datapath that dials a controller and runs on a real clock.

    It keeps forwarding, and runs its accepted commits, whether or not a controller is there.
    """

    def __init__(
        self,
        dpid: int,
        ports: Mapping[int, Callable[[bytes], None]],
        clock: Callable[[], int] = time.time_ns,
    ) -> None:
        """`ports` maps each port's number to the function that transmits a frame on it."""
        self._datapath = Datapath(dpid, ports)
        self._transmit = ports
        self._clock = clock
        self._stamper = Stamper(Clock(clock))
        self._alarm = Alarm(clock, self._advance)
        self._controller: Connection | None = None

    def receive(self, port: int, frame: bytes) -> None:
        self._carry_out(self._datapath.receive(port, frame, self._clock()))

    def set_port(self, port: int, up: bool) -> None:
        self._carry_out(self._datapath.set_port(port, up))

    def lose_rules(self, priority: int) -> None:
        """Drop every rule of this priority, and give the controller no notice."""
        table = self._datapath.table
        lost = [counted.rule for counted in table.rules() if counted.rule.priority == priority]
        table.apply(FlowMod(Command.DELETE_STRICT, rule) for rule in lost)
        table.removed.clear()

    async def run(self, host: str, port: int) -> None:
        """Dial the controller, and again whenever it hangs up, until cancelled."""
        try:
            await keep_dialling((host, port), "controller", self._serve)
        finally:
            self._alarm.set(None)

    async def _serve(self, controller: Connection) -> None:
        self._controller = controller
        try:
            while True:
                self._carry_out(self._handle(await controller.receive()))
                self._alarm.set(self._datapath.scheduler.deadline)
        finally:
            self._controller = None
            self._datapath.scheduler.disconnect()

    def _handle(self, data: bytes) -> list[Effect]:
        try:
            effects = self._datapath.handle(decode(self._stamper.to_switch(data)), self._clock())
        except MalformedMessage as malformed:
            self._datapath.scheduler.reject_malformed(data)
            effects = [Error(malformed.code, xid=xid_of(data))]
        return [
            replace(each, data=each.data or data[:QUOTED]) if isinstance(each, Error) else each
            for each in effects
        ]

    def _advance(self) -> None:
        self._carry_out(self._datapath.advance(self._clock()))
        self._alarm.set(self._datapath.scheduler.deadline)

    def _carry_out(self, effects: Iterable[Effect]) -> None:
        for effect in effects:
            if isinstance(effect, Departure):
                self._transmit[effect.port](effect.frame)
            elif self._controller:
                for part in encode_all(effect):
                    self._controller.send(self._stamper.to_controller(part))
