"""`chronicle benchmark delays`: how exactly links' delays are measured behind the proxy."""

import sys

import click

from chronicle_ryu.cli.options import json_option
from chronicle_ryu.cli.output.printing import print_json, print_table
from chronicle_ryu.model.units import MILLISECOND

_CHANNELS = (0, 10 * MILLISECOND)


@click.command(context_settings={"show_default": True})
@click.option("--seconds", type=click.IntRange(1, 3600), default=20, help="For each channel.")
@json_option
def delays(seconds: int, as_json: bool) -> None:
    """Compare measured delays with the truth, over control channels of 0 and 10 ms.

    It needs Open vSwitch. The exit status is 1 if a target is missed.
    """
    from chronicle_ryu.evaluation.testbed.delays import measure

    checks = [check for channel in _CHANNELS for check in measure(channel, seconds)]
    met = all(check.met for check in checks)
    if as_json:
        print_json({"met": met, "checks": [check.to_json() for check in checks]})
    else:
        rows = ((c.case, c.target, c.measured, "met" if c.met else "missed") for c in checks)
        print_table(("case", "target", "measured", "result"), rows)
    sys.exit(0 if met else 1)
