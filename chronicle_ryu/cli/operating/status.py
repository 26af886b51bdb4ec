"""`chronicle status`: the controller and its switches."""

from typing import Any

import click

from chronicle_ryu.cli.options import api_option, json_option
from chronicle_ryu.cli.output.drains import describe_drain
from chronicle_ryu.cli.output.printing import maybe_duration, print_json, print_table, print_warning
from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.model.units import format_list


@click.command("status")
@json_option
@api_option
def command(as_json: bool, api: str) -> None:
    """Show each switch's kind, clock offset and timing error, and what is drained."""
    status = ApiClient(api).status()
    if as_json:
        print_json(status)
        return
    waiting = status["waiting_for"]
    state = f"is waiting for {format_list(waiting)}" if waiting else "is ready"
    click.echo(f"The controller at {api} ({status['framework']}) {state}.\n")
    for warning in status["warnings"]:
        print_warning(warning)
        click.echo()
    if status["drains"]:
        click.echo("\n".join(map(describe_drain, status["drains"])))
        click.echo()
    if not status["switches"]:
        click.echo("No switch is configured or connected.")
        return
    print_table(
        ("switch", "dpid", "kind", "flips timed by", "clock offset", "timing error"),
        map(_row, status["switches"]),
    )


def _row(switch: dict[str, Any]) -> tuple[str, ...]:
    if not switch["connected"]:
        return switch["name"], switch["dpid"], "not connected", "", "", ""
    return (
        switch["name"],
        switch["dpid"],
        switch["kind"],
        "the switch" if switch["keeps_time"] else "the controller",
        maybe_duration(switch["clock_offset_ns"], signed=True),
        maybe_duration(switch["timing_error_ns"]),
    )
