"""A plan: which rule changes where, and when."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import pairwise
from typing import Any, Literal

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.goals import Utilisation
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.timing import AssumedErrors

PLAN_FORMAT = 1
STAGED_FORMAT = 2  # of a plan with detours


class Op(Enum):
    """What an update does to a flow's rule on a switch."""

    ADD = "add"  # on the new path only
    MODIFY = "modify"  # a flip: on both paths, with different next hops
    DELETE = "delete"  # on the old path only


class Status(Enum):
    """What the planner found out: whether its plan is safe, or why it has none."""

    OPTIMAL = "optimal"  # safe, and proven shortest on its paths
    FEASIBLE = "feasible"  # safe
    INFEASIBLE = "infeasible"  # proven: no safe plan exists
    UNKNOWN = "unknown"  # none was found
    UNSAFE = "unsafe"  # fails the verifier, and was asked for all the same


@dataclass(frozen=True, slots=True)
class Update:
    """A change to one flow's rule on one switch, at a time in nanoseconds on the plan's clock."""

    flow: str
    switch: str
    op: Op
    at: int

    def to_json(self) -> dict[str, Any]:
        return {"flow": self.flow, "switch": self.switch, "op": self.op.value, "at_ns": self.at}


@dataclass(frozen=True, slots=True)
class Queue:
    """The most that can queue at a link if flips and delays are as far off as they may be."""

    link: LinkId
    size: int
    buffer: int

    def to_json(self) -> dict[str, Any]:
        return {"link": self.link.to_json(), "queue_bytes": self.size, "buffer_bytes": self.buffer}


@dataclass(frozen=True, slots=True)
class Conflict:
    """A few flows that cannot all move safely, the links at stake, and what would do."""

    flows: tuple[str, ...]
    links: tuple[LinkId, ...]
    extra_capacity: Mapping[LinkId, int]

    def to_json(self) -> dict[str, Any]:
        return {
            "flows": list(self.flows),
            "links": [link.to_json() for link in self.links],
            "extra_capacity": [
                {"link": link.to_json(), "extra_bps": extra}
                for link, extra in self.extra_capacity.items()
            ],
        }


@dataclass(frozen=True, slots=True)
class WayOut:
    """One change with which a refused reroute can go ahead. Each has been planned and verified."""

    kind: Literal["buffer", "capacity", "demand", "detours", "overload"]
    text: str  # completes "There is a plan with"
    buffers: Mapping[LinkId, int] = field(default_factory=dict)  # the bytes that each link needs
    extra_capacity: Mapping[LinkId, int] = field(default_factory=dict)
    demands: Mapping[str, int] = field(default_factory=dict)  # the most that a flow may send
    lost: Mapping[str, int] = field(default_factory=dict)  # bytes, by flow

    def to_json(self) -> dict[str, Any]:
        details = {
            "buffers": [{"link": k.to_json(), "buffer_bytes": n} for k, n in self.buffers.items()],
            "extra_capacity": [
                {"link": link.to_json(), "extra_bps": n} for link, n in self.extra_capacity.items()
            ],
            "demands_bps": dict(self.demands),
            "lost_bytes": dict(self.lost),
        }
        return {"kind": self.kind, "message": self.text} | {k: v for k, v in details.items() if v}


