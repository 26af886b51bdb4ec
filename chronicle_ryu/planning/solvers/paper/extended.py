"""The time-extended network (the paper's Definition III.3), under a draft schedule.

The paper copies each switch for each time step. Here each link has its load as a step function
instead. A block that has no time yet stays on its old leg for ever.
"""

from collections import defaultdict
from collections.abc import Mapping

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.traffic.blocks import Route
from chronicle_ryu.planning.traffic.loads import TimedLoads
from chronicle_ryu.planning.traffic.steps import Span, Steps
from chronicle_ryu.planning.traffic.tracing import Trace, trace
from chronicle_ryu.planning.verify.violations import Overload

Flips = Mapping[str, int]  # one flow's flip times, by switch


class ExtendedNetwork:
    """The flips that have a time so far, and each link's load over time under them."""

    def __init__(self, problem: TimingProblem) -> None:
        self.flips: dict[Route, Flips] = {}
        self.streams: dict[LinkId, dict[Route, Steps]] = defaultdict(dict)
        self.loads = TimedLoads()
        self.overloads: dict[LinkId, Span] = {}  # the first on each overloaded link
        self._room = problem.room
        self._traces: dict[Route, Trace] = {}
        self.schedule({route: {} for route in problem.routes})

    def schedule(self, changes: Mapping[Route, Flips]) -> None:
        """Replace the flip times of some flows."""
        touched: dict[LinkId, None] = {}
        for route, flips in changes.items():
            traced = trace(route, flips, ideal_rules=True)
            for link, difference in self._differences(route, traced).items():
                self.loads[link].add(difference)
                self.streams[link][route] = traced.links.get(link, Steps())
                touched[link] = None
            self.flips[route], self._traces[route] = flips, traced
        for link in touched:
            self.overloads.pop(link, None)
            if span := next(self.loads[link].above(self._room[link]), None):
                self.overloads[link] = span

    def added_excess(self, route: Route, flips: Flips) -> dict[LinkId, int] | None:
        """How much more would overflow each link with these flips; None if packets would loop."""
        traced = trace(route, flips, ideal_rules=True)
        if traced.looped:
            return None
        added = {}
        for link, load in self._differences(route, traced).items():
            capacity = self._room[link]
            load.add(self.loads[link])
            before = self.loads[link].excess(capacity) if link in self.overloads else 0
            added[link] = load.excess(capacity) - before
        return added

    def describe(self, link: LinkId) -> Overload:
        span = self.overloads[link]
        users = self.streams[link].items()
        names = tuple(route.flow.name for route, stream in users if stream.meets(span))
        return Overload(link, span, self._room[link], names)

    def _differences(self, route: Route, traced: Trace) -> dict[LinkId, Steps]:
        current = self._traces[route].links if route in self._traces else {}
        differences = TimedLoads()
        differences.add(current, -route.flow.demand)
        differences.add(traced.links, route.flow.demand)
        return {link: difference for link, difference in differences.items() if difference}
