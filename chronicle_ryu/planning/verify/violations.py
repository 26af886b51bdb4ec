"""The ways in which a plan can be unsafe."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Queue
from chronicle_ryu.model.timing import Pace
from chronicle_ryu.model.units import format_duration, format_list, format_rate, format_size
from chronicle_ryu.planning.traffic.steps import Span


class ViolationKind(Enum):
    """What is wrong with a plan. The values are those of `kind` in JSON."""

    OVERLOAD = "overload"
    OVERFLOW = "overflow"
    DEAD_LINK = "dead-link"
    BLACK_HOLE = "black-hole"
    LOOP = "loop"
    SKIPPED_WAYPOINT = "skipped-waypoint"
    TOO_FAST = "too-fast"
    MISSING = "missing-update"
    SURPLUS = "surplus-update"
    DUPLICATE = "duplicate-update"
    WRONG_OP = "wrong-op"
    UNKNOWN_FLOW = "unknown-flow"
    UNKNOWN_SWITCH = "unknown-switch"
    BAD_PATH = "bad-path"
    MISSED_GOAL = "missed-goal"
    NEVER_SETTLES = "never-settles"


_STRAYING = {
    ViolationKind.BLACK_HOLE: "find no rule at",
    ViolationKind.LOOP: "loop back to",
    ViolationKind.SKIPPED_WAYPOINT: "skip",
}


@dataclass(frozen=True, slots=True)
class Overload:
    """A time during which a link is offered more than its capacity."""

    link: LinkId
    span: Span
    capacity: int
    flows: tuple[str, ...]
    kind = ViolationKind.OVERLOAD

    def __str__(self) -> str:
        return (
            f"link {self.link} is overloaded {_when(self.span)}: up to "
            f"{format_rate(self.span.peak)} from {format_list(self.flows)}, "
            f"with a capacity of {format_rate(self.capacity)}"
        )

    def to_json(self) -> dict[str, Any]:
        return _document(
            self,
            link=self.link.to_json(),
            flows=list(self.flows),
            start_ns=self.span.start,
            end_ns=self.span.end,
            load_bps=self.span.peak,
            capacity_bps=self.capacity,
        )


@dataclass(frozen=True, slots=True)
class Overflow:
    """A queue that can outgrow its link's buffer."""

    queue: Queue
    kind = ViolationKind.OVERFLOW

    def __str__(self) -> str:
        queue = self.queue
        buffer = f"a buffer of {format_size(queue.buffer)}" if queue.buffer else "no buffer"
        return f"link {queue.link} may have to queue {format_size(queue.size)}, and has {buffer}"

    def to_json(self) -> dict[str, Any]:
        return _document(self, **self.queue.to_json())


@dataclass(frozen=True, slots=True)
class DeadLink:
    """A new path that takes a link which is down."""

    flow: str
    link: LinkId
    kind = ViolationKind.DEAD_LINK

    def __str__(self) -> str:
        return f'the new path of flow "{self.flow}" takes link {self.link}, which is down'

    def to_json(self) -> dict[str, Any]:
        return _document(self, link=self.link.to_json(), flows=[self.flow])


@dataclass(frozen=True, slots=True)
class Stray:
    """Packets that find no rule at a switch, visit it twice, or miss it though they must not."""

    kind: ViolationKind
    flow: str
    switch: str
    span: Span
    certain: bool = True  # if not, it takes an error in timing or delay, or a long wait

    def __str__(self) -> str:
        what = _STRAYING[self.kind]
        what = what if self.certain else f"may {what}"
        return f'packets of flow "{self.flow}" {what} switch {self.switch} {_when(self.span)}'

    def to_json(self) -> dict[str, Any]:
        start, end, _ = self.span
        return _document(self, switch=self.switch, flows=[self.flow], start_ns=start, end_ns=end)


@dataclass(frozen=True, slots=True)
class TooFast:
    """One bundle more than a switch can hold, in less time than it takes to send another."""

    switch: str
    times: tuple[int, ...]
    pace: Pace
    kind = ViolationKind.TOO_FAST

    def __str__(self) -> str:
        pending, gap = self.pace
        return (
            f"switch {self.switch} flips at {format_list(map(format_duration, self.times))}, but "
            f"holds only {pending} scheduled bundle{'s' * (pending > 1)} at a time, so the first "
            f"and last of these must be {format_duration(gap)} apart"
        )

    def to_json(self) -> dict[str, Any]:
        pending, gap = self.pace
        times = list(self.times)
        return _document(self, switch=self.switch, times_ns=times, pending=pending, gap_ns=gap)


@dataclass(frozen=True, slots=True)
class BadUpdate:
    """A way in which the updates are not exactly the rules that differ."""

    kind: ViolationKind
    flow: str
    switch: str
    at: int | None
    detail: str

    def __str__(self) -> str:
        when = "" if self.at is None else f", at {format_duration(self.at)}"
        return f'flow "{self.flow}" on switch {self.switch}{when}: {self.detail}'

    def to_json(self) -> dict[str, Any]:
        return _document(self, switch=self.switch, flows=[self.flow], at_ns=self.at)


@dataclass(frozen=True, slots=True)
class BadPlan:
    """A fault in a plan's paths or stages, which no timing of its updates would mend."""

    kind: ViolationKind
    flows: tuple[str, ...]
    text: str

    def __str__(self) -> str:
        return self.text

    def to_json(self) -> dict[str, Any]:
        return _document(self, flows=list(self.flows))


@dataclass(frozen=True, slots=True)
class InStage:
    """A fault in one stage of a plan, counted from 1. Its times are on that stage's clock."""

    stage: int
    fault: "Violation"

    @property
    def kind(self) -> ViolationKind:
        return self.fault.kind

    def __str__(self) -> str:
        return f"stage {self.stage}: {self.fault}"

    def to_json(self) -> dict[str, Any]:
        return self.fault.to_json() | {"stage": self.stage, "message": str(self)}


Violation = Overload | Overflow | DeadLink | Stray | TooFast | BadUpdate | BadPlan | InStage


def _document(fault: Violation, **details: object) -> dict[str, Any]:
    return {"kind": fault.kind.value, **details, "message": str(fault)}


def _when(span: Span) -> str:
    start, end, _ = span
    if start is None:
        if end is None:
            return "before, during and after the reroute"
        return f"from before the reroute until {format_duration(end)}"
    if end is None:
        return f"from {format_duration(start)} on"
    return f"from {format_duration(start)} to {format_duration(end)}"
