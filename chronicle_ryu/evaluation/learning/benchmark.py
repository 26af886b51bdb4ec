"""The real controller learns a fat-tree's hosts, and is judged by the frames that arrive.

First every host pings every other, all hosts at once. A pair is connected when its ping has been
answered and a further frame is carried by rules alone. Then one more host sends from a great many
addresses, while the pairs go on sending and other new hosts join.
"""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from dataclasses import dataclass

from chronicle_ryu.evaluation.learning.fat_tree import FatTree
from chronicle_ryu.evaluation.learning.hosts import Address, EmulatedHost, arp_request, datagram
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.evaluation.watching import asking, peak_memory
from chronicle_ryu.lab.controller import LOOPBACK, ControllerProcess
from chronicle_ryu.lab.system.sandbox import Sandbox
from chronicle_ryu.model.errors import ChronicleError

_MOST_SECONDS = 30
_MOST_MEGABYTES = 500
_SLOWEST_REPLY = 0.2

_PATIENCE = 120  # seconds, for each step
_POLL = 0.1
_FLOOD_RATE = 50_000  # frames a second, at most
_FLOOD_BATCH = 250
_CHECKS_PER_BATCH = 10  # frames of connected pairs, beside each batch of the flood
_FIRST_FALSE_ADDRESS = 1 << 16


def measure(k: int, addresses: int, progress: Callable[[str], None]) -> list[Check]:
    """Run both phases on a fat-tree of `k` pods. The flood comes from so many `addresses`."""
    with contextlib.closing(Sandbox()) as sandbox:
        configuration = sandbox.directory / "learning.yaml"
        configuration.write_text("controller: {connect: all}\n")
        controller = ControllerProcess(sandbox, configuration)
        controller.start()
        sandbox.wait_until(controller.listening, "the controller to start", _PATIENCE)
        benchmark = _Benchmark(FatTree(k), controller, progress)
        return asyncio.run(_while_controller_runs(sandbox, benchmark.run(addresses)))


async def _while_controller_runs(
    sandbox: Sandbox, work: Coroutine[None, None, list[Check]]
) -> list[Check]:
    """Raise, with the end of its log, as soon as the controller has ended."""
    task = asyncio.create_task(work)
    while not task.done():
        await asyncio.wait([task], timeout=_POLL)
        sandbox.check()
    return task.result()


@dataclass
class _Tally:
    """How far a set of pairs has come."""

    pairs: int
    answered: int = 0  # their first ping
    connected: int = 0
    seconds: float = 0  # until the last of those was


