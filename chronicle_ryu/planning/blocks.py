"""A flow's old and new paths, cut at the switches that they share.

From each shared switch, an old leg and a new leg lead to the next shared switch of their path.
Where the two differ they form an update block (the paper's Definition IV.1), which one flip
switches over. The paper's legs always meet again; when the paths cross, visiting their shared
switches in different orders, a block's legs can end at different switches.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.plan import Op


class Leg(NamedTuple):
    hops: tuple[tuple[LinkId, int], ...]  # each link, and the delay from the leg's start to it
    delay: int
    end: int  # an index into Route.forks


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
        on_old = set(flow.old.switches)
        shared = [switch for switch in flow.new.switches if switch in on_old]
        index = {switch: position for position, switch in enumerate(shared)}
        old = _legs(flow.old, index, network, flow.moves)
        new = _legs(flow.new, index, network, flow.moves) if flow.moves else old
        forks = tuple(Fork(switch, old[switch], new[switch]) for switch in shared[:-1])
        return cls(flow, forks, tuple(fork for fork in forks if fork.old != fork.new))

    @property
    def crosses(self) -> bool:
        return any(block.old.end != block.new.end for block in self.blocks)

    def ops(self) -> dict[str, Op]:
        """The rules that differ between the two paths, by switch."""
        ops = {}
        for block in self.blocks:
            ops[block.switch] = Op.MODIFY
            ops.update((link.source, Op.ADD) for link, _ in block.new.hops[1:])
            ops.update((link.source, Op.DELETE) for link, _ in block.old.hops[1:])
        return ops


def _legs(path: Path, shared: Mapping[str, int], network: Network, moves: bool) -> dict[str, Leg]:
    legs = {}
    hops: list[tuple[LinkId, int]] = []
    elapsed = 0
    for link in path.links:
        # A flow that stays is the same at every moment, so its delays need not be known.
        delay = network.links[link].delay if moves else 0
        if delay is None:
            raise InputError(f"the delay of link {link} is not known. Declare it in the file.")
        hops.append((link, elapsed))
        elapsed += delay
        if link.target in shared:
            legs[hops[0][0].source] = Leg(tuple(hops), elapsed, shared[link.target])
            hops, elapsed = [], 0
    return legs
