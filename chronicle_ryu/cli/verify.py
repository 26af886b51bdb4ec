"""`chronicle verify`: judge a plan from anywhere."""

import sys

import click

from chronicle_ryu.cli.printing import counted, print_json
from chronicle_ryu.config import load_scenario, load_updates
from chronicle_ryu.planning.verifier import verify

_MOST_FAULTS = 40


@click.command("verify")
@click.argument("file")
@click.argument("plan", metavar="PLAN.json")
@click.option("--json", "as_json", is_flag=True, help="Print the verdict as JSON.")
def command(file: str, plan: str, as_json: bool) -> None:
    """Check that a plan moves the flows in FILE safely."""
    verdict = verify(load_scenario(file), load_updates(plan))
    if as_json:
        print_json(verdict.to_json())
    elif verdict.safe:
        click.echo("Safe: no link is overloaded, and no packet loops or misses a rule.")
    else:
        click.echo(f"Unsafe: {counted(len(verdict.faults), 'fault')}.")
        for fault in verdict.faults[:_MOST_FAULTS]:
            click.echo(f"  {fault}")
        if len(verdict.faults) > _MOST_FAULTS:
            click.echo(f"These are the first {_MOST_FAULTS}. --json lists them all.")
    sys.exit(0 if verdict.safe else 1)
