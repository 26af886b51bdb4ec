"""What is asked of the flows, and the scenario that follows from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from chronicle_ryu.config import read_reroute
from chronicle_ryu.config.flows.conflicts import explain_conflict
from chronicle_ryu.controller.store.drains import DrainChange
from chronicle_ryu.controller.store.requests import Repair
from chronicle_ryu.controller.topology.links import resolve
from chronicle_ryu.model.conflicts import overlaps
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.overlap import with_ranks
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list

NO_PORT = 0  # of a link that is only in a plan


@dataclass(frozen=True)
class Change:
    """What one request asks for, with the flows where they are now."""

    names: frozenset[str] | None = None  # the installed flows that it concerns, if not just any
    flows: Sequence[Flow] = ()  # each from where it is to where it is to be
    goals: Goals = field(default_factory=Goals)
    file: tuple[bytes, str] | None = None  # in place of those two, and with its name
    repair: Repair | None = None  # then `names` are the broken flows
    drains: DrainChange = field(default_factory=DrainChange)
    notes: Sequence[str] = ()

    def applied_to(self, present: Scenario) -> Scenario:
        """Raises InputError if that cannot be done."""
        network = present.network
        if self.file:
            read = read_reroute(*self.file, network, present.flows)
            return replace(read, settings=present.settings, timing=present.timing)
        if self.repair:
            return _lost_where_they_must_leave(replace(present, goals=self.goals))
        if not self.flows:
            return replace(present, goals=self.goals)
        installed = {flow.name: flow for flow in present.flows}
        changed = {flow.name: replace(flow, new=resolve(flow.new, network)) for flow in self.flows}
        flows = list((installed | changed).values())
        problems = [
            *(f'flow "{f.name}": {why}' for f in changed.values() for why in _faults(f, network)),
            *(explain_conflict(*each) for each in overlaps(flows, network.hosts)),
        ]
        if problems:
            raise InputError(map(Problem, problems))
        return replace(present, flows=tuple(with_ranks(flows, installed)), goals=self.goals)


def _lost_where_they_must_leave(scenario: Scenario) -> Scenario:
    """Beyond a switch that will not keep its rule, a flow loads no link, as if a cable were cut."""
    goals, links, flows = scenario.goals.by_flow, dict(scenario.network.links), []
    for flow in scenario.flows:
        avoid = goals[flow.name].avoid if flow.name in goals else ()
        for hop in [hop for hop in flow.old.links[1:] if hop.source in avoid][:1]:
            cut = replace(links[hop], source_port=NO_PORT, up=False)
            path = replace(flow.old, links=tuple(cut.id if k == hop else k for k in flow.old.links))
            links[cut.id], flow = cut, replace(flow, old=path, new=path)
        flows.append(flow)
    return replace(scenario, network=replace(scenario.network, links=links), flows=tuple(flows))


def _faults(flow: Flow, network: Network) -> Iterator[str]:
    """What keeps a flow from its new path."""
    for hop in flow.new.links if flow.moves else ():
        if (link := network.links.get(hop)) is None:
            count = len(network.links_between(*hop))
            there = f"there are {count} links" if count else "there is no link"
            yield f"{there} from {hop.source} to {hop.target}."
        elif not link.up:
            yield f"the link {hop} is down. Choose another path."
        elif link.delay is None:
            yield f"the delay of {hop} is not measured yet. Try again soon, or declare it."
    if missed := flow.missed_waypoints(flow.new):
        yield f'the new path does not pass {format_list(missed)}, which is in its "always_via".'
    if flow.new and not flow.old:
        host = network.hosts.get(flow.destination or "") or (flow.hosts and flow.hosts[1])
        if not host or host.switch != flow.new.switches[-1]:
            yield f"its host {flow.destination} is no longer on {flow.new.switches[-1]}."
