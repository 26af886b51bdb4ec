"""`chronicle rollback`: undo a finished reroute."""

from functools import partial
from typing import Any

import click

from chronicle_ryu.cli.operating.following import reroute_options, run
from chronicle_ryu.cli.options import reroute_argument
from chronicle_ryu.controller.http.client import ApiClient, Document
from chronicle_ryu.model.errors import ChronicleError


@click.command("rollback")
@reroute_argument
@reroute_options
def command(number: int | None, api: str, **options: Any) -> None:
    """Undo reroute ID, by a safe plan of its own.

    Left out, ID is the last reroute that changed a flow, or else the last drain. The rollback is
    refused if one of its flows has moved since, unless it was a drain: that ends, and its flows
    return if they can.
    """
    client = ApiClient(api)
    if number is None:
        changes = [each for each in client.history()["reroutes"] if each["changed"]]
        drains = (n for each in client.status().get("drains", ()) for n in each["reroutes"])
        number = max(changes, key=_start)["id"] if changes else max(drains, default=None)
        if number is None:
            raise ChronicleError("No recent reroute has changed a flow. Name the one to undo.")
    run(client, partial(client.rollback, number), **options)


def _start(reroute: Document) -> int:
    return int(reroute["start_ns"] or 0)
