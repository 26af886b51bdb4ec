"""`chronicle cancel`: stop a reroute that has not flipped."""

import sys

import click

from chronicle_ryu.cli.options import api_option, json_option, reroute_argument
from chronicle_ryu.cli.output.printing import print_json
from chronicle_ryu.cli.output.records import print_outcome
from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.units import format_list


@click.command("cancel")
@reroute_argument
@json_option
@api_option
def command(number: int | None, as_json: bool, api: str) -> None:
    """Stop reroute ID before its first flip, so that traffic never notices.

    One with detours can be stopped until its last stage flips, and takes every flow back.

    ID may be left out when only one reroute is unfinished.
    """
    client = ApiClient(api)
    if number is None:
        unfinished = [each["id"] for each in client.history()["reroutes"] if not each["finished"]]
        if not unfinished:
            raise ChronicleError("No reroute is waiting or running.")
        if len(unfinished) > 1:
            raise InputError(f"Reroutes {format_list(unfinished[::-1])} are unfinished. Name one.")
        [number] = unfinished
    client.cancel(number)
    reroute = client.wait(number)
    (print_json if as_json else print_outcome)(reroute)
    sys.exit(0 if reroute["state"] == "cancelled" else 1)
