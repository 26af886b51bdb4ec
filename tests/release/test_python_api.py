"""The Python names that the docs show. `Client` is also run, in `test_running_controller`."""

import subprocess
import sys

import networkx
import pytest

import chronicle_ryu as chronicle
from tests.release.using import FIRST, MISTAKE, SECOND, missing, stored


def python(program):
    return subprocess.check_output([sys.executable, "-c", program], text=True).split()


def test_the_package_keeps_its_names_and_imports_no_ryu():
    names = "ChronicleError Client InputError Op Plan Scenario Status Update Verdict"
    found = python("import sys; from chronicle_ryu import *; print(*dir(), *sys.modules)")
    assert missing(f"{names} from_graph load plan verify", found) == []
    assert not {"ryu", "os_ken"} & set(found)
    methods = "status topology hosts flows apply drain undrain rollback wait cancel"
    assert missing(methods, dir(chronicle.Client)) == []


def test_the_module_for_other_applications_keeps_its_names():
    found = python(
        "import inspect; from chronicle_ryu.events import *;"
        "print(*dir(), *inspect.signature(request_reroute).parameters)"
    )
    assert missing("EventReroute reroute name dry_run detours allow_overload", found) == []


def test_the_documented_example_plans_and_verifies():
    scenario = chronicle.load(str(FIRST / "swap.yaml"))
    plan = chronicle.plan(scenario, time_limit=2, timing_error_ns=1_000_000)
    verdict = chronicle.verify(scenario, plan, timing_error_ns=1_000_000)
    assert (plan.safe, verdict.safe, verdict.to_json()["safe"]) == (True, True, True)
    updates = [(each.at, each.op.value, each.switch, each.flow) for each in plan.updates]
    assert updates == [
        (each["at_ns"], each["op"], each["switch"], each["flow"])
        for each in plan.to_json()["updates"]
    ]


def test_a_plan_with_detours_has_stages_with_their_paths():
    scenario = chronicle.load(SECOND / "spare-path.yaml")
    plan = chronicle.plan(
        scenario, algorithm="auto", seed=1, allow_overload=False, detours=True, work=2000
    )
    assert [bool(stage.chosen and stage.updates) for stage in plan.stages][:2] == [True, True]
    assert chronicle.verify(scenario, plan).safe


def test_bare_updates_from_a_stored_plan_are_judged():
    scenario = chronicle.load(FIRST / "paper.yaml")
    updates = [
        chronicle.Update(
            flow=u["flow"], switch=u["switch"], op=chronicle.Op(u["op"]), at=u["at_ns"]
        )
        for u in stored(FIRST, "paper.plan.json")["updates"]
    ]
    assert chronicle.verify(scenario, updates).safe
    assert not chronicle.verify(scenario, updates[1:]).safe


def test_a_graph_with_units_or_with_numbers_makes_a_scenario():
    graph = networkx.Graph()
    graph.add_edges_from(
        ["ab", "bc"], capacity="1Gbps", delay="2ms", delay_error="1us", buffer="1KB"
    )
    graph.add_edge(
        *"ac", capacity_bps=10**9, delay_ns=10**7, delay_error_ns=1000, buffer_bytes=1000
    )
    flows = [{"name": "backup", "demand": "600Mbps", "old": ["a", "b", "c"]}]
    plan = chronicle.plan(chronicle.from_graph(graph, flows, drain="b"))
    assert plan.status.value in ("optimal", "feasible")
    assert "backup" in plan.chosen


def test_bad_input_raises_input_error():
    with pytest.raises(chronicle.InputError):
        chronicle.load(MISTAKE)
    with pytest.raises(chronicle.InputError):
        chronicle.plan(chronicle.load(FIRST / "paper.yaml"), time_limit=0)
