"""`chronicle drain`: move every flow off a switch or a link."""

from functools import partial
from typing import Any

import click

from chronicle_ryu.cli.operating.following import reroute_options, run
from chronicle_ryu.controller.http.client import ApiClient

hold_option = click.option(
    "--hold/--no-hold",
    default=True,
    show_default=True,
    help="Let no path take a drained place. With --no-hold one may, if nothing else fits, so the "
    "place is never safe to unplug.",
)


@click.command("drain")
@click.argument("switch")
@click.argument("neighbour", required=False)
@hold_option
@reroute_options
def command(switch: str, neighbour: str | None, hold: bool, api: str, **options: Any) -> None:
    """Move every flow off SWITCH, or off its link to NEIGHBOUR, in both directions.

    Chronicle chooses the new paths. Write v1:3 for one of several parallel links. Flows that start
    or end at a drained switch stay. The drain lasts until `chronicle undrain` or its rollback, and
    `chronicle status` says when the place is safe to unplug.
    """
    client = ApiClient(api)
    run(client, partial(client.drain, switch, neighbour, hold=hold), **options)
