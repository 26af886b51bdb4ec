"""A flow's old and new paths, cut at the switches that they share.

From each shared switch, an old leg and a new leg lead to the next shared switch of their path.
Where the two differ they form an update block (the paper's Definition IV.1), which one flip
switches over. The paper's legs always meet again; when the paths cross, visiting their shared
switches in different orders, a block's legs can end at different switches.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import takewhile, zip_longest
from typing import NamedTuple

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Op


class Leg(NamedTuple):
    """The stretch of one path from a fork to the next switch that both paths share."""

    hops: tuple[tuple[LinkId, int], ...]  # each link, and the delay from the leg's start to it
    delay: int
    end: int  # an index into Route.forks
    dead: bool = False  # a link is down: `hops` stops short of it, and nothing reaches the end


class Fork(NamedTuple):
    """A shared switch other than the last, and the two ways on from it."""

    switch: str
    old: Leg
    new: Leg


@dataclass(frozen=True, slots=True, eq=False)
class Route:
    """All the ways that a flow's packets can go."""

    flow: Flow
    forks: tuple[Fork, ...]  # in the new path's order; one past the end is the last switch
    blocks: tuple[Fork, ...]  # the forks whose legs differ

    @classmethod
    def of(cls, flow: Flow, network: Network) -> "Route":
        """For a flow that has both its paths."""
        on_old = set(flow.old.switches)
        shared = [switch for switch in flow.new.switches if switch in on_old]
        index = {switch: position for position, switch in enumerate(shared)}
        moves = flow.moves
        old = _legs(flow.old, index, network, moves)
        new = _legs(flow.new, index, network, moves) if moves else old
        forks = tuple([Fork(switch, old[switch], new[switch]) for switch in shared[:-1]])
        flipped = {link[0] for link in set(flow.new.links).difference(flow.old.links)}
        return cls(flow, forks, tuple([fork for fork in forks if fork.switch in flipped]))

    @property
    def crosses(self) -> bool:
        blocks = self.blocks
        return len(blocks) > 1 and any(block.old.end != block.new.end for block in blocks)

    @property
    def longest(self) -> int:
        """No packet takes longer, since none leaves a fork twice."""
        return sum([max(old.delay, new.delay) for _, old, new in self.forks])

    @property
    def broken(self) -> bool:
        """Whether the old path has a link that is down."""
        return any(fork.old.dead for fork in self.forks)

    @property
    def waits_for_bursts(self) -> bool:
        """Whether its flips should wait for packets that a queue has held up.

        Where paths cross, such a packet may loop or skip a waypoint. A broken flow would lose more
        by waiting than the packet, so it waits only to keep its waypoints.
        """
        return self.crosses and (bool(self.flow.always_via) or not self.broken)


def flips_race(route: Route, flips: Mapping[str, int], doubt: int) -> bool:
    """Whether one flip's effect reaches a later block within `doubt` of that block's own flip.

    Errors could then send a few packets along either leg. The paths must not cross.
    """
    effects: set[int] = set()  # when the effects of the flips so far come to the next fork
    for switch, old, new in route.forks:
        if (at := flips.get(switch)) is None:
            effects = {time + new.delay for time in effects}
            continue
        if any(abs(time - at) < doubt for time in effects):
            return True
        effects = {time + (old if time < at else new).delay for time in effects}
        effects |= {at + old.delay, at + new.delay}
    return False


def differing_rules(flow: Flow) -> dict[str, Op]:
    """The rules that differ between a flow's two paths, by switch."""
    old, new = (dict(zip_longest(path.switches, path.links)) for path in (flow.old, flow.new))
    return {
        switch: Op.DELETE if switch not in new else Op.MODIFY if switch in old else Op.ADD
        for switch in new | old
        if switch not in old or switch not in new or old[switch] != new[switch]
    }


def carrying(path: Path, network: Network) -> Iterator[LinkId]:
    """The links that a path's packets enter: all those before the first that is down."""
    return takewhile(lambda link: network.links[link].up, path.links)


def _legs(path: Path, shared: Mapping[str, int], network: Network, moves: bool) -> dict[str, Leg]:
    legs = {}
    hops: list[tuple[LinkId, int]] = []
    start, elapsed, dead = path.switches[0], 0, False
    links = network.links
    for link in path.links:
        known = links[link]
        dead = dead or not known.up
        if not dead:
            # A flow that stays is the same at every moment, so its delays need not be known.
            delay = known.delay if moves else 0
            if delay is None:
                raise InputError(f"the delay of link {link} is not known. Declare it in the file.")
            hops.append((link, elapsed))
            elapsed += delay
        if (target := link[1]) in shared:
            legs[start] = Leg(tuple(hops), elapsed, shared[target], dead)
            hops, start, elapsed, dead = [], target, 0, False
    return legs
