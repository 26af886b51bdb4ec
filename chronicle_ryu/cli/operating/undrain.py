"""`chronicle undrain`: put a drained switch or link back into use."""

from functools import partial
from typing import Any

import click

from chronicle_ryu.cli.operating.following import reroute_options, run
from chronicle_ryu.controller.http.client import ApiClient


@click.command("undrain")
@click.argument("switch")
@click.argument("neighbour", required=False)
@click.option("--restore", is_flag=True, help="Also bring back the flows that the drain moved.")
@reroute_options
def command(switch: str, neighbour: str | None, restore: bool, api: str, **options: Any) -> None:
    """End the drain of SWITCH, or of its link to NEIGHBOUR, so that paths may take it again.

    No flow moves without --restore. `chronicle status` lists what is drained.
    """
    client = ApiClient(api)
    run(client, partial(client.undrain, switch, neighbour, restore=restore), **options)
