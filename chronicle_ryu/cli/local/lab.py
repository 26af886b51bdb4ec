"""`chronicle lab`: keep a scenario's network up, and use it from another terminal."""

import contextlib
import json
import math
import os
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from chronicle_ryu.cli.options import api_option, json_option
from chronicle_ryu.cli.output.printing import counted, print_json, print_schedule, print_table
from chronicle_ryu.lab import control_socket
from chronicle_ryu.lab.system.sandbox import find_program, program
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.settings import DEFAULT_API

if TYPE_CHECKING:
    from chronicle_ryu.lab.lab import Lab
    from chronicle_ryu.model.scenario import Scenario

_POLL = 0.2

_listen_option = click.option(
    "--api",
    envvar="CHRONICLE_API",
    show_envvar=True,
    metavar="HOST:PORT",
    help=f"Where the controller listens. The default is the file's setting, else {DEFAULT_API} "
    "or, if that is taken, a free port.",
)


class _UpByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, *ctx.help_option_names):
            args = ["up", *args]
        return super().parse_args(ctx, args)


@click.group("lab", cls=_UpByDefault, subcommand_metavar="FILE | COMMAND [ARGS]...")
def command() -> None:
    """Keep a scenario's network up, to try reroutes on.

    \b
    chronicle lab configs/ring.yaml        (short for `lab up`), then elsewhere:
    chronicle lab exec client -- ping -c3 10.0.0.2
    chronicle lab traffic -- chronicle apply configs/ring.yaml
    """


@command.command("up")
@click.argument("file")
@click.option(
    "--switch",
    default="auto",
    metavar="KIND",
    help="As for `chronicle demo`. The default is Open vSwitch where it can run, else builtin.",
)
@click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Tell the controller only what this configuration says, and nothing of FILE.",
)
@_listen_option
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON when the lab is up.")
def up(file: str, switch: str, config: Path | None, api: str | None, as_json: bool) -> None:
    """Build the network in FILE, and keep it up until Ctrl-C."""
    from chronicle_ryu.cli.local import lab_guide
    from chronicle_ryu.config import dump_scenario, load_configuration, load_scenario
    from chronicle_ryu.lab.kinds import KINDS, choose
    from chronicle_ryu.lab.lab import Lab
    from chronicle_ryu.lab.scaling import scaled_down
    from chronicle_ryu.lab.system.sweeper import swept

    scenario = load_scenario(file)
    if scaled := None if config else scaled_down(scenario):
        scenario = scaled.scenario
    kind, why = choose(switch)
    address = _choose_api(api, load_configuration(config) if config else scenario)
    lab = Lab(scenario, kind, api=address, configuration=config)
    if not as_json:
        title = "a mix of switches" if kind == "mixed" else KINDS[kind].title
        click.echo(f"Using {title}, because {why}.")
        click.echo("Starting the switches and the controller, which measures the links...")
    with (
        _until_signalled(),
        lab,
        swept(lab.namespaces.values()),
        contextlib.closing(control_socket.ControlServer(lab)),
    ):
        scale = {}
        if scaled:
            # The file itself would restate its demands at their full size.
            file = str(lab.sandbox.directory / f"scaled-{Path(file).name}")
            Path(file).write_text(dump_scenario(scenario))
            scale = {"scaled": {"file": file, "slower": scaled.slower, "longer": scaled.longer}}
        if as_json:
            click.echo(json.dumps(lab_guide.describe(lab) | scale))
        else:
            if scaled:
                click.echo(
                    f"To fit this machine, rates are divided by {scaled.slower:,} and delays "
                    f"multiplied by {scaled.longer:,}. The scaled scenario is {file}."
                )
            lab_guide.print_network(lab)
            lab_guide.print_commands(lab, file)
        while True:
            time.sleep(_POLL)
            lab.sandbox.check()
    if not as_json:
        click.echo("\nThe lab is down.")


@command.command("reload")
@json_option
@api_option
def reload(as_json: bool, api: str) -> None:
    """Send the lab's controller SIGHUP, and wait until it is ready again."""
    answer = control_socket.reload(api)
    if as_json:
        print_json(answer)
    else:
        click.echo(f"The controller has reloaded {answer['configuration']}, and is ready.")


@command.command("exec")
@click.argument("host")
@click.argument("argv", nargs=-1, metavar="[-- COMMAND...]")
@api_option
def execute(host: str, argv: tuple[str, ...], api: str) -> None:
    """Run a command, or else a shell, on a host.

    The host has a network of its own, and this machine's files. The exit status is the command's.
    """
    namespace = control_socket.host_namespace(api, host)
    if not os.access(namespace, os.R_OK):
        raise ChronicleError(f"Entering {host} needs root. Run this command with sudo.")
    name, *arguments = argv or (os.environ.get("SHELL") or "sh",)
    nsenter = program("nsenter")
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and exec would pass that on
    os.execv(nsenter, [nsenter, f"--net={namespace}", _find(name), *arguments])


