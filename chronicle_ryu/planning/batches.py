"""Flows with the same two paths, planned as if they were one."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.plan import Plan, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.problem import Schedule, TimingProblem
from chronicle_ryu.planning.verify.verifier import wrong_before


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


class WholeBatches:
    """A scenario on its chosen paths, with one flow for all that have the same paths and waypoints.

    A verdict on it holds for the flows themselves, even on a switch that has no bundles: the
    verifier bounds the queues of such flows as those of one, and chooses the errors against it.
    """

    def __init__(self, scenario: Scenario, chosen: Mapping[str, Path]) -> None:
        alike: dict[object, list[Flow]] = defaultdict(list)
        for flow in scenario.flows:
            new = chosen.get(flow.name, flow.new)
            alike[flow.old.links, new.links, flow.always_via].append(flow)
        self.names = {each[0].name: [flow.name for flow in each] for each in alike.values()}
        wholes = tuple(_whole(each, chosen.get(each[0].name)) for each in alike.values())
        self.scenario = replace(scenario, flows=wholes, goals=Goals())
        self._unmerged = scenario

    def for_each_flow(self, made: Plan) -> Plan:
        """A plan of one stage for the merged flows, as one for the flows themselves."""
        if len(self.names) == len(self._unmerged.flows):
            return made
        updates = [
            Update(name, switch, op, at)
            for (at, op, switch), together in groupby(
                made.updates, lambda u: (u.at, u.op, u.switch)
            )
            for name in sorted(name for update in together for name in self.names[update.flow])
        ]
        of_merged = wrong_before(self.scenario)
        others = (warning for warning in made.warnings if warning not in of_merged)
        return replace(
            made,
            updates=tuple(updates),
            reordered=tuple(name for whole in made.reordered for name in self.names[whole]),
            warnings=(*wrong_before(self._unmerged), *others),
        )


def _whole(flows: list[Flow], new: Path | None) -> Flow:
    first = flows[0]
    if len(flows) == 1 and new is None:
        return first
    return replace(first, new=new or first.new, demand=sum(flow.demand for flow in flows))
