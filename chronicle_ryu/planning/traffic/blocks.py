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
        old = _legs(flow.old, index, network, flow.moves)
        new = _legs(flow.new, index, network, flow.moves) if flow.moves else old
        forks = tuple(Fork(switch, old[switch], new[switch]) for switch in shared[:-1])
        old_links = set(flow.old.links)
        flipped = {link.source for link in flow.new.links if link not in old_links}
        return cls(flow, forks, tuple(fork for fork in forks if fork.switch in flipped))

    @property
    def crosses(self) -> bool:
        return any(block.old.end != block.new.end for block in self.blocks)

    @property
    def broken(self) -> bool:
        """Whether the old path has a link that is down."""
        return any(fork.old.dead for fork in self.forks)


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
    for link in path.links:
        dead = dead or not network.links[link].up
        if not dead:
            # A flow that stays is the same at every moment, so its delays need not be known.
            delay = network.links[link].delay if moves else 0
            if delay is None:
                raise InputError(f"the delay of link {link} is not known. Declare it in the file.")
            hops.append((link, elapsed))
            elapsed += delay
        if link.target in shared:
            legs[start] = Leg(tuple(hops), elapsed, shared[link.target], dead)
            hops, start, elapsed, dead = [], link.target, 0, False
    return legs
