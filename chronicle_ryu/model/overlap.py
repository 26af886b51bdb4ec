"""Which matches lie inside which, and the ranks that make the narrower one win.

A match is one value and one mask over all fields. Matches are grouped by their masks, which are
few, so finding those that contain one is a few look-ups and not a comparison of all with all.
Learnt flows rank below every other flow, and take no part in any of this.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, product
from typing import NamedTuple

from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.match import FIELD_BITS, Match

MOST_RANK = 9000  # either side of 0
_STEP = 64  # leaves room for flows that are added later
_GAP = 2  # the least between the ranks of two nested matches

_OFFSETS = dict(zip(FIELD_BITS, accumulate(FIELD_BITS.values(), initial=0), strict=False))

Bits = tuple[int, int]  # a value and a mask


class NoRank(ChronicleError):
    """No rank is left for a flow between those of the matches around it and inside it."""

    def __init__(self, flow: str) -> None:
        super().__init__(flow)
        self.flow = flow

    def __str__(self) -> str:
        return (
            f'flow "{self.flow}": no rule priority is left between those of the wider and the '
            "narrower matches that are installed. Remove one of those flows, then add it again "
            "together with this one."
        )


@lru_cache(1 << 15)
def as_bits(match: Match) -> Bits:
    """The whole match as one value and one mask."""
    value = mask = 0
    for name, bits, tested in match:
        value |= bits << _OFFSETS[name]
        mask |= ((1 << FIELD_BITS[name]) - 1 if tested is None else tested) << _OFFSETS[name]
    return value, mask


def contains(wide: Match, narrow: Match) -> bool:
    """Whether every packet that fits `narrow` fits `wide` too. A match contains itself."""
    (value, mask), (narrow_value, narrow_mask) = as_bits(wide), as_bits(narrow)
    return narrow_mask & mask == mask and narrow_value & mask == value


def intersect(one: Match, other: Match) -> bool:
    """Whether some packet fits both."""
    (value, mask), (other_value, other_mask) = as_bits(one), as_bits(other)
    return not (value ^ other_value) & mask & other_mask


def ranks_hold(flows: Iterable[Flow]) -> bool:
    """Whether each match has a higher rank than every other match that contains it."""
    ranks: dict[Bits, list[int]] = defaultdict(list)
    for flow in flows:
        if bits := ranked_bits(flow):
            ranks[bits].append(flow.rank)
    highest = {bits: max(each) for bits, each in ranks.items()}
    return all(
        max(highest[each] for each in wider) < min(ranks[bits])
        for bits, wider in _wider_matches(ranks).items()
        if wider
    )


def with_ranks(flows: Sequence[Flow], fixed: Container[str]) -> list[Flow]:
    """The flows, with ranks that hold for those that are not named in `fixed`.

    Raises NoRank if the fixed ranks leave no room.
    """
    matches = [ranked_bits(flow) for flow in flows]
    taken: dict[Bits, list[int]] = defaultdict(list)
    unranked: dict[Bits, str] = {}
    for flow, bits in zip(flows, matches, strict=True):
        if bits and flow.name in fixed:
            taken[bits].append(flow.rank)
        elif bits:
            unranked.setdefault(bits, flow.name)
    if not unranked:
        return list(flows)
    ranks = _choose_ranks(unranked, taken)
    return [
        replace(flow, rank=ranks[bits])
        if bits and flow.name not in fixed and flow.rank != ranks[bits]
        else flow
        for flow, bits in zip(flows, matches, strict=True)
    ]


def ranked_bits(flow: Flow) -> Bits | None:
    """A flow's match, unless it has none or is learnt."""
    return None if flow.match is None or flow.learnt else as_bits(flow.match)


class MatchIndex:
    """The matches of some flows, in which to look up those that share a packet with another."""

    def __init__(self) -> None:
        self._names: dict[int, dict[int, set[str]]] = {}  # by mask and value

    def add(self, flow: Flow) -> None:
        value, mask = as_bits(flow.match or ())
        self._names.setdefault(mask, {}).setdefault(value, set()).add(flow.name)

    def remove(self, flow: Flow) -> None:
        value, mask = as_bits(flow.match or ())
        self._names[mask][value].remove(flow.name)
        if not self._names[mask][value]:
            del self._names[mask][value]

    def overlapping(self, flows: Iterable[Flow]) -> set[str]:
        """The names of those that share a packet with any of these flows that is not learnt."""
        asked: dict[int, set[int]] = defaultdict(set)
        for value, mask in filter(None, map(ranked_bits, flows)):
            asked[mask].add(value)
        found: set[str] = set()
        for (mask, values), (tested, by_value) in product(asked.items(), self._names.items()):
            common = {value & tested for value in values}
            fitting = (
                common if tested & mask == tested else (v for v in by_value if v & mask in common)
            )
            found.update(*(by_value.get(value, ()) for value in fitting))
        return found


class _Chain(NamedTuple):
    """Nested matches that need ranks above a fixed one."""

    base: int | None  # None if no fixed match contains them
    length: int

    @property
    def least(self) -> int:
        """The lowest rank that the narrowest of them can have."""
        return (-MOST_RANK - _GAP if self.base is None else self.base) + _GAP * self.length


def _choose_ranks(unranked: dict[Bits, str], taken: dict[Bits, list[int]]) -> dict[Bits, int]:
    """Going inwards, find how low each rank may be. Then choose them, going outwards."""
    wider = _wider_matches([*taken, *unranked])
    chains: dict[Bits, _Chain] = {}
    for bits, around in wider.items():
        if bits in taken:
            chains[bits] = _Chain(max(taken[bits]), 0)
        else:
            below = (chains[each] for each in around)
            base, length = max(below, key=lambda chain: chain.least, default=(None, 0))
            chains[bits] = _Chain(base, length + 1)

    ranks: dict[Bits, int] = {}
    above: dict[Bits, int] = {}  # the lowest rank of the matches inside each
    for bits, around in reversed(wider.items()):
        rank = min(taken[bits]) if bits in taken else _rank(chains[bits], above.get(bits))
        if rank is None:
            raise NoRank(unranked[bits])
        ranks[bits] = rank
        for each in around:
            above[each] = min(rank, above.get(each, rank))
    return ranks


def _rank(chain: _Chain, above: int | None) -> int | None:
    """A rank for the narrowest of a chain, below `above`. The rest of it must still fit."""
    most = MOST_RANK if above is None else above - _GAP
    if chain.least > most:
        return None
    if chain.least <= 0 <= most:
        return 0
    if above is None:
        assert chain.base is not None  # matches have too few bits to use up the negative ranks
        step = min(_STEP, (MOST_RANK - chain.base) // (chain.length + 1))
        wanted = chain.base + step * chain.length
    elif chain.base is None:
        wanted = above - min(_STEP, (above + MOST_RANK) // (chain.length + 1))
    else:
        wanted = above - (above - chain.base) // (chain.length + 1)
    return max(chain.least, min(wanted, most))


def _wider_matches(matches: Iterable[Bits]) -> dict[Bits, list[Bits]]:
    """For each match, the others that contain it. Wider matches come first."""
    groups: dict[int, set[int]] = defaultdict(set)
    for value, mask in matches:
        groups[mask].add(value)
    wider = {}
    for mask in sorted(groups):  # a mask with only some of another's bits is a smaller number
        parts = [part for part in groups if part != mask and part & mask == part]
        for value in groups[mask]:
            wider[value, mask] = [(value & m, m) for m in parts if value & m in groups[m]]
    return wider
