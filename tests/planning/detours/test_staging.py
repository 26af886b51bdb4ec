import json
import math
from dataclasses import replace

import pytest

import chronicle_ryu
from chronicle_ryu.model.goals import FlowGoal, Goals
from chronicle_ryu.model.match import Field
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning import planner
from chronicle_ryu.planning.detours.trials import Trials
from chronicle_ryu.planning.verify.stages import verify_plan
from tests.support.detours import FULL, MS, chain, deadlock, flow, path, scenario, staged


def outline(case):
    """The number of stages, and each flow's temporary paths."""
    made = staged(case)
    assert verify_plan(case, made).faults == ()
    waits = {name: [" ".join(p.switches) for p in paths] for name, paths in made.detours.items()}
    return len(made.stages), waits


@pytest.mark.parametrize("size", [2, 3, 5])
def test_one_temporary_path_breaks_a_deadlock_of_any_size(size):
    case = scenario(*deadlock(size=size))
    assert outline(case) == (2, {"f0": ["s0 p t"]})


def test_a_deadlock_with_no_spare_path_has_no_plan():
    assert staged(scenario(*deadlock(spare=False))) is None


def test_independent_deadlocks_are_broken_in_the_same_stages_among_hundreds_of_flows():
    links = chain("a b d", capacity=400 * FULL) + chain("a c d", 2, capacity=400 * FULL)
    flows = [flow(f"small{n}", "a b d", "a c d") for n in range(300)]
    for tag in "wxyz":
        more_links, more_flows = deadlock(tag)
        links, flows = links + more_links, flows + more_flows
    assert outline(scenario(links, flows)) == (2, {f"f0{t}": [f"s0{t} p{t} t{t}"] for t in "wxyz"})


