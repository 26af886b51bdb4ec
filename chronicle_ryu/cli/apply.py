"""`chronicle apply`: hand a reroute to the running controller, and follow it to its end."""

import sys
from typing import Any

import click

from chronicle_ryu.cli.options import allow_overload_option, api_option, json_option
from chronicle_ryu.cli.printing import console, counted, print_json, print_schedule
from chronicle_ryu.config.document import read_file
from chronicle_ryu.controller.client import Client
from chronicle_ryu.model.units import format_duration, format_list

_EXIT_STATUS = {"done": 0, "invalid": 2}


@click.command("apply")
@click.argument("file")
@json_option
@click.option(
    "--scheme",
    type=click.Choice(["timed", "at-once"]),
    default="timed",
    show_default=True,
    help="at-once flips everything together, safe or not; it is for comparison.",
)
@allow_overload_option
@api_option
def command(file: str, as_json: bool, scheme: str, allow_overload: bool, api: str) -> None:
    """Move the flows in FILE to their new paths, on the live network."""
    client = Client(api)
    reroute = client.submit(read_file(file), file, scheme, allow_overload=allow_overload)
    shown = as_json
    for reroute in client.follow(reroute["id"]):  # noqa: B020
        if not shown and reroute["plan"] and reroute["state"] != "refused":
            print_schedule(reroute["plan"])
            shown = True
    if reroute["state"] == "invalid":
        click.echo(reroute["reason"], err=True)
    if as_json:
        print_json(reroute)
    elif reroute["state"] != "invalid":
        _print_outcome(reroute)
    sys.exit(_EXIT_STATUS.get(reroute["state"], 1))


def _print_outcome(reroute: dict[str, Any]) -> None:
    out = console()
    done = reroute["state"] == "done"
    reason = f": {reroute['reason'].rstrip('.')}" if reroute["reason"] else ""
    out.print(
        f"\nReroute {reroute['id']} {reroute['state']}{reason}.",
        style="bold green" if done else "bold red",
        soft_wrap=True,
    )
    observed = [commit for commit in reroute["commits"] if commit["observed_ns"] is not None]
    if observed:
        worst = max(abs(commit["observed_ns"] - commit["at_ns"]) for commit in observed)
        out.print(
            f"{counted(len(observed), 'bundle')} ran, within {format_duration(worst)} of plan."
        )
    if untimed := reroute["timed_by_controller"]:
        out.print(
            f"{format_list(untimed)} cannot schedule flips, so the controller fired them itself, "
            "and the plan allowed for a wider error.",
            soft_wrap=True,
        )
    for flow in reroute["flows"]:
        if flow["outcome"] not in (None, flow["new"]):
            where = f"on {' > '.join(flow['outcome'])}" if flow["outcome"] else "not installed"
            out.print(f"{flow['name']} is {where}.", soft_wrap=True)
    for note in reroute["notes"]:
        out.print(f"Note: {note}.", soft_wrap=True)
