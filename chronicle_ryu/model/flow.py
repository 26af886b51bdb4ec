"""Flows, and the paths that they take."""

from collections.abc import Iterable
from dataclasses import dataclass

from chronicle_ryu.model.match import Match
from chronicle_ryu.model.network import Host, LinkId


@dataclass(frozen=True, slots=True)
class Path:
    """The switches that a flow visits, none twice, and the link that it takes after each."""

    switches: tuple[str, ...]
    links: tuple[LinkId, ...]

    @classmethod
    def through(cls, switches: Iterable[str]) -> "Path":
        """The path over links whose ports are left unsaid."""
        names = tuple(switches)
        return cls(names, tuple(map(LinkId, names, names[1:])))

    @classmethod
    def between(cls, first: str, last: str) -> "Path":
        """A path of which only the ends are known, for Chronicle to choose."""
        return cls((first,) if first == last else (first, last), ())

    @property
    def is_open(self) -> bool:
        """Whether the way between its ends is still to be chosen."""
        return len(self.switches) > 1 and not self.links

    def hops(self) -> list[str]:
        """The path as a file writes it: each switch, with the port that it leaves by if known."""
        stated = (f"{s}" if port is None else f"{s}:{port}" for s, _, port in self.links)
        return [*stated, *self.switches[-1:]]

    def __bool__(self) -> bool:
        return bool(self.switches)

    def __str__(self) -> str:
        return " > ".join(self.switches)


# The old path of a flow that is added, and the new one of a flow that is removed.
NO_PATH = Path((), ())
MEASURED = 0  # as a live flow's demand: whatever it is seen to send


@dataclass(frozen=True, slots=True)
class Flow:
    """Traffic of a known rate that takes one path now, and is to take another."""

    name: str
    demand: int
    old: Path
    new: Path  # equal to `old` for a flow that stays
    match: Match | None = None  # for a live network
    destination: str | None = None  # for a live network: the host on the last switch
    source: str | None = None  # the host on the first switch, if the flow names one
    rank: int = 0  # of two flows that one packet fits, the one with the higher rank takes it
    twin: str | None = None  # of a flow that goes both ways: the name of the other direction
    # The source and the destination as they were, unless the configuration declares both.
    hosts: tuple[Host | None, Host] | None = None
    learnt: bool = False  # the controller made it, for two hosts that talk
    always_via: tuple[str, ...] = ()  # the switches that every one of its packets must pass

    @property
    def moves(self) -> bool:
        return self.old is not self.new and self.old != self.new

    def missed_waypoints(self, path: Path) -> list[str]:
        """The switches of `always_via` that a path does not pass, if it is a whole path."""
        if not path or path.is_open:
            return []
        return [switch for switch in self.always_via if switch not in path.switches]


def pair_name(source: str, destination: str) -> str:
    """The name of the flow between two hosts, where nobody has given it another."""
    return f"{source}>{destination}"
