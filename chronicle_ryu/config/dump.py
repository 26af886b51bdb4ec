"""The model as YAML that loads back equal."""

from dataclasses import fields

import yaml

from chronicle_ryu.config.load import FORMAT
from chronicle_ryu.config.match import format_field
from chronicle_ryu.config.network import End
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Host, Link, Switch
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.units import format_dpid

_UNITS = {
    "duration": ("ns", "us", "ms", "s"),
    "rate": ("bps", "Kbps", "Mbps", "Gbps", "Tbps"),
    "size": ("B", "KB", "MB", "GB"),
}

Section = dict[str, object]


def dump_scenario(scenario: Scenario) -> str:
    """What only a live network knows, a delay's error and whether a link is up, is left out."""
    network = scenario.network
    document = _section(
        format=FORMAT,
        controller=_settings(scenario.settings) or None,
        network=_section(
            switches={name: _switch(each) for name, each in network.switches.items()} or None,
            hosts={name: _host(each) for name, each in network.hosts.items()} or None,
            links=[_link(link) for link in network.links.values()],
        ),
        flows=[_flow(flow) for flow in scenario.flows],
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


def _exactly(value: int | None, kind: str) -> str | None:
    """In the largest unit that loses nothing."""
    if value is None:
        return None
    units = _UNITS[kind]
    power = max(power for power in range(len(units)) if value % 1000**power == 0)
    return f"{value // 1000**power}{units[power]}"


def _settings(settings: Settings) -> Section:
    section: Section = {}
    for field in fields(settings):
        value, kind = getattr(settings, field.name), field.metadata["kind"]
        if value != field.default:
            section[field.name] = _exactly(value, kind) if kind in _UNITS else value
    return section


def _switch(switch: Switch) -> Section:
    latency = _exactly(switch.update_latency or None, "duration")
    return _section(dpid=format_dpid(switch.dpid), update_latency=latency)


def _host(host: Host) -> Section:
    return _section(switch=host.switch, port=host.port, ip=host.ip, mac=host.mac)


def _link(link: Link) -> Section:
    return {
        "from": str(End(link.source, link.source_port)),
        "to": str(End(link.target, link.target_port)),
        **_section(
            capacity=_exactly(link.capacity, "rate"),
            delay=_exactly(link.delay, "duration"),
            buffer=_exactly(link.buffer, "size"),
        ),
    }


def _flow(flow: Flow) -> Section:
    return _section(
        name=flow.name,
        match={field.name: format_field(field) for field in flow.match or ()} or None,
        to=flow.destination,
        demand=_exactly(flow.demand, "rate"),
        old=_path(flow.old),
        new=_path(flow.new) if flow.moves else None,
    )


def _path(path: Path) -> list[str]:
    return [*(str(End(link.source, link.port)) for link in path.links), path.switches[-1]]
