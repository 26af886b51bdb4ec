from dataclasses import replace
from random import Random

from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.updates import updates_for
from chronicle_ryu.planning.verify.verifier import verify
from chronicle_ryu.planning.verify.violations import ViolationKind
from tests.support.random_scenarios import scenario_of
from tests.support.simulation import simulate
from tests.support.uncertain import uncertain_scenario, with_errors


def at_once(scenario):
    routes = TimingProblem.of(scenario).routes
    return updates_for(scenario, {r: {block.switch: 0 for block in r.blocks} for r in routes})


def times(updates, flow):
    return {update.switch: update.at for update in updates if update.flow == flow}


def moved(updates, flow, switch, by):
    return [replace(u, at=u.at + by * ((u.flow, u.switch) == (flow, switch))) for u in updates]


def kinds(scenario, updates):
    return {fault.kind for fault in verify(scenario, updates).faults}


def cut(scenario, source, target):
    links = dict(scenario.network.links)
    links[LinkId(source, target)] = replace(links[LinkId(source, target)], up=False)
    return replace(scenario, network=Network(links))


def test_errors_move_adds_earlier_and_deletes_later_by_just_enough():
    scenario = with_errors(scenario_of({"f": ("sat", "sbt")}), 10, delay_error=1)
    updates = at_once(scenario)
    assert times(updates, "f") == {"b": -20, "s": 0, "a": 22}
    assert verify(scenario, updates).safe
    for switch, by in (("b", 1), ("a", -1)):
        assert kinds(scenario, moved(updates, "f", switch, by)) == {ViolationKind.BLACK_HOLE}


def test_a_removed_flow_has_left_before_the_flips_need_its_links():
    scenario = scenario_of({"gone": ("xysb", ""), "f": ("sat", "sbt")})
    updates = at_once(scenario)
    assert times(updates, "gone") == {"x": -2, "y": -1, "s": 0, "b": 1}
    assert verify(scenario, updates).safe
    later = [replace(u, at=u.at + (u.flow == "gone")) for u in updates]
    assert kinds(scenario, later) == {ViolationKind.OVERLOAD}
    assert kinds(scenario, moved(updates, "gone", "b", -1)) == {ViolationKind.BLACK_HOLE}


def test_an_added_flow_starts_as_soon_as_there_is_room():
    scenario = scenario_of({"new": ("", "at"), "f": ("sat", "sbt")}, delays={("s", "a"): 5})
    updates = at_once(scenario)
    assert times(updates, "new") == {"t": 0, "a": 5}
    assert verify(scenario, updates).safe
    assert kinds(scenario, moved(updates, "new", "a", -1)) == {ViolationKind.OVERLOAD}
    assert kinds(scenario, moved(updates, "new", "t", 7)) == {ViolationKind.BLACK_HOLE}


def test_a_flow_within_one_switch_can_come_and_go():
    scenario = scenario_of({"new": ("", "s"), "gone": ("t", ""), "f": ("st", "st")})
    updates = at_once(scenario)
    assert [(u.flow, u.op) for u in updates] == [("new", Op.ADD), ("gone", Op.DELETE)]
    assert verify(scenario, updates).safe


def test_a_dead_link_is_a_warning_on_an_old_path_and_a_fault_on_a_new_one():
    scenario = scenario_of({"f": ("sabct", "sxt")})
    for error in (0, 3):
        broken = replace(cut(scenario, "a", "b"), timing=Timing(error))
        verdict = verify(broken, at_once(broken))
        assert verdict.safe
        assert "link a -> b is down" in verdict.warnings[0]
    broken = cut(scenario, "x", "t")
    assert kinds(broken, at_once(broken)) == {ViolationKind.DEAD_LINK}


def test_a_link_that_starts_overloaded_may_not_get_worse_nor_end_so():
    crowd = {"f": ("sat", "sbt"), "g": ("sat", "sat")}
    relieved = scenario_of(crowd)
    verdict = verify(relieved, at_once(relieved))
    assert verdict.safe
    assert "link s -> a is overloaded before the reroute" in verdict.warnings[0]
    for paths in (("sat", "sat"), ("act", "at")):
        scenario = scenario_of(crowd | {"h": paths})
        assert kinds(scenario, at_once(scenario)) == {ViolationKind.OVERLOAD}
    elsewhere = scenario_of({"f": ("sat", "sbt"), "g": ("xy", "xy"), "h": ("xy", "xy")})
    assert verify(elsewhere, at_once(elsewhere)).safe


def test_with_dead_links_and_flows_that_come_and_go_the_verifier_agrees_with_the_simulation():
    safe = 0
    for seed in range(150):
        random = Random(seed)
        scenario = with_errors(uncertain_scenario(random, buffer=None), delay_error=0)
        taken = {link for flow in scenario.flows for link in flow.new.links}
        if spare := [link for link in scenario.network.links if link not in taken]:
            scenario = cut(scenario, *random.choice(spare)[:2])
        updates = at_once(scenario)
        assert ViolationKind.BLACK_HOLE not in kinds(scenario, updates), seed
        late = random.choice(updates or [None])
        updates = [replace(u, at=u.at + random.randint(-4, 4)) if u is late else u for u in updates]
        overloads, strays = simulate(scenario, updates, range(-45, 70))
        found = {stray[0] for stray in strays} | ({"overload"} if overloads else set())
        assert {kind.value for kind in kinds(scenario, updates)} == found, seed
        safe += not found
    assert 20 <= safe <= 130
