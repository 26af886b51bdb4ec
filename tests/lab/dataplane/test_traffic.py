import asyncio
import struct
import time

from chronicle_ryu.lab.dataplane.packets import FRAME_SIZE, HEADERS_SIZE, make_payload, stream_for
from chronicle_ryu.lab.dataplane.traffic import Count, Generator, next_due
from chronicle_ryu.lab.demo import paper_example
from chronicle_ryu.lab.layout import lay_out
from chronicle_ryu.model.units import MILLISECOND as MS


def red():
    layout = lay_out(paper_example())
    return stream_for(layout.scenario.flows[0], layout)


def test_a_sender_that_is_a_little_late_keeps_its_rate():
    assert next_due(due=100 * MS, now=102 * MS, interval=4 * MS) == 104 * MS


def test_a_sender_does_not_make_up_for_a_stall_with_a_burst():
    assert next_due(due=100 * MS, now=600 * MS, interval=4 * MS) == 599 * MS


def test_the_packets_that_a_stall_costs_are_counted():
    stream, sent = red(), []

    async def run():
        generator = Generator([stream], {}, lambda host, frame: sent.append(frame))
        for stall in (0.1, 0):
            before = len(sent)
            while len(sent) == before:
                await asyncio.sleep(0.001)
            time.sleep(stall)
        return generator.counts()["red"]

    assert asyncio.run(run()).skipped >= 90 * MS // stream.interval


def test_a_stream_sends_well_formed_frames_at_its_flows_demand():
    stream = red()
    frame = stream.frame(make_payload(0, 0))
    assert (len(frame), stream.interval) == (FRAME_SIZE, 4 * MS)
    assert sum(struct.unpack("!10H", frame[14:34])) % 0xFFFF == 0
    assert struct.unpack("!HH", frame[36:40]) == (5001, FRAME_SIZE - 34)


def test_neither_a_duplicate_nor_a_delivery_to_the_wrong_host_hides_a_loss():
    stream, sent = red(), []

    async def run():
        generator = Generator([stream], {}, lambda host, frame: sent.append(frame[HEADERS_SIZE:]))
        while len(sent) < 3:
            await asyncio.sleep(0.001)
        generator.stop_sending()
        generator.receive(stream.destination.name, sent[0])
        generator.receive(stream.destination.name, sent[0])
        generator.receive(stream.source.name, sent[1])
        generator.receive(stream.destination.name, b"somebody else's packet")
        return generator.counts()

    counts = asyncio.run(run())
    assert counts == {"red": Count(sent=len(sent), received=1, duplicates=1)}
