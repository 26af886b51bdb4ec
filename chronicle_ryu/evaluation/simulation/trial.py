"""One instance through every scheme: a row for each scheme and timing error."""

import time
from dataclasses import replace
from typing import Any

from chronicle_ryu.evaluation.simulation.measures import Judge, with_buffers
from chronicle_ryu.evaluation.simulation.studies import (
    BUFFERED,
    DETOURED,
    GUARDED,
    UNTIMED,
    Design,
    Point,
)
from chronicle_ryu.evaluation.simulation.switches import SimulatedSwitches
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning.baselines import ordering
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.problem import Board
from chronicle_ryu.planning.verify.stages import stage_scenarios

Row = dict[str, Any]

_TOLD_THE_BUFFERS = (GUARDED, BUFFERED, DETOURED)
_TRIES = 4
_FAIR_SHARE = 0.75  # of a core
_PATIENCE = 3  # times the limit, for the paper's algorithm and for detours, which need to finish


def run(design: Design, point: Point, seed: int) -> list[Row]:
    bare = point.scenario(seed)  # the paper's world, in which no link may be overloaded
    scenario = with_buffers(bare)
    limit = design.time_limit(len(scenario.flows))
    plain, tagged = Judge(scenario, tagged=False), Judge(scenario, tagged=True)
    patient = "paper" if point.headroom is None else None
    plans = {
        scheme: _plan(bare, scheme, limit * (_PATIENCE if scheme == patient else 1))
        for scheme in point.schemes
        if scheme not in (*UNTIMED, *_TOLD_THE_BUFFERS)
    }
    instance = {"study": point.study, "x": point.x, "seed": seed, "flows": len(scenario.flows)}
    instance |= _known(point, list(plans.values()))
    for scheme in {BUFFERED, DETOURED}.intersection(point.schemes):
        plans[scheme] = _plan(scenario, scheme, limit * (_PATIENCE if scheme == DETOURED else 1))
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
                if made.stages:
                    facts = facts | _in_stages(scenario, made, switches)
                landings = {} if made.stages else switches.timed(made.flips)
            row = {**instance, "scheme": scheme, "error_ns": error, **facts}
            if landings:
                judge = tagged if scheme == "tpp" else plain
                row |= judge.measure(landings, curve=point.curves)
                if point.downstream:
                    row["dropped_bytes"] = judge.dropped(landings)
            rows.append(row)
    return rows


def _in_stages(scenario: Scenario, made: Plan, switches: SimulatedSwitches) -> Row:
    """Each stage begins when the last has drained, so each can be judged by itself."""
    parts = zip(stage_scenarios(scenario, made.stages), made.stages, strict=True)
    dropped = (Judge(part, tagged=False).dropped(switches.timed(s.flips)) for part, s in parts)
    return {"stages": len(made.stages), "makespan_ns": made.makespan, "dropped_bytes": sum(dropped)}


def _plan(scenario: Scenario, scheme: str, limit: float) -> tuple[Plan, Row]:
    """Plan under one scheme, and return the plan with the columns that describe it.

    Where it has no safe plan, `auto` falls back on the least overload; the others do nothing. The
    limit is on the wall clock, so a search that other processes starved is repeated.
    """
    algorithm = "auto" if scheme in _TOLD_THE_BUFFERS else scheme
    for _ in range(_TRIES):
        boards: list[Board] = []
        wall, cpu = time.monotonic(), time.process_time()
        made = plan(
            scenario,
            algorithm,
            limit,
            allow_overload=algorithm == "auto",
            detours=scheme == DETOURED,
            watch=boards.append,
        )
        wall, cpu = time.monotonic() - wall, time.process_time() - cpu
        starved = wall >= limit and cpu < _FAIR_SHARE * limit and made.status is not Status.OPTIMAL
        if not starved:
            break
    status = made.status
    if status is Status.UNSAFE:  # with buffers, the boards answer other questions
        refuted = scheme not in _TOLD_THE_BUFFERS and any(board.refuted for board in boards)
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
    """What the planners together have shown about the instance, with no buffer and no error."""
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
