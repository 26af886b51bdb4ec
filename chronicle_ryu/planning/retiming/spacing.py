"""Space a schedule out, so that errors cannot change the order of what it relies on.

Its precedences are difference constraints, and the earliest times that meet them are longest paths
(Bellman-Ford). A cycle that gains time is a swap: no timing guards all of it. Its guards then give
way, each by the same share of what its link's buffer can take, and beyond that only if they must.
"""

from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Schedule, TimingProblem
from chronicle_ryu.planning.retiming.precedence import Flip, Precedence, Precedences
from chronicle_ryu.planning.verify.queue_bounds import buffer_time

_WHOLE = 1 << 40  # shares are integers, in this many parts


class Spaced(NamedTuple):
    """A schedule with room for errors between its flips, and the links where it has none."""

    schedule: Schedule
    bundled: set[LinkId]  # where one bundle both makes room and takes it
    swaps: list[set[LinkId]]  # the links of each group of flips that could not all be guarded
    arcs: list["Arc"]  # the constraints that the schedule meets


@dataclass(slots=True, eq=False)
class Arc:
    """The time that must pass between two flips, and how far it may be shortened."""

    precedence: Precedence
    length: int  # as it stands
    buffered: int  # the least at which the link's buffer is enough
    least: int

    def shortened(self, share: int) -> int:
        """Its length after giving up a share of the buffer's time, and past that of the rest."""
        full = self.precedence.gap + self.precedence.guard
        given = (full - self.buffered) * min(share, _WHOLE)
        given += (self.buffered - self.least) * max(share - _WHOLE, 0)
        return min(self.length, full - given // _WHOLE)


def space(
    scenario: Scenario,
    problem: TimingProblem,
    schedule: Schedule,
    waits: Mapping[LinkId, int],
    deadline: float,
    bursts: Mapping[LinkId, int] | None = None,
) -> Spaced | None:
    """None if time runs out, or if no times keep the schedule's order."""
    precedences = Precedences(scenario, problem, schedule, waits, bursts or {})
    arcs = _arcs(scenario, schedule, list(precedences))
    flips = [(route, switch) for route, times in schedule.items() for switch in times]
    leaving = defaultdict(list)
    for arc in arcs:
        leaving[arc.precedence.first].append(arc)
    swaps: list[set[Flip]] = []
    at = dict.fromkeys(flips, 0)
    while cycle := _push(at, leaving):
        if clock.now() > deadline or not _give_way(cycle):
            return None
        members = {arc.precedence.first for arc in cycle}
        joined = [swap for swap in swaps if not swap.isdisjoint(members)]
        swaps = [swap for swap in swaps if swap.isdisjoint(members)] + [members.union(*joined)]
    if swaps:  # going round them has left the times later than they need be
        at = dict.fromkeys(flips, 0)
        _push(at, leaving)
    return Spaced(
        {route: {switch: at[route, switch] for switch in schedule[route]} for route in schedule},
        {p.link for arc in arcs if (p := arc.precedence).link and p.bundled},
        [
            {
                p.link
                for f in swap
                for a in leaving[f]
                if (p := a.precedence).link and p.then in swap
            }
            for swap in swaps
        ],
        arcs,
    )


def buffer_times(scenario: Scenario) -> dict[LinkId, int]:
    return {k: buffer_time(link) for k, link in scenario.network.links.items() if link.buffer}


def _arcs(scenario: Scenario, schedule: Schedule, precedences: Sequence[Precedence]) -> list[Arc]:
    spare = buffer_times(scenario)
    arcs = []
    for precedence in precedences:
        (route, switch), (next_route, next_switch), gap, guard, link, bundled = precedence
        full = gap + guard
        if bundled:
            buffered = least = full
        elif link is None:  # out of order, crossing paths may loop; others at worst queue
            buffered, least = full if route.crosses else gap, gap
        else:
            buffered = full - spare.get(link, 0)
            buffered = buffered if link in spare else max(buffered, gap)
            least = min(buffered, gap, schedule[next_route][next_switch] - schedule[route][switch])
        arcs.append(Arc(precedence, full, buffered, least))
    return arcs


def _give_way(cycle: Sequence[Arc]) -> bool:
    shares = range(2 * _WHOLE + 1)
    share = bisect_left(shares, True, key=lambda s: sum(arc.shortened(s) for arc in cycle) <= 0)
    for arc in cycle:
        arc.length = arc.shortened(share)
    return share in shares


def _push(at: dict[Flip, int], leaving: Mapping[Flip, Sequence[Arc]]) -> list[Arc]:
    """Delay flips until every arc is met, or return a cycle that gains time."""
    waiting, queued = deque(at), set(at)
    pushed_by: dict[Flip, Arc] = {}
    pushes = 0
    while waiting:
        flip = waiting.popleft()
        queued.remove(flip)
        for arc in leaving.get(flip, ()):
            then = arc.precedence.then
            if at[flip] + arc.length > at[then]:
                at[then], pushed_by[then] = at[flip] + arc.length, arc
                if then not in queued:
                    queued.add(then)
                    waiting.append(then)
                pushes += 1
                if pushes % len(at) == 0 and (cycle := _cycle(pushed_by)):
                    return cycle
    return []


def _cycle(pushed_by: Mapping[Flip, Arc]) -> list[Arc]:
    seen: set[Flip] = set()
    for flip in pushed_by:
        chain = []
        while flip in pushed_by and flip not in seen:
            seen.add(flip)
            chain.append(flip)
            flip = pushed_by[flip].precedence.first
        if flip in chain:
            return [pushed_by[member] for member in chain[chain.index(flip) :]]
    return []
