"""`chronicle rollback`: undo a finished reroute."""

from functools import partial
from typing import Any

import click

from chronicle_ryu.cli.operating.following import reroute_options, run
from chronicle_ryu.cli.options import reroute_argument
from chronicle_ryu.controller.http.client import Client
from chronicle_ryu.model.errors import ChronicleError


@click.command("rollback")
@reroute_argument
@reroute_options
def command(number: int | None, api: str, **options: Any) -> None:
    """Undo reroute ID, by a safe plan of its own.

    Left out, ID is the last reroute that changed a flow. The rollback is refused if one of its
    flows has moved since.
    """
    client = Client(api)
    if number is None:
        changes = [each for each in client.history()["reroutes"] if each["changed"]]
        if not changes:
            raise ChronicleError("No recent reroute has changed a flow. Name the one to undo.")
        number = max(changes, key=lambda each: each["start_ns"] or 0)["id"]
    run(client, partial(client.rollback, number), **options)
