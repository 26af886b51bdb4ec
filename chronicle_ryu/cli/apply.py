"""`chronicle apply`: hand a reroute to the running controller, and follow it to its end."""

import click

from chronicle_ryu.cli.following import follow
from chronicle_ryu.cli.options import allow_overload_option, api_option, json_option
from chronicle_ryu.config.document import read_file
from chronicle_ryu.controller.client import Client


@click.command("apply")
@click.argument("file")
@json_option
@click.option(
    "--scheme",
    type=click.Choice(["timed", "at-once"]),
    default="timed",
    show_default=True,
    help="at-once flips everything together, safe or not; it is for comparison.",
)
@allow_overload_option
@api_option
def command(file: str, as_json: bool, scheme: str, allow_overload: bool, api: str) -> None:
    """Move the flows in FILE to their new paths, on the live network."""
    client = Client(api)
    follow(
        client, client.submit(read_file(file), file, scheme, allow_overload=allow_overload), as_json
    )
