"""`chronicle proxy`: scheduled bundles in front of a switch that has none."""

import asyncio
import contextlib
import logging
import signal
import time
from collections.abc import Callable

import click

from chronicle_ryu.cli.output.printing import print_json
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.proxy.clock import tai
from chronicle_ryu.proxy.server import run_proxy
from chronicle_ryu.proxy.tls import Credentials, load_credentials


@click.command("proxy")
@click.option(
    "--switch", required=True, metavar="ADDRESS", help="The switch: unix:PATH or tcp:HOST:PORT."
)
@click.option(
    "--controller",
    required=True,
    metavar="ADDRESS",
    help="The controller: tcp:HOST:PORT or ssl:HOST:PORT.",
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
@click.option(
    "--json", "as_json", is_flag=True, help="Print the two addresses as JSON at the start."
)
def command(
    switch: str,
    controller: str,
    private_key: str | None,
    certificate: str | None,
    ca_cert: str | None,
    controller_name: str | None,
    use_tai: bool,
    as_json: bool,
) -> None:
    """Give scheduled bundles to a switch that has none.

    Run one for each Open vSwitch bridge, on the switch's own machine. It dials both ends, and
    dials again whenever one hangs up.
    """
    credentials = None
    if private_key and certificate and ca_cert:
        credentials = load_credentials(private_key, certificate, ca_cert, controller_name)
    elif {private_key, certificate, ca_cert, controller_name} != {None}:
        files = {"--private-key": private_key, "--certificate": certificate, "--ca-cert": ca_cert}
        missing = " and ".join(option for option, path in files.items() if not path)
        raise InputError(f"cannot set up TLS: give {missing} too.")
    if as_json:
        print_json({"switch": switch, "controller": controller})
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    clock = tai if use_tai else time.time_ns
    asyncio.run(_run_until_signalled(switch, controller, clock, credentials))


async def _run_until_signalled(
    switch: str, controller: str, clock: Callable[[], int], credentials: Credentials | None
) -> None:
    proxy = asyncio.create_task(run_proxy(switch, controller, clock, credentials))
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, proxy.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await proxy
