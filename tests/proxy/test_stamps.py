import pytest

from chronicle_ryu.controller.topology.probes import (
    Probe,
    read_crossing,
    read_probe,
    with_form,
    write_probe,
)
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import decode, encode
from chronicle_ryu.proxy.clock import Clock
from chronicle_ryu.proxy.stamps import ECHO_FORM, EchoStamps, Stamper, read_echo

KEY = bytes(range(32))
PROBE = Probe(1, 2, 3)
FRAME = write_probe(PROBE, KEY)


def stamper(now):
    return Stamper(Clock(lambda: now + 10**9, lambda: now), lambda: now, b"machine1")


def leave(frame, now):
    return decode(stamper(now).to_switch(encode(m.PacketOut((m.Output(2),), frame)))).frame


def arrive(frame, now):
    return decode(stamper(now).to_controller(encode(m.PacketIn(1, frame)))).frame


def test_a_stamped_probe_is_still_signed_and_tells_how_long_it_took():
    frame = arrive(leave(with_form(FRAME, KEY), 1000), 1700)
    assert (read_probe(frame, KEY), read_crossing(frame, KEY)) == (PROBE, 700)


def test_a_stamp_that_was_changed_on_the_cable_is_refused_or_overwritten():
    sent = leave(with_form(FRAME, KEY), 1000)
    for at in range(len(sent)):
        changed = sent[:at] + bytes([sent[at] ^ 1]) + sent[at + 1 :]
        if read_probe(changed, KEY):
            is_second_stamp = at >= len(sent) - 8
            assert read_crossing(arrive(changed, 1700), KEY) == (700 if is_second_stamp else None)


def test_one_probes_stamp_does_not_pass_for_anothers():
    stamps = leave(with_form(FRAME, KEY), 1000)[len(FRAME) :]
    assert read_crossing(arrive(write_probe(Probe(1, 2, 4), KEY) + stamps, 1700), KEY) is None


def test_an_echo_tells_of_the_clock_unless_the_switch_does_not_stamp():
    asked = decode(stamper(1000).to_switch(encode(m.EchoRequest(ECHO_FORM))))
    answer = decode(stamper(1200).to_controller(encode(m.EchoReply(asked.data))))
    assert read_echo(answer.data) == EchoStamps(b"machine1", 10**9, 1000, 1200)
    assert read_echo(ECHO_FORM) is read_echo(b"") is None


@pytest.mark.parametrize("data", [b"", FRAME, bytes(200), with_form(FRAME, KEY) + b"\0"])
def test_messages_without_a_form_pass_unchanged(data):
    for message in m.EchoRequest(data), m.PacketOut((), data):
        assert stamper(1).to_switch(encode(message)) == encode(message)
    for message in m.EchoReply(data), m.PacketIn(1, data):
        assert stamper(1).to_controller(encode(message)) == encode(message)
