"""`chronicle topology`: the network as the controller found it."""

from collections import defaultdict

import click

from chronicle_ryu.cli.options import api_option, json_option
from chronicle_ryu.cli.output.printing import maybe_duration, print_json, print_table
from chronicle_ryu.controller.http.client import ApiClient, Document
from chronicle_ryu.model.network import LOCAL_PORT
from chronicle_ryu.model.units import format_list, format_rate

_MOST_HOSTS = 3  # that are named for one port


@click.command("topology")
@click.option("--yaml", "as_yaml", is_flag=True, help="Print the network as a configuration.")
@click.option(
    "--delays", is_flag=True, help="With --yaml: state what was measured, for `chronicle plan`."
)
@json_option
@api_option
def command(as_yaml: bool, delays: bool, as_json: bool, api: str) -> None:
    """Show the switches, and the links with their measured delays.

    \b
    To start from an unknown network:
      ryu-manager chronicle_ryu.app &
      chronicle topology --yaml > network.yaml
    """
    if (as_yaml and as_json) or (delays and not as_yaml):
        raise click.UsageError("--yaml goes without --json, and --delays only with --yaml.")
    client = ApiClient(api)
    topology = client.topology()
    if as_json:
        print_json(topology)
    elif as_yaml:
        from chronicle_ryu.config.starter import starting_configuration

        click.echo(starting_configuration(topology, client.flows()["flows"], delays), nl=False)
    elif not topology["switches"]:
        click.echo("No switch has connected. Point them at this machine, on TCP port 6653.")
    else:
        switches = (_switch(switch, topology) for switch in topology["switches"])
        print_table(("switch", "dpid", "ports"), switches)
        click.echo()
        heading = "from", "to", "capacity", "delay", "error", "state"
        print_table(heading, map(_link, topology["links"]))


def _switch(switch: Document, topology: Document) -> tuple[str, ...]:
    name = switch["name"]
    beyond = {k["from_port"]: k["to"] for k in topology["links"] if k["from"] == name}
    hosts = defaultdict(list)
    for host in topology["hosts"]:
        if host["switch"] == name:
            hosts[host["port"]].append(host["name"])
    beyond |= {port: format_list(names, most=_MOST_HOSTS) for port, names in hosts.items()}
    ports = [f"{port} ({beyond.get(port, 'no link')})" for port in switch["ports"]]
    if ports and LOCAL_PORT in hosts:
        ports.append(f"LOCAL ({beyond[LOCAL_PORT]})")
    return name, switch["dpid"], ", ".join(ports) or "not connected"


def _link(link: Document) -> tuple[str, ...]:
    known = link["delay_ns"] is not None
    return (
        f"{link['from']}:{link['from_port']}",
        f"{link['to']}:{link['to_port']}",
        format_rate(link["capacity_bps"]) if link["capacity_bps"] else "unknown",
        maybe_duration(link["delay_ns"]),
        "declared" if known and not link["measured"] else maybe_duration(link["delay_error_ns"]),
        "up" if link["up"] else "down",
    )
