"""Whether each flow's packets are delivered, as far as the controller can tell, and if not, why."""

from collections import defaultdict
from typing import NamedTuple

from chronicle_ryu.controller.forwarding.companions.fragments import fragment_matches
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.topology.hosts import port_of
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Host, LinkId
from chronicle_ryu.model.units import format_list
from chronicle_ryu.openflow.kinds.ext340 import Ext340

UP = "up"
_AWAY = "switch not connected"


class Condition(NamedTuple):
    """How a flow fares."""

    installed: bool
    over_demand: bool
    down_links: tuple[LinkId, ...]
    state: str  # "ok", or what is wrong


_WELL = Condition(installed=True, over_demand=False, down_links=(), state="ok")


def flow_conditions(state: NetworkState) -> list[tuple[Flow, Condition]]:
    """Every flow, in order of name. Only those that may be in trouble are looked at closely."""
    routing = state.routing
    broken, over_demand = routing.broken_flows(), routing.rates.over
    problems = {**state.tables.flow_problems(), **_host_problems(state)}
    doubted = {*broken, *over_demand, *problems, *routing.waiting, *routing.unrouted}
    lost_fragments = _fragment_problems(state)
    doubted.update(lost_fragments)
    ends = (hop[:2] for hop, users in routing.users.items() if users and hop.port is None)
    in_use = {switch for hop, users in routing.users.items() if users for switch in hop[:2]}
    unsure = {
        *(switch for pair in ends for switch in pair),
        *(switch for switch in {*in_use, *routing.starting} if not has_its_rules(state, switch)),
    }
    if unsure:
        doubted.update(f.name for f in routing.flows.values() if unsure & {*f.old.switches})

    def condition(flow: Flow) -> Condition:
        down_links, installed = tuple(broken.get(flow.name, ())), _is_installed(state, flow)
        away = [name for name in flow.old.switches if name not in state.switches.channels]
        if down_links:
            text = f"lost at {format_list(down_links)}"
        elif flow.name in problems:
            text = f"lost: {problems[flow.name]}"
        elif away and flow.name in routing.flows:
            text = f"unconfirmed: {format_list(away)} not connected"
        elif not installed:
            text = "not installed"
        elif flow.name in over_demand:
            text = "over its demand"
        elif flow.name in lost_fragments:
            text = f"loses fragments: {lost_fragments[flow.name]}"
        else:
            text = "ok"
        return Condition(installed, flow.name in over_demand, down_links, text)

    every = routing.flows | routing.waiting | routing.unrouted
    return [(every[n], condition(every[n]) if n in doubted else _WELL) for n in sorted(every)]


def host_state(state: NetworkState, host: Host) -> str:
    if (channel := state.switches.channels.get(host.switch)) is None:
        return _AWAY
    if host.port not in channel.ports:
        return "no such port"
    if not channel.ports[host.port].up:
        return "port down"
    if state.topology.discovery.leads_to_a_switch(port_of(host), state.now):
        return "port leads to a switch"
    return UP


def host_warnings(state: NetworkState) -> list[str]:
    hosts = state.topology.declared.hosts.values()
    return [text for host in hosts if (text := _host_problem(state, host))]


def _host_problem(state: NetworkState, host: Host) -> str | None:
    port = port_of(host)
    return {
        "no such port": f"there is no {port}, where {host.name} should be",
        "port down": f"{port}, which leads to {host.name}, is down",
        "port leads to a switch": f"{port} leads to a switch, and not to {host.name}",
    }.get(host_state(state, host))


def _host_problems(state: NetworkState) -> dict[str, str]:
    """For each flow that has no working port to come in by, or none to leave by."""
    declared = state.topology.declared.hosts
    known = {name: text for name, host in declared.items() if (text := _host_problem(state, host))}
    on_switch: dict[str, list[str]] = defaultdict(list)
    for host in declared.values():
        on_switch[host.switch].append(host.name)
    # A flow that names no source may come from any host of its first switch.
    learnt_at = {host.switch for host in state.topology.hosts.by_mac.values() if host.learnt}
    cut_off = {
        switch: known[names[0]]
        for switch, names in on_switch.items()
        if known.keys() >= set(names) and switch not in learnt_at
    }
    problems = {}
    for flow in (state.routing.flows if known else state.routing.declared()).values():
        texts = [known.get(flow.destination or ""), known.get(flow.source or "")]
        if flow.hosts and not flow.learnt:
            texts += (_host_problem(state, host) for host in flow.hosts if host)
        if flow.source is None and flow.old:
            texts.append(cut_off.get(flow.old.switches[0]))
        if text := next(filter(None, texts), None):
            problems[flow.name] = text
    return problems


def _fragment_problems(state: NetworkState) -> dict[str, str]:
    """ofsoftswitch13 gives later fragments no ports at all, so no rule with ports takes them."""
    channels = state.switches.channels.items()
    portless = {name for name, channel in channels if isinstance(channel.kind, Ext340)}
    flows = state.routing.declared().values() if portless else ()
    return state.routing.fragments.problems | {
        flow.name: f"{format_list(switches)} cannot match them"
        for flow in flows
        if (switches := [name for name in flow.old.switches if name in portless])
        if fragment_matches(flow.match or ())
    }


def _is_installed(state: NetworkState, flow: Flow) -> bool:
    placed = flow.name in state.routing.flows and None not in (hop.port for hop in flow.old.links)
    return placed and all(has_its_rules(state, switch) for switch in flow.old.switches)


def has_its_rules(state: NetworkState, switch: str) -> bool:
    tables = state.tables
    return tables.is_checked(switch) and not (
        tables.trouble(switch) or state.companions.catching_up
    )
