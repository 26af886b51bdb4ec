"""The drains that last, and where the flows that they moved came from.

Several drains may move one flow in turn, and each remembers where it found it. The oldest of those
paths is where the flow belongs. So a flow that returns to one makes the newer ones void, and a
flow that cannot return yet is left to the drains that remain. That makes the order of undoing free.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.goals import Place
from chronicle_ryu.model.network import LinkId, Network


class EarlierPath(NamedTuple):
    """The path that a flow had until a drain moved it."""

    until: int  # the id of the reroute that moved it
    path: Path


@dataclass(frozen=True)
class Drain:
    """One reroute's drain of one place. A place is drained for as long as it has any."""

    reroute: int
    place: Place
    hold: bool  # no path may take the place, even if nothing else fits
    earlier: Mapping[str, EarlierPath] = field(default_factory=dict, compare=False)  # by flow

    def members(self, network: Network) -> list[str | LinkId]:
        """The switch, or the links."""
        return [self.place] if isinstance(self.place, str) else [*self.place.links(network)]

    @property
    def switches(self) -> list[str]:
        """The switch, or the two ends of the link."""
        place = self.place
        return [place] if isinstance(place, str) else [place.source, place.target]

    def renamed(self, names: Mapping[str, str]) -> "Drain":
        """The same drain, once the switches have these other names."""

        def follow(path: Path) -> Path:
            switches = tuple(names.get(switch, switch) for switch in path.switches)
            ports = (hop.port for hop in path.links)
            return Path(switches, tuple(map(LinkId, switches, switches[1:], ports)))

        ends = [names.get(switch, switch) for switch in self.switches]
        place = self.place
        place = (
            ends[0] if isinstance(place, str) else replace(place, source=ends[0], target=ends[1])
        )
        earlier = {flow: e._replace(path=follow(e.path)) for flow, e in self.earlier.items()}
        return replace(self, place=place, earlier=earlier)

    @property
    def condition(self) -> str:
        return "is held drained" if self.hold else "is drained"


Drained = Mapping[str | LinkId, Drain]  # each switch and link, with its strictest drain


@dataclass(frozen=True)
class DrainChange:
    """What one reroute does to the drains."""

    begun: tuple[Drain, ...] = ()
    ended: tuple[Drain, ...] = ()  # their earlier paths are those that the flows are to return to
    staying: tuple[str, ...] = ()  # the flows among those that cannot return

    def __bool__(self) -> bool:
        return bool(self.begun or self.ended)


class Drains:
    """The drains that are in force."""

    def __init__(self, lasting: Iterable[Drain] = ()) -> None:
        self.lasting = tuple(lasting)
        self.coming: tuple[Drain, ...] = ()  # of the reroute under way

    def on(self, network: Network, without: Iterable[Drain] = ()) -> Drained:
        ending = set(without)
        drains = sorted((*self.lasting, *self.coming), key=lambda drain: drain.hold)
        return {each: d for d in drains if d not in ending for each in d.members(network)}

    def begin(self, change: DrainChange) -> None:
        self.lasting += tuple(drain for drain in change.begun if drain not in self.lasting)

    def forget(self, reroute: int) -> None:
        self.lasting = tuple(drain for drain in self.lasting if drain.reroute != reroute)

    def rename(self, names: Mapping[str, str]) -> None:
        self.lasting = tuple(drain.renamed(names) for drain in self.lasting)

    def end(self, change: DrainChange) -> None:
        asked, staying = oldest_paths(change.ended), set(change.staying)

        def afterwards(drain: Drain) -> Drain:
            earlier = dict(drain.earlier)
            for name, path in asked.items():
                if name in earlier and earlier[name].until < path.until:
                    continue
                if name in staying:
                    earlier[name] = path
                else:
                    earlier.pop(name, None)
            return replace(drain, earlier=earlier)

        self.lasting = tuple(afterwards(d) for d in self.lasting if d not in change.ended)


def oldest_paths(drains: Iterable[Drain]) -> dict[str, EarlierPath]:
    """For each flow that these drains moved, where the first of them found it."""
    paths = (entry for drain in drains for entry in drain.earlier.items())
    return dict(sorted(paths, key=lambda entry: -entry[1].until))


def kept_off(flow: Flow, drains: Iterable[Drain]) -> Flow:
    """A flow that is yet to be installed, with its path left to choose if it takes a held place.

    No link may have been found yet, so a held link stands for all between its two switches.
    """
    switches = flow.old.switches
    steps = [{each} for each in switches[1:-1]] + [{*hop[:2]} for hop in flow.old.links]
    if any(drain.hold and {*drain.switches} in steps for drain in drains):
        return replace(flow, old=NO_PATH, new=Path.between(switches[0], switches[-1]))
    return flow


def passed(path: Path, drained: Drained) -> list[Drain]:
    """The drains whose places a path passes. It may start or end at a drained switch."""
    steps: tuple[str | LinkId, ...] = (*path.switches[1:-1], *path.links)
    return list(dict.fromkeys(drained[step] for step in steps if step in drained))
