"""Our implementation of a capacity-aware scheduler without clocks, in the manner of Dionysus.

A flip is released as soon as it cannot make a loop and every link has room for what it `claims`.
When several could go, the one with the longest chain of flips waiting behind it goes first.

If nothing is under way and nothing fits, that is a deadlock. Dionysus would split flows or slow
their senders. A flow here takes one path at a fixed rate, so the flip that overloads least is
forced instead.
"""

import heapq
from collections import defaultdict
from collections.abc import Mapping

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.baselines.base import Flip, Ordering, slack
from chronicle_ryu.planning.baselines.claims import Claims
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.traffic.loads import total_loads


class DependencyScheduler(Ordering):
    """Releases each flip once the links have room for it."""

    def __init__(self, scenario: Scenario) -> None:
        problem = TimingProblem.of(scenario)
        super().__init__(_by_priority(problem))
        self._rank = {flip: rank for rank, flip in enumerate(self.flips)}
        self._free = dict(problem.room)
        self._claims = {
            route.flow.name: Claims(route, slack(route.flow, scenario.network))
            for route in problem.routes
        }
        self._unsent = {flip.flow: set[Flip]() for flip in self.flips}
        for flip in self.flips:
            self._unsent[flip.flow].add(flip)
        self._needs: dict[Flip, dict[LinkId, int]] = {}  # of the unsent flips that cannot loop
        self._blocked: dict[LinkId, set[Flip]] = defaultdict(set)
        self._candidates: set[Flip] = set()  # worth another look
        self._changed = list(self._claims)
        self._releases: list[tuple[int, str]] = []
        self._awaited = 0

    def ready(self, now: int) -> list[Flip]:
        changed, self._changed = self._changed, []
        while self._releases and self._releases[0][0] <= now:
            changed.append(heapq.heappop(self._releases)[1])
        for flow in dict.fromkeys(changed):
            self._update(flow, now)
        sent = []
        while self._candidates:
            candidates, self._candidates = self._candidates, set()
            for flip in sorted(candidates, key=self._rank.__getitem__):
                if flip in self._needs and self._fits(flip):
                    sent.append(self._send(flip, now))
        if self._needs and not (self._awaited or self._releases):
            self.forced += 1
            sent.append(self._send(min(self._needs, key=self._overload), now))
        return sent

    def confirmed(self, flip: Flip, now: int) -> None:
        super().confirmed(flip, now)
        self._awaited -= 1
        self._claims[flip.flow].confirm(flip.switch, now)
        self._changed.append(flip.flow)

    @property
    def wake_at(self) -> int | None:
        return self._releases[0][0] if self._releases and not self.finished else None

    def _fits(self, flip: Flip) -> bool:
        """If not, it waits for the first link that lacks room."""
        for link, rate in self._needs[flip].items():
            if rate > self._free[link]:
                self._blocked[link].add(flip)
                return False
        return True

    def _overload(self, flip: Flip) -> tuple[int, int, int]:
        """The least is the best. What stays after the drain weighs before what passes."""
        claims, free = self._claims[flip.flow], self._free
        demand = claims.route.flow.demand
        block = next(block for block in claims.route.blocks if block.switch == flip.switch)
        added = sum(min(demand, max(0, demand - free[link])) for link, _ in block.new.hops)
        relieved = sum(min(demand, max(0, -free[link])) for link, _ in block.old.hops)
        passing = sum(max(0, rate - free[link]) for link, rate in self._needs[flip].items())
        return added - relieved, passing, self._rank[flip]

    def _send(self, flip: Flip, now: int) -> Flip:
        del self._needs[flip]
        self._unsent[flip.flow].remove(flip)
        self._awaited += 1
        self._claims[flip.flow].send(flip.switch)
        self._update(flip.flow, now)
        return flip

    def _update(self, flow: str, now: int) -> None:
        claims = self._claims[flow]
        before, due = claims.held, claims.next_release
        claims.update(now)
        for link in before | claims.held:
            freed = before.get(link, 0) - claims.held.get(link, 0)
            self._free[link] += freed
            if freed > 0:
                self._candidates.update(self._blocked.pop(link, ()))
        if claims.next_release is not None and claims.next_release != due:
            heapq.heappush(self._releases, (claims.next_release, flow))
        for flip in self._unsent[flow]:
            if (extra := claims.extra(flip.switch, now)) is None:
                self._needs.pop(flip, None)
            else:
                self._needs[flip] = extra
                self._candidates.add(flip)


def _by_priority(problem: TimingProblem) -> list[Flip]:
    """The longest critical path first. Within a cycle, whatever relieves scarce links most."""
    import networkx as nx

    blocks = {Flip(r.flow.name, b.switch): (b, r.flow) for r in problem.routes for b in r.blocks}
    scarcity = _scarcity(problem)
    graph = nx.DiGraph()
    graph.add_nodes_from(blocks)
    relief = {}
    for flip, (block, flow) in blocks.items():
        frees = [link for link, _ in block.old.hops if link in scarcity]
        takes = [link for link, _ in block.new.hops if link in scarcity]
        graph.add_edges_from([*((flip, k) for k in frees), *((k, flip) for k in takes)])
        gain = sum(scarcity[k] for k in frees) - sum(scarcity[k] for k in takes)
        relief[flip] = gain * flow.demand
    cycles = nx.condensation(graph)
    length: dict[int, int] = {}
    for cycle in reversed(list(nx.topological_sort(cycles))):
        own = sum(member in blocks for member in cycles.nodes[cycle]["members"])
        length[cycle] = own + max((length[after] for after in cycles[cycle]), default=0)
    cycle_of = cycles.graph["mapping"]
    return sorted(blocks, key=lambda flip: (-length[cycle_of[flip]], -relief[flip]))


def _scarcity(problem: TimingProblem) -> Mapping[LinkId, float]:
    """For each link that cannot hold its old and new flows at once, the share that must wait."""
    flows = (route.flow for route in problem.routes)
    wanted = total_loads((dict.fromkeys(f.old.links + f.new.links), f.demand) for f in flows)
    room = problem.room
    return {link: 1 - room[link] / rate for link, rate in wanted.items() if rate > room[link]}
