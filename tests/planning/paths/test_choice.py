import random
import time
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import permutations, product

import pytest

from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.goals import LOWEST, FlowGoal, Goals, NamedLinks
from chronicle_ryu.model.match import Field, make_match
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.paths import NoPaths, choose_paths


def network(text, **changes):
    """ "ab1 bc2": links both ways, each with its delay and a capacity of 10."""
    links = [
        replace(Link(a, b, 10, int(word[2:])), **changes.get(word[:2], {}))
        for word in text.split()
        for a, b in (word[:2], word[1::-1])
    ]
    return Network.of(links)


def flow(name, demand, old, new=None, match=None):
    return Flow(name, demand, Path.through(old), Path.through(old if new is None else new), match)


def choose(net, flows, attempt=0, **goals):
    scenario = Scenario(net, tuple(flows), goals=Goals(**goals))
    return choose_paths(scenario, time.monotonic() + 60, attempt)


def moves(scenario):
    return {f.name: "".join(f.new.switches) for f in scenario.flows if f.moves}


def refusal(*arguments, **goals):
    with pytest.raises(NoPaths) as caught:
        choose(*arguments, **goals)
    return caught.value


THREE_WAYS = "sa1 at1 sb2 bt2 sc3 ct3"
THREE = network(THREE_WAYS)


def test_a_drain_moves_only_the_flows_on_it_to_the_shortest_path_with_room():
    flows = [flow("big", 6, "sat"), flow("small", 4, "sat"), flow("still", 5, "sbt")]
    chosen = choose(THREE, flows, drain=("a",))
    assert moves(chosen) == {"big": "sct", "small": "sbt"}
    assert not chosen.goals


def test_a_link_is_drained_both_ways_unless_one_is_stated():
    flows = [flow("out", 1, "sat"), flow("back", 1, "tas")]
    assert moves(choose(THREE, flows, drain=(NamedLinks("s", "a"),))) == {"out": "sbt"}
    assert len(moves(choose(THREE, flows, drain=(NamedLinks("s", "a", both_ways=True),)))) == 2


def test_another_flow_makes_room_unless_its_path_is_stated():
    net = network(THREE_WAYS, sc={"capacity": 5})
    flows = [flow("big", 8, "sat"), flow("small", 4, "sbt"), flow("tiny", 1, "sbt")]
    assert moves(choose(net, flows, drain=("a",))) == {"big": "sbt", "small": "sct"}
    refused = refusal(net, flows, drain=("a",), pinned=frozenset({"small"}))
    assert "big" in refused.reason


def test_a_removed_flow_leaves_room_and_an_added_one_takes_it():
    flows = [flow("red", 6, "sat"), flow("gone", 9, "sct", ""), flow("come", 9, "", "sbt")]
    chosen = choose(THREE, flows, drain=("a",))
    assert moves(chosen)["red"] == "sct"
    assert chosen.flows[1].new == NO_PATH


def test_flows_that_end_at_a_drained_switch_are_named_in_a_warning():
    chosen = choose(THREE, [flow("past", 1, "sat"), flow("local", 1, "sa")], drain=("a",))
    assert moves(chosen) == {"past": "sbt"}
    assert ["local" in warning for warning in chosen.warnings] == [True]


def test_flows_leave_a_dead_link_only_when_asked_and_never_take_one():
    net = network(THREE_WAYS, sa={"up": False, "delay": None}, bt={"up": False})
    flows = [flow("red", 1, "sat")]
    assert moves(choose(net, flows, avoid_down_links=True)) == {"red": "sct"}
    assert moves(choose(net, flows, drain=("b",))) == {}


def test_via_is_passed_in_order_and_without_a_loop():
    net = network("sa1 sb1 ab1 at1 bt1")
    for via in ("ab", "ba"):
        chosen = choose(net, [flow("red", 1, "sat")], by_flow={"red": FlowGoal(via=tuple(via))})
        assert moves(chosen) == {"red": f"s{via}t"}
    spur = network("sa1 at1 ab1")
    assert refusal(spur, [flow("red", 1, "sat")], by_flow={"red": FlowGoal(via=("b",))}).proven


