"""Judge a plan in stages: each from where the one before has ended."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario


def between(scenario: Scenario, before: Mapping[str, Path], after: Mapping[str, Path]) -> Scenario:
    """One stage as a scenario with no goals. A flow that is not there yet, or any more, is left out.

    A waypoint holds from the first path that has it.
    """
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
    """When a stage's queues have emptied, and every packet that met an old rule has arrived."""
    if stage.settles_at is None:
        return None
    links, timing = scenario.network.links, scenario.timing
    trips = (
        sum(
            (links[hop].delay or 0) + links[hop].delay_error for hop in {*f.old.links, *f.new.links}
        )
        for f in scenario.flows
        if f.moves or stage.queues  # a queue leaves a burst in the flows that stay, too
    )
    last = max([stage.settles_at, *(u.at + timing.error_at(u.switch) for u in stage.updates)])
    return last + max(trips, default=0)
