"""`chronicle show`: one reroute, with each flip's planned and observed time."""

import click

from chronicle_ryu.cli.options import api_option, json_option, reroute_argument
from chronicle_ryu.cli.output.printing import maybe_duration, print_json, print_table
from chronicle_ryu.cli.output.records import print_changes, print_outcome, print_plan, print_stages
from chronicle_ryu.cli.times import format_moment
from chronicle_ryu.controller.http.client import ApiClient, Document
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import format_duration


@click.command("show")
@reroute_argument
@json_option
@api_option
def command(number: int | None, as_json: bool, api: str) -> None:
    """Show reroute ID, or the newest: its changes, and each flip's planned and observed time.

    A flip is observed when the switch's reply comes, less half the control channel's round trip.
    """
    client = ApiClient(api)
    if number is None:
        if not (newest := client.history(1)["reroutes"]):
            raise ChronicleError("There has been no reroute yet.")
        number = newest[0]["id"]
    reroute = client.reroute(number)
    if as_json:
        print_json(reroute)
        return
    moments = {"asked": "submitted_ns", "wanted for": "at_ns", "started": "start_ns"}
    times = (f"{verb} {format_moment(reroute[k])}" for verb, k in moments.items() if reroute[k])
    click.echo(f"{reroute['name']}: {', '.join(times)}.\n")
    if reroute["commits"]:
        print_changes(reroute)
        staged = ("stage",) if print_stages(reroute) else ()
        if staged:
            click.echo()
        rows = (_row(commit, flow) for commit in reroute["commits"] for flow in commit["flows"])
        print_table((*staged, "switch", "flow", "planned", "observed", "error"), rows)
        click.echo()
    else:
        print_plan(reroute)
    print_outcome(reroute)


def _row(commit: Document, flow: str) -> tuple[str, ...]:
    planned, observed = commit["at_ns"], commit["observed_ns"]
    error = None if observed is None else observed - planned
    times = format_duration(planned), maybe_duration(observed), maybe_duration(error, signed=True)
    stage = (str(commit["stage"]),) if "stage" in commit else ()
    return *stage, commit["switch"], flow, *times
