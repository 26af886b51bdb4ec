"""The process that carries the lab's frames: every link, the traffic, and the built-in switches.

A frame leaves a port, crosses that port's cable, and enters the port at the far end. A port belongs
to a switch or host in this process, or is a tap on an interface that leads to one outside.

When this process is scheduled late, it hands a switch several frames at once. The next link must
not take that for a burst, which the network being modelled never had. So a frame's lateness is
remembered while it crosses the switch, and taken off its time of arrival at the next queue. The
time that a switch outside this process takes is not excused. A built-in switch takes none.

The lab calls the methods of `Emulator` through `EmulatorProcess`, over a socket pair.
"""

import asyncio
import functools
import sys
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, Pipe
from typing import Any, Concatenate, ParamSpec, TypeVar

from chronicle_ryu.lab.dataplane.builtin.switch import BuiltinSwitch
from chronicle_ryu.lab.dataplane.delay_line import DelayLine
from chronicle_ryu.lab.dataplane.flips import FlipWatch, SeenFlip
from chronicle_ryu.lab.dataplane.packets import HEADERS_SIZE, Stream, read_frame, untagged
from chronicle_ryu.lab.dataplane.tap import Tap
from chronicle_ryu.lab.dataplane.timekeeper import Timekeeper
from chronicle_ryu.lab.dataplane.timers import punctual_loop
from chronicle_ryu.lab.dataplane.traffic import Count, Generator
from chronicle_ryu.lab.layout import CableEnd, Wire
from chronicle_ryu.lab.system.clocks import offset_clock
from chronicle_ryu.lab.system.sandbox import Sandbox
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.network import Host, Switch

_PROCESS_NAME = "fabric"  # what its log file and the messages to users call it
_REMEMBERED = 4096  # frames whose lateness is kept; far more than the switches hold at once

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_LARGEST_FRAME = 1514  # but for a VLAN tag
_VLAN_TAG = b"\x81\x00"


@dataclass
class LinkCount:
    """The frames that one direction of a link has carried and dropped."""

    carried: Counter[int] = field(default_factory=Counter)  # frames, by ethertype
    dropped: int = 0  # at a full queue
    least_lateness: int | None = None  # with which this process has delivered a frame


@dataclass
class _Link:
    target: CableEnd
    line: DelayLine
    up: bool = True
    count: LinkCount = field(default_factory=LinkCount)
    frames: deque[tuple[int, bytes]] = field(default_factory=deque)  # each with its time due


