"""A plan: which rule changes where, and when."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import LinkId

PLAN_FORMAT = 1


class Op(Enum):
    """What an update does to a flow's rule on a switch."""

    ADD = "add"  # on the new path only
    MODIFY = "modify"  # a flip: on both paths, with different next hops
    DELETE = "delete"  # on the old path only


class Status(Enum):
    """What the planner found out: whether its plan is safe, or why it has none."""

    OPTIMAL = "optimal"  # safe, and proven shortest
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

    @property
    def safe(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.FEASIBLE)

    @property
    def flips(self) -> tuple[Update, ...]:
        return tuple(update for update in self.updates if update.op is Op.MODIFY)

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
        if self.updates:
            document["queues"] = [queue.to_json() for queue in self.queues]
        if self.reason is not None:
            document["reason"] = self.reason
        if self.conflict is not None:
            document["conflict"] = self.conflict.to_json()
        if self.warnings:
            document["warnings"] = list(self.warnings)
        if self.chosen:
            document["paths"] = {name: path.hops() for name, path in self.chosen.items()}
        return document
