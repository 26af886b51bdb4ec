import contextlib
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chronicle_ryu.model.match import FIELD_TYPES, Field, make_match
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Framer, MalformedMessage, decode, encode, encode_all
from chronicle_ryu.openflow.loader import load
from tests.support.needs import needs_program

MATCH = make_match(Field("ipv4_dst", 0x0A000000, 0xFFFFFF00), eth_type=0x800, ip_proto=17)
RULE = m.Rule(MATCH, (m.Output(1),), priority=1)
ADD = m.FlowMod(m.Command.ADD, RULE)
PORT = m.Port(1, "p1", speed=10**9)
FRAME = bytes(12) + b"\x88\xb5" + bytes(46)
COMMIT = m.BundleControl(7, m.BundleStep.COMMIT, m.BundleFlag.TIME, 1797746546_500000000)
FEATURES = m.BundleFeaturesReply(m.BundleFlag.TIME, m.TimeLimits(1, 2 * 10**9, 3, 4))
# Each message, and what ovs-ofctl says of it.
FROM_SWITCH = {
    m.Hello(frozenset({4, 6})): "0x04, 0x06",
    m.Error(errors.BUNDLE_BAD_ID): "OFPBFC_BAD_ID",
    m.EchoRequest(b"abc"): "3 bytes",
    m.EchoReply(b"abc"): "3 bytes",
    m.FeaturesReply(9): "dpid:0000000000000009",
    m.BarrierReply(xid=5): "BARRIER_REPLY (OF1.5) (xid=0x5)",
    m.PortsReply((PORT,)): "1000 Mbps now",
    m.PortStatus(m.Port(2, "p2", up=False)): "LINK_DOWN",
    m.PacketIn(3, FRAME): "total_len=60 in_port=3",
    m.RulesReply((m.CountedRule(RULE, 5, 300),)): "n_packets=5, n_bytes=300",
    m.BundleControl(7, m.BundleStep.COMMITTED): "COMMIT_REPLY",
}
FROM_CONTROLLER = {
    m.FeaturesRequest(): "FEATURES_REQUEST",
    m.BarrierRequest(): "BARRIER_REQUEST",
    m.PortsRequest(): "port=ANY",
    m.RulesRequest(1, 3): "OFPST_FLOW request",
    m.PacketOut((m.Output(m.CONTROLLER_PORT),), FRAME): "actions=CONTROLLER:65535",
    m.FlowMod(m.Command.DELETE_STRICT, m.Rule(MATCH)): "nw_dst=10.0.0.0/24 actions=drop",
    m.PacketOut((m.PushVlan(), m.SetVlan(0x1007), m.PopVlan()), FRAME): (
        "push_vlan:0x8100,set_field:4103->vlan_vid,pop_vlan"
    ),
    m.RulesRequest(match=MATCH): "udp,nw_dst=10.0.0.0/24",
    m.BundleControl(7, m.BundleStep.OPEN): "bundle_id=0x7 type=OPEN_REQUEST",
    m.BundleAdd(7, ADD): "ADD priority=1,udp,nw_dst=10.0.0.0/24 actions=output:1",
    m.BundleControl(7, m.BundleStep.CLOSE): "CLOSE_REQUEST",
    COMMIT: "COMMIT_REQUEST",
}
PRINTED = FROM_SWITCH | FROM_CONTROLLER
EVERY = [*PRINTED, FEATURES, m.BundleFeaturesRequest(FEATURES.limits, True), m.Other(99, b"x")]
_LINES = Path(__file__).with_name("open-vswitch.txt").read_text().splitlines()[1:]
CAPTURED = {name: bytes.fromhex(text) for name, text in map(str.split, _LINES)}


def kind(message):
    return type(message).__name__


@pytest.mark.parametrize("message", EVERY, ids=kind)
def test_every_kind_of_message_survives_a_round_trip(message):
    assert decode(encode(message)) == message


@given(st.data(), st.sets(st.sampled_from(list(FIELD_TYPES))))
def test_any_exact_match_survives_a_round_trip(data, names):
    values = {n: data.draw(st.integers(0, 256 ** FIELD_TYPES[n].size - 1)) for n in sorted(names)}
    message = m.FlowMod(m.Command.ADD, m.Rule(make_match(**values)))
    assert decode(encode(message)) == message


@pytest.mark.parametrize("data", [*map(encode, EVERY), *CAPTURED.values()], ids=len)
def test_damaged_bytes_decode_or_are_called_malformed(data):
    for at in range(len(data)):
        cut = data[:2] + at.to_bytes(2, "big") + data[4:at]
        changed = (data[:at] + bytes([byte]) + data[at + 1 :] for byte in (0, 1, 8, 255))
        for damaged in (cut, *changed):
            with contextlib.suppress(MalformedMessage):
                assert isinstance(decode(damaged), m.Message)


