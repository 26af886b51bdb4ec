from itertools import combinations, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronicle_ryu.model.conflicts import Senders, conflict, overlaps
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.match import Field, make_match
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.overlap import with_ranks

SWITCHES = "abcde"
HOSTS = {at: Host(at, at, 1, f"0.0.0.{number}") for number, at in enumerate(SWITCHES)}
WIDE, NARROW = make_match(eth_type=0x800), make_match(eth_type=0x800, ipv4_dst=9)


def flow(name, match, old, new=None, **others):
    return Flow(name, 1, Path.through(old), Path.through(new or old), match, **others)


def sent_by(switch):
    return make_match(eth_type=0x800, ipv4_src=SWITCHES.index(switch))


@pytest.mark.parametrize(
    ("narrow", "captured_at"),
    [
        (flow("n", NARROW, "cba"), None),
        (flow("n", NARROW, "dabe", "dace"), None),
        (flow("n", NARROW, "dc"), None),
        (flow("n", NARROW, "de"), None),
        (flow("n", sent_by("d"), "dbe"), None),
        (flow("n", NARROW, "dbe", learnt=True), None),
        (flow("n", sent_by("d"), "dbe", hosts=(Host("h", "a", 1, "0.0.0.3"), HOSTS["e"])), "b"),
        (flow("n", sent_by("a"), "dbe"), "b"),
        (flow("n", NARROW, "dbe"), "b"),
        (flow("n", NARROW, "dce"), "c"),
        (flow("n", NARROW, "dabe", "dbe"), "b"),
        (flow("n", WIDE, "dc"), "c"),
        (flow("n", make_match(eth_dst=1), "cba"), "c"),
    ],
)
def test_a_narrower_flow_shares_switches_unless_it_could_capture_a_packet(narrow, captured_at):
    found = [switch for _, _, switch in overlaps([flow("w", WIDE, "abc"), narrow], HOSTS)]
    assert found == ([captured_at] if captured_at else [])


@st.composite
def some_flows(draw):
    flows = []
    for name in range(draw(st.integers(2, 4))):
        first, last, *others = draw(st.permutations(SWITCHES))
        between = st.lists(st.sampled_from(others), unique=True, max_size=2)
        old, new = ([first, *draw(between), last] for _ in range(2))
        mask = draw(st.integers(1, 7))
        fields = [Field("ipv4_dst", draw(st.integers(0, 7)) & mask, mask)]
        if sender := draw(st.sampled_from([None, None, first, others[0]])):
            fields.append(Field("ipv4_src", SWITCHES.index(sender)))
        flows.append(flow(str(name), make_match(*fields), old, new))
    return with_ranks(flows, ())


def fits(packet, flow):
    return all(packet[name] & (mask or -1) == value for name, value, mask in flow.match)


PACKETS = [{"ipv4_src": s, "ipv4_dst": d} for s, d in product(range(len(SWITCHES)), range(8))]


@settings(derandomize=True, deadline=None, max_examples=500)
@given(some_flows())
def test_with_no_conflict_every_packet_stays_on_the_flow_that_it_set_out_on(flows):
    accepted = []
    for each in flows:
        if not any(overlaps([*accepted, each], HOSTS)):
            accepted.append(each)
    for packet, paths in product(PACKETS, product(*((f.old, f.new) for f in accepted))):
        rules = [(f, p.switches) for f, p in zip(accepted, paths, strict=True) if fits(packet, f)]

        def winner(switch, rules=rules):
            here = sorted((r for r in rules if switch in r[1]), key=lambda rule: -rule[0].rank)
            assert len(here) < 2 or here[0][0].rank > here[1][0].rank
            return here[0] if here else (None, ())

        entry = SWITCHES[packet["ipv4_src"]]
        taken, switches = winner(entry)
        if switches[:1] == (entry,):
            assert all(winner(switch)[0] is taken for switch in switches[:-1])
            assert winner(switches[-1])[1][-1] == switches[-1]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(some_flows())
def test_the_look_up_finds_a_conflict_exactly_when_comparing_all_pairs_does(flows):
    pairs = {
        (later.name, earlier.name)
        for earlier, later in combinations(flows, 2)
        if any(fits(packet, earlier) and fits(packet, later) for packet in PACKETS)
        and conflict(later, earlier, Senders(HOSTS))
    }
    found = {(later.name, earlier.name) for later, earlier, _ in overlaps(flows, HOSTS)}
    assert found <= pairs
    assert bool(found) == bool(pairs)
