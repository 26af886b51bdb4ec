"""A plan: which rule changes where, and when."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

PLAN_FORMAT = 1


class Op(Enum):
    ADD = "add"  # on the new path only
    MODIFY = "modify"  # a flip: on both paths, with different next hops
    DELETE = "delete"  # on the old path only


class Status(Enum):
    OPTIMAL = "optimal"  # safe, and proven shortest
    FEASIBLE = "feasible"  # safe
    INFEASIBLE = "infeasible"  # proven: no safe plan exists
    UNKNOWN = "unknown"  # none was found
    UNSAFE = "unsafe"  # fails the verifier, and was asked for all the same


@dataclass(frozen=True, slots=True)
class Update:
    flow: str
    switch: str
    op: Op
    at: int

    def to_json(self) -> dict[str, Any]:
        return {"flow": self.flow, "switch": self.switch, "op": self.op.value, "at_ns": self.at}


@dataclass(frozen=True, slots=True)
class Plan:
    status: Status
    updates: tuple[Update, ...] = ()
    lower_bound: int = 0  # no safe plan has a shorter makespan
    reason: str | None = None  # why there is no safe plan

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
            "makespan_ns": self.makespan if self.safe else None,
            "lower_bound_ns": self.lower_bound if self.safe else None,
            "updates": [update.to_json() for update in self.updates],
        }
        if self.reason is not None:
            document["reason"] = self.reason
        return document
