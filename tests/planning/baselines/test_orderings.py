import heapq
import pickle
from dataclasses import replace
from itertools import combinations
from random import Random

import pytest

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.flow import NO_PATH
from chronicle_ryu.model.network import Network
from chronicle_ryu.planning.baselines import SCHEMES, Flip, ordering
from chronicle_ryu.planning.baselines.rounds import rounds
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.traffic.blocks import Route
from tests.support.random_scenarios import random_scenario, scenario_of


def drive(order, random):
    """When each flip lands, if sending and replying each take a random time."""
    landed, replies, now = {}, [], 0
    while not order.finished:
        for flip in order.ready(now):
            assert flip not in landed
            landed[flip] = now + random.choice((0, 0, 1, 3, 9))
            heapq.heappush(replies, (landed[flip] + random.choice((0, 0, 2)), flip))
        now = min(
            at for at in (order.wake_at, replies[0][0] if replies else None) if at is not None
        )
        while replies and replies[0][0] <= now:
            order.confirmed(heapq.heappop(replies)[1], now)
    return landed


def excess(scenario, landed):
    """The overloaded links; None if a packet loops."""
    problem = TimingProblem.of(scenario)
    return problem.excess(
        {r: {b.switch: landed[r.flow.name, b.switch] for b in r.blocks} for r in problem.routes}
    )


def test_tpp_flips_each_moving_flow_once_at_its_first_switch_even_if_its_next_hop_stays():
    scenario = scenario_of({"x": ("abcd", "abed"), "y": ("pqrs", "prqs"), "z": ("ab", "ab")})
    assert ordering("tpp", scenario).ready(0) == [Flip("x", "a"), Flip("y", "p")]


def test_no_order_within_a_round_of_nop_makes_a_loop_or_a_black_hole():
    crossing = 0
    for seed in range(300):
        scenario = random_scenario(Random(seed))
        for route in TimingProblem.of(scenario).routes:
            crossing += route.crosses
            old, new = (
                {k.source: k.target for k in p.links} for p in (route.flow.old, route.flow.new)
            )
            table = new | old
            for switches in rounds(route):
                for size in range(len(switches) + 1):
                    for landed in combinations(switches, size):
                        rules = table | {switch: new[switch] for switch in landed}
                        at = route.flow.old.switches[0]
                        while at in rules:
                            at = rules.pop(at)
                        assert at == route.flow.old.switches[-1]
                table |= {switch: new[switch] for switch in switches}
            assert new.items() <= table.items()
    assert crossing > 50


@pytest.mark.parametrize(
    ("old", "new", "count"),
    [("abcde", "axcye", 1), ("abcd", "acbd", 2), ("abcdefgh", "agfedcbh", 3)],
)
def test_nop_takes_the_fewest_rounds(old, new, count):
    scenario = scenario_of({"x": (old, new)})
    assert len(rounds(Route.of(scenario.flows[0], scenario.network))) == count


@pytest.mark.parametrize("scheme", ["nop", "dionysus"])
def test_packets_under_way_never_loop(scheme):
    for seed in range(400):
        scenario = random_scenario(random := Random(seed))
        assert excess(scenario, drive(ordering(scheme, scenario), random)) is not None, seed


def test_the_dependency_scheduler_overloads_nothing_unless_it_says_that_it_forced_a_flip():
    outcomes = []
    for seed in range(1500):
        scenario = random_scenario(random := Random(seed))
        order = ordering("dionysus", scenario)
        overloaded = excess(scenario, drive(order, random))
        assert order.forced or not overloaded, seed
        outcomes.append(
            (bool(order.forced), bool(excess(scenario, drive(ordering("nop", scenario), random))))
        )
    assert outcomes.count((False, True)) > 20  # where ordering by capacity made the difference


def test_capacity_is_freed_only_after_the_reply_and_the_drain():
    paths = {"waits": ("xd", "xbd"), "leaves": ("abd", "ad")}
    order = ordering("dionysus", scenario_of(paths, delays={("a", "b"): 7}))
    assert order.ready(0) == [Flip("leaves", "a")]
    assert (order.ready(100), order.wake_at) == ([], None)
    order.confirmed(Flip("leaves", "a"), 100)
    assert (order.ready(106), order.wake_at) == ([], 107)
    assert order.ready(107) == [Flip("waits", "x")]
    assert not order.forced


def test_scarce_room_goes_to_the_flip_that_others_wait_for():
    paths = {"idle": ("pz", "pmnz"), "key": ("qz", "qmnyz"), "last": ("rz", "rqz")}
    paths["slow"] = ("smnt", "st")
    scenario = scenario_of(paths)
    links = (
        replace(k, capacity=2) if k.source == "m" else k for k in scenario.network.links.values()
    )
    first = ordering("dionysus", replace(scenario, network=Network.of(links))).ready(0)
    assert set(first) == {Flip("key", "q"), Flip("slow", "s")}


def test_a_swap_on_full_links_forces_one_flip():
    order = ordering("dionysus", scenario_of({"x": ("abd", "acd"), "y": ("acd", "abd")}))
    drive(order, Random(1))
    assert order.forced == 1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_ordering_can_be_pickled_and_leaves_added_and_removed_flows_alone(scheme):
    scenario = scenario_of({"x": ("abcd", "acbd"), "y": ("pq", "pq"), "z": ("rs", "rs")})
    x, y, z = scenario.flows
    scenario = replace(scenario, flows=(x, replace(y, old=NO_PATH), replace(z, new=NO_PATH)))
    order = pickle.loads(pickle.dumps(ordering(scheme, scenario)))
    landed = drive(order, Random(0))
    assert set(landed) == set(order.flips)
    assert {flip.flow for flip in landed} == {"x"}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_flows_leave_links_that_are_down(scheme):
    for seed in range(150):
        scenario = random_scenario(random := Random(seed))
        new = {link for flow in scenario.flows for link in flow.new.links}
        links = (
            replace(k, up=k.id in new or random.random() < 0.5)
            for k in scenario.network.links.values()
        )
        order = ordering(scheme, replace(scenario, network=Network.of(links)))
        assert set(drive(order, random)) == set(order.flips)


def test_an_unknown_scheme_is_refused_with_the_choices():
    with pytest.raises(InputError, match="tpp, nop and dionysus"):
        ordering("swan", scenario_of({}))
