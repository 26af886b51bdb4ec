"""The controller without I/O: tell it what happened, then call `advance` for what to do."""

import logging
import random
from collections import deque
from dataclasses import dataclass
from typing import Any

from chronicle_ryu.controller import session
from chronicle_ryu.controller.arp import Arp
from chronicle_ryu.controller.channel import Channel
from chronicle_ryu.controller.discovery import Discovery
from chronicle_ryu.controller.fabric import Fabric
from chronicle_ryu.controller.lifecycle import Lifecycle
from chronicle_ryu.controller.recovery import Recovery
from chronicle_ryu.controller.reroute import Options, Reroute
from chronicle_ryu.controller.routing import Routing
from chronicle_ryu.controller.tables import correct_tables
from chronicle_ryu.controller.tasks import Job, Tasks, Until
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_dpid
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import Error, Message, Output, PacketIn, PacketOut, PortStatus

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Send:
    channel: Channel
    messages: list[Message]


@dataclass(frozen=True, slots=True)
class HangUp:
    channel: Channel


Action = Send | HangUp | Job[Any]


class Controller:
    def __init__(self, configuration: Scenario, now: int, chance: random.Random) -> None:
        """`chance` also makes the key that signs probes, so outside tests it is SystemRandom."""
        declared, settings = configuration.network, configuration.settings
        channels: dict[str, Channel] = {}
        key = chance.randbytes(32)
        self.fabric = Fabric(
            declared,
            settings,
            Tasks(now),
            chance,
            channels,
            Discovery(declared, channels, settings.probe_interval, key, chance),
            Routing(declared, configuration.flows),
        )
        self.reroutes: dict[int, Reroute] = {}
        self.unix_offset = 0  # Unix time less our own; only for the times that people read
        self._names = {switch.dpid: name for name, switch in declared.switches.items()}
        self._connections: dict[int, Channel] = {}
        self._replaced: list[Channel] = []
        self._queue: deque[Reroute] = deque()
        self._arp = Arp(declared.hosts.values())
        self._recovery = Recovery(self.fabric)
        self.fabric.tasks.start(self._operate())

    def connect(self, dpid: int, dialect: Dialect, now: int) -> Channel:
        fabric = self.fabric
        fabric.tasks.now = now
        if (earlier := self._connections.get(dpid)) is not None:
            self.disconnect(earlier)
            self._replaced.append(earlier)
        name = self._names.get(dpid, format_dpid(dpid))
        xid = fabric.chance.getrandbits(31)
        channel = Channel(name, dpid, dialect, fabric.tasks, fabric.settings.reply_timeout, xid)
        self._connections[dpid] = channel
        fabric.tasks.start(session.attend(fabric, channel))
        return channel

    def disconnect(self, channel: Channel) -> None:
        channel.open = False
        if self._connections.get(channel.dpid) is channel:
            del self._connections[channel.dpid]
            if self.fabric.channels.pop(channel.name, None):
                log.warning("switch %s has disconnected", channel.name)

    def receive(self, channel: Channel, message: Message, at: int) -> None:
        """Take a message, with the time at which it was read from the connection."""
        if not channel.open:
            return
        if isinstance(message, PacketIn):
            if channel.ready:
                self._packet_in(channel, message, at)
        elif isinstance(message, PortStatus):
            channel.ports[message.port.number] = message.port
            if message.deleted:
                del channel.ports[message.port.number]
            if channel.ready:
                self.fabric.discovery.port_changed(channel, message.port.number, at)
        elif not channel.answer(message, at) and isinstance(message, Error):
            log.warning("%s reports an error: %s", channel.name, errors.describe(message.code))

    def submit(self, text: bytes, name: str, options: Options, now: int) -> Reroute:
        number = len(self.reroutes) + 1
        reroute = Reroute(number, name, text, options, submitted_at=self.unix_time(now))
        self.reroutes[number] = reroute
        self._queue.append(reroute)
        return reroute

    def advance(self, now: int) -> list[Action]:
        """Do whatever has become possible or due."""
        self.fabric.tasks.run(now)
        self.fabric.discovery.send_probes(now)
        actions: list[Action] = [HangUp(channel) for channel in self._replaced]
        self._replaced.clear()
        for channel in list(self._connections.values()):
            if not channel.open:
                self.disconnect(channel)
                actions.append(HangUp(channel))
            elif channel.outbox:
                actions.append(Send(channel, channel.outbox))
                channel.outbox = []
        return [*actions, *self.fabric.tasks.take_jobs()]

    @property
    def wake_at(self) -> int | None:
        """When `advance` is next needed, if nothing happens before."""
        times = (self.fabric.tasks.next_deadline, self.fabric.discovery.next_probe)
        return min((time for time in times if time is not None), default=None)

    def unix_time(self, time: int) -> int:
        return time + self.unix_offset

    def _packet_in(self, channel: Channel, packet: PacketIn, at: int) -> None:
        answer = self._arp.handle(channel.name, packet.port, packet.frame)
        if answer is None:
            self.fabric.discovery.receive(channel, packet.port, packet.frame, at)
        elif (outlet := self.fabric.channels.get(answer[0].switch)) is not None:
            outlet.send(PacketOut((Output(answer[0].port),), answer[1]))

    async def _operate(self) -> None:
        """The one task that changes flows' rules, so that changes never overlap."""
        fabric = self.fabric
        seen = None

        def changes() -> tuple[int, int, bool]:
            return fabric.arrivals, fabric.discovery.changes, fabric.now >= fabric.settles_at

        while True:
            retries = {name: at for name, at in fabric.unchecked.items() if name in fabric.channels}
            if seen != changes():
                seen = changes()
                await self._take_stock()
            elif due := [name for name, at in retries.items() if at <= fabric.now]:
                for problem in await correct_tables(fabric, due):
                    log.warning("%s", problem)
            elif self._can_begin():
                await Lifecycle(fabric, self._recovery, self._queue.popleft(), self.unix_time).run()
            else:
                times = [
                    time for time in (*retries.values(), fabric.settles_at) if time > fabric.now
                ]
                await Until(
                    lambda seen=seen: self._can_begin() or seen != changes(),  # type: ignore[misc]
                    min(times, default=None),
                )

    def _can_begin(self) -> bool:
        fabric = self.fabric
        return bool(self._queue) and (fabric.now >= fabric.settles_at or not fabric.routing.waiting)

    async def _take_stock(self) -> None:
        """After a switch or a link has come or gone."""
        fabric, routing = self.fabric, self.fabric.routing
        ready = set(fabric.channels) if fabric.now >= fabric.settles_at else set()
        placed = routing.resolve(fabric.found_network(), ready)
        fabric.unchecked.update(dict.fromkeys(placed, fabric.now))
        if routing.moving:
            for note in await self._recovery.settle(routing.moving.values(), onward=True):
                log.warning("%s", note)