class _Benchmark:
    def __init__(
        self, tree: FatTree, controller: ControllerProcess, progress: Callable[[str], None]
    ) -> None:
        self._tree = tree
        self._controller = controller
        self._progress = progress
        self._checks: list[Check] = []
        numbers = itertools.count(1)
        self._hosts = [EmulatedHost(tree, port, next(numbers)) for port in tree.host_ports]
        self._flooder, *self._newcomers = (
            EmulatedHost(tree, port, next(numbers)) for port in tree.spare_ports
        )

    async def run(self, addresses: int) -> list[Check]:
        address = LOOPBACK, self._controller.openflow_port
        switches = [asyncio.create_task(s.run(*address)) for s in self._tree.switches.values()]
        try:
            self._progress(f"{len(switches)} switches...")
            await self._discover()
            with self._watched("all pairs"):
                await self._connect_all_pairs()
            with self._watched("flood"):
                await self._withstand_flood(addresses)
        finally:
            await _cancel(switches)
        return self._checks

    async def _discover(self) -> None:
        def found() -> bool:
            client = self._controller.client
            return len(client.topology()["links"]) == self._tree.links and client.status()["ready"]

        deadline = time.monotonic() + _PATIENCE
        while not await asyncio.to_thread(found):
            if time.monotonic() > deadline:
                raise ChronicleError(f"The links were not all found within {_PATIENCE} s.")
            await asyncio.sleep(_POLL)

    async def _connect_all_pairs(self) -> None:
        hosts = self._hosts
        self._progress(f"{len(hosts)} hosts...")
        tally = await _connect({host: hosts[n + 1 :] + hosts[:n] for n, host in enumerate(hosts)})
        self._check_tally("all pairs", "pairs", tally)
        repeats = sum(host.repeats for host in hosts)
        self._checks.append(
            Check("all pairs", "no ARP request or ping is repeated", f"{repeats:,}", not repeats)
        )

    async def _withstand_flood(self, addresses: int) -> None:
        self._progress(f"A flood from {addresses:,} addresses...")
        pairs = itertools.cycle(itertools.permutations(self._hosts, 2))
        frames = self._false_frames(addresses)
        joining, sent, lost, began = None, 0, 0, time.monotonic()
        while batch := list(itertools.islice(frames, _FLOOD_BATCH)):
            next_batch = time.monotonic() + _FLOOD_BATCH / _FLOOD_RATE
            for frame in batch:
                self._flooder.send(frame)
            for one, other in itertools.islice(pairs, _CHECKS_PER_BATCH):
                sent += 1
                lost += not one.reaches_by_rules(other)
            joining = joining or asyncio.create_task(
                _connect(dict.fromkeys(self._newcomers, self._hosts))
            )
            await asyncio.sleep(next_batch - time.monotonic())
        assert joining is not None
        measured = f"{lost:,} of {sent:,} frames lost, in {time.monotonic() - began:.0f} s"
        self._checks.append(Check("flood", "connected pairs lose nothing", measured, not lost))
        self._check_tally("flood", "new pairs", await joining)

    def _false_frames(self, addresses: int) -> Iterator[bytes]:
        """One frame from each address, to each real host in turn: ARP and UDP, round by round."""
        for number in range(addresses):
            rounds, index = divmod(number, len(self._hosts))
            source = Address.numbered(_FIRST_FALSE_ADDRESS + number)
            target = self._hosts[index].address
            yield datagram(source, target) if rounds % 2 else arp_request(source, target.ip)

    def _check_tally(self, phase: str, what: str, tally: _Tally) -> None:
        target = f"{tally.pairs:,} {what} connected within {_MOST_SECONDS} s"
        met = tally.connected == tally.pairs and tally.seconds <= _MOST_SECONDS
        measured = f"{tally.connected:,} in {tally.seconds:.1f} s"
        if tally.connected < tally.pairs:
            measured = f"{tally.connected:,} in {_PATIENCE} s; {tally.answered:,} pings answered"
        self._checks.append(Check(phase, target, measured, met))

    @contextlib.contextmanager
    def _watched(self, phase: str) -> Iterator[None]:
        """Check the API's replies, the memory and the log over one phase."""
        controller = self._controller
        seen = len(self._troubles())
        with (
            asking(controller.api, "/v1/status", _POLL) as status,
            asking(controller.api, "/v1/flows", 1) as flows,
        ):
            yield
        self._tree.check()
        for route, replies in ("status", status), ("flows", flows):
            slowest = max(replies, default=0)
            target = f"{route} answers within {_SLOWEST_REPLY * 1000:.0f} ms"
            measured = f"{slowest * 1000:.0f} ms, the slowest of {len(replies)}"
            self._checks.append(Check(phase, target, measured, slowest <= _SLOWEST_REPLY))
        megabytes = sum(map(peak_memory, [controller.pid, *controller.planner_pids])) / 10**6
        target = f"memory under {_MOST_MEGABYTES} MB"
        self._checks.append(
            Check(phase, target, f"{megabytes:.0f} MB", megabytes < _MOST_MEGABYTES)
        )
        troubles = self._troubles()[seen:]
        measured = f"{len(troubles)}: {troubles[0]}" if troubles else "0"
        self._checks.append(Check(phase, "no error or lost switch", measured, not troubles))

    def _troubles(self) -> list[str]:
        errors, lines = set(self._controller.errors()), self._controller.log().splitlines()
        return [line for line in lines if line in errors or "has disconnected" in line]


async def _connect(targets: dict[EmulatedHost, list[EmulatedHost]]) -> _Tally:
    """Have all these hosts at once go through their targets, each one at a time."""
    tally, began = _Tally(sum(map(len, targets.values()))), time.monotonic()

    async def go_through(host: EmulatedHost, others: Sequence[EmulatedHost]) -> None:
        for other in others:
            await host.ping(other.address.ip)
            tally.answered += 1
        for other in others:
            while not host.reaches_by_rules(other):
                await asyncio.sleep(_POLL)
            tally.connected += 1
            tally.seconds = time.monotonic() - began
            await asyncio.sleep(0)  # or the switches would not answer the controller meanwhile

    tasks = [asyncio.create_task(go_through(host, others)) for host, others in targets.items()]
    await asyncio.wait(tasks, timeout=_PATIENCE)
    await _cancel(tasks)
    return tally


async def _cancel(tasks: Sequence["asyncio.Task[None]"]) -> None:
    """End the tasks, and raise what any of them has failed with."""
    for task in tasks:
        task.cancel()
    for task in tasks:
        with contextlib.suppress(asyncio.CancelledError):
            await task
