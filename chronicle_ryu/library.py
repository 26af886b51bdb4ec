"""The Python API: load a scenario, plan it, verify a plan. It never imports Ryu."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from chronicle_ryu.config import load_for_planning
from chronicle_ryu.config.graph import scenario_of
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.plan import Op, Plan, Status, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import planner
from chronicle_ryu.planning.verify.stages import verify_plan
from chronicle_ryu.planning.verify.verifier import Verdict

__all__ = [
    "ChronicleError",
    "InputError",
    "Op",
    "Plan",
    "Scenario",
    "Status",
    "Update",
    "Verdict",
    "from_graph",
    "load",
    "plan",
    "verify",
]


def load(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file. InputError lists every mistake in it, with its line."""
    return load_for_planning(path)


def from_graph(graph: Any, flows: Iterable[Mapping[str, Any]] = (), **goals: Any) -> Scenario:
    """A scenario on a networkx graph. The flows and the goals have the keys of a file.

    An edge's `capacity`, `delay`, `delay_error` and `buffer` are written as in a file, or as
    numbers in `capacity_bps`, `delay_ns`, `delay_error_ns` and `buffer_bytes`.
    """
    return scenario_of(graph, flows, goals)


def plan(
    scenario: Scenario,
    *,
    algorithm: Literal["auto", "paper", "exact"] = "auto",
    time_limit: float | None = None,
    timing_error_ns: int | None = None,
    seed: int = 0,
    allow_overload: bool = False,
    detours: bool | None = None,
    work: int | None = None,
) -> Plan:
    """The best plan found within `time_limit` seconds. Finding none is a status, not an error.

    `time_limit`, `timing_error_ns` and `detours` override the file's `controller` section.
    `work` takes the place of the time limit, and makes the plan the same on any machine.
    """
    if work is not None and (not isinstance(work, int) or not 0 < work <= 10**9):
        raise InputError("work must be a whole number from 1 to 1,000,000,000.")
    if time_limit is not None and not 0 < time_limit < float("inf"):
        raise InputError("time_limit must be a number of seconds above 0.")
    asked = scenario.overridden(_checked(timing_error_ns), time_limit, detours)
    return planner.plan_offline(
        asked, algorithm, seed=seed, allow_overload=allow_overload, work=work
    )


def verify(
    scenario: Scenario, plan: Plan | Iterable[Update], *, timing_error_ns: int | None = None
) -> Verdict:
    """Judge a plan, or bare updates from anywhere. A goal that is missed is a fault.

    `timing_error_ns` overrides the file's `timing_error`.
    """
    if not isinstance(plan, Plan):
        plan = Plan(Status.UNKNOWN, tuple(plan))
    routed = {name for part in (plan, *plan.stages) for name in part.chosen}
    for flow in scenario.flows:
        if flow.new.is_open and flow.name not in routed:
            raise InputError(f'flow "{flow.name}" has no path. Give a plan that chose one for it.')
    return verify_plan(scenario.overridden(_checked(timing_error_ns)), plan)


def _checked(error: int | None) -> int | None:
    if error is not None and (not isinstance(error, int) or error < 0):
        raise InputError("timing_error_ns must be a whole number of nanoseconds, 0 or more.")
    return error
