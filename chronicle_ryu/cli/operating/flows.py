"""`chronicle flows`: each flow's path, and what it sends."""

import click

from chronicle_ryu.cli.options import api_option, json_option
from chronicle_ryu.cli.output.printing import print_json, print_table, print_warning
from chronicle_ryu.cli.output.records import format_path
from chronicle_ryu.controller.http.client import ApiClient, Document
from chronicle_ryu.model.units import format_list, format_rate


@click.command("flows")
@json_option
@api_option
def command(as_json: bool, api: str) -> None:
    """Show each flow's path, and its measured rate beside its declared demand.

    The rate is the mean of the last five seconds, from the counter on the flow's first switch.
    """
    document = ApiClient(api).flows()
    if as_json:
        print_json(document)
        return
    flows = document["flows"]
    if not flows:
        click.echo(
            "There are no flows. Add them to the configuration, or with a reroute.\n"
            "With `connect: all`, each pair of hosts gets one when it talks."
        )
        return
    print_table(("flow", "demand", "rate", "path", "state"), map(_row, flows))
    if over := [flow["name"] for flow in flows if flow["over_demand"]]:
        click.echo()
        print_warning(
            f"more is sent than was declared by {format_list(over)}, so plans count the measured "
            "rate. Raise the demand, or write `demand: measured`"
        )


def _row(flow: Document) -> tuple[str, ...]:
    unstated = "learnt" if flow["learnt"] else "measured"
    return (
        flow["name"],
        format_rate(flow["demand_bps"]) if flow["demand_bps"] else unstated,
        "-" if flow["rate_bps"] is None else format_rate(flow["rate_bps"]),
        format_path(flow["path"]),
        flow["state"],
    )
