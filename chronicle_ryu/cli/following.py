"""Following a reroute to its end, for the commands that start one."""

import sys
from typing import Any, NoReturn

import click

from chronicle_ryu.cli.printing import console, counted, print_json, print_schedule
from chronicle_ryu.controller.client import Client
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import format_duration, format_list

_EXIT_STATUS = {"done": 0, "invalid": 2}


def follow(client: Client, reroute: dict[str, Any], as_json: bool) -> NoReturn:
    number, shown = reroute["id"], as_json
    try:
        for reroute in client.follow(number):
            if not shown and reroute["plan"] and reroute["state"] != "refused":
                print_schedule(reroute["plan"])
                shown = True
    except KeyboardInterrupt:
        raise ChronicleError(
            f"\nReroute {number} goes on. `chronicle cancel {number}` stops it before it flips."
        ) from None
    except ChronicleError as error:
        raise ChronicleError(
            f"{error}\nReroute {number} is in the journal, and ends when the controller is back."
        ) from None
    if reroute["state"] == "invalid":
        click.echo(reroute["reason"], err=True)
    if as_json:
        print_json(reroute)
    elif reroute["state"] != "invalid":
        print_outcome(reroute)
    sys.exit(_EXIT_STATUS.get(reroute["state"], 1))


def print_outcome(reroute: dict[str, Any]) -> None:
    out = console()
    done = reroute["state"] in ("done", "cancelled")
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