class Emulator:
    """Moves frames between the lab's ports, and runs its traffic and built-in switches."""

    def __init__(self) -> None:
        self._links: dict[CableEnd, _Link] = {}
        self._patches: dict[CableEnd, CableEnd] = {}  # hosts' cables, which have no delay or limit
        self._inlets: dict[CableEnd, Callable[[bytes], None]] = {}
        self._lateness: OrderedDict[tuple[str, bytes], int] = OrderedDict()
        self._switches: dict[str, tuple[BuiltinSwitch, asyncio.Task[None]]] = {}
        self._timekeeper = Timekeeper()
        self._no_carrier: set[CableEnd] = set()
        self._watch: FlipWatch | None = None
        self._traffic = Generator((), {}, self._from_host)

    def add_wires(self, wires: Sequence[Wire]) -> None:
        for wire in wires:
            line = DelayLine(wire.capacity, wire.delay, wire.buffer)
            self._links[wire.source] = _Link(wire.target, line)

    def add_tap(self, port: CableEnd, namespace: str | None, interface: str) -> None:
        self._inlets[port] = Tap(namespace, interface, functools.partial(self._leave, port)).send

    def add_host(self, host: Host) -> None:
        """Cable a host to its switch. Unless it has a tap, it only counts the traffic."""
        here, there = CableEnd(host.name), CableEnd(host.switch, host.port)
        self._patches |= {here: there, there: here}
        self._inlets.setdefault(
            here, lambda frame: self._traffic.receive(host.name, frame[HEADERS_SIZE:])
        )

    def start_switch(
        self, switch: Switch, numbers: Sequence[int], host: str, port: int, clock_offset: int = 0
    ) -> None:
        ports = [CableEnd(switch.name, number) for number in numbers]
        builtin = BuiltinSwitch(
            switch.dpid,
            {each.number: functools.partial(self._leave, each) for each in ports},
            offset_clock(clock_offset),
            self._timekeeper,
        )
        for each in ports:
            self._inlets[each] = functools.partial(builtin.receive, each.number)
            if each in self._no_carrier:
                builtin.set_port(each.number, False)
        self._switches[switch.name] = builtin, asyncio.create_task(builtin.run(host, port))

    def lose_rules(self, name: str, priority: int) -> None:
        self._switches[name][0].lose_rules(priority)

    def commit_times(self) -> dict[str, list[int]]:
        return {name: list(switch.commit_times) for name, (switch, _) in self._switches.items()}

    def stop_switch(self, name: str, numbers: Sequence[int]) -> None:
        self._switches.pop(name)[1].cancel()
        for number in numbers:
            del self._inlets[CableEnd(name, number)]

    def set_link(self, port: CableEnd, up: bool, carrier: bool) -> None:
        """Cut or restore the direction that leaves a port. A cut loses what is on the way."""
        link = self._links[port]
        link.up = up
        if not up:
            link.frames.clear()
        had_carrier = port not in self._no_carrier
        if carrier != had_carrier:
            if carrier:
                self._no_carrier.remove(port)
            else:
                self._no_carrier.add(port)
            if port.node in self._switches:
                self._switches[port.node][0].set_port(port.number, carrier)

    def link_counts(self) -> dict[CableEnd, LinkCount]:
        return {port: link.count for port, link in self._links.items()}

    def watch_flips(self, switches: Sequence[str]) -> None:
        self._watch = FlipWatch(switches)

    def end_watch(self) -> list[SeenFlip]:
        watch, self._watch = self._watch, None
        return watch.flips() if watch else []

    def start_traffic(self, streams: Sequence[Stream], namespaces: dict[str, str]) -> None:
        self._traffic = Generator(streams, namespaces, self._from_host)

    def stop_sending(self) -> None:
        self._traffic.stop_sending()

    def close_traffic(self) -> None:
        self._traffic.close()
        self._traffic = Generator((), {}, self._from_host)

    def traffic_counts(self) -> dict[str, Count]:
        return self._traffic.counts()

    def traffic_in_flight(self) -> bool:
        frames = (frame for link in self._links.values() for _, frame in link.frames)
        return any(read_frame(frame) for frame in frames)

    def _from_host(self, host: str, frame: bytes) -> None:
        self._leave(CableEnd(host), frame)

    def _leave(self, port: CableEnd, frame: bytes, at: int | None = None) -> None:
        if len(frame) - 4 * (frame[12:14] == _VLAN_TAG) > _LARGEST_FRAME:
            return  # so that a link between built-in switches has the MTU of the others
        lateness = self._lateness.pop((port.node, frame), 0)
        at = at or time.monotonic_ns()
        if self._watch:
            self._watch.see(port, frame, at)
        link = self._links.get(port)
        if link is None:
            self._cross_patch(self._patches[port], frame)
        elif link.up:
            in_turn = port.node in self._switches and self._timekeeper.catching_up
            arrival = self._timekeeper.present if in_turn else at - lateness
            due = link.line.admit(len(frame), arrival)
            if due is None:
                link.count.dropped += 1
                return
            link.count.carried[int.from_bytes(untagged(frame)[12:14], "big")] += 1
            link.frames.append((due, frame))
            self._timekeeper.at(due, functools.partial(self._release, link, due))

    def _cross_patch(self, target: CableEnd, frame: bytes) -> None:
        if target.node in self._switches:
            self._timekeeper.at(time.monotonic_ns(), functools.partial(self._enter, target, frame))
            self._timekeeper.catch_up()
        else:
            self._enter(target, frame)

    def _release(self, link: _Link, due: int) -> None:
        if not link.frames or link.frames[0][0] != due:
            return  # it was lost in a cut
        _, frame = link.frames.popleft()
        lateness = time.monotonic_ns() - due
        link.count.least_lateness = min(lateness, link.count.least_lateness or lateness)
        self._lateness[link.target.node, frame] = lateness
        if len(self._lateness) > _REMEMBERED:
            self._lateness.popitem(last=False)
        self._enter(link.target, frame)

    def _enter(self, port: CableEnd, frame: bytes) -> None:
        if inlet := self._inlets.get(port):
            inlet(frame)


class EmulatorProcess:
    """Starts an `Emulator` in a process of its own, and calls its methods there.

    For example: `process.call(Emulator.add_host, host)`.
    """

    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox
        self._connection, theirs = Pipe()
        self._calls = 0
        with theirs:
            descriptor = theirs.fileno()
            argv = [sys.executable, "-c", f"from {__name__} import serve; serve({descriptor})"]
            sandbox.start(_PROCESS_NAME, argv, pass_fds=[descriptor])

    def call(
        self,
        method: Callable[Concatenate[Emulator, _Arguments], _Result],
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> _Result:
        self._calls += 1
        try:
            self._connection.send((self._calls, method, args, kwargs))
            call = None
            while call != self._calls:  # Ctrl-C can leave an earlier answer unread
                call, result = self._connection.recv()
        except (EOFError, OSError):
            log = self._sandbox.log(_PROCESS_NAME)
            raise ChronicleError(f"The lab's {_PROCESS_NAME} has ended:\n{log}") from None
        if isinstance(result, OSError):
            raise ChronicleError(f"The lab could not open a socket: {result.strerror}.")
        answer: _Result = result
        return answer

    def close(self) -> None:
        self._connection.close()


def serve(descriptor: int) -> None:
    punctual_loop().run_until_complete(_serve(Connection(descriptor)))


async def _serve(connection: Connection) -> None:
    emulator = Emulator()
    asked = asyncio.Event()
    asyncio.get_running_loop().add_reader(connection.fileno(), asked.set)
    while await asked.wait():
        asked.clear()
        while connection.poll():
            call, method, args, kwargs = connection.recv()
            result: Any
            try:
                result = method(emulator, *args, **kwargs)
            except OSError as error:
                result = error
            connection.send((call, result))
