"""The record of one reroute: what was asked, what was planned, and what happened."""

from dataclasses import dataclass, field
from enum import Enum

from chronicle_ryu.model.errors import Problem
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link
from chronicle_ryu.model.plan import Plan


class Scheme(Enum):
    TIMED = "timed"
    AT_ONCE = "at-once"  # every flip at the same moment, unverified: for comparison only


@dataclass(frozen=True)
class Options:
    scheme: Scheme = Scheme.TIMED
    allow_overload: bool = False  # with no safe plan, run the one with the least overload


class State(Enum):
    QUEUED = "queued"
    PLANNING = "planning"
    STAGING = "staging"  # adding the new rules and filling the bundles; traffic is untouched
    SCHEDULED = "scheduled"  # the commits are out
    DRAINING = "draining"  # waiting for the last packets to leave the old paths
    CHECKING = "checking"  # deleting the old rules and reading the tables back
    RECOVERING = "recovering"  # after a fault: bringing each flow onto one whole path
    DONE = "done"
    INVALID = "invalid"  # the file has mistakes; nothing was sent
    REFUSED = "refused"  # no safe plan, or the switches cannot run it; nothing was sent
    FAILED = "failed"  # a fault kept some flow from its new path

    @property
    def finished(self) -> bool:
        return self in (State.DONE, State.INVALID, State.REFUSED, State.FAILED)


@dataclass
class Commit:
    """The flips of one switch at one time, which share a bundle. Times count from the start."""

    switch: str
    at: int
    flows: list[str]
    observed: int | None = None  # when it took effect, judging by the switch's reply


@dataclass
class Reroute:
    id: int
    name: str
    text: bytes
    options: Options
    state: State = State.QUEUED
    reason: str | None = None
    problems: tuple[Problem, ...] = ()
    notes: list[str] = field(default_factory=list)
    flows: tuple[Flow, ...] = ()  # those that are to move
    links: tuple[Link, ...] = ()  # on their paths, with the delays that the plan used
    plan: Plan | None = None
    commits: list[Commit] = field(default_factory=list)
    untimed: list[str] = field(default_factory=list)  # switches whose flips the controller fires
    submitted_at: int | None = None  # Unix time, in nanoseconds
    start: int | None = None  # the Unix time of the plan's time 0
    outcome: dict[str, Path] = field(default_factory=dict)  # where each flow ended up
