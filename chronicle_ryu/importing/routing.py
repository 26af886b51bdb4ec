"""A path for each demand: sources say how much is sent, and not which way it goes."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import networkx as nx

from chronicle_ryu.config.dump import exactly
from chronicle_ryu.config.graph import link_entries
from chronicle_ryu.importing.draft import Demand, Draft


@dataclass
class _Direction:
    """One direction of a link, and what has been routed over it."""

    hop: str  # its first switch as a path writes it: with the port, if the link has a parallel
    cost: int
    capacity: float
    load: int = 0


def links_of(draft: Draft) -> list[tuple[list[str], dict[str, Any]]]:
    """Each link's ends as a file writes them, and its attributes, in the graph's order."""
    links = []
    for ((one, other), entry), (*_, link) in zip(
        link_entries(draft.graph), draft.graph.edges(data=True), strict=True
    ):
        if "ports" in link:
            ends = [f"{end}:{link['ports'][end]}" for end in (one, other)]
        else:
            ends = entry.get("between") or [entry["from"], entry["to"]]
        links.append((ends, link))
    return links


def route(draft: Draft) -> tuple[list[dict[str, Any]], int]:
    """The flows as a file writes them, and the highest load on a link of unknown capacity."""
    demands = [each for each in draft.demands if each.rate and each.source != each.target]
    draft.note(
        "Demands from a place to itself are left out",
        [each.source for each in draft.demands if each.rate and each.source == each.target],
    )
    router, names = _Router(draft), _names(draft, demands)
    paths = {n: router.place(demands[n]) for n in sorted(names, key=lambda n: -demands[n].rate)}
    flows = []
    for number, demand in enumerate(demands):
        if path := paths[number]:
            hosts = {"from": demand.source, "to": demand.target} if draft.hosts else {}
            rate = exactly(demand.rate, "rate")
            flows.append({"name": names[number], **hosts, "demand": rate, "old": path})
    if flows:
        draft.notes.append(
            "Each demand is a flow in one direction. Largest first, each takes the path of least "
            "delay that has room for it."
        )
    draft.note("Demands with no path are left out", [names[n] for n in names if not paths[n]])
    draft.note(
        "Demands that fit on no path take the shortest, so links are overloaded before any reroute",
        [f"{a} to {b}" for a, b, each in router.directions() if each.load > each.capacity],
    )
    unknown = [each.load for *_, each in router.directions() if each.capacity == math.inf]
    return flows, max(unknown, default=0)


def _names(draft: Draft, demands: list[Demand]) -> dict[int, str]:
    names, seen, repeated = {}, Counter[str](), []
    for number, demand in enumerate(demands):
        name = wanted = demand.name or f"{demand.source}>{demand.target}"
        while seen[name]:
            seen[wanted] += 1
            name = f"{wanted}-{seen[wanted]}"
        seen[name] += 1
        names[number] = name
        repeated += [name] if name != wanted else []
    draft.note("Repeated demands are flows of their own", repeated)
    return names


class _Router:
    def __init__(self, draft: Draft) -> None:
        self._hosts = draft.hosts
        self._graph: Any = nx.DiGraph()
        self._graph.add_nodes_from(draft.graph)
        for (one, other), (ends, link) in zip(draft.graph.edges(), links_of(draft), strict=True):
            parallel = draft.graph.number_of_edges(one, other) > 1
            ways = [(one, other, ends[0]), (other, one, ends[1])]
            for source, target, end in ways[:1] if draft.graph.is_directed() else ways:
                cost = link.get("delay_ns", 0) + 1  # of equal delays, the fewest links win
                way = _Direction(
                    end if parallel else source, cost, link.get("capacity_bps", math.inf)
                )
                self._graph.add_edge(source, target)
                self._graph[source][target].setdefault("ways", []).append(way)
        self._shortest = cache(
            lambda source: nx.single_source_dijkstra_path(
                self._graph, source, weight=lambda a, b, _: self._cost(a, b, -math.inf)
            )
        )

    def directions(self) -> list[tuple[str, str, _Direction]]:
        return [(a, b, way) for a, b, ways in self._graph.edges(data="ways") for way in ways]

    def place(self, demand: Demand) -> list[str]:
        """Load a path with the demand, and return its hops; or none, if there is no path."""
        source, target = (self._hosts[e]["switch"] if self._hosts else e for e in demand[:2])
        if source not in self._graph or not (path := self._shortest(source).get(target)):
            return []
        if not all(self._best(a, b, demand.rate) for a, b in pairwise(path)):
            with suppress(nx.NetworkXNoPath):
                _, path = nx.bidirectional_dijkstra(
                    self._graph, source, target, lambda a, b, _: self._cost(a, b, demand.rate)
                )
        hops = []
        for a, b in pairwise(path):
            way = self._best(a, b, demand.rate) or self._graph[a][b]["ways"][0]
            way.load += demand.rate
            hops.append(way.hop)
        return [*hops, target]

    def _best(self, source: str, target: str, room: float) -> _Direction | None:
        ways: list[_Direction] = self._graph[source][target]["ways"]
        free = (way for way in ways if way.capacity - way.load >= room)
        return min(free, key=lambda way: way.cost, default=None)

    def _cost(self, source: str, target: str, room: float) -> int | None:
        return way.cost if (way := self._best(source, target, room)) else None
