import asyncio
import queue
import time

import pytest

from chronicle_ryu.lab.dataplane.emulator import Emulator
from chronicle_ryu.lab.layout import CableEnd, Wire
from chronicle_ryu.model.network import Switch
from chronicle_ryu.model.units import MILLISECOND as MS
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow import messages as m
from tests.support.peer import Peer, in_background


def dropped_after_a_stall(second_capacity):
    """Send 50 frames over two links, and stall while they are on the first."""

    async def run():
        emulator = Emulator()
        first = Wire(CableEnd("a", 1), CableEnd("b", 1), 8_000_000, 20 * MS, buffer=100_000)
        second = Wire(CableEnd("b", 2), CableEnd("c", 1), second_capacity, MS, buffer=20_000)
        emulator.add_wires([first, second])
        emulator._inlets[first.target] = lambda frame: emulator._leave(second.source, frame)
        for number in range(50):
            emulator._leave(first.source, bytes([number]) * 1000)
        time.sleep(0.15)
        await asyncio.sleep(0.01)
        count = emulator.link_counts()[second.source]
        assert count.carried.total() + count.dropped == 50
        return count.dropped

    return asyncio.run(run())


def test_a_stall_of_the_emulator_does_not_overflow_the_next_queue():
    assert dropped_after_a_stall(second_capacity=8_000_000) == 0


def test_a_stall_of_the_emulator_does_not_hide_a_real_overload():
    assert dropped_after_a_stall(second_capacity=800_000) >= 20


def test_a_cut_loses_what_is_on_the_link_and_hurries_nothing_that_follows():
    async def run():
        emulator, arrivals = Emulator(), asyncio.Queue()
        wire = Wire(CableEnd("a", 1), CableEnd("b", 1), 8_000_000, 20 * MS, buffer=100_000)
        emulator.add_wires([wire])
        emulator._inlets[wire.target] = lambda f: arrivals.put_nowait((f, time.monotonic_ns()))
        emulator._leave(wire.source, b"lost")
        emulator.set_link(wire.source, up=False, carrier=True)
        emulator.set_link(wire.source, up=True, carrier=True)
        sent = time.monotonic_ns() + 30 * MS
        emulator._leave(wire.source, b"later", sent)
        frame, arrived = await arrivals.get()
        assert frame == b"later"
        assert arrived >= sent + wire.delay

    asyncio.run(run())


@pytest.mark.live
def test_after_a_stall_each_frame_meets_the_rule_of_the_time_at_which_it_was_due():
    """Frames cross two links to a switch, which flips from port 2 to 3 and back in the stall."""
    emulator, left = Emulator(), queue.Queue()
    links = [("a", 1, "b", 1), ("b", 2, "s", 1), ("s", 2, "old", 1), ("s", 3, "new", 1)]
    emulator.add_wires(
        [Wire(CableEnd(*e[:2]), CableEnd(*e[2:]), 10**9, 20 * MS, 10_000) for e in links]
    )
    emulator._inlets[CableEnd("b", 1)] = lambda frame: emulator._leave(CableEnd("b", 2), frame)
    for name in ("old", "new"):
        emulator._inlets[CableEnd(name, 1)] = lambda frame, name=name: left.put((frame[0], name))

    async def run(port):
        emulator.start_switch(Switch("s", 1), [1, 2, 3], "127.0.0.1", port)
        await emulator._switches["s"][1]

    def send_and_stall():
        for number, after_flip in enumerate([-50 * MS, 50 * MS, 150 * MS]):
            sent = flip - time.time_ns() + time.monotonic_ns() + after_flip - 40 * MS
            emulator._leave(CableEnd("a", 1), bytes([number]) * 60, sent)
        time.sleep((flip + 200 * MS - time.time_ns()) / SECOND)

    def output(port):
        return m.FlowMod(m.Command.ADD, m.Rule((), (m.Output(port),)))

    with Peer() as controller, in_background(run(controller.port)) as loop:
        controller.accept()
        flip = time.time_ns() + SECOND
        for bundle, (port, at) in enumerate([(3, flip), (2, flip + 100 * MS)]):
            commit = m.BundleControl(bundle, m.BundleStep.COMMIT, m.BundleFlag.TIME, at)
            controller.send(m.BundleAdd(bundle, output(port)), commit)
        controller.ask(output(2), m.BarrierRequest())
        loop.call_soon_threadsafe(send_and_stall)
        assert dict(left.get(timeout=20) for _ in range(3)) == {0: "old", 1: "new", 2: "old"}
        assert [controller.read().step for _ in range(2)] == 2 * [m.BundleStep.COMMITTED]


def test_after_a_stall_the_frames_of_two_links_arrive_in_turn():
    """Else a queue that they go on to share would take one link's frames for a burst."""

    async def run():
        emulator = Emulator()
        feeds = [
            Wire(CableEnd("a", n), CableEnd("m", n), 8_000_000, 20 * MS, 100_000) for n in (1, 2)
        ]
        emulator.add_wires(feeds)
        start = time.monotonic_ns()
        for feed in feeds:
            emulator._inlets[feed.target] = arrived.append
            for number in range(50):
                emulator._leave(feed.source, bytes([number, feed.target.number]) * 500, start)
        time.sleep(0.15)
        await asyncio.sleep(0.01)

    arrived = []
    asyncio.run(run())
    assert [frame[0] for frame in arrived] == sorted(2 * [*range(50)])
