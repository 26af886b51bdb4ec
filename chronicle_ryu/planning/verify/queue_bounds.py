"""Bound every link's queue, whatever the errors, with each queue followed downstream.

A queue makes packets late. They may then meet a later flip that they would have missed, and they
reach their next links in a burst, which may queue there in its turn. So the bounds are found in
rounds: each takes the waits of the one before, until they no longer grow.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, pairwise
from typing import NamedTuple

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import Link, LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.traffic.blocks import Fork, Leg, Route, carrying
from chronicle_ryu.planning.traffic.loads import (
    BYTE,
    TimedLoads,
    loads_before,
    staying_loads,
    total_loads,
)
from chronicle_ryu.planning.traffic.one_flip import OneFlip
from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.traffic.tracing import walk
from chronicle_ryu.planning.verify.arrival_windows import Waits, either_side, over, real_times
from chronicle_ryu.planning.verify.backlog import Inflow, backlog, rounded_up
from chronicle_ryu.planning.verify.inexact_load import InexactLoad, bundle_of
from chronicle_ryu.planning.verify.one_flip_bounds import ceilings
from chronicle_ryu.planning.verify.rough_bounds import rough_queues
from chronicle_ryu.planning.verify.windows import FOREVER, Windows

Times = Mapping[Route, Mapping[str, int]]

_ROUNDS_IN_DETAIL = 10  # after these, a queue that still changes is taken to last for ever
_MANY_FLOWS = 40
_MOST_WORK = 8_000  # links of flows to follow afresh; beyond that, the rough bounds must do


class QueueBounds(NamedTuple):
    """The most that can queue at each link, and the waits that follow from it."""

    sizes: dict[LinkId, int]  # in bytes
    waits: Waits


def bound_queues(scenario: Scenario, times: Times) -> QueueBounds:
    times = _merged(times)
    traffic, links = _Traffic(scenario, times), scenario.network.links
    sizes: dict[LinkId, int] = {}
    waits: dict[LinkId, Windows] = {}
    stale: Iterable[LinkId] = traffic.at_risk()
    own: dict[LinkId, int] = {}  # the sizes of the first round
    work = _MOST_WORK
    for number in count():
        longer = set()
        for link in stale:
            sizes[link], found = traffic.queue(link)
            known = waits.get(link, Windows())
            found = Windows.covering(found.each + known.each)
            if number >= _ROUNDS_IN_DETAIL and found != known:
                found = _for_ever(found, known)
            if found and found != waits.get(link):
                waits[link] = found
                longer.add(link)
        if not longer:
            break
        own = own or dict(sizes)
        work -= traffic.work_to_hold_up(longer)
        is_lost = any(size > (links[link].buffer or 0) for link, size in sizes.items())
        if work < 0 or (is_lost and len(times) > _MANY_FLOWS):
            sizes, longest = rough_queues(scenario, times, own, traffic.longest_waits())
            waits = {link: Windows.always(wait) for link, wait in longest.items()}
            break
        stale = traffic.hold_up(longer, waits)
    return QueueBounds({link: size for link, size in sizes.items() if size}, waits)


def _merged(times: Times) -> Times:
    """One flow in place of all that have the same paths and the same times.

    Every bound grows in proportion to a flow's demand, so this changes none. That holds even if
    their flips land apart, since each flow's errors are chosen against it alike.
    """
    alike = defaultdict(list)
    for route, updates in times.items():
        alike[route.forks, route.flow.old, route.flow.new, frozenset(updates.items())].append(route)
    merged = {}
    for first, *others in alike.values():
        demand = first.flow.demand + sum(route.flow.demand for route in others)
        whole = replace(first, flow=replace(first.flow, demand=demand)) if others else first
        merged[whole] = times[first]
    return merged


def _for_ever(found: Windows, known: Windows) -> Windows:
    """Let whatever has grown last for ever, so that it cannot go on creeping later."""
    grown = [(start, FOREVER, wait) for start, end, wait in set(found.each) - set(known.each)]
    return Windows.covering(found.each + grown)


def load_ceilings(scenario: Scenario, times: Times, links: Iterable[LinkId]) -> dict[LinkId, Steps]:
    """The most that these links can carry at each moment, if no packet waits in a queue."""
    traffic = _Traffic(scenario, times, set(links))
    return {link: traffic.load(link).ceiling() for link in traffic.crowded}


def buffer_time(link: Link) -> int:
    """How long the link takes to empty its buffer."""
    return -(-(link.buffer or 0) * BYTE // max(1, link.capacity))


def longest_wait(link: Link) -> int:
    """The longest wait that the bounds can give a link, rounding included."""
    return rounded_up(buffer_time(link))


def crowded_links(scenario: Scenario, routes: Iterable[Route]) -> list[LinkId]:
    """The links of `routes` that would be overloaded if packets came by every walk at once."""
    network = scenario.network
    staying = staying_loads(network, scenario.flows)
    most = total_loads(
        (dict.fromkeys(r.flow.old.links + r.flow.new.links), r.flow.demand << len(r.blocks))
        for r in routes
    )
    return [k for k, load in most.items() if load + staying[k] > network.links[k].capacity]


@dataclass(slots=True)
class _Packets:
    """Some of one flow's packets, at one point of their way."""

    load: InexactLoad = field(default_factory=InexactLoad)  # in copies of the flow's demand
    windows: Windows = field(default_factory=Windows)

    def add(self, other: "_Packets", delay: int = 0) -> None:
        self.load.add(other.load, delay)
        self.windows.add(other.windows, delay)