@dataclass(frozen=True, slots=True)
class Plan:
    """The planner's answer: the updates of a reroute with their times, or why there are none."""

    status: Status
    updates: tuple[Update, ...] = ()
    lower_bound: int = 0  # no safe plan has a shorter makespan
    reason: str | None = None  # why there is no safe plan
    conflict: Conflict | None = None
    queues: tuple[Queue, ...] = ()  # one for each link at risk
    warnings: tuple[str, ...] = ()
    chosen: Mapping[str, Path] = field(default_factory=dict)  # the new paths that Chronicle picked
    longest_wait: int = 0  # the most that queues add to any packet's trip
    reordered: tuple[str, ...] = ()  # the flows whose packets may overtake one another
    settles_at: int | None = 0  # when the last queue has emptied; None if one may never
    # With detours, in place of `updates`. Each goes on from where the one before has ended, on a
    # clock of its own. Its `chosen` has the path of every flow that it moves (NO_PATH for one that
    # it removes), and by its `settles_at` the packets on the paths that were left have gone too.
    stages: tuple["Plan", ...] = ()
    ways_out: tuple[WayOut, ...] = ()  # of a refusal
    lost: Mapping[str, int] = field(default_factory=dict)  # bytes by flow, if it overloads a link
    utilisation: Utilisation | None = None  # if the goal was the lowest
    assumed: AssumedErrors | None = None  # offline; a reroute's record has each switch's and link's
    # Of a live plan: it is safe for its demands, but real traffic may lose. Its warnings say why.
    may_lose: bool = False

    @classmethod
    def in_stages(cls, stages: Sequence["Plan"], chosen: Mapping[str, Path]) -> "Plan":
        """The plan that is made of these safe stages. `chosen` has the final paths for goals."""
        queues = sorted((q for stage in stages for q in stage.queues), key=lambda q: q.size)
        longest = {queue.link: queue for queue in queues}.values()
        whole = cls(
            Status.FEASIBLE,
            queues=tuple(sorted(longest, key=lambda queue: -queue.size)),
            warnings=tuple(dict.fromkeys(text for stage in stages for text in stage.warnings)),
            chosen=chosen,
            longest_wait=max(stage.longest_wait for stage in stages),
            reordered=tuple(dict.fromkeys(name for stage in stages for name in stage.reordered)),
            stages=tuple(stages),
            may_lose=any(stage.may_lose for stage in stages),
        )
        last = stages[-1].settles_at
        return replace(whole, settles_at=None if last is None else whole.stage_starts[-1] + last)

    @property
    def safe(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.FEASIBLE)

    @property
    def flips(self) -> tuple[Update, ...]:
        """With stages, those of them all, each as early as it can be on the first one's clock."""
        if self.stages:
            timed = zip(self.stages, self.stage_starts, strict=True)
            return tuple(replace(f, at=f.at + start) for stage, start in timed for f in stage.flips)
        return tuple(update for update in self.updates if update.op is Op.MODIFY)

    @property
    def stage_starts(self) -> tuple[int, ...]:
        """The earliest time, on the first stage's clock, at which each stage's clock reads 0."""
        starts = [0] if self.stages else []
        for before, stage in pairwise(self.stages):
            end = max([before.settles_at or 0, *(update.at for update in before.updates)])
            starts.append(starts[-1] + end - min([0, *(update.at for update in stage.updates)]))
        return tuple(starts)

    @property
    def detours(self) -> Mapping[str, tuple[Path, ...]]:
        """The temporary paths of each flow that has any, in turn."""
        taken = defaultdict(list)
        for stage in self.stages:
            for name, path in stage.chosen.items():
                taken[name].append(path)
        return {name: tuple(paths[:-1]) for name, paths in taken.items() if len(paths) > 1}

    @property
    def makespan(self) -> int:
        times = [flip.at for flip in self.flips]
        return max(times, default=0) - min(times, default=0)

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "format": PLAN_FORMAT,
            "status": self.status.value,
            "makespan_ns": self.makespan if self.safe or self.updates else None,
            "lower_bound_ns": self.lower_bound if self.safe else None,
            "updates": [update.to_json() for update in self.updates],
        }
        if self.stages:
            del document["updates"]
            document["format"] = STAGED_FORMAT
            document["stages"] = [
                stage.to_json() | {"settles_at_ns": stage.settles_at} for stage in self.stages
            ]
            document |= {"warnings": [], "paths": {}}
        if self.updates or self.stages:
            document["queues"] = [queue.to_json() for queue in self.queues]
            document["longest_wait_ns"] = self.longest_wait
            document["reordered"] = list(self.reordered)
        if self.lost:
            document["lost_bytes"] = dict(self.lost)
        if self.may_lose:
            document["may_lose"] = True
        if self.ways_out:
            document["ways_out"] = [way.to_json() for way in self.ways_out]
        if self.reason is not None:
            document["reason"] = self.reason
        if self.conflict is not None:
            document["conflict"] = self.conflict.to_json()
        if self.warnings:
            document["warnings"] = list(self.warnings)
        if self.chosen:
            document["paths"] = {name: path.hops() for name, path in self.chosen.items()}
        if self.utilisation:
            document["utilisation"] = self.utilisation.to_json()
        if self.assumed:
            document |= self.assumed.to_json()
        return document
