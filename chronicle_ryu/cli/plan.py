"""`chronicle plan`: plan a reroute offline."""

import gc
import math
import sys
from dataclasses import replace

import click

from chronicle_ryu.cli.options import allow_overload_option, json_option, timing_error_option
from chronicle_ryu.cli.printing import print_json, print_schedule
from chronicle_ryu.cli.progress import progress
from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning.planner import ALGORITHMS, plan


@click.command("plan")
@click.argument("file")
@json_option
@click.option(
    "--algorithm",
    type=click.Choice(list(ALGORITHMS)),
    default="auto",
    show_default=True,
    help="auto searches and proves; paper is the paper's heuristic; exact is the solver alone.",
)
@click.option(
    "--time-limit",
    type=float,
    default=10.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to search, unless a proof comes first.",
)
@timing_error_option
@click.option(
    "--seed", type=click.IntRange(0, 2**31 - 1), default=0, metavar="N", help="Seeds the search."
)
@allow_overload_option
def command(
    file: str,
    as_json: bool,
    algorithm: str,
    time_limit: float,
    timing_error: int,
    seed: int,
    allow_overload: bool,
) -> None:
    """Plan when each switch must flip each flow in FILE."""
    if not 0 < time_limit < math.inf:  # which refuses "nan" too
        raise click.BadParameter("it must be a number above 0.", param_hint="--time-limit")
    scenario = replace(load_scenario(file), timing=Timing(timing_error))
    gc.freeze()  # on a large scenario, collections that scan it would stall the search
    with progress(time_limit) as watch:
        made = plan(
            scenario, algorithm, time_limit, seed=seed, allow_overload=allow_overload, watch=watch
        )
    (print_json if as_json else print_schedule)(made.to_json())
    sys.exit(0 if made.safe else 1)
