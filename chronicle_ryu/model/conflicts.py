"""Which flows may share a switch though one packet can fit both their matches.

The narrower match wins on every switch that has both rules. That does harm only if a packet sets
out on the wider flow, and meets a rule of the narrower one halfway. Equal matches, and those that
overlap in part, have no winner and can share no switch.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from types import MappingProxyType

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.match import Field, address_fields
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.overlap import contains, ranked_bits

_NO_HOSTS: Mapping[str, Host] = MappingProxyType({})


class Senders:
    """Where a flow's packets enter the network, if its match pins the address of a known host."""

    def __init__(self, hosts: Mapping[str, Host]) -> None:
        self._hosts = hosts

    def switches(self, flow: Flow) -> set[str]:
        """Empty if the packets could come from anywhere."""
        source = flow.hosts[0] if flow.hosts else None
        known = self._known if source is None else _by_source_address([source])
        return {switch for field in flow.match or () for switch in known.get(field, ())}

    @cached_property
    def _known(self) -> dict[Field, set[str]]:
        return _by_source_address(self._hosts.values())


def _by_source_address(hosts: Iterable[Host]) -> dict[Field, set[str]]:
    switches = defaultdict(set)
    for host in hosts:
        for field in address_fields(host.ip, host.mac, "src"):
            switches[field].add(host.switch)
    return switches


def is_inside(narrow: Flow, wide: Flow) -> bool:
    """Whether one flow's match is strictly narrower than the other's."""
    inner, outer = narrow.match or (), wide.match or ()
    return contains(outer, inner) and not contains(inner, outer)


def first_switch(flow: Flow) -> str:
    return (flow.old or flow.new).switches[0]


def never_rides(narrow: Flow, wide: Flow, senders: Senders) -> bool:
    """Whether no packet of the narrower flow can set out on the wider one."""
    start = first_switch(wide)
    if all(start in path.switches for path in (narrow.old, narrow.new) if path):
        return True
    entries = senders.switches(narrow)
    return bool(entries) and start not in entries


def conflict(one: Flow, other: Flow, senders: Senders) -> str | None:
    """For two flows whose matches overlap, a switch that they share and may not."""
    if is_inside(one, other):
        return _capture(one, other, senders)
    if is_inside(other, one):
        return _capture(other, one, senders)
    return next(iter(_shared(one, other)), None)


def _capture(narrow: Flow, wide: Flow, senders: Senders) -> str | None:
    shared = _shared(wide, narrow)
    if not shared or never_rides(narrow, wide, senders):
        return None
    lasts = {(flow.old or flow.new).switches[-1] for flow in (narrow, wide)}
    if len(lasts) == 1 and set(shared) == lasts:
        return None  # the packet has come all the way by then
    return next((switch for switch in shared if switch != first_switch(wide)), shared[0])


def _shared(one: Flow, other: Flow) -> list[str]:
    theirs = _switches(other)
    return [switch for switch in _switches(one) if switch in theirs]


def _switches(flow: Flow) -> tuple[str, ...]:
    return flow.old.switches + flow.new.switches


def overlaps(
    flows: Sequence[Flow], hosts: Mapping[str, Host] = _NO_HOSTS
) -> Iterator[tuple[Flow, Flow, str]]:
    """Pairs of flows that share a switch and may not, the later flow first, with that switch.

    Two matches overlap if they agree on the bits that both test. Flows are grouped by the bits
    that they test, which are few, so each pair of groups is a look-up and not a comparison of all
    with all.
    """
    senders = Senders(hosts)
    groups: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for index, flow in enumerate(flows):
        if bits := ranked_bits(flow):
            value, mask = bits
            groups[mask].append((index, value))

    for one, other in combinations_with_replacement(sorted(groups), 2):
        common = one & other
        alike: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for mask in {one, other}:
            for index, value in groups[mask]:
                alike[value & common].append((index, mask))
        for members in alike.values():
            if len(members) == 1:
                continue
            if common == one != other:
                wide = [index for index, mask in members if mask == one]
                narrow = [index for index, mask in members if mask == other]
                yield from _captures(flows, wide, narrow, senders)
            else:
                yield from _meetings(flows, members, {one: other, other: one})


def _captures(
    flows: Sequence[Flow], wide: list[int], narrow: list[int], senders: Senders
) -> Iterator[tuple[Flow, Flow, str]]:
    """The wide flows have one match. Two of them on a switch are a conflict of their own."""
    on_switch = {switch: index for index in reversed(wide) for switch in _switches(flows[index])}
    for inner in narrow if on_switch else ():
        met = (on_switch[switch] for switch in _switches(flows[inner]) if switch in on_switch)
        for outer in dict.fromkeys(met):
            if switch := _capture(flows[inner], flows[outer], senders):
                yield flows[max(inner, outer)], flows[min(inner, outer)], switch


def _meetings(
    flows: Sequence[Flow], members: list[tuple[int, int]], rival_masks: Mapping[int, int]
) -> Iterator[tuple[Flow, Flow, str]]:
    """Each flow that shares a switch with an earlier one of the rival mask."""
    first: dict[tuple[str, int], int] = {}
    for index, mask in sorted(members):
        switches, rival = _switches(flows[index]), rival_masks[mask]
        shared = next((switch for switch in switches if (switch, rival) in first), None)
        if shared is not None:
            yield flows[index], flows[first[shared, rival]], shared
        for switch in switches:
            first.setdefault((switch, mask), index)
