"""Whatever either peer sends, the proxy goes on or hangs up, and it sends only whole messages."""

import contextlib
from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st

from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Framer, MalformedMessage, decode, encode
from chronicle_ryu.openflow.framing import HEADER, frame
from chronicle_ryu.proxy.relay import Relay
from chronicle_ryu.proxy.xids import xid_of

ID = st.integers(1, 2)
XID = st.sampled_from([0, 1, 0xC4000001, 0xC4000002])  # the last two are among the proxy's own
FRAME = st.builds(frame, st.sampled_from([6, 4]), st.integers(0, 36), XID, st.binary(max_size=40))


def add(bundle, xid):
    return encode(m.BundleAdd(bundle, m.FlowMod(m.Command.ADD, m.Rule(), xid=xid), xid=xid))


def control(bundle, step, xid):
    return encode(m.BundleControl(bundle, step, xid=xid))


def commit(bundle, seconds):
    return encode(m.BundleControl(bundle, m.BundleStep.COMMIT, m.BundleFlag.TIME, seconds * SECOND))


def damage(data, position, value, size):
    body = bytearray(data[HEADER.size :])
    body[position % len(body)] = value
    return frame(data[0], data[1], xid_of(data), bytes(body[:size]))


REQUEST = st.one_of(
    st.builds(add, ID, XID),
    st.builds(control, ID, st.sampled_from(m.BundleStep), XID),
    st.builds(commit, ID, st.integers(0, 5)),
    st.just(encode(m.BundleFeaturesRequest(m.TimeLimits(1, 1, 1, 1), True))),
)
DAMAGED = st.builds(damage, REQUEST, st.integers(0, 99), st.integers(0, 255), st.integers(0, 200))
STEPS = {
    "request": REQUEST,
    "damaged request": DAMAGED | FRAME,
    "notice": FRAME,
    "answer": st.lists(st.booleans(), max_size=8),
    "second": st.none(),
    "reconnection": st.none(),
}
STEP = st.sampled_from(["request"] * 5 + list(STEPS)).flatmap(
    lambda kind: st.tuples(st.just(kind), STEPS[kind])
)


def framed(chunks):
    framer = Framer()
    return [message for chunk in chunks for message in framer.feed(chunk)]


@given(st.lists(FRAME, max_size=8), st.integers(1, 60))
def test_however_a_stream_is_cut_the_same_messages_come_out(messages, size):
    stream = b"".join(messages)
    assert framed(stream[at : at + size] for at in range(0, len(stream), size)) == messages


@given(st.lists(FRAME | st.binary(max_size=12) | st.just(bytes(8)), max_size=8))
def test_garbage_gives_whole_messages_or_a_reason_to_hang_up(chunks):
    with contextlib.suppress(MalformedMessage):
        messages = framed(chunks)
        assert b"".join(chunks).startswith(b"".join(messages))
        assert all(HEADER.unpack_from(data)[2] == len(data) for data in messages)


class Bench:
    """A relay, with a switch that answers barriers and refuses what it is told to."""

    def __init__(self):
        self.unanswered, self.told, self.now = deque(), [], 0
        self.relay = Relay(self.unanswered.append)
        self.relay.connect(self.told.append)

    def answer(self, refuse=False):
        request = self.unanswered.popleft()
        assert framed([request]) == [request]
        if request[1] == m.Type.BARRIER_REQUEST:
            self.relay.from_switch(encode(m.BarrierReply(xid=xid_of(request))), self.now)
        elif refuse:
            refusal = m.Error(errors.BAD_LEN, request[:64], xid=xid_of(request))
            self.relay.from_switch(encode(refusal), self.now)

    def take(self, kind, value):
        if kind.endswith("request"):
            while self.relay.busy:
                self.answer()  # with nothing to answer it would be busy for ever, and this raises
            self.relay.from_controller(value, self.now, 0)
        elif kind == "notice":
            self.relay.from_switch(value, self.now)
        elif kind == "answer":
            for refuse in value[: len(self.unanswered)]:
                self.answer(refuse)
        elif kind == "second":
            self.now += SECOND
            self.relay.nudge()
            self.relay.advance(self.now)
        else:
            self.relay.disconnect()
            self.relay.connect(self.told.append)


@settings(max_examples=150)
@given(st.lists(STEP, min_size=10, max_size=40))
def test_no_order_of_good_and_bad_messages_crashes_or_wedges_the_relay(steps):
    bench = Bench()
    for kind, value in steps:
        try:
            bench.take(kind, value)
        except MalformedMessage:
            assert kind == "notice"  # only the switch's own garbage may cost its connection
            return
    bench.take("reconnection", None)
    bench.relay.advance(bench.now + 4000 * SECOND)
    while bench.unanswered:
        bench.answer()
    assert (bench.relay.busy, bench.relay.pending, bench.relay.deadline) == (False, 0, None)
    bench.relay.nudge()
    assert not bench.unanswered  # no bundle is left to keep alive
    bench.take("request", encode(m.BundleFeaturesRequest()))
    assert framed(bench.told) == bench.told
    assert isinstance(decode(bench.told[-1]), m.BundleFeaturesReply)
