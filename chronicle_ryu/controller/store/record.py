"""The record of one reroute: what was asked, what was planned, and what happened."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

from chronicle_ryu.controller.store.drains import DrainChange
from chronicle_ryu.controller.store.requests import RerouteRequest
from chronicle_ryu.model.errors import ChronicleError, Problem
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.timing import Timing

Document = dict[str, Any]


class TooLate(ChronicleError):
    """The reroute is not in a state that allows this."""


class Scheme(Enum):
    """How a reroute's flips are timed or ordered."""

    TIMED = "timed"
    AT_ONCE = "at-once"  # every flip at the same moment, unverified: for comparison only
    # The untimed schemes of `planning.baselines`, likewise.
    TPP = "tpp"
    NOP = "nop"
    DIONYSUS = "dionysus"

    @property
    def is_timed(self) -> bool:
        return self in (Scheme.TIMED, Scheme.AT_ONCE)


@dataclass(frozen=True)
class Options:
    """How a request is to be carried out."""

    scheme: Scheme = Scheme.TIMED
    allow_overload: bool = False  # with no safe plan, run the one with the least overload
    allow_smaller_mtu: bool = False
    dry_run: bool = False
    at: int | None = None  # the Unix time before which traffic is not to be touched
    detours: bool | None = None  # flows may wait on temporary paths; None leaves it to the setting
    hold: bool = True  # no path may take the places that it drains


class State(Enum):
    """Where a reroute is in its life. TRANSITIONS says what may follow each state."""

    QUEUED = "queued"
    PLANNING = "planning"
    STAGING = "staging"  # adding the new rules and filling the bundles; traffic is untouched
    SCHEDULED = "scheduled"  # the commits are out
    DRAINING = "draining"  # waiting for the last packets to leave the old paths
    CHECKING = "checking"  # deleting the old rules and reading the tables back
    WAITING = "waiting"  # between stages: queues empty, and the next stage is checked or planned
    RECOVERING = "recovering"  # after a fault: bringing each flow onto one whole path
    DONE = "done"
    PLANNED = "planned"  # a dry run that would have gone ahead; nothing was sent
    INVALID = "invalid"  # the file has mistakes; nothing was sent
    REFUSED = "refused"  # no safe plan, or the switches cannot run it; nothing was sent
    CANCELLED = "cancelled"  # every flow is where it was
    FAILED = "failed"  # a fault kept some flow from its new path, or the flips broke the plan

    @property
    def finished(self) -> bool:
        return self in _FINISHED


# What the tables can show in the end. A reroute that could not read a switch may change from one
# of these to another when the switch is back.
_OUTCOMES = {State.DONE, State.CANCELLED, State.FAILED}
_NOTHING_SENT = {State.PLANNED, State.INVALID, State.REFUSED}
_FINISHED = _OUTCOMES | _NOTHING_SENT

TRANSITIONS: dict[State, set[State]] = {
    State.QUEUED: {State.PLANNING, State.CANCELLED},
    # Queued again by a restart; done at once if there is nothing to change.
    State.PLANNING: {State.STAGING, State.QUEUED, State.DONE, State.CANCELLED, *_NOTHING_SENT},
    State.STAGING: {State.SCHEDULED, State.RECOVERING},
    # Scheduled again, with a longer lead, if a switch was slow to take its commits.
    State.SCHEDULED: {State.DRAINING, State.SCHEDULED, State.RECOVERING},
    State.DRAINING: {State.CHECKING, State.RECOVERING},
    State.CHECKING: {*_OUTCOMES, State.WAITING, State.RECOVERING},
    # Failed if no safe plan leads either on or back.
    State.WAITING: {State.STAGING, *_OUTCOMES, State.RECOVERING},
    # Queued again if it was called off only to let a repair go first.
    State.RECOVERING: {*_OUTCOMES, State.WAITING, State.RECOVERING, State.QUEUED},
    **dict.fromkeys(_OUTCOMES, _OUTCOMES),
    **{state: set() for state in _NOTHING_SENT},
}


@dataclass
class Commit:
    """The flips of one switch at one time, which share a bundle. Times count from the start."""

    switch: str
    at: int
    flows: list[str]
    observed: int | None = None  # when it took effect, judging by the switch's reply
    stage: int = 0  # with detours: the number of its stage, from whose start its times count
    allowed: int | None = None  # the error that the plan allowed its flips
    spread: int = 0  # how far to either side of `observed` a flow cache may have put each

    @property
    def excess(self) -> int:
        """By how much its flips may have missed their allowance."""
        if self.observed is None or self.allowed is None:
            return 0
        return max(abs(self.observed - self.at) + self.spread - self.allowed, 0)


