"""A reroute's record, for people."""

from collections.abc import Sequence

import click

from chronicle_ryu.cli.output.printing import counted, maybe_duration, print_lines, print_schedule
from chronicle_ryu.controller.http.client import Document
from chronicle_ryu.model.units import format_list

_COLOURS = {"done": "green", "planned": "green", "cancelled": "yellow"}


def format_path(switches: Sequence[str]) -> str:
    return " > ".join(switches)


def print_changes(reroute: Document) -> None:
    width = max((len(flow["name"]) for flow in reroute["flows"]), default=0)
    stages = (*reroute.get("stages", ()), *(reroute["plan"] or {}).get("stages", ()))
    detoured = {name for stage in stages for name in stage["paths"]}
    print_lines(
        f"{flow['name']:{width}}  {_change(flow, flow['name'] in detoured)}"
        for flow in reroute["flows"]
    )
    if reroute["flows"]:
        click.echo()


def print_plan(reroute: Document) -> None:
    print_changes(reroute)
    if reroute["plan"] and reroute["state"] != "refused":
        print_schedule(reroute["plan"] | {"paths": {}})  # the changes have shown them
        click.echo()


def print_stages(reroute: Document, after: int = 0) -> int:
    """Print a line for each stage that has begun, but for the first few. Returns how many have."""
    stages = reroute.get("stages", ())
    for number, stage in enumerate(stages[after:], after + 1):
        moves = format_list(
            f"{name} to {format_path(path)}" if path else f"{name} off the network"
            for name, path in stage["paths"].items()
        )
        way = ", on the way back," if stage["back"] else ""
        click.echo(f"Stage {number} of {reroute['stage_count']}{way} takes {moves}.")
    return len(stages)


def print_outcome(reroute: Document) -> None:
    state = reroute["state"]
    reason = f": {reroute['reason'].rstrip('.')}" if reroute["reason"] else ""
    news = "was a dry run: nothing was sent" if state == "planned" else state + reason
    colour = _COLOURS.get(state, "red") if reroute["finished"] else None
    if state == "done" and reroute.get("missed_commits"):  # a note says more
        colour = "yellow"
    click.secho(f"Reroute {reroute['id']} {news}.", fg=colour, bold=True)
    if ways_out := (reroute["plan"] or {}).get("ways_out"):
        click.echo("There is a plan with any one of these:")
        print_lines(f"  {way['message']}" for way in ways_out)
    if ran := sum(commit["observed_ns"] is not None for commit in reroute["commits"]):
        error = maybe_duration(reroute["flip_error_ns"])
        click.echo(f"{counted(ran, 'commit')} ran, within {error} of plan.")
    if untimed := reroute["timed_by_controller"]:
        click.echo(
            f"{format_list(untimed)} cannot schedule flips, so the controller fired them itself, "
            "and the plan allowed for a wider error."
        )
    print_lines(
        f"{flow['name']} is "
        + (f"on {format_path(flow['outcome'])}." if flow["outcome"] else "not installed.")
        for flow in reroute["flows"]
        if flow["outcome"] not in (None, flow["new"])
    )
    print_lines(f"Note: {note}." for note in reroute["notes"])


def _change(flow: Document, detoured: bool) -> str:
    old, new = format_path(flow["old"]), format_path(flow["new"])
    if not (old and new):
        return f"is added on {new}" if new else f"is removed from {old}"
    if old != new:
        return f"{old}  =>  {new}"
    return f"{old}, " + ("by way of a detour" if detoured else "with another demand or link")
