"""One instance through every scheme: a row for each scheme and timing error."""

import time
from dataclasses import replace
from typing import Any

from chronicle_ryu.evaluation.simulation.measures import Judge, with_buffers
from chronicle_ryu.evaluation.simulation.studies import GUARDED, UNTIMED, Design, Point
from chronicle_ryu.evaluation.simulation.switches import SimulatedSwitches
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning.baselines import ordering
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.problem import Board

Row = dict[str, Any]

_TRIES = 4
_FAIR_SHARE = 0.75  # of a core
_PATIENCE = 3  # the paper's algorithm has nothing to show until it ends, so it may take longer


def run(design: Design, point: Point, seed: int) -> list[Row]:
    scenario = with_buffers(point.scenario(seed))
    limit = design.time_limit(len(scenario.flows))
    plain, tagged = Judge(scenario, tagged=False), Judge(scenario, tagged=True)
    patient = "paper" if point.headroom is None else None
    plans = {
        scheme: _plan(scenario, scheme, limit * (_PATIENCE if scheme == patient else 1))
        for scheme in point.schemes
        if scheme not in (*UNTIMED, GUARDED)
    }
    instance = {"study": point.study, "x": point.x, "seed": seed, "flows": len(scenario.flows)}
    instance |= _known(point, list(plans.values()))
    rows = []
    for error in point.errors:
        for scheme in point.schemes:
            switches = SimulatedSwitches(error, seed)
            if scheme in UNTIMED:
                order = ordering(scheme, scenario)
                landings = switches.untimed(order)
                facts: Row = {"status": "ordered", "forced_flips": order.forced}
            else:
                if scheme != GUARDED:
                    made, facts = plans[scheme]
                elif error:
                    made, facts = _plan(replace(scenario, timing=Timing(error)), scheme, limit)
                else:
                    made, facts = plans["auto"]
                landings = switches.timed(made.flips)
            row = {**instance, "scheme": scheme, "error_ns": error, **facts}
            if landings:
                judge = tagged if scheme == "tpp" else plain
                row |= judge.measure(landings, curve=point.curves)
            rows.append(row)
    return rows


def _plan(scenario: Scenario, scheme: str, limit: float) -> tuple[Plan, Row]:
    """Plan under one scheme, and return the plan with the columns that describe it.

    Where it has no safe plan, `auto` falls back on the least overload; the others do nothing. The
    limit is on the wall clock, so a search that other processes starved is repeated.
    """
    algorithm = "auto" if scheme == GUARDED else scheme
    for _ in range(_TRIES):
        boards: list[Board] = []
        wall, cpu = time.monotonic(), time.process_time()
        made = plan(
            scenario, algorithm, limit, allow_overload=algorithm == "auto", watch=boards.append
        )
        wall, cpu = time.monotonic() - wall, time.process_time() - cpu
        starved = wall >= limit and cpu < _FAIR_SHARE * limit and made.status is not Status.OPTIMAL
        if not starved:
            break
    status = made.status
    if status is Status.UNSAFE:  # the boards of a guarded search answer other questions
        refuted = scheme != GUARDED and any(board.refuted for board in boards)
        status = Status.INFEASIBLE if refuted else Status.UNKNOWN
    return made, {
        "status": status.value,
        "planned_makespan_ns": made.makespan if made.safe else None,
        "time_limit_seconds": limit,
        "planning_seconds": round(wall, 3),
        "planning_cpu_seconds": round(cpu, 3),
        "starved": starved,
    }


def _known(point: Point, plans: list[tuple[Plan, Row]]) -> Row:
    """What the planners together have shown about the instance, with no timing error."""
    safe = [made for made, _ in plans if made.safe]
    bound = max((made.lower_bound for made in safe), default=None)
    exists = None
    if safe or point.headroom is None:
        exists = True
    elif any(facts["status"] == Status.INFEASIBLE.value for _, facts in plans):
        exists = False
    return {
        "plan_exists": exists,
        "lower_bound_ns": bound,
        "bound_is_optimum": any(made.makespan == bound for made in safe),
    }
