"""`chronicle proxy`: scheduled bundles in front of switches that have none."""

import asyncio
import contextlib
import logging
import os
import signal
import sys
import time
from collections.abc import Coroutine
from importlib import resources

import click

from chronicle_ryu.cli.output.printing import print_json
from chronicle_ryu.lab.system.sandbox import program
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.proxy.bridges.follower import Follower, name_the_bridge
from chronicle_ryu.proxy.clock import tai
from chronicle_ryu.proxy.server import run_proxy
from chronicle_ryu.proxy.tls import load_credentials


def _print_mininet_class(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        source = resources.files("chronicle_ryu.proxy.bridges") / "chronicle_mininet.py"
        path = os.path.abspath(program("chronicle"))
        text = source.read_text("utf-8").replace('CHRONICLE = "chronicle"', f"CHRONICLE = {path!r}")
        click.echo(text, nl=False)
        context.exit()


@click.command("proxy")
@click.option(
    "--all-bridges",
    is_flag=True,
    help="Serve every bridge of this machine's Open vSwitch, as they come and go.",
)
@click.option(
    "--bridge",
    "bridges",
    multiple=True,
    metavar="NAME",
    help="Serve only this bridge, whenever it exists. May be repeated.",
)
@click.option("--switch", metavar="ADDRESS", help="Serve one switch: unix:PATH or tcp:HOST:PORT.")
@click.option(
    "--controller",
    metavar="ADDRESS",
    help="The controller: tcp:HOST:PORT or ssl:HOST:PORT. For a bridge, by default its own.",
)
@click.option("-p", "--private-key", metavar="FILE", help="For ssl: the switch's private key.")
@click.option("-c", "--certificate", metavar="FILE", help="For ssl: the switch's certificate.")
@click.option(
    "-C",
    "--ca-cert",
    metavar="FILE",
    help="For ssl: the CA that signed the controller's certificate.",
)
@click.option(
    "--controller-name",
    metavar="NAME",
    help="For ssl: a host name or IP address that the controller's certificate must bear.",
)
@click.option(
    "--tai", "use_tai", is_flag=True, help="Keep time in TAI, as OpenFlow specifies, not in UTC."
)
@click.option("--quiet", is_flag=True, help="Log only warnings, as with a COMMAND.")
@click.option(
    "--print-mininet-class",
    is_flag=True,
    expose_value=False,
    callback=_print_mininet_class,
    help="Print a Python file with a Mininet switch class that runs the proxies, and exit.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the two ends as JSON at the start.")
@click.argument("companion", nargs=-1, metavar="[-- COMMAND...]")
def command(
    switch: str | None,
    all_bridges: bool,
    bridges: tuple[str, ...],
    controller: str | None,
    private_key: str | None,
    certificate: str | None,
    ca_cert: str | None,
    controller_name: str | None,
    use_tai: bool,
    quiet: bool,
    as_json: bool,
    companion: tuple[str, ...],
) -> None:
    """Give scheduled bundles to a switch that has none.

    Run it on the switches' own machine. A proxy dials both ends, and dials again whenever one
    hangs up. With --all-bridges or --bridge, it takes the place of each bridge's own connection to
    the controller, until it is stopped.

    With a COMMAND, such as a Mininet script, it runs that, and stops when that ends.
    """
    if [switch is not None, all_bridges, bool(bridges)].count(True) != 1:
        raise click.UsageError("Give one of --all-bridges, --bridge and --switch.")
    if switch is not None and controller is None:
        raise click.UsageError("Missing option '--controller', which --switch needs.")
    credentials = None
    if private_key and certificate and ca_cert:
        credentials = load_credentials(private_key, certificate, ca_cert, controller_name)
    elif {private_key, certificate, ca_cert, controller_name} != {None}:
        files = {"--private-key": private_key, "--certificate": certificate, "--ca-cert": ca_cert}
        missing = " and ".join(option for option, path in files.items() if not path)
        raise InputError(f"cannot set up TLS: give {missing} too.")
    if as_json:
        served = {"switch": switch} if switch is not None else {"bridges": list(bridges) or "all"}
        print_json({**served, "controller": controller})
    handler = logging.StreamHandler()
    handler.addFilter(name_the_bridge)
    level = logging.WARNING if quiet or companion else logging.INFO
    logging.basicConfig(level=level, format="%(asctime)s %(bridge)s%(message)s", handlers=[handler])
    clock = tai if use_tai else time.time_ns
    if switch is not None and controller is not None:
        proxies = run_proxy(switch, controller, clock, credentials)
    else:
        proxies = Follower(bridges, controller, clock, credentials).run()
    if status := asyncio.run(_run(proxies, companion)):
        sys.exit(status)


async def _run(proxies: Coroutine[None, None, None], companion: tuple[str, ...]) -> int:
    """Until a signal, or the end of the companion. Returns the exit status."""
    loop, task = asyncio.get_running_loop(), asyncio.create_task(proxies)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            loop.add_signal_handler(number, task.cancel)
    if not companion:
        with contextlib.suppress(asyncio.CancelledError):
            await task
        return 0
    loop.add_signal_handler(signal.SIGINT, lambda: None)  # Ctrl-C reaches the companion itself.
    process = None
    try:
        try:
            process = await asyncio.create_subprocess_exec(*companion)
        except OSError as error:
            raise InputError(f"cannot run {companion[0]}: {error.strerror}.") from None
        ending = asyncio.create_task(process.wait())
        await asyncio.wait([task, ending], return_when=asyncio.FIRST_COMPLETED)
    finally:
        task.cancel()
        if process and process.returncode is None:
            process.terminate()
            await process.wait()
        with contextlib.suppress(asyncio.CancelledError):
            await task
    status = await ending
    return status if status >= 0 else 128 - status
