import asyncio
import time

from chronicle_ryu.lab.dataplane.emulator import Emulator
from chronicle_ryu.lab.layout import Port, Wire
from chronicle_ryu.model.units import MILLISECOND as MS


def dropped_after_a_stall(second_capacity):
    """Send 50 frames over two links, and stall while they are on the first."""

    async def run():
        emulator = Emulator()
        first = Wire(Port("a", 1), Port("b", 1), 8_000_000, 20 * MS, buffer=100_000)
        second = Wire(Port("b", 2), Port("c", 1), second_capacity, MS, buffer=20_000)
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
