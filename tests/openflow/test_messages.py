"""Properties of the codec over random messages of every kind."""

import random
from dataclasses import fields, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronicle_ryu.model.match import Field, make_match
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.binary.oxm import encode_match, read_match
from chronicle_ryu.openflow.codec import MalformedMessage, decode, encode
from chronicle_ryu.openflow.dialect import Dialect


def bits(count):
    return st.integers(0, 2**count - 1)


def several(strategy):
    return st.lists(strategy, max_size=3).map(tuple)


def in_subnet(address, spare):
    mask = 2**32 - 2**spare
    return make_match(Field("ipv4_dst", address & mask, mask), eth_type=0x800)


DATA, FLAGS = st.binary(max_size=40), bits(3).map(m.BundleFlag)
ACTIONS = several(st.builds(m.Output, bits(32)))
MATCH = st.just(()) | st.builds(in_subnet, bits(32), st.integers(1, 31))
RULE = st.builds(m.Rule, MATCH, ACTIONS, bits(16), bits(64), bits(8))
SPEED = bits(32).map(lambda kilobits: 1000 * kilobits)
PORT = st.builds(m.Port, bits(32), st.text("pé-1", max_size=7), st.booleans(), SPEED)
LIMITS = st.builds(m.TimeLimits, *[bits(64)] * 4)
FLOW_MOD = st.sampled_from(m.Command), RULE, bits(64)
# The arguments of each kind that has any.
ARGUMENTS = {
    m.Hello: (st.frozensets(bits(8), min_size=1),),
    m.Error: (st.builds(m.ErrorCode, bits(16), bits(16)), DATA),
    m.EchoRequest: (DATA,),
    m.EchoReply: (DATA,),
    m.FeaturesReply: (bits(64),),
    m.PortsReply: (several(PORT), st.booleans()),
    m.PortStatus: (PORT, st.booleans()),
    m.PacketIn: (bits(32), DATA),
    m.PacketOut: (ACTIONS, DATA),
    m.FlowMod: FLOW_MOD,
    m.RuleRemoved: (RULE.map(lambda rule: replace(rule, actions=())),),
    m.RuleCount: (bits(32),),
    m.RulesRequest: (bits(64), bits(64)),
    m.RulesReply: (several(st.builds(m.CountedRule, RULE, bits(64), bits(64))), st.booleans()),
    m.BundleControl: (bits(32), st.sampled_from(m.BundleStep), FLAGS, st.none() | bits(64)),
    m.BundleAdd: (bits(32), st.builds(m.FlowMod, *FLOW_MOD), FLAGS),
    m.BundleFeaturesRequest: (LIMITS, st.booleans()),
    m.BundleFeaturesReply: (FLAGS, st.none() | LIMITS),
    m.Other: (st.integers(35, 255), DATA),
}
KINDS = [
    kind for kind in vars(m).values() if isinstance(kind, type) and m.Message in kind.__bases__
]


@pytest.mark.parametrize("kind", KINDS)
@settings(derandomize=True, max_examples=20, deadline=None)
@given(data=st.data())
def test_any_message_survives_a_round_trip_and_damage_never_crashes(kind, data):
    arguments = ARGUMENTS[kind] if len(fields(kind)) > 1 else ()
    message = replace(data.draw(st.builds(kind, *arguments)), xid=data.draw(bits(32)))
    only_in_13 = kind in (m.RuleCountRequest, m.RuleCount)
    dialect = Dialect.OF13 if only_in_13 else Dialect.OF15
    assert decode(encode(message, dialect), dialect) == message
    noise = random.Random(encode(message, dialect))
    for _ in range(20):
        damaged = bytearray(encode(message, dialect))
        for _ in range(noise.randint(1, 4)):
            damaged[noise.randrange(len(damaged))] = noise.randrange(256)
        try:
            assert decode(damaged, dialect).xid == int.from_bytes(damaged[4:8], "big")
        except MalformedMessage as malformed:
            refusal = m.Error(malformed.code)
            assert decode(encode(refusal)) == refusal


def test_experimenter_fields_are_kept_whole_after_the_basic_ones():
    # TCP flags, masked, under two experimenters' ids; then eth_type.
    first, second, basic = (
        "ffff5508 00002320 00020fff",
        "ffff5508 4f4e4600 00020fff",
        "80000a020800",
    )
    match, rest = read_match(bytes.fromhex(f"00010022 {second} {first} {basic} 000000000000"))
    assert ([field.name for field in match], rest) == (["eth_type", *["oxm_ffff5508"] * 2], b"")
    assert encode_match(match) == bytes.fromhex(f"00010022 {basic} {first} {second} 000000000000")
