"""`chronicle history`: the reroutes so far."""

import click

from chronicle_ryu.cli.options import api_option, json_option
from chronicle_ryu.cli.output.printing import maybe_duration, print_json, print_table
from chronicle_ryu.cli.times import format_moment
from chronicle_ryu.controller.http.client import ApiClient, Document


@click.command("history")
@click.option(
    "-n",
    "--limit",
    type=click.IntRange(1, 10_000),
    default=20,
    show_default=True,
    metavar="N",
    help="How many to show.",
)
@json_option
@api_option
def command(limit: int, as_json: bool, api: str) -> None:
    """List the newest reroutes, with how far from plan their flips ran.

    The time is that of the first flip, or else the one that was asked for, or that of the request.
    """
    history = ApiClient(api).history(limit)
    if as_json:
        print_json(history)
    elif not history["reroutes"]:
        click.echo("There has been no reroute yet. `chronicle apply FILE` asks for one.")
    else:
        heading = "id", "time", "state", "changed", "makespan", "flip error", "name"
        print_table(heading, map(_row, history["reroutes"]))


def _row(reroute: Document) -> tuple[str, ...]:
    time = reroute["start_ns"] or reroute["at_ns"] or reroute["submitted_ns"]
    scheme = "" if reroute["scheme"] == "timed" else f" ({reroute['scheme']})"
    stages = f" ({reroute['stage_count']} stages)" if "stage_count" in reroute else ""
    return (
        str(reroute["id"]),
        format_moment(time, zone=False),
        reroute["state"],
        str(reroute["changed"]),
        maybe_duration(reroute["makespan_ns"]),
        maybe_duration(reroute["flip_error_ns"]),
        reroute["name"] + scheme + stages,
    )
