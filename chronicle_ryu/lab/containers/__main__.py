"""The entry point of the containers."""

import asyncio
import os
import sys

import click

from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.lab.containers import nodes
from chronicle_ryu.lab.containers.cables import load_layout
from chronicle_ryu.lab.containers.reroute import prepare, under_traffic
from chronicle_ryu.lab.layout import Layout
from chronicle_ryu.lab.system.sandbox import program
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.settings import DEFAULT_API


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--config", envvar="CHRONICLE_CONFIG", required=True, show_envvar=True)
@click.pass_context
def main(context: click.Context, config: str) -> None:
    """One container's part in the network of a controller's configuration."""
    context.obj = load_layout(config)


@main.command()
@click.argument("name")
@click.pass_obj
def switch(layout: Layout, name: str) -> None:
    """Be the switch NAME."""
    nodes.run_switch(layout, name, ports_only=bool(os.environ.get("OFSOFTSWITCH_IMAGE")))


@main.command()
@click.argument("name")
@click.pass_obj
def host(layout: Layout, name: str) -> None:
    """Be the host NAME."""
    nodes.run_host(layout, name)


@main.command()
@click.pass_obj
def links(layout: Layout) -> None:
    """Carry the frames between the switches."""
    asyncio.run(nodes.run_links(layout))


@main.command()
@click.argument("file", default="configs/paper-reroute.yaml", type=click.Path(exists=True))
@click.option("--scheme", type=click.Choice(["timed", "at-once"]), default="timed")
@click.pass_obj
def reroute(layout: Layout, file: str, scheme: str) -> None:
    """Apply the reroute in FILE under traffic, from the configured paths, and print the loss.

    Exits with 1 if the reroute fails, or if a timed one loses a packet.
    """

    async def apply() -> int:
        argv = (program("chronicle"), "apply", "--scheme", scheme, "--", file)
        return await (await asyncio.create_subprocess_exec(*argv)).wait()

    prepare(ApiClient(DEFAULT_API), layout)
    status, counts = asyncio.run(under_traffic(layout, nodes.HOSTS, apply))
    click.echo()
    for name, count in counts.items():
        click.echo(f"{name}: {count.sent} sent, {count.received} received, {count.lost} lost")
    lost = sum(count.lost for count in counts.values())
    if status == 0:
        sent = sum(count.sent for count in counts.values())
        click.echo(f"The {scheme} reroute lost {lost} of {sent} packets.")
    sys.exit(status or int(scheme == "timed" and lost > 0))


if __name__ == "__main__":
    try:
        main()
    except ChronicleError as error:
        click.echo(error, err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
