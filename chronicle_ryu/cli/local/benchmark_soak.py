"""`chronicle benchmark soak`: look for growth over many reroutes."""

import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from chronicle_ryu.cli.output.printing import console, counted, print_json

if TYPE_CHECKING:
    from chronicle_ryu.evaluation.soak import Soak


@click.command(context_settings={"show_default": True})
@click.option(
    "--reroutes", type=click.IntRange(2, 100_000), default=200, help="How many to measure over."
)
@click.option(
    "--warm-up", type=click.IntRange(2, 100_000), default=20, help="How many to run before that."
)
@click.option("--json", "as_json", is_flag=True, help="Print the counts as JSON.")
def soak(reroutes: int, warm_up: int, as_json: bool) -> None:
    """Count rules, bundles, sockets and memory before and after many reroutes on Open vSwitch.

    The exit status is 1 if any has grown, or a packet is lost.
    """
    from chronicle_ryu.evaluation.soak import measure

    click.echo(f"{counted(warm_up + reroutes, 'reroute')}...", err=True)
    result = measure(reroutes, warm_up)
    if as_json:
        gauges = [asdict(gauge) | {"grew": gauge.grew} for gauge in result.gauges]
        print_json({"met": result.met, "sent": result.sent, "lost": result.lost, "gauges": gauges})
    else:
        _print(result)
    sys.exit(0 if result.met else 1)


def _print(result: "Soak") -> None:
    from rich.table import Table

    table = Table("holder", "of", box=None, pad_edge=False)
    for heading in "before", "after", "result":
        table.add_column(heading, justify="right")
    for gauge in result.gauges:
        amounts = (
            f"{amount / 10**6:.2f} MB" if gauge.what == "memory" else str(amount)
            for amount in (gauge.before, gauge.after)
        )
        table.add_row(gauge.holder, gauge.what, *amounts, "grew" if gauge.grew else "steady")
    console().print(table)
    console().print(f"\n{result.lost} of {counted(result.sent, 'packet')} lost.")
