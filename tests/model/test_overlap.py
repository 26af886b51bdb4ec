import time
from dataclasses import replace
from ipaddress import ip_network
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.match import Field, make_match
from chronicle_ryu.model.overlap import MOST_RANK, NoRank, contains, ranks_hold, with_ranks

PATH = Path.through("a")


def to(prefix, rank=0, **others):
    net = ip_network(prefix)
    match = make_match(Field(f"ipv{net.version}_dst", int(net[0]), int(net.netmask)))
    return Flow(prefix, 1, PATH, PATH, match, rank=rank, **others)


def ranks(fixed, *prefixes):
    flows = with_ranks([*fixed, *map(to, prefixes)], {flow.name for flow in fixed})
    assert flows[: len(fixed)] == fixed
    return [flow.rank for flow in flows[len(fixed) :]]


def test_a_match_contains_itself_and_narrower_ones():
    wide, narrow, other = (to(each).match for each in ("10.0.0.0/8", "10.1.0.0/16", "11.0.0.0/16"))
    assert contains(wide, narrow) and contains(wide, wide)
    assert not contains(narrow, wide) and not contains(wide, other)


def test_the_narrowest_flows_get_zero_and_wider_ones_less():
    assert ranks([], "0.0.0.0/1", "10.0.0.0/8", "10.0.0.1/32", "11.0.0.1/32") == [-128, -64, 0, 0]


def test_an_added_flow_fits_around_those_that_are_fixed():
    fixed = [to("10.0.0.0/8", -64), to("10.1.1.0/24", 0)]
    assert ranks(fixed, "10.1.0.0/16", "10.2.0.0/16", "0.0.0.0/1") == [-32, 0, -128]
    assert ranks(fixed, "10.1.1.0/25", "10.1.1.1/32") == [64, 128]


def test_with_no_rank_left_the_flow_is_named():
    assert ranks([to("10.0.0.0/8", -4), to("10.1.1.0/24", 0)], "10.1.0.0/16") == [-2]
    with pytest.raises(NoRank, match=r'flow "10\.1\.0\.0/16": no rule priority is left'):
        ranks([to("10.0.0.0/8", -3), to("10.1.1.0/24", 0)], "10.1.0.0/16")


def test_a_long_chain_takes_smaller_steps():
    found = ranks([to("::/128", -8000)], *(f"::/{length}" for length in range(1, 128)))
    assert found[0] >= -MOST_RANK and found == sorted(set(found))


def test_learnt_flows_take_no_part():
    flows = [to("10.0.0.0/8"), to("10.0.0.1/32", -7, learnt=True)]
    assert with_ranks(flows, ()) == flows
    assert ranks_hold(flows)
    assert not ranks_hold([replace(flow, learnt=False) for flow in flows])


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 15), st.integers(1, 15)), max_size=12), st.integers(0, 12))
def test_ranks_hold_however_flows_are_added(entries, first):
    flows = [
        Flow(str(n), 1, PATH, PATH, (Field("ipv4_dst", value & mask, mask),))
        for n, (value, mask) in enumerate(entries)
    ]
    installed = with_ranks(flows[:first], ())
    ranked = with_ranks(installed + flows[first:], {flow.name for flow in installed})
    assert ranks_hold(ranked)
    for wide, narrow in permutations(ranked, 2):
        if wide.match != narrow.match and contains(wide.match, narrow.match):
            assert narrow.rank >= wide.rank + 2


def test_many_flows_under_one_default_route_are_ranked_quickly():
    flows = [Flow(str(n), 1, PATH, PATH, make_match(ipv4_dst=n)) for n in range(100_000)]
    started = time.process_time()
    assert with_ranks([to("0.0.0.0/1"), *flows], ())[0].rank == -64
    assert time.process_time() - started < 5
