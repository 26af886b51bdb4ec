"""Flows with the same two paths, planned as if they were one."""

from collections import defaultdict
from dataclasses import replace

from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.problem import Schedule, TimingProblem


class Batches:
    """A smaller scenario, with up to `parts` flows in place of all that have the same two paths.

    The flows of a batch share their bundles, and so their errors.
    """

    def __init__(self, scenario: Scenario, problem: TimingProblem, parts: int) -> None:
        alike = defaultdict(list)
        for route in problem.routes:
            alike[route.flow.old, route.flow.new].append(route)
        batches = [
            routes[part::parts]
            for routes in alike.values()
            for part in range(min(parts, len(routes)))
        ]
        self.are_few = 0 < 2 * len(batches) <= len(problem.routes)
        self._routes = {batch[0].flow.name: batch for batch in batches}
        self._scenario = scenario

    @property
    def scenario(self) -> Scenario:
        others = (
            flow for flow in self._scenario.flows if not (flow.moves and flow.old and flow.new)
        )
        wholes = (
            replace(batch[0].flow, demand=sum(route.flow.demand for route in batch))
            for batch in self._routes.values()
        )
        return replace(self._scenario, flows=(*others, *wholes))

    def for_each_flow(self, schedule: Schedule) -> Schedule:
        """A schedule of the batches, as one of the flows."""
        return {
            route: flips
            for batch, flips in schedule.items()
            for route in self._routes[batch.flow.name]
        }
