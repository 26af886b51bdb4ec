"""`chronicle plan`: plan a reroute offline."""

import sys

import click

from chronicle_ryu.cli.printing import print_json, print_schedule
from chronicle_ryu.config import load_scenario
from chronicle_ryu.planning.planner import ALGORITHMS, plan


@click.command("plan")
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print the plan as JSON.")
@click.option(
    "--algorithm",
    type=click.Choice(list(ALGORITHMS)),
    default="auto",
    show_default=True,
    help="How to search.",
)
@click.option(
    "--time-limit",
    type=float,
    default=10.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to search.",
)
def command(file: str, as_json: bool, algorithm: str, time_limit: float) -> None:
    """Plan when each switch must flip each flow in FILE."""
    if not time_limit > 0:  # which refuses "nan" too
        raise click.BadParameter("it must be more than 0.", param_hint="--time-limit")
    result = plan(load_scenario(file), algorithm, time_limit)
    (print_json if as_json else print_schedule)(result.to_json())
    sys.exit(0 if result.safe else 1)
