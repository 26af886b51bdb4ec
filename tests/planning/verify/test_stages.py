import json
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

import chronicle_ryu
from chronicle_ryu.cli import main
from chronicle_ryu.config import dump_scenario, load_plan
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.plan import Op, Plan, Status, Update
from tests.support.detours import chain, deadlock, flow, path, scenario, staged

CASE = scenario(*deadlock())
DRAIN = Path(__file__).parents[3] / "configs" / "drain.yaml"


@pytest.fixture(scope="module")
def made():
    return staged(CASE)


@pytest.fixture
def files(tmp_path):
    def files(document):
        (tmp_path / "case.yaml").write_text(dump_scenario(CASE))
        (tmp_path / "plan.json").write_text(json.dumps(document))
        return [str(tmp_path / "case.yaml"), str(tmp_path / "plan.json")]

    return files


def faults(case, plan):
    return [(f.kind.value, str(f)) for f in chronicle_ryu.verify(case, plan).faults]


def test_a_plan_that_leaves_a_drained_switch_in_use_is_unsafe():
    case = chronicle_ryu.load(DRAIN)
    for empty in ([], Plan(Status.OPTIMAL)):
        [(kind, text), *_] = faults(case, empty)
        assert (kind, text.endswith("which is drained")) == ("missed-goal", True)
    assert faults(case, chronicle_ryu.plan(case)) == []


def test_the_command_takes_a_staged_plan_whole_or_with_its_required_keys_alone(made, files):
    whole = made.to_json()
    assert (whole["format"], whole["paths"], "updates" in whole) == (2, {}, False)
    assert whole["makespan_ns"] > sum(stage["makespan_ns"] for stage in whole["stages"])
    bare = [{key: stage[key] for key in ("paths", "updates")} for stage in whole["stages"]]
    for document in (whole, {"format": 2, "stages": bare}):
        assert CliRunner().invoke(main, ["verify", *files(document)]).exit_code == 0


def test_a_fault_names_its_stage(made, files):
    document = made.to_json()
    document["stages"][1]["updates"].pop()
    result = CliRunner().invoke(main, ["verify", *files(document), "--json"])
    [fault] = json.loads(result.output)["faults"]
    assert (result.exit_code, fault["stage"], fault["kind"]) == (1, 2, "missing-update")
    assert fault["message"].startswith("stage 2: ")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"format": 3, "stages": []}, "has format 3, and this Chronicle reads up to format 2"),
        ({"format": 2, "updates": []}, '"stages" is missing'),
        ({"format": 2, "stages": []}, "the list is empty"),
        ({"format": 2, "stages": [{"paths": {}}]}, 'stage 1: "updates" is missing'),
        ({"format": 2, "stages": [{"paths": {"f0": ["s0", "t"]}, "updates": []}]}, "no link from"),
    ],
)
def test_a_malformed_plan_is_an_input_error(files, document, message):
    with pytest.raises(chronicle_ryu.InputError, match=message):
        load_plan(files(document)[1], CASE)


def test_the_last_stage_must_end_where_the_scenario_wants(made):
    assert (
        "bad-path",
        'flow "f0" is left on s0 > p > t, and the scenario wants it on s0 > u1 > v1 > t',
    ) in faults(CASE, replace(made, stages=made.stages[:1]))


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ("s0 t", "the network's links do not join up the path s0 > t"),
        ("s0 p", "the path runs from s0 to p, but the flow from s0 to t"),
        ("", "the scenario does not remove it"),
    ],
)
def test_a_temporary_path_must_be_whole_and_keep_its_ends(made, wrong, cause):
    stages = (replace(made.stages[0], chosen={"f0": path(wrong)}), made.stages[1])
    assert faults(CASE, replace(made, stages=stages)) == [
        ("bad-path", f'stage 1: flow "f0": {cause}')
    ]


def test_a_temporary_path_may_not_pass_a_drained_switch(made):
    assert faults(replace(CASE, goals=Goals(drain=("p",))), made) == [
        ("missed-goal", 'stage 1: flow "f0": its temporary path passes p, which is drained')
    ]


def test_only_the_last_stage_may_leave_a_queue_for_good():
    links = chain("a c") + chain("a far c") + chain("c d", buffer=100_000)
    case = scenario(links, [flow("red", "a far c d", "a c d")])
    updates = (Update("red", "a", Op.MODIFY, 0), Update("red", "far", Op.DELETE, 10**7))
    shortcut = Plan(Status.FEASIBLE, updates, chosen={"red": path("a c d")})
    rest = Plan(Status.FEASIBLE)
    assert faults(case, Plan.in_stages([rest, shortcut], {})) == []
    [(kind, _)] = faults(case, Plan.in_stages([shortcut, rest], {}))
    assert kind == "never-settles"
