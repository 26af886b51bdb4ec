import tracemalloc

import pytest

from chronicle_ryu.model.match import Field
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import MalformedMessage, decode, encode


def listing(fields, actions, salt):
    match = tuple(Field(f"oxm_1234{2 * (n % 100):02x}04", salt + n) for n in range(fields))
    rule = m.Rule(match, (m.Output(salt + 1),) * actions)
    return encode(m.RulesReply((m.CountedRule(rule),)))


def test_nothing_is_kept_of_long_matches_and_actions_once_they_are_read():
    messages = [listing(400, 400, salt) for salt in range(10)]
    tracemalloc.start()
    try:
        assert all(len(decode(data).rules[0].rule.actions) == 400 for data in messages)
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 200_000


def test_a_match_longer_than_any_real_one_is_malformed():
    with pytest.raises(MalformedMessage, match="a match cannot be"):
        decode(listing(1000, 1, 0))
