"""The Python API: load a scenario, plan it, verify a plan. It never imports Ryu."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.plan import Op, Plan, Status, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning import planner
from chronicle_ryu.planning.verify import verifier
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
    "load",
    "plan",
    "verify",
]


def load(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file. InputError lists every mistake in it, with its line."""
    return load_scenario(path)


def plan(
    scenario: Scenario,
    *,
    algorithm: Literal["auto", "paper", "exact"] = "auto",
    time_limit: float = 10.0,
    timing_error_ns: int = 0,
    seed: int = 0,
    allow_overload: bool = False,
) -> Plan:
    """The best plan found within `time_limit` seconds. Finding none is a status, not an error."""
    if not 0 < time_limit < float("inf"):
        raise InputError("time_limit must be a number of seconds above 0.")
    timed = _with_error(scenario, timing_error_ns)
    return planner.plan(timed, algorithm, time_limit, seed=seed, allow_overload=allow_overload)


def verify(
    scenario: Scenario, plan: Plan | Iterable[Update], *, timing_error_ns: int = 0
) -> Verdict:
    """Judge a plan, or bare updates from anywhere."""
    if isinstance(plan, Plan):
        scenario, plan = scenario.with_paths(plan.chosen), plan.updates
    for flow in scenario.flows:
        if flow.new.is_open:
            raise InputError(f'flow "{flow.name}" has no path. Give a plan that chose one for it.')
    return verifier.verify(_with_error(scenario, timing_error_ns), plan)


def _with_error(scenario: Scenario, error: int) -> Scenario:
    if not isinstance(error, int) or error < 0:
        raise InputError("timing_error_ns must be a whole number of nanoseconds, 0 or more.")
    return replace(scenario, timing=Timing(error))
