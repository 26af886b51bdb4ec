"""`chronicle hosts`: the declared and the learnt hosts."""

import click

from chronicle_ryu.cli.options import api_option, json_option
from chronicle_ryu.cli.output.printing import print_json, print_table
from chronicle_ryu.controller.http.client import ApiClient, Document
from chronicle_ryu.model.network import LOCAL_PORT


@click.command("hosts")
@json_option
@api_option
def command(as_json: bool, api: str) -> None:
    """Show where each host is, and its addresses."""
    document = ApiClient(api).hosts()
    if as_json:
        print_json(document)
    elif document["hosts"]:
        print_table(("host", "at", "ip", "mac", "known as", "state"), map(_row, document["hosts"]))
    elif document["connect"] == "all":
        click.echo("No host has sent a packet yet.")
    else:
        click.echo("There are no hosts. Declare them, or set `connect: all` to have them learnt.")


def _row(host: Document) -> tuple[str, ...]:
    return (
        host["name"],
        f"{host['switch']}:{'LOCAL' if host['port'] == LOCAL_PORT else host['port']}",
        host["ip"] or "-",
        host["mac"] or "-",
        "learnt" if host["learnt"] else "declared",
        host["state"],
    )
