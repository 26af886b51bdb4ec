"""OpenFlow 1.3 with EXT-340, against Open vSwitch's decoder and what ofsoftswitch13 sent."""

import contextlib
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect, MalformedMessage, decode, encode
from tests.openflow.test_codec import ADD, COMMIT, EVERY, FRAME, PRINTED, RULE, kind
from tests.support.needs import needs_program

OF13 = Dialect.OF13
_LINES = Path(__file__).with_name("ofsoftswitch13.txt").read_text().splitlines()[1:]
CAPTURED = {name: bytes.fromhex(text) for name, text in map(str.split, _LINES)}
# What ovs-ofctl says of each message that plain 1.3 has.
PRINTED_13 = {
    message: text.replace("OF1.5", "OF1.3").replace("port=ANY", "OFPST_PORT_DESC request")
    for message, text in PRINTED.items()
    if not isinstance(message, m.BundleControl | m.BundleAdd | m.Error)
}


def captured(name):
    return decode(CAPTURED[name], OF13)


@pytest.mark.parametrize("message", EVERY, ids=kind)
def test_every_kind_of_message_survives_a_round_trip(message):
    assert decode(encode(message, OF13), OF13) == message


@pytest.mark.live
@needs_program("ovs-ofctl")
@pytest.mark.parametrize("message", PRINTED_13, ids=kind)
def test_ovs_ofctl_reads_what_we_encode(message):
    command = ["ovs-ofctl", "ofp-print", encode(message, OF13).hex()]
    text = subprocess.check_output(command, text=True)
    assert PRINTED_13[message] in text
    assert "***" not in text


@pytest.mark.parametrize(
    ("message", "text"),
    [
        (m.BundleControl(1, m.BundleStep.OPEN, xid=1), "041e0010 00000001 00000001 0000 0000"),
        (m.BundleControl(1, m.BundleStep.CLOSE, xid=3), "041e0010 00000003 00000001 0002 0000"),
        (
            replace(COMMIT, bundle=1, xid=4),
            "041e0028 00000004 00000001 0004 0004"
            "0001 0018 00000000 000000006b276f72 1dcd6500 00000000",
        ),
        (m.BundleControl(1, m.BundleStep.COMMITTED, xid=4), "041e0010 00000004 00000001 0005 0000"),
        # With any flag set, the switch reads past the end of this message.
        (m.BundleFeaturesRequest(), "04120018 00000000 0011 0000 00000000 0000000000000000"),
    ],
    ids=["open", "close", "commit", "committed", "features"],
)
def test_bundle_messages_have_the_bytes_of_a_real_exchange(message, text):
    assert encode(message, OF13) == bytes.fromhex(text)


def test_an_add_holds_a_whole_message_of_the_same_version():
    member = replace(ADD, xid=2)
    head = bytes.fromhex("041f0078 00000002 00000001 0000 0000 040e0068 00000002")
    assert encode(m.BundleAdd(1, member, xid=2), OF13) == head + encode(member, OF13)[8:]


def test_what_ofsoftswitch13_sent_is_understood():
    assert max(captured("master-hello").versions) == OF13.version
    assert captured("master-ports").ports[0] == m.Port(1, "p1", up=True, speed=10_485_760_000)
    assert captured("master-rules").rules == (m.CountedRule(replace(RULE, cookie=7)),)
    assert captured("master-packet-in") == m.PacketIn(2, FRAME)
    assert captured("master-opened") == m.BundleControl(1, m.BundleStep.OPENED)
    features = captured("master-features")
    assert features.capabilities == m.BundleFlag.TIME
    assert replace(features.limits, timestamp=0) == m.TimeLimits(
        MILLISECOND, 10 * SECOND, SECOND, 0
    )


def test_its_errors_get_the_numbers_of_openflow_15():
    assert captured("stock-features").code == errors.BAD_MULTIPART
    assert captured("master-too-far").code == errors.BUNDLE_SCHED_FUTURE
    assert encode(captured("master-too-far"), OF13) == CAPTURED["master-too-far"]


@pytest.mark.parametrize("name", CAPTURED)
def test_damaged_bytes_decode_or_are_called_malformed(name):
    data = CAPTURED[name]
    for at in range(len(data)):
        cut = data[:2] + at.to_bytes(2, "big") + data[4:at]
        for damaged in (cut, *(data[:at] + bytes([byte]) + data[at + 1 :] for byte in (0, 255))):
            with contextlib.suppress(MalformedMessage):
                assert isinstance(decode(damaged, OF13), m.Message)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (
            m.BundleControl(7, m.BundleStep.COMMIT, m.BundleFlag.ATOMIC),
            "COMMIT_REQUEST flags=atomic",
        ),
        (m.BundleAdd(7, m.FlowMod(m.Command.ADD, m.Rule(priority=9))), "ADD priority=9"),
        (m.Error(errors.BUNDLE_BAD_ID, encode(m.BarrierRequest(), OF13)), "OFPBFC_BAD_ID"),
        (m.Error(errors.BUNDLE_TIMEOUT, encode(m.BarrierRequest(), OF13)), "OFPBFC_TIMEOUT"),
    ],
)
@needs_program("ovs-ofctl")
def test_open_vswitch_reads_the_onfs_bundles_as_they_were_meant(message, words):
    data = encode(message, Dialect.OF13_ONF)
    assert decode(data, Dialect.OF13_ONF) == message
    said = subprocess.run(["ovs-ofctl", "ofp-print", data.hex()], capture_output=True, text=True)
    assert words in said.stdout
