"""`chronicle drain`: move every flow off a switch or a link."""

import json
from functools import partial
from typing import Any

import click

from chronicle_ryu.cli.operating.following import reroute_options, run
from chronicle_ryu.controller.http.client import Client


@click.command("drain")
@click.argument("switch")
@click.argument("neighbour", required=False)
@reroute_options
def command(switch: str, neighbour: str | None, api: str, **options: Any) -> None:
    """Move every flow off SWITCH, or off its link to NEIGHBOUR, in both directions.

    Chronicle chooses the new paths. Write v1:3 for one of several parallel links. Flows that start
    or end at a drained switch stay. `chronicle rollback` brings the others back.
    """
    ends = [switch] if neighbour is None else [switch, neighbour]
    text = json.dumps({"drain": [switch if neighbour is None else {"between": ends}]}).encode()
    client = Client(api)
    run(client, partial(client.submit, text, " ".join(["drain", *ends])), **options)