@pytest.mark.live
@needs_program("ovs-ofctl")
@pytest.mark.parametrize("message", PRINTED, ids=kind)
def test_ovs_ofctl_reads_what_we_encode(message):
    text = subprocess.check_output(["ovs-ofctl", "ofp-print", encode(message).hex()], text=True)
    assert PRINTED[message] in text
    assert "***" not in text


@pytest.mark.parametrize("message", [*FROM_SWITCH, FEATURES], ids=kind)
def test_the_framework_parses_what_a_switch_sends(message):
    parser = load("ofproto.ofproto_v1_5_parser")
    datapath = SimpleNamespace(ofproto=load("ofproto.ofproto_v1_5"), ofproto_parser=parser)
    data = encode(message)
    parsed = parser.msg_parser(datapath, 6, data[1], len(data), message.xid, data)
    assert decode(parsed.buf) == message


def test_times_have_the_layout_of_the_specification():
    assert encode(COMMIT) == bytes.fromhex(
        "06210028 00000000 00000007 0004 0004 0001 0018 00000000 000000006b276f72 1dcd6500 00000000"
    )
    assert encode(FEATURES) == bytes.fromhex(
        "06130060 00000000 0013 0000 00000000 0004 000000000000 0001 0048 00000000"
        "0000000000000000 00000001 00000000 0000000000000002 00000000 00000000"
        "0000000000000000 00000003 00000000 0000000000000000 00000004 00000000"
    )


def test_what_open_vswitch_sent_is_understood():
    ports = {port.number: port for port in decode(CAPTURED["PortsReply"]).ports}
    assert ports[1] == m.Port(1, "p1", up=True, speed=10**10)
    assert not ports[0xFFFFFFFE].up
    assert decode(CAPTURED["PacketIn"]) == m.PacketIn(m.CONTROLLER_PORT, FRAME)
    reply = decode(CAPTURED["RulesReply"])
    ours, foreign = sorted((each.rule for each in reply.rules), key=lambda rule: rule.priority)
    assert ours == RULE
    assert sum(field.name not in FIELD_TYPES for field in foreign.match) == 2
    assert list(map(kind, foreign.actions)) == ["OtherAction", "OtherAction", "OtherInstruction"]
    assert decode(encode(reply)) == reply


def test_a_mask_of_all_ones_is_no_mask():
    rule = m.Rule((Field("vlan_vid", 0x1005, 0x1FFF), Field("ipv4_dst", 1, 0xFFFFFFFF)))
    decoded = decode(encode(m.FlowMod(m.Command.ADD, rule)))
    assert decoded.rule.match == make_match(vlan_vid=0x1005, ipv4_dst=1)


def test_a_rule_with_a_timeout_is_not_taken_for_a_permanent_one():
    data = bytearray(encode(ADD))
    data[27] = 5
    assert decode(data) == m.Other(14, data[8:])


def test_a_long_reply_is_split_and_framed_again_from_any_chunks():
    rules = tuple(m.CountedRule(RULE, packets) for packets in range(1000))
    stream, framer = b"".join(encode_all(m.RulesReply(rules))), Framer()
    chunks = (stream[at : at + 7] for at in range(0, len(stream), 7))
    first, last = (decode(data) for chunk in chunks for data in framer.feed(chunk))
    assert (first.more, last.more, first.rules + last.rules) == (True, False, rules)


def test_a_length_shorter_than_the_header_ends_the_stream():
    with pytest.raises(MalformedMessage):
        Framer().feed(bytes(8))


def test_the_framework_serialises_a_bundle_add_to_the_same_bytes():
    parser, ofproto = load("ofproto.ofproto_v1_5_parser"), load("ofproto.ofproto_v1_5")
    datapath = SimpleNamespace(ofproto=ofproto, ofproto_parser=parser)
    member = parser.OFPFlowMod(
        datapath,
        priority=1,
        out_port=ofproto.OFPP_ANY,
        out_group=ofproto.OFPG_ANY,
        match=parser.OFPMatch(eth_type=0x800, ip_proto=17, ipv4_dst=("10.0.0.0", "255.255.255.0")),
        instructions=[
            parser.OFPInstructionActions(
                ofproto.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(1, 0)]
            )
        ],
    )
    theirs = parser.OFPBundleAddMsg(datapath, 7, 0, member, [])
    theirs.set_xid(0)
    theirs.serialize()
    assert theirs.buf == encode(m.BundleAdd(7, ADD))
