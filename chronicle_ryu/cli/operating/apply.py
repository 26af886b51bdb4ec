"""`chronicle apply`: hand a reroute to the running controller, and follow it to its end."""

from functools import partial
from typing import Any

import click

from chronicle_ryu.cli.operating.drain import hold_option
from chronicle_ryu.cli.operating.following import reroute_options, run
from chronicle_ryu.config.syntax.document import read_file
from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.controller.store.record import Scheme


@click.command("apply")
@click.argument("file")
@hold_option
@reroute_options
@click.option(
    "--scheme",
    type=click.Choice([scheme.value for scheme in Scheme]),
    default="timed",
    show_default=True,
    help="Only timed is verified to be safe. The others are for comparison.",
)
def command(file: str, scheme: str, hold: bool, api: str, **options: Any) -> None:
    """Move the flows in FILE to their new paths, on the live network.

    It shows the changes and the schedule, and follows the reroute to its end. Ctrl-C stops only
    the following.
    """
    client = ApiClient(api)
    submit = partial(client.submit, read_file(file), file, scheme, hold=None if hold else False)
    run(client, submit, from_file=True, **options)
