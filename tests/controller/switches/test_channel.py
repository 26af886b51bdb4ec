from chronicle_ryu.controller.switches.channel import Channel, in_waves
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import BarrierReply, EchoRequest


def channel_of(tasks):
    return Channel("v1", 1, Dialect.OF15, tasks, timeout=SECOND, xid=0)


def test_an_echo_behind_a_long_batch_is_given_as_long_as_the_batch():
    channel = channel_of(Tasks(0))
    batch = channel.write("many", [EchoRequest()] * 5000)
    echo = channel.request("an echo", EchoRequest())
    assert echo.deadline == batch.deadline == 6 * SECOND
    for request in (batch, echo):
        channel.answer(BarrierReply(xid=request.xids[-1]), 0)
    assert channel.request("an echo", EchoRequest()).deadline == SECOND


def test_a_wave_waits_for_the_one_before_it():
    tasks, sent = Tasks(0), []

    def send(channel):
        sent.append(channel.write("a part", ()))
        return sent[-1:]

    tasks.start(in_waves(tasks, [channel_of(tasks) for _ in range(3)], lambda _: 5000, send))
    for now in range(10):
        tasks.run(now)
    assert len(sent) == 2
    for request in sent:
        request.channel.answer(BarrierReply(xid=request.xids[-1]), 10)
    tasks.run(10)
    assert len(sent) == 3
