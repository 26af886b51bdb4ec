"""The model as YAML that loads back equal."""

from dataclasses import fields, replace
from fractions import Fraction

import yaml

from chronicle_ryu.config.flows.addresses import kept_wide
from chronicle_ryu.config.load import FORMAT
from chronicle_ryu.config.match import format_field
from chronicle_ryu.config.network import LinkEnd
from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.goals import LOWEST, FlowGoal, Goals, NamedLinks, Place
from chronicle_ryu.model.network import LOCAL_PORT, Host, Link, Switch
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.twins import twin_of
from chronicle_ryu.model.units import format_dpid

_UNITS = {
    "duration": ("ns", "us", "ms", "s"),
    "rate": ("bps", "Kbps", "Mbps", "Gbps", "Tbps"),
    "size": ("B", "KB", "MB", "GB"),
}

_NO_GOALS = Goals()

Section = dict[str, object]


def dump_scenario(scenario: Scenario) -> str:
    """The scenario as YAML. The timing error is left out: it is an option, not part of a file."""
    network, goals = scenario.network, scenario.goals
    named = {flow.name: flow for flow in scenario.flows}
    flows = [
        replace(flow, twin=None) if flow.twin and not twin_of(flow, named) else flow
        for flow in scenario.flows
    ]
    document = _section(
        format=FORMAT,
        controller=_settings(scenario.settings) or None,
        network=_section(
            switches={name: _switch(each) for name, each in network.switches.items()} or None,
            hosts={name: _host(each) for name, each in network.hosts.items()} or None,
            links=[_link(link) for link in network.links.values()],
            positions={name: list(each) for name, each in network.positions.items()} or None,
        ),
        drain=_places(goals.drain),
        avoid_down_links=goals.avoid_down_links or None,
        max_utilisation=_utilisation(goals.max_utilisation),
        flows=[flow_section(flow, goals) for flow in flows],
    )
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(
        document,
        None,
        dumper,
        default_flow_style=None,
        allow_unicode=True,
        sort_keys=False,
        width=200,
    )


def _section(**entries: object) -> Section:
    return {word: value for word, value in entries.items() if value is not None}


def exactly(value: int | None, value_type: str) -> str | None:
    """Write a duration, rate or size in the largest unit that loses nothing."""
    if value is None:
        return None
    units = _UNITS[value_type]
    power = max(power for power in range(len(units)) if value % 1000**power == 0)
    return f"{value // 1000**power}{units[power]}"


def _settings(settings: Settings) -> Section:
    section: Section = {}
    for field in fields(settings):
        value, value_type = getattr(settings, field.name), field.metadata["value_type"]
        if value != field.default:
            section[field.name] = exactly(value, value_type) if value_type in _UNITS else value
    return section


def _switch(switch: Switch) -> Section:
    latency = exactly(switch.update_latency or None, "duration")
    return _section(dpid=format_dpid(switch.dpid), update_latency=latency)


def _host(host: Host) -> Section:
    port = "LOCAL" if host.port == LOCAL_PORT else host.port
    return _section(switch=host.switch, port=port, ip=host.ip, mac=host.mac)


def _link(link: Link) -> Section:
    return {
        "from": str(LinkEnd(link.source, link.source_port)),
        "to": str(LinkEnd(link.target, link.target_port)),
        **_section(
            capacity=exactly(link.capacity, "rate"),
            delay=exactly(link.delay, "duration"),
            delay_error=exactly(link.delay_error or None, "duration"),
            buffer=exactly(link.buffer, "size"),
            up=None if link.up else False,
        ),
    }


def flow_section(flow: Flow, goals: Goals = _NO_GOALS) -> Section:
    """One direction of a flow. Read back, it implies nothing for its twin."""
    own = goals.by_flow.get(flow.name, FlowGoal())
    is_open = flow.new.is_open or (not flow.old and flow.name in goals.unrouted)
    stated = (flow.moves or flow.name in goals.pinned) and not is_open
    match = {field.name: format_field(field) for field in flow.match or ()}
    return _section(
        name=flow.name,
        match=kept_wide(match) if flow.source and flow.match is not None else match or None,
        **{"from": flow.source},
        to=flow.destination,
        twin=flow.twin,
        both_ways=False if flow.name in goals.one_way else None,
        demand="measured" if flow.demand == MEASURED else exactly(flow.demand, "rate"),
        old=flow.old.hops() or None,
        new=flow.new.hops() if flow.new and stated else None,
        remove=None if flow.new else True,
        avoid=_places(own.avoid),
        via=_places(own.via),
        always_via=list(flow.always_via) or None,
    )


def _places(places: tuple[Place, ...]) -> list[str | Section] | None:
    return [place if isinstance(place, str) else _named_links(place) for place in places] or None


def _named_links(named: NamedLinks) -> Section:
    ends = [
        str(LinkEnd(named.source, named.source_port)),
        str(LinkEnd(named.target, named.target_port)),
    ]
    return {"between": ends} if named.both_ways else {"from": ends[0], "to": ends[1]}


def _utilisation(share: Fraction | None) -> str | None:
    if share is None:
        return None
    return "lowest" if share == LOWEST else f"{float(100 * share):f}".rstrip("0").rstrip(".") + "%"
