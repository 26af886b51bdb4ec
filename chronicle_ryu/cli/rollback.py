"""`chronicle rollback`: undo a finished reroute."""

import click

from chronicle_ryu.cli.following import follow
from chronicle_ryu.cli.options import (
    allow_overload_option,
    api_option,
    json_option,
    reroute_argument,
)
from chronicle_ryu.controller.client import Client
from chronicle_ryu.model.errors import ChronicleError


@click.command("rollback")
@reroute_argument
@json_option
@allow_overload_option
@api_option
def command(number: int | None, as_json: bool, allow_overload: bool, api: str) -> None:
    """Undo reroute ID, by a safe plan of its own.

    Left out, ID is the last reroute that changed a flow. The rollback is refused if one of its
    flows has moved since.
    """
    client = Client(api)
    if number is None:
        changes = [each["id"] for each in client.history()["reroutes"] if each["changed"]]
        if not changes:
            raise ChronicleError("No recent reroute has changed a flow. Name the one to undo.")
        number = changes[0]
    follow(client, client.rollback(number, allow_overload=allow_overload), as_json)
