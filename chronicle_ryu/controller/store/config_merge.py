"""Taking on a configuration's flows without undoing what reroutes have done to them.

The journal remembers each flow as the configuration last had it. Only an edit counts, as it is
newer than any reroute. An edited path is reached by a reroute of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from chronicle_ryu.config.match import overlaps
from chronicle_ryu.controller.store.serialization import StoredFlow
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.scenario import Scenario

_AFRESH = "or delete the journal to start afresh."


@dataclass(frozen=True)
class MergedFlows:
    """The flows to run with, from the configuration and the journal together."""

    stored: dict[str, StoredFlow]
    moves: list[Flow]  # from where each is, to the path that was edited

    @property
    def flows(self) -> list[Flow]:
        return [each.current for each in self.stored.values() if each.current]


def merge_flows(
    configuration: Scenario, stored: Mapping[str, StoredFlow], unsettled: Mapping[str, Flow]
) -> MergedFlows:
    """Apply the configuration's edits. Those to unsettled flows are left for the next time."""
    network = configuration.network
    configured = {flow.name: replace(flow, new=flow.old) for flow in configuration.flows}
    merged = MergedFlows({}, [])
    for name in dict.fromkeys((*configured, *stored)):
        before, current = stored.get(name, StoredFlow(None, None))
        flow = configured.get(name)
        if name in unsettled:
            flow = before
        elif flow and current and not _fits(current, network):
            current = flow
        elif flow != before:
            if flow and current and _identity(flow) == _identity(current):
                if before is None or flow.demand != before.demand:
                    current = replace(current, demand=flow.demand)
                if (before is None or flow.old != before.old) and flow.old != current.old:
                    merged.moves.append(replace(current, new=flow.old))
            else:
                current = flow
        if flow or current:
            merged.stored[name] = StoredFlow(flow, current)

    problems = [
        Problem(
            f'the journal has the flow "{flow.name}" on {flow.old or flow.new} to '
            f"{flow.destination}, which the configuration no longer describes. Declare them again "
            f"and remove the flow by a reroute, {_AFRESH}"
        )
        for flow in (*merged.flows, *unsettled.values())
        if not _fits(flow, network)
    ] + [
        Problem(
            f'the matches of "{one.name}" and "{other.name}" overlap, and with the journal\'s '
            f"reroutes both pass {switch}. Narrow the configured one, {_AFRESH}"
        )
        for one, other, switch in overlaps(merged.flows)
    ]
    if problems:
        raise InputError(problems)
    return merged


def _identity(flow: Flow) -> object:
    """What no reroute can change."""
    return flow.match, flow.destination, flow.old.switches[0], flow.old.switches[-1]


def _fits(flow: Flow, network: Network) -> bool:
    host = network.hosts.get(flow.destination or "")
    switches = (*flow.old.switches, *flow.new.switches)
    # A switch that is not declared goes by its dpid.
    named = all(switch in network.switches or switch.startswith("0x") for switch in switches)
    return named and host is not None and host.switch == switches[-1]
