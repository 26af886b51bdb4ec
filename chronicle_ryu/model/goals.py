"""What a file may ask for instead of explicit paths."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import Link, LinkId, Network

LOWEST = Fraction(0)  # as a utilisation to reach: as low as it goes


@dataclass(frozen=True, slots=True)
class NamedLinks:
    """The links from one switch to another, and perhaps back. Ports pick among parallel links."""

    source: str
    target: str
    source_port: int | None = None
    target_port: int | None = None
    both_ways: bool = False

    def links(self, network: Network) -> list[LinkId]:
        ways = [(self.source, self.target, self.source_port, self.target_port)]
        if self.both_ways:
            ways.append((self.target, self.source, self.target_port, self.source_port))
        return [
            link.id
            for source, target, port, far_port in ways
            for link in network.links_between(source, target, port)
            if far_port is None or link.target_port in (far_port, None)
        ]

    def reversed(self) -> "NamedLinks":
        return NamedLinks(
            self.target, self.source, self.target_port, self.source_port, self.both_ways
        )

    def __str__(self) -> str:
        ends = ((self.source, self.source_port), (self.target, self.target_port))
        arrow = " <-> " if self.both_ways else " -> "
        return arrow.join(switch if port is None else f"{switch}:{port}" for switch, port in ends)


Place = str | NamedLinks  # a switch, or a link


@dataclass(frozen=True, slots=True)
class FlowGoal:
    """The switches and links that one flow's new path must avoid, or must pass."""

    avoid: tuple[Place, ...] = ()
    via: tuple[Place, ...] = ()  # in this order

    def reversed(self) -> "FlowGoal":
        """The same goal for the way back."""
        avoid, via = (
            tuple(place if isinstance(place, str) else place.reversed() for place in places)
            for places in (self.avoid, self.via[::-1])
        )
        return FlowGoal(avoid, via)


@dataclass(frozen=True, slots=True)
class Utilisation:
    """What `lowest` came to: the peak on the new paths, and one that no routing can go below."""

    peak: Fraction
    lower_bound: Fraction

    def to_json(self) -> dict[str, float]:
        """To six places. The bound is rounded down, so that it stays true."""
        bound = self.lower_bound * 10**6 // 1 / 10**6
        return {"peak": float(round(self.peak, 6)), "lower_bound": bound}


@dataclass(frozen=True)
class Goals:
    """All that a file asks of the new paths that Chronicle is to choose."""

    by_flow: Mapping[str, FlowGoal] = field(default_factory=dict)
    drain: tuple[Place, ...] = ()  # a drained switch keeps the flows that start or end at it
    avoid_down_links: bool = False
    max_utilisation: Fraction | None = None
    pinned: frozenset[str] = frozenset()  # the flows whose `new` is stated, and so not for choosing
    unrouted: frozenset[str] = frozenset()  # the flows that are added with no path but their ends
    one_way: frozenset[str] = frozenset()  # the flows whose twin is not to follow them

    def __bool__(self) -> bool:
        return bool(
            self.by_flow
            or self.unrouted
            or self.drain
            or self.avoid_down_links
            or self.max_utilisation is not None
        )

    def breaches(self, name: str, path: Path, network: Network) -> Iterator[str]:
        """How a flow on this path would miss its goals, each worded to follow "the path"."""
        if not path:
            return
        own = self.by_flow.get(name, FlowGoal())
        last = 2 * len(path.links)
        for places, why in ((self.drain, "is drained"), (own.avoid, "it must avoid")):
            for place in places:
                if _position(place, path, network) not in (None, 0, last):
                    yield f"passes {place}, which {why}"
        reached = -1
        for place in own.via:
            position = _position(place, path, network)
            if position is None or position < reached:
                yield f"does not pass {place}" + ("" if position is None else " in its turn")
            else:
                reached = position
        if self.avoid_down_links:
            for link in path.links:
                if link in network.links and not network.links[link].up:
                    yield f"passes {link}, which is down"

    def ceiling(self, link: Link) -> int:
        """The most that the link may carry in the end."""
        return int(link.capacity * (self.max_utilisation or 1))


def _position(place: Place, path: Path, network: Network) -> int | None:
    """How far along the path, counting its switches and its links in turn."""
    if isinstance(place, str):
        return 2 * path.switches.index(place) if place in path.switches else None
    taken = (link for link in place.links(network) if link in path.links)
    return next((2 * path.links.index(link) + 1 for link in taken), None)
