"""Judge a whole plan: its paths against the scenario, and each stage from where the last ended."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from chronicle_ryu.model import path_checks
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.verify.verifier import Verdict, verify
from chronicle_ryu.planning.verify.violations import BadPlan, InStage, Violation, ViolationKind


def verify_plan(scenario: Scenario, plan: Plan) -> Verdict:
    """The verdict on a plan of any number of stages, for a scenario that may have goals."""
    verdict = _verify_stages(scenario, plan) if plan.stages else _verify_one_stage(scenario, plan)
    return replace(verdict, assumed=scenario.assumed_errors)


def _verify_one_stage(scenario: Scenario, plan: Plan) -> Verdict:
    if broken := tuple(_broken_paths(scenario, plan.chosen)):
        return Verdict(broken)
    routed = scenario.with_paths(plan.chosen)
    verdict = verify(routed, plan.updates)
    faults = [*_wrong_ends(scenario, routed), *(_meetings(routed) if plan.chosen else ())]
    return replace(verdict, faults=(*faults, *verdict.faults))


def between(scenario: Scenario, before: Mapping[str, Path], after: Mapping[str, Path]) -> Scenario:
    """One stage as a scenario with no goals, and without the flows that have no path in it."""
    flows = (
        replace(flow, old=before[flow.name], new=after[flow.name])
        for flow in scenario.flows
        if before[flow.name] or after[flow.name]
    )
    return replace(scenario, flows=tuple(flows), goals=Goals())


def stage_scenarios(scenario: Scenario, stages: Iterable[Plan]) -> Iterator[Scenario]:
    """Each stage as a scenario of its own."""
    at = {flow.name: flow.old for flow in scenario.flows}
    for stage in stages:
        after = {**at, **stage.chosen}
        yield between(scenario, at, after)
        at = after


def drained_at(scenario: Scenario, stage: Plan) -> int | None:
    """When a stage's queues have emptied, and every packet that it has touched has arrived."""
    if stage.settles_at is None:
        return None
    links, timing = scenario.network.links, scenario.timing
    queueing = {queue.link for queue in stage.queues}
    trips = (
        sum(
            (links[hop].delay or 0) + links[hop].delay_error for hop in {*f.old.links, *f.new.links}
        )
        for f in scenario.flows
        if f.moves or not queueing.isdisjoint(f.old.links)
    )
    last = max([stage.settles_at, *(u.at + timing.error_at(u.switch) for u in stage.updates)])
    return last + max(trips, default=0)


def _verify_stages(scenario: Scenario, plan: Plan) -> Verdict:
    numbered = list(enumerate(plan.stages, 1))
    faults: list[Violation] = [
        InStage(number, fault)
        for number, stage in numbered
        for fault in _broken_paths(scenario, stage.chosen)
    ]
    if faults:
        return Verdict(tuple(faults))
    final = {flow.name: flow.old for flow in scenario.flows}
    for stage in plan.stages:
        final.update(stage.chosen)

    judged = []
    for (number, stage), part in zip(numbered, stage_scenarios(scenario, plan.stages), strict=True):
        verdict = verify(part, stage.updates)
        found = [*_bad_detours(scenario, part, final), *_meetings(part), *verdict.faults]
        if verdict.safe and verdict.settles_at is None and number < len(numbered):
            text = "a queue may never empty, so the next stage cannot begin"
            found.append(BadPlan(ViolationKind.NEVER_SETTLES, (), text))
        faults += (InStage(number, fault) for fault in found)
        stage = replace(
            stage,
            queues=verdict.queues,
            warnings=verdict.warnings,
            longest_wait=verdict.longest_wait,
            reordered=verdict.reordered,
            settles_at=verdict.settles_at,
        )
        judged.append(replace(stage, settles_at=drained_at(part, stage)))

    faults += _wrong_ends(scenario, scenario.with_paths(final))
    for name, path in plan.chosen.items():
        if final.get(name) != path:
            text = f'flow "{name}": "paths" has it on {path}, but the stages do not leave it there'
            faults.append(BadPlan(ViolationKind.BAD_PATH, (name,), text))
    whole = Plan.in_stages(judged, plan.chosen)
    effects = whole.longest_wait, whole.reordered, whole.settles_at
    return Verdict(tuple(faults), whole.queues, whole.warnings, *effects)


def _broken_paths(scenario: Scenario, paths: Mapping[str, Path]) -> Iterator[BadPlan]:
    """The paths along which no traffic can even be followed."""
    flows = {flow.name: flow for flow in scenario.flows}
    for name, path in paths.items():
        if name not in flows:
            yield BadPlan(ViolationKind.UNKNOWN_FLOW, (name,), f'there is no flow "{name}"')
        elif cause := path_checks.why_not_a_path(flows[name], path, scenario.network):
            yield BadPlan(ViolationKind.BAD_PATH, (name,), f'flow "{name}": {cause}')


def _bad_detours(
    scenario: Scenario, part: Scenario, final: Mapping[str, Path]
) -> Iterator[BadPlan]:
    for flow in part.flows:
        if flow.moves and flow.new != final[flow.name]:
            for breach in path_checks.breaches(flow, flow.new, scenario):
                text = f'flow "{flow.name}": its temporary path {breach}'
                yield BadPlan(ViolationKind.MISSED_GOAL, (flow.name,), text)


def _meetings(scenario: Scenario) -> Iterator[BadPlan]:
    return (
        BadPlan(ViolationKind.BAD_PATH, *each) for each in path_checks.shared_switches(scenario)
    )


def _wrong_ends(scenario: Scenario, routed: Scenario) -> Iterator[BadPlan]:
    """`routed` has the paths on which the plan leaves the flows."""
    for flow, ended in zip(scenario.flows, routed.flows, strict=True):
        path = ended.new
        if path != flow.new and (
            not scenario.goals or path_checks.why_not_its_new_path(flow, path, scenario)
        ):
            wanted = f"on {flow.new}" if flow.new else "removed"
            left = f"on {path}" if path else "with no path"
            text = f'flow "{flow.name}" is left {left}, and the scenario wants it {wanted}'
            yield BadPlan(ViolationKind.BAD_PATH, (flow.name,), text)
    if scenario.goals:
        for objection in path_checks.missed_goals(scenario, routed.flows):
            yield BadPlan(ViolationKind.MISSED_GOAL, *objection)
