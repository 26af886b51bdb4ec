"""Where a flow may go, given the flows whose matches overlap its own.

The rule is that of `model/conflicts.py`. A flow keeps off its rivals' switches, unless it is the
narrower of the two and passes the first switch of the wider.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, reduce
from operator import and_
from typing import NamedTuple

from chronicle_ryu.model.conflicts import Senders, conflict, first_switch, is_inside, never_rides
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.overlap import Bits, ranked_bits


class Restriction(NamedTuple):
    """One way for a flow to stay out of conflict with its rivals."""

    barred: frozenset[str] = frozenset()
    passed: tuple[str, ...] = ()  # in this order


class Rivals:
    """The rivals of each flow. `paths` is where the flows would end up, and changes meanwhile."""

    def __init__(
        self, flows: Mapping[str, Flow], paths: Mapping[str, Path], hosts: Mapping[str, Host]
    ) -> None:
        self._flows = flows
        self._paths = paths
        self._senders = Senders(hosts)
        self._indexes: dict[int, dict[int, dict[int, list[str]]]] = {}

    def of(self, name: str) -> list[Flow]:
        """The flows that limit this one's choice of path, each with its path so far."""
        flow = self._flows[name]
        others = map(self._as_placed, self._overlapping(name))
        return [other for other in others if not self._always_share(flow, other)]

    def restrictions(self, name: str, rivals: list[Flow]) -> Iterator[Restriction]:
        """First keeping off all that it can, then passing the first switch of all that it can."""
        if not rivals:
            yield Restriction()
            return
        flow = self._flows[name]
        bare = _with_ends_only(flow)
        wider = [
            rival
            for rival in rivals
            if is_inside(flow, rival) and (not flow.old or first_switch(rival) in flow.old.switches)
        ]
        unavoidable = [rival for rival in wider if conflict(bare, rival, self._senders)]
        for joined in (unavoidable, wider) if unavoidable != wider else (wider,):
            names = {rival.name for rival in joined}
            kept_off = (path for r in rivals if r.name not in names for path in (r.old, r.new))
            starts = list(dict.fromkeys(map(first_switch, joined)))
            if flow.old:
                starts.sort(key=flow.old.switches.index)
            barred = frozenset(switch for path in kept_off for switch in path.switches)
            yield Restriction(barred, tuple(starts))

    def allow(self, name: str, path: Path, rivals: list[Flow]) -> bool:
        if not rivals:
            return True
        flow = replace(self._flows[name], new=path)
        return not any(conflict(flow, rival, self._senders) for rival in rivals)

    def overlaps_any(self, name: str) -> bool:
        return not self._are_apart and bool(self._overlapping(name))

    def _always_share(self, flow: Flow, other: Flow) -> bool:
        """Whether the two may share switches whichever path `flow` is given."""
        if is_inside(flow, other):
            return never_rides(_with_ends_only(flow), other, self._senders)
        return is_inside(other, flow) and never_rides(other, flow, self._senders)

    def _as_placed(self, name: str) -> Flow:
        flow = self._flows[name]
        path = self._paths.get(name, flow.old or flow.new)
        return flow if path is flow.new else replace(flow, new=path)

    def _overlapping(self, name: str) -> list[str]:
        """Flows are indexed by the bits that they test, so that this is a few look-ups."""
        if name not in self._bits:
            return []
        value, mask = self._bits[name]
        if mask not in self._indexes:
            index = self._indexes[mask] = defaultdict(lambda: defaultdict(list))
            for other, (bits, tested) in self._bits.items():
                index[tested & mask][bits & mask].append(other)
        return [
            other
            for common, groups in self._indexes[mask].items()
            for other in groups.get(value & common, ())
            if other != name
        ]

    @cached_property
    def _are_apart(self) -> bool:
        """Whether the bits that every match tests are enough to tell all of them apart."""
        common = reduce(and_, {mask for _, mask in self._bits.values()}, -1)
        return len({value & common for value, _ in self._bits.values()}) == len(self._bits)

    @cached_property
    def _bits(self) -> dict[str, Bits]:
        return {name: bits for name, flow in self._flows.items() if (bits := ranked_bits(flow))}


def _with_ends_only(flow: Flow) -> Flow:
    """The flow with no more of a new path than every choice has."""
    switches = (flow.old or flow.new).switches
    return replace(flow, new=Path.between(switches[0], switches[-1]))
