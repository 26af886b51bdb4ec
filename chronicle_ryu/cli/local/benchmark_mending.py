"""`chronicle benchmark mending`: how quickly harm is mended, and what watching for it costs."""

import sys

import click

from chronicle_ryu.cli.options import json_option
from chronicle_ryu.cli.output.printing import print_json, print_table


@click.command(context_settings={"show_default": True})
@click.option("--only", type=click.Choice(["outages", "audit"]), help="Run one part.")
@click.option("--runs", type=click.IntRange(1, 100), default=3, help="Of each kind of harm.")
@click.option("--flows", type=click.IntRange(1, 50_000), default=2500, help="For the audit.")
@json_option
def mending(only: str | None, runs: int, flows: int, as_json: bool) -> None:
    """Delete and change rules under traffic, and time the audit of the tables.

    The outages need Open vSwitch. The exit status is 1 if a target is missed.
    """
    from chronicle_ryu.evaluation.mending import audit_cost, outages

    checks = []
    if only != "audit":
        for check in outages.checks(runs):
            click.echo(f"{check.case}: {check.measured}", err=True)
            checks.append(check)
    if only != "outages":
        checks.append(audit_cost.check(flows))
    met = all(check.met for check in checks)
    if as_json:
        print_json({"met": met, "checks": [check.to_json() for check in checks]})
    else:
        rows = ((c.case, c.target, c.measured, "met" if c.met else "missed") for c in checks)
        print_table(("case", "target", "measured", "result"), rows)
    sys.exit(0 if met else 1)