@dataclass
class Stage:
    """One stage of a reroute with detours, from the moment that it begins."""

    flows: tuple[Flow, ...]  # the reroute's, from where it finds them to where it is to leave them
    back: bool  # it leads towards the old paths
    more: int  # how many stages are planned after it
    settles_at: int  # when its queues have emptied, counted from its start
    start: int | None = None  # the Unix time of its time 0


@dataclass(eq=False)
class Reroute:
    """One request to move flows, with its plan, its progress and its outcome."""

    id: int
    name: str
    request: RerouteRequest
    options: Options
    state: State = State.QUEUED
    reason: str | None = None
    submitted_at: int | None = None  # Unix time, in nanoseconds
    start: int | None = None  # the Unix time of the plan's time 0
    planning_time: int | None = None
    timeline: dict[str, int] = field(default_factory=dict)  # when it last entered each state
    problems: tuple[Problem, ...] = ()
    notes: list[str] = field(default_factory=list)

    flows: tuple[Flow, ...] = ()  # those that are to change
    earlier_demands: dict[str, int] = field(default_factory=dict)  # where the file restates one
    earlier_waypoints: dict[str, tuple[str, ...]] = field(default_factory=dict)  # likewise
    drains: DrainChange = field(default_factory=DrainChange)  # if it runs
    plan: Plan | None = None  # not kept across a restart
    timing: Timing | None = None  # what that plan allows for; likewise
    planning: str | None = None  # as JSON: the plan, and the links and demands that it used
    replanned: tuple[Flow, ...] = ()  # the flows of that plan, if it was made between stages
    stages: list[Stage] = field(default_factory=list)  # with detours: those that have begun
    commits: list[Commit] = field(default_factory=list)
    untimed: list[str] = field(default_factory=list)  # switches whose flips the controller fires

    cancelled: bool = False
    last_call: int | None = None  # from this time on, it is too late to cancel
    fault: str | None = None  # the first thing that went wrong
    broken: str | None = None  # how its flips, as they landed, broke its plan
    # By flow and switch: the Unix times of the flips that recovery ran. Not kept across a restart.
    made_up: dict[tuple[str, str], int] = field(default_factory=dict)
    onward: bool = False  # after a fault, the new paths are preferred to the old
    unsettled: set[str] = field(default_factory=set)  # flows that may be anywhere in between
    outcome: dict[str, Path] = field(default_factory=dict)  # where each of the others ended up
    saved: set[str] = field(default_factory=set)  # the parts that the journal has

    def enter(self, state: State, reason: str | None = None) -> None:
        if state not in TRANSITIONS[self.state]:
            raise ValueError(f"a reroute cannot go from {self.state.value} to {state.value}")
        self.state, self.reason = state, reason

    @property
    def open(self) -> bool:
        """Whether there is more to do. A finished reroute may still wait to read a switch."""
        return not self.state.finished or bool(self.unsettled)

    @property
    def is_under_way(self) -> bool:
        """Whether it has begun to change rules, and has not finished."""
        return not self.state.finished and self.state not in (State.QUEUED, State.PLANNING)

    def forget_attempt(self) -> None:
        """Forget a plan that was called off before it touched traffic, so as to begin again."""
        self.flows, self.stages, self.commits, self.outcome, self.untimed = (), [], [], {}, []
        self.fault = self.start = self.last_call = None
        self.saved -= {"flows", "stage 1"}

    def check_undoable(self) -> None:
        if self.open:
            raise TooLate(
                f"Reroute {self.id} has not come to rest. Wait for it, or try "
                f"`chronicle cancel {self.id}`."
            )
        if not (self.changed or (self.drains and self.state in (State.DONE, State.FAILED))):
            raise TooLate(f"Reroute {self.id} changed no flow, so there is nothing to undo.")

    @property
    def moving(self) -> tuple[Flow, ...]:
        """The flows, each with the two paths whose rules the switches may hold just now."""
        return self.stages[-1].flows if self.stages else self.flows

    @property
    def arrived(self) -> bool:
        """Whether every flow is on its new path, though perhaps not as planned."""
        return all(self.outcome.get(flow.name) == flow.new for flow in self.flows)

    @property
    def parked(self) -> list[str]:
        """The flows that a stage has left on neither their old path nor their new one."""
        flows = self.flows if self.stages else ()
        return [f.name for f in flows if self.outcome.get(f.name, f.old) not in (f.old, f.new)]

    def as_on(self, flow: Flow, path: Path) -> Flow:
        """One of `flows`, at rest on this path. Restated waypoints hold only on the new one."""
        waypoints = flow.always_via
        if path != flow.new and flow.name in self.earlier_waypoints:
            waypoints = tuple(w for w in self.earlier_waypoints[flow.name] if w in path.switches)
        return replace(flow, old=path, new=path, always_via=waypoints)

    @property
    def changed(self) -> list[Flow]:
        """The flows that it has left other than it found them."""
        return [
            flow
            for flow in (self.flows if self.outcome and self.state is not State.CANCELLED else ())
            if flow.name in self.outcome
            and (
                self.outcome[flow.name] != flow.old
                or flow.name in self.earlier_demands
                or (flow.name in self.earlier_waypoints and not flow.moves)
            )
        ]

    @property
    def flip_errors(self) -> list[int]:
        return [abs(c.observed - c.at) + c.spread for c in self.commits if c.observed is not None]

    def summary(self) -> Document:
        flips = (commit.at + offset for commit, offset in self._timed_commits())
        summary = {
            "id": self.id,
            "name": self.name,
            "scheme": self.options.scheme.value,
            "state": self.state.value,
            "finished": self.state.finished,
            "reason": self.reason,
            "submitted_ns": self.submitted_at,
            "at_ns": self.options.at,
            "start_ns": self.start,
            "planning_ns": self.planning_time,
            "makespan_ns": max(flips, default=None),
            "flip_error_ns": max(self.flip_errors, default=None),
            "missed_commits": sum(commit.excess > 0 for commit in self.commits),
            "changed": len(self.changed),
        }
        if self.stages:
            begun = len(self.stages)
            summary |= {"stage": begun, "stage_count": begun + self.stages[-1].more}
        return summary

    def dumps(self) -> str:
        """The whole record, as JSON. The plan is most of it, and is JSON already."""
        planning = self.planning or '{"links": [], "demands_bps": {}, "plan": null}'
        return _join_objects(json.dumps(self._progress()), planning)

    def _timed_commits(self) -> Iterator[tuple[Commit, int]]:
        """Each commit whose time is known, and how long after the reroute its stage started."""
        for commit in self.commits:
            start = self.stages[commit.stage - 1].start if commit.stage else None
            if start is not None and self.start is not None:
                yield commit, start - self.start
            elif commit.stage <= 1:
                yield commit, 0

    def _progress(self) -> Document:
        progress = self.summary() | {
            "problems": [
                {"file": problem.file, "line": problem.line, "message": problem.message}
                for problem in self.problems
            ],
            "timed_by_controller": self.untimed,
            "notes": self.notes,
            "timeline_ns": self.timeline,
            "flows": [
                {
                    "name": flow.name,
                    "old": flow.old.switches,
                    "new": flow.new.switches,
                    "outcome": self.outcome[flow.name].switches
                    if flow.name in self.outcome
                    else None,
                }
                for flow in self.flows
            ],
            "commits": [_commit_json(commit, offset) for commit, offset in self._timed_commits()],
        }
        if self.drains:
            progress["drained"] = list(dict.fromkeys(str(d.place) for d in self.drains.begun))
            progress["undrained"] = list(dict.fromkeys(str(d.place) for d in self.drains.ended))
        if self.stages:
            progress["stages"] = [_stage_json(stage) for stage in self.stages]
        return progress


def _commit_json(commit: Commit, offset: int) -> Document:
    return {
        "switch": commit.switch,
        "flows": commit.flows,
        "at_ns": commit.at + offset,
        "observed_ns": None if commit.observed is None else commit.observed + offset,
        "allowed_ns": commit.allowed,
    } | ({"stage": commit.stage} if commit.stage else {})


def _stage_json(stage: Stage) -> Document:
    paths = {flow.name: flow.new.switches for flow in stage.flows if flow.moves}
    return {"paths": paths, "back": stage.back, "start_ns": stage.start}


def _join_objects(one: str, other: str) -> str:
    """One JSON object with the members of two, neither of them empty, without parsing either."""
    return one.removesuffix("}") + ", " + other.removeprefix("{")