class _Arriving(dict[LinkId | None, _Packets]):
    """Packets at a switch, by the link that they came over."""

    def add(self, other: "_Arriving", delay: int) -> None:
        for link, packets in other.items():
            self.setdefault(link, _Packets()).add(packets, delay)

    def together(self) -> _Packets:
        if len(self) == 1:
            return next(iter(self.values()))
        packets = _Packets()
        for each in self.values():
            packets.add(each)
        return packets


class _Entry(NamedTuple):
    """Some of one flow's packets as they enter a link, `offset` later than they are timed."""

    load: InexactLoad
    by_inlet: Mapping[LinkId | None, _Packets]  # the same; None for those that come from a host
    offset: int
    demand: int


class _Traffic:
    """What enters each link, under the waits that are known so far."""

    def __init__(self, scenario: Scenario, times: Times, links: Set[LinkId] | None = None) -> None:
        self._scenario, self._times = scenario, times
        self._links = scenario.network.links
        self._staying = staying_loads(scenario.network, scenario.flows)
        self._before = loads_before(scenario.network, scenario.flows)
        self.crowded = crowded_links(scenario, times) if links is None else list(links)
        self._entries: dict[LinkId, dict[Route | Path, list[_Entry]]] = defaultdict(dict)
        self._followed: set[Route] = set()
        self._users: dict[LinkId, list[Route]] = defaultdict(list)
        for route in times:
            for link in dict.fromkeys(route.flow.old.links + route.flow.new.links):
                self._users[link].append(route)

    @cached_property
    def _paths(self) -> Mapping[Path, int]:
        """The demand that stays on each path."""
        paths = Counter[Path]()
        for flow in self._scenario.flows:
            if not flow.moves:
                paths[flow.old] += flow.demand
        return paths

    @cached_property
    def _turns(self) -> Mapping[tuple[LinkId | None, LinkId], int]:
        """The same for each link and the one after it."""
        turns = Counter[tuple[LinkId | None, LinkId]]()
        for path, demand in self._paths.items():
            turns.update(dict.fromkeys(pairwise(carrying(path, self._scenario.network)), demand))
        return turns

    def at_risk(self) -> list[LinkId]:
        """The crowded links that could overload, were each flow's errors its own.

        That is quick to tell, and no queue can begin at any other link.
        """
        if len(self._times) <= _MANY_FLOWS:
            return self.crowded
        loads = TimedLoads({link: self._staying[link] for link in self.crowded})
        for route, times in self._times.items():
            flow = route.flow
            if loads.keys().isdisjoint(flow.old.links + flow.new.links):
                continue
            if (flip := OneFlip.of(route)) and flip.block.switch in times:
                most = ceilings(self._scenario, flip, times[flip.block.switch])
                loads.add({link: ceiling for link, ceiling in most if link in loads}, flow.demand)
                continue
            self._follow(route, {})
            for link in loads.keys() & {*flow.old.links, *flow.new.links}:
                own = InexactLoad()
                for entry in self._entries[link].get(route, ()):
                    own.add(entry.load, entry.offset)
                loads.add({link: own.ceiling()}, flow.demand)
        return [link for link, load in loads.items() if any(load.above(self._capacity(link)))]

    def load(self, link: LinkId) -> InexactLoad:
        load = InexactLoad(self._staying[link])
        for sender, entries in self._entries_at(link).items():
            for entry in entries if isinstance(sender, Route) else ():
                load.add(entry.load, entry.offset, entry.demand)
        return load

    def queue(self, name: LinkId) -> tuple[int, Windows]:
        """The most bytes that can wait at a link, and how long a packet may have to."""
        link, capacity, load = self._links[name], self._capacity(name), self.load(name)
        undisturbed, inflows = self._inflows(name, load)
        late = Steps()
        for inflow in inflows:
            late.add(inflow.late)
        peak = load.queue(capacity) + max((span.peak for span in late.above(0)), default=0)
        # A link that starts overloaded may stay so, but its buffer is full already.
        room = longest_wait(link) if capacity == link.capacity else 0
        waits = Windows()
        if peak and (room or inflows):
            in_detail = backlog(undisturbed.ceiling(), inflows, capacity)
            peak, waits = min(peak, in_detail.peak), in_detail.waits
        if peak > (link.buffer or 0) * BYTE:
            # An earlier link's capacity caps what comes over it even if nothing waits there. Were
            # that left out, less error could end a wait there and so loosen the bound here.
            rest, capped = self._inflows(name, load, self._lossless_inlets(name))
            if len(capped) > len(inflows):
                peak = min(peak, backlog(rest.ceiling(), capped, capacity).peak)
        longest = min(rounded_up(-(-peak // max(1, capacity))), room)
        return -(-peak // BYTE), waits.least(Windows.always(longest)) if longest else Windows()

    def longest_waits(self) -> dict[LinkId, int]:
        links = self._links.items()
        return {k: longest_wait(link) for k, link in links if self._before[k] <= link.capacity}

    def work_to_hold_up(self, links: Set[LinkId]) -> int:
        """About how much `hold_up` has to follow, with the links whose queues it then affects."""
        routes = {route for link in links for route in self._users[link]}
        affected = {
            link for route in routes for link in route.flow.old.links + route.flow.new.links
        }
        paths = [path for path in self._paths if not links.isdisjoint(path.links)]
        return sum(n + n * n // 10 for n in (len(self._users[link]) for link in affected)) + sum(
            len(p.links) for p in paths
        )

    def hold_up(self, links: Set[LinkId], waits: Waits) -> list[LinkId]:
        """Follow afresh all that passes these links. Returns the links where that matters."""
        changed = set()
        for route in {
            route: None for link in sorted(links, key=str) for route in self._users[link]
        }:
            changed |= self._follow(route, waits)
        for path, demand in self._paths.items():
            if not links.isdisjoint(path.links):
                changed |= self._follow_steady(path, demand, waits)
        return [link for link in self._links if link in changed]

    def _entries_at(self, link: LinkId) -> Mapping[Route | Path, list[_Entry]]:
        for route in self._users[link]:
            if route not in self._followed:
                self._follow(route, {})
        return self._entries[link]

    def _capacity(self, link: LinkId) -> int:
        return max(self._links[link].capacity, self._before[link])

    def _lossless_inlets(self, name: LinkId) -> Iterator[LinkId]:
        """The links that bring moving flows to this one, and have a buffer or need none."""
        entries = (entry for each in self._entries[name].values() for entry in each)
        for inlet in dict.fromkeys(k for entry in entries for k in entry.by_inlet if k):
            if self._links[inlet].buffer or not self.load(inlet).queue(self._capacity(inlet)):
                yield inlet

    def _inflows(
        self, name: LinkId, whole: InexactLoad, also: Iterable[LinkId] = ()
    ) -> tuple[InexactLoad, list[Inflow]]:
        """What comes over each link on which some of it has waited, and over `also`; and first,
        the rest of the load."""
        entries = [entry for each in self._entries[name].values() for entry in each]
        late: dict[LinkId | None, Steps] = defaultdict(Steps, {k: Steps() for k in also})
        for entry in entries:
            for previous, packets in entry.by_inlet.items():
                if packets.windows.longest:
                    copies = max((span.peak for span in packets.load.ceiling().above(0)), default=0)
                    behind = real_times(packets.windows).as_steps()
                    late[previous].add(behind, entry.offset, entry.demand * copies)
        if not late:
            return whole, []
        usual = {previous: InexactLoad(self._turns[previous, name]) for previous in late}
        undisturbed = InexactLoad(-sum(load.initial for load in usual.values()))
        undisturbed.add(whole)
        for sender, each in self._entries[name].items():
            for entry in each if isinstance(sender, Route) else ():
                if not usual.keys().isdisjoint(entry.by_inlet):
                    undisturbed.add(entry.load, entry.offset, -entry.demand)
                    for previous, packets in entry.by_inlet.items():
                        part = usual.get(previous, undisturbed)
                        part.add(packets.load, entry.offset, entry.demand)
        return undisturbed, [
            Inflow(usual[k].ceiling(), late[k], self._capacity(k)) for k in late if k is not None
        ]

    def _follow(self, route: Route, waits: Waits) -> set[LinkId]:
        """Returns the links that the flow now enters otherwise than before."""
        flow, times, timing = route.flow, self._times[route], self._scenario.timing
        entries: dict[LinkId, list[_Entry]] = defaultdict(list)

        def split(fork: Fork, packets: _Packets) -> tuple[_Packets, _Packets]:
            at, error = times.get(fork.switch), timing.error_at(fork.switch)
            if at is None:
                return packets, _Packets()
            bundle = bundle_of(timing, flow, fork.switch, at)
            before, after = packets.load.split(at, bundle)
            crossing = (
                late
                for start, end, late in packets.windows.each
                if start < at + error and end + late > at - error
            )
            if late := max(crossing, default=0):
                after = packets.load.split(at - late, bundle)[1]
            early, later = either_side(packets.windows, at, error) if waits else (Windows(),) * 2
            return _Packets(before, early), _Packets(after, later)

        def cross(fork: Fork, arriving: _Arriving) -> Iterator[tuple[Leg, _Arriving]]:
            sides = split(fork, arriving.together())
            by_inlet = {
                k: split(fork, p) if len(arriving) > 1 else sides for k, p in arriving.items()
            }
            for side, leg in enumerate((fork.old, fork.new)):
                load, windows = sides[side].load, sides[side].windows
                if not (load.initial or load.parts):
                    continue
                entering = {previous: parts[side] for previous, parts in by_inlet.items()}
                for name, offset in leg.hops:
                    entries[name].append(_Entry(load, entering, offset, flow.demand))
                    link = self._links[name]
                    load = load.over(name, link.delay_error) if link.delay_error else load
                    windows = over(link, windows, waits.get(name), offset) if waits else windows
                    entering = {name: _Packets(load, windows)}
                yield leg, _Arriving(entering)

        source = _Packets(InexactLoad(1), Windows.always() if waits else Windows())
        walk(route, _Arriving({None: source}), cross)
        self._followed.add(route)
        return self._replace(route, entries)

    def _follow_steady(self, path: Path, demand: int, waits: Waits) -> set[LinkId]:
        entries, one, windows, offset = {}, InexactLoad(1), Windows.always(), 0
        previous: LinkId | None = None
        for name in carrying(path, self._scenario.network):
            entries[name] = [_Entry(one, {previous: _Packets(one, windows)}, offset, demand)]
            windows = over(self._links[name], windows, waits.get(name), offset)
            offset, previous = offset + (self._links[name].delay or 0), name
        return self._replace(path, entries)

    def _replace(self, sender: Route | Path, entries: Mapping[LinkId, list[_Entry]]) -> set[LinkId]:
        changed = set()
        for link, fresh in entries.items():
            before, self._entries[link][sender] = self._entries[link].get(sender), fresh
            if before != fresh and any(
                p.windows.longest for entry in fresh for p in entry.by_inlet.values()
            ):
                changed.add(link)
        return changed