@command.command("traffic")
@click.argument("argv", nargs=-1, metavar="[-- COMMAND...]")
@click.option("--seconds", type=float, help="Send for this long. With a command, at least so long.")
@click.option("--flow", "flows", multiple=True, metavar="NAME", help="Send only this; repeatable.")
@json_option
@api_option
def traffic(
    argv: tuple[str, ...], seconds: float | None, flows: tuple[str, ...], as_json: bool, api: str
) -> None:
    """Send each flow at its demand, and count what is lost.

    Sends for --seconds, or while COMMAND runs, or else until Ctrl-C. Exits with 1 if a packet is
    lost or the command fails.
    """
    if seconds is not None and not seconds > 0:
        raise click.BadParameter("it must be above 0.", param_hint="--seconds")
    run = [_find(argv[0]), *argv[1:]] if argv else None
    status = None
    with control_socket.traffic(api, flows) as report, _until_signalled():
        by_default = 0 if run else math.inf  # until the command ends, or else until Ctrl-C
        end = time.monotonic() + (seconds or by_default)
        if run:
            env = {**os.environ, "CHRONICLE_API": api}
            status = 1  # if it is interrupted
            status = _run(run, env, as_json)
        elif not as_json:
            click.echo(f"Sending for {seconds:g} s..." if seconds else "Sending until Ctrl-C...")
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _POLL))
    if as_json:
        print_json({**report, "command_status": status})
    else:
        _print_loss(report)
    if status:
        raise ChronicleError(f"`{shlex.join(argv)}` ended with status {status}.")
    sys.exit(1 if report["lost"] else 0)


@command.command("mininet")
@click.argument("file")
@click.option(
    "--switch",
    type=click.Choice(["ovs", "ovs-plain", "ovs-of13"]),
    default="ovs",
    show_default=True,
    help="ovs puts `chronicle proxy` beside each bridge; the others dial the controller.",
)
@click.option("--userspace", is_flag=True, help="Do without Open vSwitch's kernel module.")
@click.option("--reroute", is_flag=True, help="Reroute under traffic, print the loss and exit.")
@_listen_option
@json_option
def mininet(
    file: str, switch: str, userspace: bool, reroute: bool, api: str | None, as_json: bool
) -> None:
    """Build the network in FILE with Mininet, and open Mininet's prompt."""
    from chronicle_ryu.cli.local import lab_guide
    from chronicle_ryu.config import load_scenario
    from chronicle_ryu.lab.mininet.lab import MininetLab

    if as_json and not reroute:
        raise click.UsageError("--json goes with --reroute.")
    scenario = load_scenario(file)
    address = api if reroute else _choose_api(api, scenario)
    lab = MininetLab(scenario, switch, address, userspace=userspace)
    click.echo("Starting Mininet and the controller, which measures the links...", err=True)
    with _until_signalled(), lab:
        lab_guide.print_mininet_notices(lab)
        if reroute:
            _reroute_under_traffic(lab, as_json)
            return
        lab_guide.print_network(lab)
        lab_guide.print_mininet_commands(lab, file)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is now for the prompt
        with contextlib.closing(control_socket.ControlServer(lab, lab.prompt_namespace)):
            prompt = lab.open_prompt()
            while prompt.poll() is None:
                time.sleep(_POLL)
                lab.sandbox.check()
        sys.exit(1 if prompt.returncode else 0)
    if reroute:
        raise click.Abort


def _reroute_under_traffic(lab: "Lab", as_json: bool) -> None:
    with control_socket.measured(lab, [flow.name for flow in lab.sendable() if flow.new]) as report:
        time.sleep(1)
        reroute = lab.reroute()
        time.sleep(1)
    if as_json:
        print_json({**report, "reroute": reroute, "controller_errors": lab.controller.errors()})
    elif reroute["state"] == "done":
        print_schedule(reroute["plan"])
    if not as_json:
        _print_loss(report)
    if reroute["state"] != "done":
        raise ChronicleError(f"The reroute ended as {reroute['state']}: {reroute['reason']}")
    if report["lost"]:
        sys.exit(1)


def _choose_api(given: str | None, scenario: "Scenario") -> str | None:
    """The address for the lab's API, or None for any free port.

    A free port is taken only if no address was asked for, and the default one is in use.
    """
    from chronicle_ryu.lab.controller import why_not_free

    address = given or scenario.settings.api
    if given or address != DEFAULT_API or not why_not_free(address):
        return address
    click.echo(f"{DEFAULT_API} is taken, so the controller gets another port.", err=True)
    return None


@contextlib.contextmanager
def _until_signalled() -> Iterator[None]:
    """Ctrl-C or SIGTERM ends the block, in good order."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        yield


def _find(name: str) -> str:
    if path := find_program(name):
        return path
    raise InputError(f'There is no program "{name}" on PATH. For a pipeline, use sh -c "...".')


def _run(argv: list[str], env: dict[str, str], as_json: bool) -> int:
    try:
        return subprocess.run(argv, env=env, stdout=sys.stderr if as_json else None).returncode
    except OSError as error:
        raise InputError(f"{argv[0]} cannot be run: {error.strerror}.") from None


def _print_loss(report: dict[str, Any]) -> None:
    click.echo()
    keys = ("sent", "received", "lost")
    print_table(
        ("flow", *keys),
        ((flow["name"], *(str(flow[key]) for key in keys)) for flow in report["flows"]),
    )
    click.echo()
    for drop in report["drops"]:
        packets = counted(drop["packets"], "packet")
        click.echo(f"The queue of {drop['from']} -> {drop['to']} dropped {packets}.")
    lost = f"Lost {report['lost']:,} of {counted(report['sent'], 'packet')}."
    click.secho(lost, fg="red" if report["lost"] else "green", bold=True)
