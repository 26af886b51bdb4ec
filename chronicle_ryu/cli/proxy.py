"""`chronicle proxy`: scheduled bundles in front of a switch that has none."""

import asyncio
import contextlib
import logging
import signal

import click

from chronicle_ryu.proxy.server import run_proxy


@click.command("proxy")
@click.option(
    "--switch", required=True, metavar="ADDRESS", help="The switch: unix:PATH or tcp:HOST:PORT."
)
@click.option(
    "--controller", required=True, metavar="ADDRESS", help="The controller: tcp:HOST:PORT."
)
def command(switch: str, controller: str) -> None:
    """Give scheduled bundles to a switch that has none.

    Run one for each Open vSwitch bridge, on the switch's own machine. It dials both ends, and
    dials again whenever one hangs up.
    """
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    asyncio.run(_run_until_signalled(switch, controller))


async def _run_until_signalled(switch: str, controller: str) -> None:
    proxy = asyncio.create_task(run_proxy(switch, controller))
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, proxy.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await proxy
