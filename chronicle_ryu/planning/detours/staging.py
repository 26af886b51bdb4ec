"""From a scenario to a plan in stages: choose paths, find steps, pack them, plan each stage."""

from contextlib import suppress
from dataclasses import replace

from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.detours.packing import pack
from chronicle_ryu.planning.detours.search import find_steps
from chronicle_ryu.planning.detours.trials import PlanStage, Step, Trials
from chronicle_ryu.planning.paths import NoPaths, choose_paths
from chronicle_ryu.planning.paths.graph import OutOfTime
from chronicle_ryu.planning.verify.stages import drained_at, verify_plan

_PATH_ATTEMPTS = 3
_PATIENCE = (0.03, 0.2)  # shares of the time for planning one group: at first, and if that fails
_CHOOSING = 0.4  # the share of the time that is left for choosing the new paths,
_SEARCHING = 0.8  # then for finding steps,
_PACKING = 0.7  # and then for packing them


def plan_in_stages(scenario: Scenario, plan_stage: PlanStage, deadline: float) -> Plan | None:
    """A verified plan with as few temporary paths as are found, and then as few stages.

    `plan_stage` plans a scenario with no goals by a deadline, which is by `clock.now`. If one
    stage turns out to be enough, the plan is an ordinary one.
    """
    tried = []
    with suppress(NoPaths, OutOfTime):
        for attempt in range(_PATH_ATTEMPTS if scenario.goals else 1):
            routed = choose_paths(scenario, clock.after_share(deadline, _CHOOSING), attempt)
            if routed.flows in tried:
                continue
            tried.append(routed.flows)
            if stages := _stages(routed, scenario.goals, plan_stage, deadline):
                pairs = zip(scenario.flows, routed.flows, strict=True)
                chosen = {after.name: after.new for flow, after in pairs if after.new != flow.new}
                whole = Plan.in_stages(stages, chosen)
                made = whole if len(stages) > 1 else replace(stages[0], chosen=chosen)
                if verify_plan(scenario, made).safe:
                    return replace(made, utilisation=routed.utilisation)
    return None


def _stages(
    scenario: Scenario, goals: Goals, plan_stage: PlanStage, deadline: float
) -> list[Plan] | None:
    for share in _PATIENCE:
        patience = share * (deadline - clock.now())
        trials = Trials(scenario, plan_stage, clock.after_share(deadline, _SEARCHING), patience)
        if trials.overloaded(trials.start, {f.name: f.new for f in scenario.flows if f.moves}):
            return None
        if steps := find_steps(trials, goals):
            trials.deadline = clock.after_share(deadline, _PACKING)
            packed = _planned(trials, pack(trials, steps), plan_stage, deadline)
            # Groups are tried alone, but one's queue can reach another downstream.
            return packed or _planned(trials, steps, plan_stage, deadline)
        if not trials.was_impatient:
            break
    return None


def _planned(
    trials: Trials, steps: list[Step], plan_stage: PlanStage, deadline: float
) -> list[Plan] | None:
    """Each step as a stage, with the shortest timing that is found in its share of the time."""
    at, stages = trials.start, list[Plan]()
    for step in steps:
        left = len(steps) - len(stages)
        scenario = trials.stage(at, step)
        plans = [
            plan_stage(scenario, clock.after_share(deadline, 1 / (left + 1))),
            trials.assembled(at, step),
        ]
        made = next((p for p in plans if p.safe and (left == 1 or p.settles_at is not None)), None)
        if made is None:
            return None
        stages.append(replace(made, chosen=step, settles_at=drained_at(scenario, made)))
        at = at | dict(step)
    return stages
