"""What the commands that start a reroute share: their options, and following it to its end."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, TypeVar

import click

from chronicle_ryu.cli import options
from chronicle_ryu.cli.output.drains import describe_drain
from chronicle_ryu.cli.output.printing import print_json
from chronicle_ryu.cli.output.records import print_outcome, print_plan, print_stages
from chronicle_ryu.cli.times import format_moment
from chronicle_ryu.controller.http.client import ApiClient, Document
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import format_list

Command = TypeVar("Command", bound=Callable[..., Any])

_EXIT_STATUS = {"done": 0, "planned": 0, "invalid": 2}


def reroute_options(command: Command) -> Command:
    """Give a command --api, and an option for each of the flags that `run` takes."""
    for option in (
        options.api_option,
        options.json_option,
        options.allow_overload_option,
        options.allow_smaller_mtu_option,
        options.detours_option,
        options.no_wait_option,
        options.at_option,
        options.dry_run_option,
    ):
        command = option(command)
    return command


def run(
    client: ApiClient,
    submit: Callable[..., Document],
    *,
    dry_run: bool,
    at: int | None,
    no_wait: bool,
    allow_overload: bool,
    allow_smaller_mtu: bool,
    detours: bool,
    as_json: bool,
    from_file: bool = False,
) -> NoReturn:
    """Submit a reroute, print its plan and its outcome, and exit with the matching status."""
    end = partial(_end, client, as_json=as_json, from_file=from_file)
    # Without the flag, it is for the controller to say.
    submit = partial(submit, allow_overload=allow_overload, detours=detours or None)
    submit = partial(submit, allow_smaller_mtu=allow_smaller_mtu or None)
    if at is not None and not dry_run:
        # A dry run finds a mistake now, and not when the reroute is due. If other reroutes are
        # waiting, they may change the network by then, so its failure is only a warning.
        alone = all(each["finished"] for each in client.history()["reroutes"])
        trial = client.wait(submit(dry_run=True)["id"])
        if trial["state"] != "planned" and alone:
            end(trial, shown=False)
        if trial["state"] != "planned":
            click.echo(f"Warning: as the network is now: {trial['reason']}", err=True)
        elif not as_json:
            click.echo("As the network is now:\n")
            print_plan(trial)

    reroute = submit(dry_run=dry_run, at_ns=at)
    number, shown, stages_shown = reroute["id"], as_json, 0
    if not as_json and (no_wait or (at is not None and not dry_run)):
        when = "its turn" if at is None else format_moment(at)
        click.echo(f"Reroute {number} waits for {when}. `chronicle cancel {number}` stops it.")
        click.echo(nl=not no_wait)
    if no_wait:
        if as_json:
            print_json(reroute)
        sys.exit(0)
    try:
        for summary in client.follow(number):
            if not shown and summary["planning_ns"] is not None and not summary["finished"]:
                print_plan(client.reroute(number))
                shown = True
            if not as_json and summary.get("stage", 0) > stages_shown:
                stages_shown = print_stages(client.reroute(number), after=stages_shown)
        reroute = client.reroute(number)
    except KeyboardInterrupt:
        raise ChronicleError(
            f"\nReroute {number} goes on. `chronicle cancel {number}` stops it before it flips."
        ) from None
    except ChronicleError as error:
        raise ChronicleError(
            f"{error}\nReroute {number} is in the journal, and ends when the controller is back."
        ) from None
    end(reroute, shown=shown)


def _end(
    client: ApiClient, reroute: Document, *, as_json: bool, from_file: bool, shown: bool
) -> NoReturn:
    if reroute["state"] == "invalid":
        # A line number means nothing in a file that the user did not write.
        causes = "" if from_file else "\n".join(each["message"] for each in reroute["problems"])
        click.echo(causes or reroute["reason"], err=True)
    if as_json:
        print_json(reroute)
    elif reroute["state"] != "invalid":
        if not shown:
            print_plan(reroute)
        print_outcome(reroute)
        _print_drains(client, reroute)
    sys.exit(_EXIT_STATUS.get(reroute["state"], 1))


def _print_drains(client: ApiClient, reroute: Document) -> None:
    if reroute["state"] == "done" and reroute.get("undrained"):
        click.echo(f"That ends the drain of {format_list(reroute['undrained'])}.")
    if reroute["state"] in ("done", "failed") and reroute.get("drained"):
        click.echo(
            f"The drain of {format_list(reroute['drained'])} lasts until `chronicle undrain`."
        )
        drains = [each for each in client.status()["drains"] if reroute["id"] in each["reroutes"]]
        click.echo("\n".join(map(describe_drain, drains)))
        if not all(each["safe_to_unplug"] for each in drains):
            click.echo("`chronicle status` says when that changes.")