def test_flows_with_overlapping_matches_never_meet():
    wide = make_match(Field("ipv4_dst", 0x0A000000, 0xFF000000))
    narrow = make_match(Field("ipv4_dst", 0x0A000001))
    flows = [flow("red", 1, "sat", match=wide), flow("blue", 1, "bx", match=narrow)]
    net = network(THREE_WAYS + " bx1")
    assert moves(choose(net, flows, drain=("a",))) == {"red": "sct"}
    refused = refusal(net, flows, drain=("a", "c"))
    assert "blue, whose match overlaps" in refused.reason
    assert not refused.proven


def test_a_narrower_flow_may_meet_a_wider_one_whose_first_switch_it_passes():
    wide, narrow = make_match(eth_type=0x800), make_match(eth_type=0x800, ipv4_dst=1)
    flows = [flow("all", 1, "sat", match=wide), flow("one", 1, "tas", match=narrow)]
    assert moves(choose(THREE, flows, drain=("a",))) == {"all": "sbt", "one": "tbs"}
    net = network("sa1 at1 xs1 ay1 xa1 sb1 ba1 xb1")
    flows = [flow("all", 1, "sat", match=wide), flow("one", 1, "xsay", match=narrow)]
    goal = {"one": FlowGoal(avoid=(NamedLinks("s", "a"),))}
    assert moves(choose(net, flows, by_flow=goal)) == {"one": "xsbay"}


def test_twins_stay_on_mirrored_paths_unless_one_is_to_move_alone():
    twins = [
        replace(flow("out", 5, "sat"), twin="back"),
        replace(flow("back", 5, "tas"), twin="out"),
    ]
    crowded = [*twins, flow("still", 8, "tbs")]
    assert moves(choose(THREE, crowded, drain=("a",))) == {"out": "sct", "back": "tcs"}
    one_way = (NamedLinks("s", "a"),)
    assert moves(choose(THREE, twins, drain=one_way)) == {"out": "sbt", "back": "tbs"}
    assert moves(choose(THREE, twins, drain=one_way, one_way=frozenset({"out"}))) == {"out": "sbt"}


def test_a_shortcut_onto_a_full_link_loses_to_a_longer_path():
    net = network("sa2 am2 sb1 bm1 sc3 cm3 mt1")
    assert moves(choose(net, [flow("red", 5, "samt")], drain=("a",))) == {"red": "sbmt"}
    assert moves(choose(net, [flow("red", 6, "samt")], drain=("a",))) == {"red": "scmt"}


def test_a_later_attempt_clears_the_link_that_a_shortcut_would_overload():
    net = network("sa2 am2 sb1 bm1 mt1 mc1 ct1", mc={"capacity": 3})
    flows = [flow("red", 5, "samt"), flow("other", 3, "mt")]
    assert moves(choose(net, flows, drain=("a",))) == {"red": "sbmt"}
    assert moves(choose(net, flows, 1, drain=("a",))) == {"red": "sbmt", "other": "mct"}


def test_a_later_attempt_lowers_utilisation_only_by_moves_that_are_easy():
    net = network("sa2 am2 sm1 mt1", sa={"capacity": 7})
    flows = [flow("red", 6, "samt")]
    assert moves(choose(net, flows, max_utilisation=LOWEST)) == {"red": "smt"}
    assert moves(choose(net, flows, 1, max_utilisation=LOWEST)) == {}


def test_each_attempt_chooses_differently_while_it_can():
    found = [moves(choose(THREE, [flow("red", 1, "sat")], n, drain=("a",))) for n in range(3)]
    assert [each["red"] for each in found] == ["sbt", "sct", "sbt"]


@pytest.mark.parametrize(
    ("share", "moved"), [(Fraction(9, 10), 0), (Fraction(3, 5), 1), (LOWEST, 2)]
)
def test_utilisation_is_lowered_no_further_than_asked(share, moved):
    flows = [flow(name, 3, "sat") for name in "xyz"]
    assert len(moves(choose(THREE, flows, max_utilisation=share))) == moved