@pytest.mark.parametrize(("steps", "error"), [(2, 0), (2, MS // 2), (5, 0)])
def test_a_long_shortcut_is_taken_in_as_few_steps_as_the_buffer_allows(steps, error):
    links = chain("a c", 2) + chain("c d", buffer=100_000)
    for n in range(1, 2 * steps + 1):  # each is 6 ms longer, and the buffer takes 13 ms
        links += chain(f"a m{n} c", 1 + 3 * n)
    red = flow("red", f"a m{2 * steps} c d", "a c d", demand=FULL * 8 // 10)
    waits = [f"a m{n} c d" for n in range(2 * steps - 2, 0, -2)]
    assert outline(scenario(links, [red], timing=Timing(error))) == (steps, {"red": waits})


def test_a_queue_that_never_empties_cannot_be_a_step():
    links = chain("a c", 2) + chain("a m c", 4) + chain("a far c", 7) + chain("c d", buffer=100_000)
    assert staged(scenario(links, [flow("red", "a far c d", "a c d")])) is None


@pytest.mark.parametrize("count", [1, 4])
def test_bystanders_step_aside_and_come_back(count):
    links = chain("a far c", 5) + chain("a c d") + chain("x c") + chain("x y d")
    flows = [flow("red", "a far c d", "a c d", FULL // 2)]
    flows += [flow(f"by{n}", "x c d", demand=FULL // 2 // count) for n in range(count)]
    assert outline(scenario(links, flows)) == (2, {f"by{n}": ["x y d"] for n in range(count)})


def test_a_shortcut_doubles_a_flow_on_the_new_links_after_it_too():
    roomy = chain("a far c", 5, 2 * FULL) + chain("a c d e", capacity=2 * FULL)
    case = scenario(roomy + chain("c x e"), [flow("red", "a far c d e", "a c x e")])
    trials = Trials(case, None, math.inf, 0)
    assert trials.uncontested(trials.start, trials.end) == {}
    [group] = trials.groups(trials.start, trials.end)
    assert group.contested == dict.fromkeys(path("c x e").links, FULL)


def test_a_bystander_clears_the_only_spare_path():
    links, flows = deadlock()
    case = scenario(links + chain("x p") + chain("x y t", 3), [*flows, flow("by", "x p t")])
    assert outline(case)[1] == {"by": ["x y t"], "f0": ["s0 p t"]}


def test_a_flow_whose_new_path_is_the_spare_one_waits_its_turn():
    links, flows = deadlock()
    case = scenario(links + chain("x p") + chain("x y t"), [*flows, flow("c", "x y t", "x p t")])
    assert outline(case) == (2, {"f0": ["s0 p t"]})


def test_the_spare_path_is_used_after_a_flow_is_removed_and_before_one_is_added():
    links, flows = deadlock()
    case = scenario(links, [*flows, flow("gone", "p t", ""), flow("come", "", "s0 p t")])
    assert outline(case) == (2, {"f0": ["s0 p t"]})
    document = json.loads(json.dumps(staged(case).to_json()))
    assert document["stages"][0]["paths"]["gone"] == []
    assert document["stages"][1]["paths"]["come"] == ["s0", "p", "t"]


def test_flows_that_only_need_an_order_take_no_temporary_path():
    links, flows = deadlock()
    case = scenario([replace(link, capacity=2 * FULL) for link in links], flows)
    assert outline(case) == (0, {})


@pytest.mark.parametrize(
    "why", ["drain", "avoid", "via", "always_via", "down", "unmeasured", "overlap"]
)
def test_a_temporary_path_keeps_every_rule_that_a_new_one_does(why):
    links, (first, second) = deadlock()
    links += chain("s0 q t", 9) + chain("p other")
    flows, goals = [], Goals()
    if why == "drain":
        goals = Goals(drain=("p",))
    elif why == "avoid":
        goals = Goals({"f0": FlowGoal(avoid=("p",))})
    elif why in ("via", "always_via"):
        links = [link for link in links if link.target != "t" or link.source == "p"]
        links += (
            chain("v0 fw") + chain("v1 fw") + chain("q fw", 9) + chain("fw t", capacity=9 * FULL)
        )
        first = flow("f0", "s0 u0 v0 fw t", "s0 u1 v1 fw t")
        second = flow("f1", "s1 u1 v1 fw t", "s1 u0 v0 fw t")
        if why == "via":
            goals = Goals({"f0": FlowGoal(via=("fw",))})
        else:
            first = replace(first, always_via=("fw",))
    elif why == "overlap":
        match = (Field("udp_dst", 7, None),)
        first, flows = replace(first, match=match), [flow("rival", "p other", match=match)]
    else:
        change = {"up": False} if why == "down" else {"delay": None}
        links = [replace(link, **change) if link.target == "p" else link for link in links]
    [wait] = outline(scenario(links, [first, second, *flows], goals=goals))[1]["f0"]
    assert wait.startswith("s0 q")


def test_the_plan_names_the_paths_that_were_chosen_for_goals():
    links, (first, second) = deadlock()
    goals = Goals({"f0": FlowGoal(via=("u1",))})
    case = scenario(
        [*links, *chain("s0 q u1", 3)], [replace(first, new=first.old), second], goals=goals
    )
    made = staged(case)
    assert "u1" in made.chosen["f0"].switches
    assert chronicle_ryu.verify(case, made).safe


def crossing(old, new, error, extra=()):
    links = [*chain(old, capacity=9 * FULL), *chain(new, capacity=9 * FULL), *extra]
    return scenario(links, [flow("red", old, new, always_via=("fw",))], timing=Timing(error))


@pytest.mark.parametrize("error", [0, MS // 10, 5 * MS])
def test_crossing_paths_keep_their_waypoint_by_timing_alone_where_they_can(error):
    case = crossing("s a b fw t", "s b a fw t", error)
    assert verify_plan(case, planner.plan(case, time_limit=2)).safe


def test_crossing_paths_whose_waypoint_no_timing_keeps_go_by_a_third():
    case = crossing("s a fw b t", "s b fw a t", 5 * MS, chain("s x fw y t"))
    assert not planner.plan(case, time_limit=0.3).safe
    stages, waits = outline(case)
    assert (stages, len(waits["red"])) == (2, 1)
    assert "fw" in path(waits["red"][0]).switches


def test_a_budget_of_work_gives_the_same_stages_each_time_and_only_with_detours():
    case = scenario(*deadlock(size=3), goals=Goals(avoid_down_links=True))
    first, second = (chronicle_ryu.plan(case, detours=True, work=5000) for _ in range(2))
    assert (len(first.stages), first) == (2, second)
    assert not chronicle_ryu.plan(case, work=5000).safe
