"""Taking on a configuration's flows without undoing what reroutes have done to them.

The journal remembers each flow as the configuration last had it. Only an edit counts, as it is
newer than any reroute. An edited path is reached by a reroute, and a flow that an edit adds is
added by one. Until that succeeds, the journal has the flow with no old path.
"""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace

from chronicle_ryu.controller.store.serialization import StoredFlow
from chronicle_ryu.model.conflicts import overlaps
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.overlap import ranks_hold, with_ranks
from chronicle_ryu.model.scenario import Scenario

_AFRESH = "or delete the journal to start afresh."


@dataclass(frozen=True)
class MergedFlows:
    """The flows to run with, from the configuration and the journal together."""

    stored: dict[str, StoredFlow]
    moves: list[Flow]  # from where each is, to the path that was edited
    switch_names: dict[int, str]  # those that must not change, as files or flows use them

    @property
    def flows(self) -> list[Flow]:
        """Those that are installed, or are to be once their links are found or a path is chosen."""
        return [flow for flow in self.every if not _is_to_be_added(flow)]

    @property
    def additions(self) -> list[Flow]:
        """Those that a reroute has yet to add."""
        return [flow for flow in self.every if _is_to_be_added(flow)]

    @property
    def every(self) -> list[Flow]:
        return [each.current for each in self.stored.values() if each.current]


def merge_flows(
    configuration: Scenario,
    stored: Mapping[str, StoredFlow],
    unsettled: Mapping[str, Flow],
    reported: Mapping[int, str],
    *,
    first: bool,
) -> MergedFlows:
    """Apply the configuration's edits. Those to unsettled flows are left for the next time.

    `reported` are the names that undeclared switches have had. The `first` configuration is no
    edit: it says where the flows are.
    """
    network = configuration.network
    configured = {f.name: replace(f, new=f.old or f.new) for f in configuration.flows}
    journalled = [*(each.current for each in stored.values() if each.current), *unsettled.values()]
    merged = MergedFlows({}, [], _switch_names(network, journalled, reported))
    named = set(merged.switch_names.values())
    unsettled = {name: flow for name, flow in unsettled.items() if not flow.learnt}
    for name in dict.fromkeys((*configured, *stored)):
        before, current = stored.get(name, StoredFlow(None, None))
        flow = configured.get(name)
        if name in unsettled:
            flow = before
        elif flow and current and not _fits(current, network, named):
            current = flow
        elif flow != before:
            if flow and current and current.old and _identity(flow) == _identity(current):
                current = replace(current, source=flow.source, twin=flow.twin)
                if before is None or flow.demand != before.demand:
                    current = replace(current, demand=flow.demand)
                if before is None or flow.always_via != before.always_via:
                    current = replace(current, always_via=flow.always_via)
                edited = before is None or flow.old != before.old
                skips = not {*current.always_via} <= {*current.old.switches}
                if (edited or skips) and flow.old and flow.old != current.old:
                    merged.moves.append(replace(current, new=flow.old))
                elif skips:
                    current = flow  # it states no path, so one is chosen afresh
            else:
                current = flow
        if flow or current:
            merged.stored[name] = StoredFlow(flow, current)
    if not first:
        _hold_back_newcomers(merged, stored, unsettled)
    _rank(merged, stored, unsettled)

    problems = [
        Problem(
            f'the journal has the flow "{flow.name}" on {flow.old or flow.new} to '
            f"{flow.destination}, which the configuration no longer describes. Declare them again "
            f"and remove the flow by a reroute, {_AFRESH}"
        )
        for flow in (*merged.every, *unsettled.values())
        if not _fits(flow, network, named)
    ] + [
        Problem(
            f'the matches of "{one.name}" and "{other.name}" overlap, and with the journal\'s '
            f"reroutes both pass {switch}. Narrow the configured one, {_AFRESH}"
        )
        for one, other, switch in overlaps(merged.every, network.hosts)
    ]
    if problems:
        raise InputError(problems)
    return merged


def _is_to_be_added(flow: Flow) -> bool:
    return bool(flow.new.links) and not flow.old


def _hold_back_newcomers(
    merged: MergedFlows, stored: Mapping[str, StoredFlow], unsettled: Container[str]
) -> None:
    """Leave it to a reroute to put a flow on a path, unless it takes the place of one that goes.

    So a flow that is renamed, or whose match is edited, loses no packets to a wait for its plan.
    """
    before = {name: each.current for name, each in stored.items() if each.current}
    now = {flow.name: flow for flow in merged.every}

    def stays(one: Flow, other: Flow | None) -> bool:
        return other is not None and (one.old, one.match) == (other.old, other.match)

    leaving: dict[Path, list[Flow]] = defaultdict(list)
    for name, flow in before.items():
        if not stays(flow, now.get(name)):
            leaving[flow.old].append(flow)
    for name, flow in now.items():
        if not flow.old.links or name in unsettled or stays(flow, before.get(name)):
            continue
        places = leaving[flow.old]
        fitting = (f for f in places if f.match == flow.match or f.demand >= flow.demand)
        if place := min(fitting, key=lambda each: each.match != flow.match, default=None):
            places.remove(place)
        else:
            waiting = replace(flow, old=NO_PATH, new=flow.old)
            merged.stored[name] = merged.stored[name]._replace(current=waiting)


def _rank(merged: MergedFlows, stored: Mapping[str, StoredFlow], unsettled: Container[str]) -> None:
    """Flows keep the ranks that their rules have, if they can. The first release gave none."""
    kept = [
        flow
        for flow in merged.every
        if (was := stored.get(flow.name, StoredFlow(None, None)).current)
        and was.match == flow.match
        if was.rank == flow.rank
    ]
    fixed = {flow.name for flow in kept} if ranks_hold(kept) else unsettled
    for flow in with_ranks(merged.every, fixed):
        merged.stored[flow.name] = merged.stored[flow.name]._replace(current=flow)


def _switch_names(
    network: Network, flows: Iterable[Flow], reported: Mapping[int, str]
) -> dict[int, str]:
    used = {name for flow in flows for name in (*flow.old.switches, *flow.new.switches)}
    used -= network.switches.keys()
    by_dpid = {int(name, 16): name for name in used if re.fullmatch("0x[0-9a-f]+", name)}
    by_dpid |= {dpid: name for dpid, name in reported.items() if name in used}
    return by_dpid | {switch.dpid: name for name, switch in network.switches.items()}


def _identity(flow: Flow) -> object:
    """What no reroute can change."""
    switches = (flow.old or flow.new).switches
    return flow.match, flow.destination, switches[0], switches[-1]


def _fits(flow: Flow, network: Network, named: Container[str]) -> bool:
    """Whether the flow's switches and its destination still exist."""
    host = flow.hosts[1] if flow.hosts else network.hosts.get(flow.destination or "")
    switches = (*flow.old.switches, *flow.new.switches)
    known = all(switch in named or switch.startswith("0x") for switch in switches)
    return known and host is not None and host.switch == switches[-1]
