"""`chronicle verify`: judge a plan from anywhere."""

import sys
from dataclasses import replace

import click

from chronicle_ryu.cli.options import json_option, timing_error_option
from chronicle_ryu.cli.output.printing import counted, print_json, print_lines, print_queues
from chronicle_ryu.config import load_for_planning, load_plan
from chronicle_ryu.config.syntax.document import without_collection
from chronicle_ryu.planning.verify.stages import verify_plan
from chronicle_ryu.planning.verify.verifier import Verdict


@click.command("verify")
@click.argument("file")
@click.argument("plan", metavar="PLAN.json")
@json_option
@timing_error_option
def command(file: str, plan: str, as_json: bool, timing_error: int | None) -> None:
    """Check that a plan moves the flows in FILE safely."""
    with without_collection():
        scenario, read = load_plan(plan, load_for_planning(file).overridden(timing_error))
        verdict = verify_plan(scenario, read)
    verdict = replace(verdict, warnings=tuple(dict.fromkeys(scenario.warnings + verdict.warnings)))
    if as_json:
        print_json(verdict.to_json())
    else:
        _print_verdict(verdict)
        click.echo(f"\n{verdict.assumed}")
    sys.exit(0 if verdict.safe else 1)


def _print_verdict(verdict: Verdict) -> None:
    print_lines(f"Warning: {warning.rstrip('.')}." for warning in verdict.warnings)
    if verdict.safe:
        links = "every queue fits its buffer" if verdict.queues else "no link is overloaded"
        if verdict.warnings and not verdict.queues:
            links = "the reroute overloads no link"
        click.echo(f"Safe: {links}, and no packet loops or misses a rule.")
        print_queues([queue.to_json() for queue in verdict.queues])
    else:
        click.echo(f"Unsafe: {counted(len(verdict.faults), 'fault')}.")
        print_lines(f"  {fault}" for fault in verdict.faults)
        print_queues([queue.to_json() for queue in verdict.queues if queue.size <= queue.buffer])
