"""How far from its planned time an update may land, and how far off a delay may be."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from chronicle_ryu.model.units import format_duration


class Pace(NamedTuple):
    """A limit on how quickly one switch's bundles may follow each other.

    The switch holds only `pending` commits, and the next can be sent only when one has run.
    """

    pending: int
    gap: int  # the least time from a bundle to the one that takes its place, `pending` later


@dataclass(frozen=True)
class Timing:
    """How punctually the switches apply their updates, which a plan must allow for.

    An update lands up to its switch's error early or late. The flips of one switch at one time
    share a bundle, and so land together.
    """

    error: int = 0
    by_switch: Mapping[str, int] = field(default_factory=dict)  # where it differs from `error`
    unbundled: frozenset[str] = frozenset()  # have no bundles: each flip has an error of its own
    paces: Mapping[str, Pace] = field(default_factory=dict)

    def error_at(self, switch: str) -> int:
        return self.by_switch.get(switch, self.error)


class AssumedErrors(NamedTuple):
    """The largest errors, of any flip and of any link's delay, that a plan or verdict allows."""

    timing: int
    delay: int

    def to_json(self) -> dict[str, int]:
        return {"timing_error_ns": self.timing, "delay_error_ns": self.delay}

    def __str__(self) -> str:
        flips, delays = "every flip lands exactly on time", "every delay is exact"
        if not (self.timing or self.delay):
            return f"This assumes no error: {flips}, and {delays}."
        if self.timing:
            flips = f"every flip lands within {format_duration(self.timing)} of its time"
        if self.delay:
            delays = (
                f"every delay is within its link's error, {format_duration(self.delay)} at most"
            )
        return f"This assumes that {flips}, and that {delays}."
