"""`chronicle demo`: the paper's example, live, with traffic."""

from collections.abc import Iterable
from typing import Any

import click
from rich.table import Table
from rich.text import Text

from chronicle_ryu.cli.output.printing import console, print_json, print_schedule
from chronicle_ryu.config.syntax import values
from chronicle_ryu.lab import demo
from chronicle_ryu.lab.kinds import KINDS, choose
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, format_list, format_rate

_SCHEMES = {"timed": "each flip at its planned time", "at-once": "every flip at the same moment"}


def _read_skew(_context: click.Context, _option: click.Parameter, text: str) -> int:
    try:
        return values.duration(text)
    except values.BadValue as error:
        raise click.BadParameter(str(error)) from None


@click.command("demo")
@click.option(
    "--switch",
    type=click.Choice(["auto", *KINDS, "mixed"]),
    default="auto",
    show_default=True,
    help="The kind of switch. auto takes Open vSwitch where it can run, else the built-in one; "
    "mixed takes every kind that can run.",
)
@click.option(
    "--clock-skew",
    default="0s",
    metavar="DURATION",
    callback=_read_skew,
    help="Set the switches' clocks this far apart, such as 2s.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(switch: str, clock_skew: int, as_json: bool) -> None:
    """Reroute live traffic on the paper's five switches, timed and all at once.

    Builds a private network, starts the controller, and counts the packets that each reroute
    loses. Exits with 1 if the timed reroute loses any, or if a reroute fails.
    """
    kind, why = choose(switch)
    scenario = demo.paper_example()
    if not as_json:
        title = "a mix of switches" if kind == "mixed" else KINDS[kind].title
        _say(f"Using {title}, because {why}.")
        _say("Starting the switches and the controller, which finds and measures the links...")
    runs = []
    with Lab(scenario, kind, clock_skew) as lab:
        framework = lab.client.status()["framework"]
        switches = demo.switches(lab)
        links = demo.survey(lab)
        if not as_json:
            _print_switches(switches)
            _print_network(framework, links, scenario)
        for run in demo.compare(lab):
            runs.append(run)
            if not as_json:
                _print_run(run)
        errors = lab.controller.errors()
    if as_json:
        print_json(
            {
                "switch": kind,
                "switch_reason": why,
                "framework": framework,
                "switches": switches,
                "links": links,
                "runs": runs,
                "controller_errors": errors,
            }
        )
    else:
        _print_losses(runs)
        for line in errors:
            click.echo(f"controller: {line}", err=True)
    if failure := demo.failure(runs):
        raise ChronicleError(failure)


def _print_switches(switches: list[dict[str, Any]]) -> None:
    _heading("Switches, as the controller found them")
    _table(
        ("switch", "runs", "detected kind", "flips timed by", "clock offset"),
        (
            (
                *(switch["name"], switch["lab_kind"], switch["kind"]),
                "the switch" if switch["keeps_time"] else "the controller",
                _ms(switch["clock_offset_ns"]) if switch["keeps_time"] else "not used",
            )
            for switch in switches
        ),
    )


def _print_network(framework: str, links: list[dict[str, Any]], scenario: Scenario) -> None:
    _heading(f"Links found by the controller ({framework}); it was told no delay")
    links = sorted(links, key=lambda link: (sorted((link["from"], link["to"])), link["from"]))
    _table(
        ("link", "capacity", "measured delay", "true delay"),
        (
            (
                f"{link['from']}:{link['from_port']} -> {link['to']}:{link['to_port']}",
                format_rate(link["capacity_bps"]),
                f"{_ms(link['delay_ns'])} +/- {_ms(link['delay_error_ns'])}",
                _ms(link["true_delay_ns"]),
            )
            for link in links
        ),
    )
    _heading("Flows to move")
    for flow in scenario.flows:
        _say(f"{flow.name}, {format_rate(flow.demand)}: from {flow.old} to {flow.new}")


def _print_run(run: dict[str, Any]) -> None:
    _heading(f"{run['scheme'].capitalize()} reroute: {_SCHEMES[run['scheme']]}")
    if run["scheme"] == "timed" and run["plan"]:
        print_schedule(run["plan"])
        _say("")
    _table(
        ("flips", "timed by", "planned", "confirmed"),
        (
            (
                f"{format_list(commit['flows'])} at {commit['switch']}",
                "controller" if commit["switch"] in run["timed_by_controller"] else "switch",
                _ms(commit["at_ns"]),
                _ms(commit["observed_ns"]),
            )
            for commit in run["commits"]
        ),
    )
    for drop in run["drops"]:
        _say(f"The queue of {drop['from']} -> {drop['to']} dropped {drop['packets']} packets.")


def _print_losses(runs: list[dict[str, Any]]) -> None:
    _heading("Packets, as counted by the hosts")
    _table(
        ("reroute", "sent", "received", "lost"),
        (
            (run["scheme"], str(run["sent"]), str(run["sent"] - run["lost"]), str(run["lost"]))
            for run in runs
        ),
    )


def _table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> None:
    table = Table(headings[0], box=None, pad_edge=False, header_style="dim")
    for heading in headings[1:]:
        table.add_column(heading, justify="right")
    for row in rows:
        table.add_row(*map(Text, row))
    console().print(table)


def _heading(text: str) -> None:
    console().print(Text(f"\n{text}", style="bold"), soft_wrap=True)


def _say(text: str) -> None:
    console().print(Text(text), soft_wrap=True)


def _ms(nanoseconds: int | None) -> str:
    return "unknown" if nanoseconds is None else f"{nanoseconds / MILLISECOND:.1f} ms"
