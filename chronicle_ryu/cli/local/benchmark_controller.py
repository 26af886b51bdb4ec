"""`chronicle benchmark controller`: the live controller on a large network."""

import sys
from dataclasses import asdict

import click

from chronicle_ryu.cli.options import json_option
from chronicle_ryu.cli.output.printing import print_json, print_table


@click.command(context_settings={"show_default": True})
@click.option("--switches", type=click.IntRange(5, 1000), default=100, help="How many.")
@click.option("--flows", type=click.IntRange(1, 50_000), default=2500, help="All of them move.")
@click.option(
    "--time-limit", type=click.FloatRange(0.1, 600), default=10, help="For the plan, in seconds."
)
@json_option
def controller(switches: int, flows: int, time_limit: float, as_json: bool) -> None:
    """Time discovery, staging and the API, with many built-in switches and flows.

    The targets are for the default size. The exit status is 1 if one is missed.
    """
    from chronicle_ryu.evaluation.scale import measure

    result = measure(switches, flows, time_limit)
    megabytes = (result.controller_bytes + result.planner_bytes) / 10**6
    rows = [
        ("discovery and a first delay for every link", result.discovery, 5, "s"),
        ("then installing every flow", result.installation, None, "s"),
        ("planning", result.planning, None, "s"),
        ("from the plan to the commits", result.staging, 2, "s"),
        ("from the plan to the first flip", result.first_flip, None, "s"),
        ("from the request to the first flip", result.request_to_first_flip, 3, "s"),
        ("worst flip error", result.worst_flip * 1000, None, "ms"),
        ("error that the plan allowed", result.allowed_error * 1000, None, "ms"),
        ("flips outside that error", 100 * (1 - result.flips_within), 1, "%"),
        ("deleting and reading back", result.cleaning, None, "s"),
        ("switches timed out", result.disconnections, 0, ""),
        ("slowest reply of the API", result.slowest_reply, 0.2, "s"),
        ("peak memory, with the planner's", megabytes, 500, "MB"),
    ]
    met = all(target is None or value <= target for _, value, target, _ in rows)
    if as_json:
        print_json({"met": met, **asdict(result)})
    else:
        click.echo(f"{switches} switches, {result.links} links, {result.flows:,} moving flows.\n")
        cells = (
            (
                what,
                f"{value:,.{0 if value >= 100 or not unit else 2}f} {unit}",
                "" if target is None else f"{target:g} {unit}",
                "" if target is None else "met" if value <= target else "missed",
            )
            for what, value, target, unit in rows
        )
        print_table(("", "measured", "target", "result"), cells)
    sys.exit(0 if met else 1)
