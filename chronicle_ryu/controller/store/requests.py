"""What can be asked of the controller. Each request becomes one reroute."""

from dataclasses import dataclass

from chronicle_ryu.model.flow import Flow


@dataclass(frozen=True)
class ApplyFile:
    """Do what a reroute file says."""

    text: bytes


@dataclass(frozen=True)
class MoveFlows:
    """Take these flows to their `new` paths, from wherever they are. One with no `old` is added."""

    flows: tuple[Flow, ...]


@dataclass(frozen=True)
class DrainPlace:
    """Move all flows off a switch, or off the links between two, and keep them off."""

    ends: tuple[str, ...]


@dataclass(frozen=True)
class Undrain:
    """End the drains of a switch, or of the links between two."""

    ends: tuple[str, ...]
    restore: bool = False  # and the flows return to their earlier paths


@dataclass(frozen=True)
class RollBack:
    """Undo a finished reroute."""

    number: int
    else_onward: bool = False  # if that is refused, the rest of that reroute is asked for


@dataclass(frozen=True)
class Repair:
    """Move as many broken flows as fit. Only the controller asks for this."""

    makes_room: bool = False  # flows that work may move too


RerouteRequest = ApplyFile | MoveFlows | DrainPlace | Undrain | RollBack | Repair