@pytest.mark.parametrize(
    ("changes", "demands", "words", "proven"),
    [
        ({"up": False}, [6], "no path from s to t", True),
        ({"capacity": 5}, [6], "too small for its 6 bps", True),
        ({"delay": None}, [6], "delay is not known", False),
        ({}, [6, 6], "must carry 12 bps", True),
    ],
)
def test_a_refusal_names_the_flow_and_the_cause(changes, demands, words, proven):
    flows = [flow(f"red{index}", demand, "sat") for index, demand in enumerate(demands)]
    refused = refusal(network(THREE_WAYS, sb=changes), flows, drain=("a", "c"))
    assert "red0" in refused.reason
    assert words in refused.reason
    assert refused.proven == proven


def test_a_deadline_that_has_passed_proves_nothing():
    scenario = Scenario(THREE, (flow("red", 1, "sat"),), goals=Goals(drain=("a",)))
    with pytest.raises(NoPaths, match="time ran out") as caught:
        choose_paths(scenario, time.monotonic() - 1)
    assert not caught.value.proven


def simple_paths(net, source, target):
    inner = sorted(set("abcde") - {source, target})
    ways = (
        Path.through([source, *way, target]) for n in range(4) for way in permutations(inner, n)
    )
    return [path for path in ways if all(link in net.links for link in path.links)]


def tiny(seed):
    rng = random.Random(seed)
    pairs = ["ab", "bc", "cd", "de", "ae", *rng.sample(["ac", "ad", "bd", "be", "ce"], 2)]
    changes = {pair: {"capacity": rng.choice([6, 10]), "up": rng.random() > 0.05} for pair in pairs}
    net = network(" ".join(f"{pair}{rng.randint(1, 4)}" for pair in pairs), **changes)
    flows = []
    for name in "wxyz":
        old = rng.choice(simple_paths(net, *rng.sample("abcde", 2)))
        flows.append(Flow(name, rng.randint(2, 6), old, old))
    places = [*"abcde", *(NamedLinks(*pair, both_ways=rng.random() < 0.5) for pair in pairs)]
    goals = Goals(
        by_flow={"w": FlowGoal(via=tuple(rng.sample(places, rng.choice([0, 0, 1, 2]))))},
        drain=tuple(rng.sample(places, rng.randint(0, 1))),
        avoid_down_links=rng.random() < 0.5,
        max_utilisation=rng.choice([None, None, Fraction(9, 10), LOWEST]),
    )
    return Scenario(net, tuple(flows), goals=goals)


def allowed(scenario, each):
    net = scenario.network
    return [
        path
        for path in simple_paths(net, each.old.switches[0], each.old.switches[-1])
        if not any(scenario.goals.breaches(each.name, path, net))
        and (path == each.old or all(net.links[link].up for link in path.links))
    ]


def fits(scenario, paths):
    links, share = scenario.network.links, scenario.goals.max_utilisation
    loads, touched = Counter(), set()
    for each, path in zip(scenario.flows, paths, strict=True):
        for link in path.links:
            if not links[link].up:
                break
            loads[link] += each.demand
        if path != each.old:
            touched.update(path.links, each.old.links)
    return all(
        loads[link] <= links[link].capacity * (share or 1) for link in (loads if share else touched)
    )


def test_tiny_cases_agree_with_brute_force():
    tally = Counter()
    for seed in range(300):
        scenario = tiny(seed)
        options = [allowed(scenario, each) for each in scenario.flows]
        counts = [
            sum(path != each.old for each, path in zip(scenario.flows, paths, strict=True))
            for paths in product(*options)
            if fits(scenario, paths)
        ]
        try:
            chosen = choose_paths(scenario, time.monotonic() + 60, attempt=seed % 4 // 3)
        except NoPaths as refused:
            assert not (counts and refused.proven), seed
            tally["missed" if counts else "refused"] += 1
            continue
        paths = [each.new for each in chosen.flows]
        assert all(path in some for path, some in zip(paths, options, strict=True)), seed
        assert fits(scenario, paths), seed
        assert chosen == choose_paths(scenario, time.monotonic() + 60, attempt=seed % 4 // 3)
        tally["solved"] += 1
        if scenario.goals.max_utilisation != LOWEST:
            tally["moved more than needed"] += len(moves(chosen)) > min(counts)
    assert min(tally["solved"], tally["refused"]) > 75
    assert tally["missed"] <= tally["solved"] // 100
    assert tally["moved more than needed"] <= tally["solved"] // 20
