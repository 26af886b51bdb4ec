"""What `chronicle lab` says once its network is up: what is in it, and what to try."""

import os
import shlex
from typing import TYPE_CHECKING, Any

import click

from chronicle_ryu.cli.output.printing import counted, print_table
from chronicle_ryu.cli.output.records import format_path
from chronicle_ryu.config.match import format_field
from chronicle_ryu.lab.lab import MOST_TRAFFIC, Lab
from chronicle_ryu.lab.layout import admits
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.settings import DEFAULT_API
from chronicle_ryu.model.units import format_dpid, format_rate

if TYPE_CHECKING:
    from chronicle_ryu.lab.mininet.lab import MininetLab

_ICMP = 1


def describe(lab: Lab) -> dict[str, Any]:
    network = lab.scenario.network
    return {
        "api": lab.controller.api,
        "pid": os.getpid(),
        "controller_log": str(lab.sandbox.log_path("controller")),
        "switches": [
            {"name": name, "dpid": format_dpid(switch.dpid), "lab_kind": lab.kinds[name]}
            for name, switch in network.switches.items()
        ],
        "hosts": [
            {
                **{key: getattr(host, key) for key in ("name", "ip", "mac", "switch", "port")},
                "namespace": lab.namespaces.get(host.name),
            }
            for host in network.hosts.values()
        ],
        "flows": [
            {
                "name": flow.name,
                "from": lab.layout.sources[flow.name].name,
                "to": flow.destination,
                "demand_bps": flow.demand,
                "path": flow.old.hops(),
                "match": {field.name: format_field(field) for field in flow.match or ()},
            }
            for flow in lab.scenario.flows
        ],
    }


def print_network(lab: Lab) -> None:
    found = describe(lab)
    links = counted(len(lab.layout.wires) // 2, "link")
    click.secho(f"\nThe lab is up, with {links} measured.\n", fg="green", bold=True)
    print_table(
        ("host", "address", "switch"),
        ((host["name"], host["ip"], f"{host['switch']}:{host['port']}") for host in found["hosts"]),
    )
    click.echo()
    if lab.configuration:
        click.echo(f"The controller knows only what {lab.configuration} says.")
    else:
        print_table(("flow", "from", "to", "demand", "path"), map(_row, found["flows"]))
    click.echo(f"\nThe controller listens at {found['api']}, and logs to {found['controller_log']}")


def _row(flow: dict[str, Any]) -> tuple[str, ...]:
    path = format_path(flow["path"]) or "not installed"
    return flow["name"], flow["from"], flow["to"], format_rate(flow["demand_bps"]), path


def print_commands(lab: Lab, file: str) -> None:
    tries = {}
    if lab.controller.api != DEFAULT_API:
        tries[f"export CHRONICLE_API={lab.controller.api}"] = "first, to find this lab"
    tries["chronicle status"] = "the switches and their clocks"
    if lab.namespaces:
        if pair := _pingable(lab):
            ping = f"chronicle lab exec {shlex.quote(pair[0].name)} -- ping -c3 {pair[1].ip}"
            tries[ping] = "a command on a host"
        tries[f"chronicle lab exec {shlex.quote(next(iter(lab.namespaces)))}"] = "a shell on a host"
    if lab.configuration:
        tries["chronicle topology"] = "what the controller has found"
        tries["chronicle lab reload"] = f"after editing {lab.configuration}"
    else:
        tries |= _reroutes(lab, file)
    _print_tries("In another terminal, try:", tries)
    if not lab.namespaces:
        click.echo("With only built-in switches, hosts send traffic but cannot run commands.")
    click.echo("Ctrl-C takes the lab down.")


def print_mininet_notices(lab: "MininetLab") -> None:
    for notice in lab.kernel.notices():
        click.secho(f"Note: {notice}", fg="yellow", err=True)
    for name, node in (*lab.blueprint.switches.items(), *lab.blueprint.hosts.items()):
        if name != node:
            click.echo(f'Note: Mininet cannot use the name "{name}", and says {node}.', err=True)


def print_mininet_commands(lab: "MininetLab", file: str) -> None:
    tries = {"sh chronicle status": "the switches and their clocks"}
    if pair := _pingable(lab):
        tries[f"{lab.blueprint.hosts[pair[0].name]} ping -c3 {pair[1].ip}"] = "a command on a host"
    tries |= {f"sh {line}": purpose for line, purpose in _reroutes(lab, file).items()}
    tries["exit"] = "take the network down"
    _print_tries("At Mininet's prompt, try:", tries)


def _reroutes(lab: Lab, file: str) -> dict[str, str]:
    apply = f"chronicle apply {shlex.quote(file)}"
    if not 0 < sum(flow.demand for flow in lab.sendable()) <= MOST_TRAFFIC:
        return {apply: "reroute; the lab cannot send these flows' traffic"}
    return {
        "chronicle lab traffic --seconds 5": "send the flows, and count the loss",
        f"chronicle lab traffic -- {apply}": "reroute under traffic",
    }


def _print_tries(heading: str, tries: dict[str, str]) -> None:
    click.echo(f"\n{heading}\n")
    width = max(map(len, tries))
    for line, purpose in tries.items():
        click.echo(f"  {line.ljust(width)}  " + click.style(f"# {purpose}", dim=True))
    click.echo()


def _pingable(lab: Lab) -> tuple[Host, Host] | None:
    """Two hosts with a flow each way that admits ICMP. Only flows are forwarded."""
    hosts = lab.scenario.network.hosts
    pairs = [
        (lab.layout.sources[flow.name], hosts[flow.destination])
        for flow in lab.scenario.flows
        if flow.old and flow.destination and admits(flow.match or (), ip_proto=_ICMP)
    ]
    return next((pair for pair in pairs if pair[::-1] in pairs), None)
