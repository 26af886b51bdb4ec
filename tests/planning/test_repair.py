"""Repairs move as many broken flows as fit, and say why the others are left."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import FlowGoal, Goals
from chronicle_ryu.model.match import Field, make_match
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.paths.repair import NOT_CONNECTED
from chronicle_ryu.planning.repair import plan_repair
from chronicle_ryu.planning.traffic.loads import loads_after, loads_before
from chronicle_ryu.planning.verify.verifier import verify
from tests.support.simple_paths import simple_paths

MBPS = 10**6
DIAMOND = "sa1 at1 sb2 bt2"
THREE_WAYS = DIAMOND + " sc3 ct3"


def network(cables, down="at", **capacities):
    """ "ab1 bc2": links both ways, each with its delay in ms, and 100 Mbps unless stated."""
    return Network.of(
        Link(a, b, capacities.get(a + b, 100) * MBPS, int(word[2:]) * MILLISECOND, up=is_up)
        for word in cables.split()
        for is_up in [word[:2] not in down.split()]
        for a, b in (word[:2], word[1::-1])
    )


def flow(name, mbps, path, **more):
    return Flow(name, int(mbps * MBPS), Path.through(path), Path.through(path), **more)


def many(count, mbps, path, prefix="f"):
    return [flow(f"{prefix}{number:03}", mbps, path) for number in range(count)]


def broken_in(scenario):
    links = scenario.network.links
    return [f.name for f in scenario.flows if not all(links[hop].up for hop in f.old.links)]


def repair(net, flows, *, make_room=False, broken=None, seconds=5, timing=None, **goals):
    """The plan, once the verifier has said the same of it for the flows one by one."""
    scenario = Scenario(net, tuple(flows), timing=timing or Timing(), goals=Goals(**goals))
    made = plan_repair(scenario, broken or broken_in(scenario), seconds, make_room=make_room)
    if made.safe:
        verdict = verify(scenario.with_paths(made.chosen), made.updates)
        assert (verdict.faults, verdict.queues) == ((), made.queues)
        assert sorted(verdict.reordered) == sorted(made.reordered)
        assert made.warnings[: len(verdict.warnings)] == verdict.warnings
    return made


def moves(made):
    return {name: "".join(path.switches) for name, path in made.chosen.items()}


def test_like_flows_fill_one_way_and_then_the_next_however_short_the_time():
    made = repair(network(THREE_WAYS), many(300, 0.5, "sat"), seconds=0)
    assert Counter(moves(made).values()) == {"sbt": 200, "sct": 100}
    assert made.makespan == 0


def test_the_smallest_flows_are_placed_and_one_warning_names_the_others():
    flows = [flow("big", 70, "sat"), flow("mid", 40, "sat"), flow("small", 30, "sat")]
    made = repair(network(DIAMOND), flows)
    assert moves(made) == {"small": "sbt", "mid": "sbt"}
    assert made.warnings[-1].startswith(
        'no working path was found for big: flow "big" needs a path, but none has room for its '
        "70 Mbps: the best is too full at s -> b and b -> t."
    )


def test_flows_that_are_cut_off_hold_up_no_others():
    net = network(DIAMOND + " ax1", down="at ax")
    made = repair(net, many(100, 0.1, "sat") + many(10, 0.01, "sax", "cut"))
    assert Counter(moves(made).values()) == {"sbt": 100}
    assert "no links that are up lead from s to x" in made.warnings[-1]


@pytest.mark.parametrize(
    ("net", "words"),
    [
        (network(DIAMOND, down="at bt"), "no links that are up lead from s to t"),
        (network(DIAMOND, sb=5), "has a link too small for its 10 Mbps. Add capacity."),
        (replace(network(DIAMOND), full=frozenset("b")), "passes b, which has a full table"),
        (replace(network(DIAMOND), closed={"s": NOT_CONNECTED}), "on s, which is not connected"),
    ],
)
def test_if_no_flow_can_move_the_refusal_says_why(net, words):
    made = repair(net, [flow("red", 10, "sat")])
    assert not made.safe
    assert words in made.reason
    assert "Relax" not in made.reason


@pytest.mark.parametrize(("away", "path"), [("s", "sabt"), ("a", "sbt")])
def test_a_rule_on_a_switch_that_is_not_connected_is_kept(away, path):
    net = replace(network(DIAMOND + " ab5"), closed={away: NOT_CONNECTED})
    assert moves(repair(net, [flow("red", 1, "sat")])) == {"red": path}


def test_a_flow_goes_on_through_a_switch_that_is_not_connected_if_it_has_no_other_way():
    net = replace(network(DIAMOND + " xy1 ys1 yb1"), closed={"y": NOT_CONNECTED})
    assert moves(repair(net, [flow("red", 1, "xysat")])) == {"red": "xysbt"}


def test_a_new_path_keeps_to_goals_waypoints_and_rivals():
    wide, narrow = make_match(Field("ipv4_dst", 0, 0xFF000000)), make_match(ipv4_dst=1)
    flows = [
        *(flow(name, 1, "sat") for name in ("plain", "shy", "via")),
        flow("guarded", 1, "sat", always_via=("a",)),
        flow("wide", 1, "sat", match=wide),
        flow("narrow", 1, "bx", match=narrow),
    ]
    by_flow = {"shy": FlowGoal(avoid=("b",)), "via": FlowGoal(via=("c",))}
    made = repair(network(THREE_WAYS + " bx1 ac9"), flows, by_flow=by_flow)
    assert moves(made) == {
        "plain": "sbt",
        "shy": "sct",
        "via": "sct",
        "guarded": "sact",
        "wide": "sct",
    }


def test_a_flow_leaves_a_switch_that_it_must_avoid_and_takes_a_disfavoured_one_last():
    net = replace(network(THREE_WAYS, down=""), disfavoured=frozenset("b"))
    flows = [flow("red", 40, "sat"), flow("blue", 41, "sat"), flow("still", 30, "sct")]
    by_flow = dict.fromkeys(["red", "blue"], FlowGoal(avoid=("a",)))
    made = repair(net, flows, broken=list(by_flow), by_flow=by_flow)
    assert moves(made) == {"red": "sct", "blue": "sbt"}


@pytest.mark.parametrize("first", ["out", "back"])
def test_twins_take_a_path_that_has_room_both_ways(first):
    flows = [flow("still", 100, "tb")]
    for n in range(5):
        flows.append(flow(f"out{n}", 2 - (first == "out"), "sat", twin=f"back{n}"))
        flows.append(flow(f"back{n}", 2 - (first == "back"), "tas", twin=f"out{n}"))
    assert Counter(moves(repair(network(THREE_WAYS), flows)).values()) == {"sct": 5, "tcs": 5}


def test_a_flow_takes_the_room_that_another_broken_flow_leaves():
    net = network(DIAMOND + " sx1 xy1 ay1", down="at sx")
    flows = [flow("leaves", 70, "sat"), flow("follows", 60, "sxy")]
    assert moves(repair(net, flows)) == {"leaves": "sbt", "follows": "say"}


def test_a_flow_with_no_safe_timing_is_left_and_those_like_it_move():
    # The way by c is shorter, so m -> t carries each flow twice for a while.
    net = network("sa5 am5 sc1 cm1 mt1", down="")
    flows = [flow("small", 10, "samt"), flow("large", 60, "samt")]
    by_flow = dict.fromkeys(["small", "large"], FlowGoal(avoid=("a",)))
    made = repair(net, flows, broken=list(by_flow), by_flow=by_flow)
    assert moves(made) == {"small": "scmt"}
    assert "no safe timing was found for a move to s > c > m > t" in made.warnings[-1]


def test_flows_shun_a_shortcut_that_only_a_few_of_them_could_take_at_once():
    net = network("sa5 am5 sc1 cm1 mn1 nt1 nx1 xt1", down="nt")
    made = repair(net, many(100, 0.8, "samnt"))
    assert (Counter(moves(made).values()), made.makespan) == ({"samnxt": 100}, 0)


def test_a_flow_beside_an_overload_that_is_not_its_own_holds_up_no_others():
    flows = [flow("red", 1, "sat"), flow("blue", 1, "at"), flow("load", 120, "sa")]
    made = repair(network(DIAMOND), flows, pinned=frozenset({"load"}))
    assert moves(made)["blue"] == "asbt"


def test_healthy_flows_make_room_only_when_asked_and_never_if_pinned():
    net = network(THREE_WAYS, sc=50)
    flows = [flow("big", 80, "sat"), flow("small", 40, "sbt"), flow("tiny", 10, "sbt")]
    assert not repair(net, flows).safe
    assert moves(repair(net, flows, make_room=True)) == {"big": "sbt", "small": "sct"}
    assert not repair(net, flows, make_room=True, pinned=frozenset({"small"})).safe


def test_room_is_made_for_as_many_as_the_ways_round_hold():
    flows = many(60, 2, "sat") + many(100, 1, "sbt", "healthy")
    by_flow = {each.name: FlowGoal(avoid=("c",)) for each in flows[:60]}
    made = repair(network(THREE_WAYS, sc=50), flows, make_room=True, by_flow=by_flow)
    assert Counter(moves(made).values()) == {"sbt": 25, "sct": 50}


def tiny(seed):
    """A network with errors and buffers in which flows fit, and then cables are cut."""
    random = Random(seed)
    pairs = ["ab", "bc", "cd", "de", "ef", "af", *random.sample(["ac", "ad", "be", "bf", "ce"], 3)]
    cables = " ".join(f"{pair}{random.randint(1, 4)}" for pair in pairs)
    whole, flows = network(cables, down=""), []
    for number in range(14):
        path = random.choice(simple_paths(whole, *random.sample("abcdef", 2))[:4]).switches
        like = many(random.choice([1, 1, 3]), random.randint(5, 40), path, f"f{number}-")
        if max(loads_before(whole, flows + like).values()) <= 100 * MBPS:
            flows += like
    links = network(cables, down=" ".join(random.sample(pairs, 2))).links.values()
    buffer = random.choice([0, 20_000, 200_000])
    net = Network.of(replace(link, buffer=buffer, delay_error=50_000) for link in links)
    return net, flows, Timing(200_000, unbundled=frozenset(random.sample("abcdef", 3)))


def test_no_flow_is_left_for_which_a_path_has_room():
    tally = Counter()
    for seed in range(120):
        net, flows, timing = tiny(seed)
        scenario, made = Scenario(net, tuple(flows)), repair(net, flows, timing=timing)
        broken = set(broken_in(scenario))
        assert made.chosen.keys() <= broken
        routed = scenario.with_paths(made.chosen).flows
        for each in (f for f in routed if f.name in broken and not f.moves):
            others = [f for f in routed if f is not each]
            taken = loads_before(net, others)
            for other in others:  # room that another flow has yet to leave does not count
                joined = loads_after(net, [other]) - loads_before(net, [other])
                taken.update(joined)
            for path in simple_paths(net, each.old.switches[0], each.old.switches[-1]):
                free = (net.links[k].up * (100 * MBPS - taken[k]) for k in path.links)
                assert min(free) < each.demand, seed
            tally["left"] += 1
        tally["moved"] += len(made.chosen)
    assert tally["moved"] > 500 and tally["left"] > 50


def test_making_room_never_repairs_fewer_flows():
    gains = []
    for seed in range(25):
        net, flows, timing = tiny(seed)
        broken = set(broken_in(Scenario(net, tuple(flows))))
        plain, roomy = (
            repair(net, flows, timing=timing, make_room=each, seconds=0.3) for each in (False, True)
        )
        gains.append(len(broken.intersection(roomy.chosen)) - len(plain.chosen))
    assert min(gains) == 0 < max(gains)
