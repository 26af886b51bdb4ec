import json
import subprocess
import sys

import pytest

import chronicle_ryu as chronicle
from tests.release import surface
from tests.release.surface import CONFIGS, INPUTS, PLANS, keys, lost, recorded

API = recorded("python-api")


def split(facts):
    """What a caller must give, and what a caller may rely on."""
    needs = {fact for fact in facts if fact.startswith("needs ")}
    return needs, set(facts) - needs


@pytest.mark.parametrize("name", API)
def test_a_public_name_offers_all_that_it_did_and_needs_no_more(name):
    needed, promised = split(API[name])
    needs, offered = split(surface.python_api()[name])
    assert lost(promised, offered) == []
    assert needs <= needed


def test_the_documented_example_plans_and_verifies():
    scenario = chronicle.load(CONFIGS / "swap.yaml")
    plan = chronicle.plan(scenario, time_limit=2, timing_error_ns=1_000_000)
    verdict = chronicle.verify(scenario, plan, timing_error_ns=1_000_000)
    assert isinstance(scenario, chronicle.Scenario)
    assert isinstance(plan, chronicle.Plan)
    assert isinstance(verdict, chronicle.Verdict)
    assert (plan.safe, verdict.safe) == (True, True)
    flips = {(each.switch, each.flow) for each in plan.updates if each.op is chronicle.Op.MODIFY}
    assert flips == {("s1", "a"), ("s2", "b")}
    for result, run in ((plan, "plan with queues"), (verdict, "verify")):
        document = json.loads(json.dumps(result.to_json()))
        assert lost(recorded("offline")[run]["keys"], keys(document)) == []


def test_a_scenario_gives_its_flows_and_links_in_the_same_units():
    scenario = chronicle.load(str(CONFIGS / "paper.yaml"))
    red = next(flow for flow in scenario.flows if flow.name == "red")
    assert (red.demand, tuple(red.new.switches)) == (2_000_000, ("v1", "v2", "v5"))
    link = scenario.network.links[red.old.links[1]]
    assert (link.capacity, link.delay, link.buffer) == (2_200_000, 900_000_000, 40_000)


def test_the_settings_keep_their_names_and_units():
    settings = chronicle.load(CONFIGS / "paper.yaml").settings
    names = [key.split(".")[2] for key in recorded("file-keys") if key.startswith(".controller.")]
    assert lost(names, dir(settings)) == []
    assert (settings.api, settings.time_limit) == ("127.0.0.1:8733", 10_000_000_000)
    assert (settings.repair, settings.require_scheduling, settings.watch) == (False, False, None)


def test_bare_updates_from_a_plan_of_the_release_are_judged():
    scenario = chronicle.load(CONFIGS / "paper.yaml")
    updates = [
        chronicle.Update(each["flow"], each["switch"], chronicle.Op(each["op"]), each["at_ns"])
        for each in json.loads((PLANS / "paper.json").read_text())["updates"]
    ]
    assert chronicle.verify(scenario, updates).safe
    assert not chronicle.verify(scenario, updates[1:]).safe


def test_finding_no_plan_is_a_status_and_not_an_error():
    plan = chronicle.plan(chronicle.load(INPUTS / "deadlock.yaml"))
    assert (plan.status, plan.safe) == (chronicle.Status.INFEASIBLE, False)


def test_a_mistake_in_a_file_is_an_input_error_with_its_place():
    with pytest.raises(chronicle.InputError) as caught:
        chronicle.load(INPUTS / "mistake.yaml")
    [problem] = caught.value.problems
    assert (problem.file, problem.line) == (str(INPUTS / "mistake.yaml"), 6)
    assert problem.message in str(caught.value)


@pytest.mark.parametrize(
    "mistake", [{"algorithm": "no-such"}, {"time_limit": 0}, {"timing_error_ns": -1}], ids=str
)
def test_a_bad_argument_is_an_input_error(mistake):
    with pytest.raises(chronicle.InputError):
        chronicle.plan(chronicle.load(CONFIGS / "paper.yaml"), **mistake)


def test_the_python_api_imports_no_ryu():
    program = (
        "import sys; from chronicle_ryu import *; plan(load(sys.argv[1]));"
        "print(*{'ryu', 'os_ken', 'eventlet'} & sys.modules.keys())"
    )
    command = [sys.executable, "-c", program, CONFIGS / "paper.yaml"]
    assert subprocess.check_output(command, text=True).split() == []
