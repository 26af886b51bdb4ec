"""The built-in switch on a real connection and a real clock."""

import functools
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from chronicle_ryu.lab.dataplane.builtin.datapath import Datapath, Departure, Effect
from chronicle_ryu.lab.dataplane.timekeeper import Timekeeper
from chronicle_ryu.model.units import MICROSECOND
from chronicle_ryu.openflow.codec import MalformedMessage, decode, encode_all
from chronicle_ryu.openflow.messages import (
    BundleControl,
    BundleFeaturesReply,
    BundleFlag,
    BundleStep,
    Command,
    Error,
    FlowMod,
    Message,
)
from chronicle_ryu.proxy.alarm import Alarm
from chronicle_ryu.proxy.clock import Clock
from chronicle_ryu.proxy.connection import Connection, keep_dialling
from chronicle_ryu.proxy.scheduler import MAX_BUNDLES, QUOTED
from chronicle_ryu.proxy.stamps import Stamper
from chronicle_ryu.proxy.xids import xid_of

_TURN = 100 * MICROSECOND  # for which one switch's commit may hold up the others'


class BuiltinSwitch:
    """A datapath that dials a controller and runs on a real clock.

    It keeps forwarding, and runs its accepted commits, whether or not a controller is there.
    """

    def __init__(
        self,
        dpid: int,
        ports: Mapping[int, Callable[[bytes], None]],
        clock: Callable[[], int] = time.time_ns,
        timekeeper: Timekeeper | None = None,
    ) -> None:
        """`ports` maps each port's number to the function that transmits a frame on it.

        Switches that run in one event loop should share a `timekeeper`.
        """
        self._datapath = Datapath(dpid, ports)
        self._transmit = ports
        self._clock = clock
        self._stamper = Stamper(Clock(clock))
        self._alarm = Alarm(clock, self._advance)
        self._deadline: int | None = None  # of the next commit, as the timekeeper was last told
        self._controller: Connection | None = None
        self._timekeeper = timekeeper or Timekeeper()
        self._unsent: list[tuple[list[Effect], int]] = []  # of commits, with when they had run
        self.commit_times: deque[int] = deque(maxlen=MAX_BUNDLES)  # of timed ones, on its clock

    def receive(self, port: int, frame: bytes) -> None:
        self._catch_up()
        self._carry_out(self._datapath.receive(port, frame, self._now()))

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
        self._timekeeper.switches += 1
        try:
            await keep_dialling((host, port), "controller", self._serve)
        finally:
            self._timekeeper.switches -= 1
            self._deadline = None
            self._alarm.set(None)

    async def _serve(self, controller: Connection) -> None:
        self._controller = controller
        try:
            while True:
                data = await controller.receive()
                self._catch_up()
                self._carry_out(self._handle(data))
                self._set_alarm()
        finally:
            self._controller = None
            self._unsent.clear()
            self._datapath.scheduler.disconnect()

    def _handle(self, data: bytes) -> list[Effect]:
        try:
            effects = self._datapath.handle(decode(self._stamper.to_switch(data)), self._now())
        except MalformedMessage as malformed:
            self._datapath.scheduler.reject_malformed(data)
            effects = [Error(malformed.code, xid=xid_of(data))]
        return [
            replace(each, data=each.data or data[:QUOTED]) if isinstance(each, Error) else each
            for each in effects
        ]

    def _now(self) -> int:
        """What its clock said at the moment that the timekeeper has reached."""
        return self._clock() - self._timekeeper.lag

    def _advance(self) -> None:
        self._deadline = None  # its clock may have stepped since the timekeeper was told
        self._set_alarm()
        self._catch_up()

    def _set_alarm(self) -> None:
        self._alarm.set(self._datapath.scheduler.deadline)
        self._book_turn()

    def _book_turn(self) -> None:
        """The timekeeper runs the next commit in its turn. The alarm only wakes it punctually."""
        deadline = self._datapath.scheduler.deadline
        if deadline is not None and deadline != self._deadline:
            due = deadline - self._clock() + time.monotonic_ns()
            self._timekeeper.at(due, functools.partial(self._run_commits, deadline))
        self._deadline = deadline

    def _run_commits(self, deadline: int) -> None:
        """Change the table, and leave the replies to the alarm, so that no other switch waits."""
        if deadline == self._deadline and deadline <= self._clock():
            self._unsent.append((self._datapath.advance(deadline), self._clock()))
            self._book_turn()

    def _catch_up(self) -> None:
        self._timekeeper.catch_up()
        while self._unsent:
            self._carry_out(*self._unsent.pop(0))
            self._timekeeper.catch_up()

    def _with_timing(self, message: Message, at: int) -> Message:
        """Add what only a switch on a real clock knows: when a commit ran, and its accuracy."""
        match message:
            case BundleControl(step=BundleStep.COMMITTED) if BundleFlag.TIME in message.flags:
                self.commit_times.append(at)
                return replace(message, time=at)
            case BundleFeaturesReply(limits=limits) if limits:
                accuracy = max(limits.accuracy, self._timekeeper.switches * _TURN)
                return replace(message, limits=replace(limits, accuracy=accuracy))
        return message

    def _carry_out(self, effects: Iterable[Effect], at: int | None = None) -> None:
        at = self._clock() if at is None else at
        for effect in effects:
            if isinstance(effect, Departure):
                self._transmit[effect.port](effect.frame)
            elif self._controller:
                for part in encode_all(self._with_timing(effect, at)):
                    self._controller.send(self._stamper.to_controller(part))
