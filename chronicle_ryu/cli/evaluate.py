"""`chronicle evaluate`: rerun the paper's comparison with untimed updates."""

import importlib.util
import time
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from chronicle_ryu.cli.options import json_option
from chronicle_ryu.cli.printing import console, print_json, print_table
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.units import MILLISECOND, format_duration, format_list

if TYPE_CHECKING:
    from chronicle_ryu.evaluation.simulation.results import Results
    from chronicle_ryu.evaluation.simulation.studies import Design

_EXTRAS = ("matplotlib", "topohub")


@click.group("evaluate", invoke_without_command=True, subcommand_metavar="")
@click.option("--quick", is_flag=True, help="Small instances and two seeds: under a minute.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="A new or empty folder for the results. The default is evaluation-N, made here.",
)
@click.option("--resume", is_flag=True, help="Go on with the interrupted run in --out.")
@json_option
@click.pass_context
def command(ctx: click.Context, quick: bool, out: Path | None, resume: bool, as_json: bool) -> None:
    """Simulate timed and untimed reroutes on the same switches, as in the paper's section V.

    Writes JSON, CSV and plots. The full run takes about 20 minutes.
    """
    if ctx.invoked_subcommand:
        return
    if resume and not out:
        raise click.UsageError("--resume needs --out, the folder of the run.")
    if missing := [name for name in _EXTRAS if not importlib.util.find_spec(name)]:
        raise ChronicleError(
            f"The evaluation needs {format_list(missing)}. "
            "Run: pip install 'chronicle-ryu[evaluation]'"
        )
    from chronicle_ryu.evaluation.simulation import plots, studies
    from chronicle_ryu.evaluation.simulation.results import Results
    from chronicle_ryu.evaluation.simulation.summary import summarise

    design = studies.QUICK if quick else studies.FULL
    folder = out or next(p for n in count(1) if not (p := Path(f"evaluation-{n}")).exists())
    try:
        results = Results(folder, design, resume=resume)
        complete = _run(design, results)
        document = results.write_tables(summarise(results.rows))
        if not complete:
            again = f"chronicle evaluate{' --quick' * quick} --out {folder} --resume"
            raise ChronicleError(f"Interrupted. Every finished trial is kept. To go on: {again}")
        plots.draw(design, results.rows, folder)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}. Check --out.") from None
    if as_json:
        print_json({"folder": str(folder), **document})
    else:
        _print_headline(design, document["points"])
        click.echo(f"\nThe tables and plots are in {folder}.")
    if starved := sum(row.get("starved", False) for row in results.rows):
        click.echo(f"The machine was busy: {starved} rows come from a starved search.", err=True)


def _run(design: "Design", results: "Results") -> bool:
    """Seed by seed, so that a run that is cut short has every point. False if interrupted."""
    from chronicle_ryu.evaluation.simulation import trial

    trials = [(point, seed) for seed in range(1, design.seeds + 1) for point in design.points()]
    try:
        for number, (point, seed) in enumerate(trials, 1):
            if not results.has(point, seed):
                began = time.monotonic()
                results.add(trial.run(design, point, seed))
                what = f"{point.study} {point.x}, seed {seed}: {time.monotonic() - began:.1f} s"
                click.echo(f"[{number}/{len(trials)}] {what}", err=True)
    except KeyboardInterrupt:
        return False
    return True


def _print_headline(design: "Design", points: Sequence[dict[str, Any]]) -> None:
    def mean(row: dict[str, Any], name: str, unit: int = 1, digits: int = 0) -> str:
        value = row[f"{name}_mean"]
        return "-" if value is None else f"{value / unit:,.{digits}f}"

    most = design.flows[-1]
    console().print(f"{most:,} flows on 100 switches, as the mean of {design.seeds} seeds:\n")
    print_table(
        ("error", "scheme", "plans", "congested flows", "lost MB", "makespan ms", "changed rules"),
        (
            (
                format_duration(row["error_ns"]),
                row["scheme"],
                "" if row["plan_found"] is None else f"{row['plan_found']}/{row['instances']}",
                mean(row, "congested_flows"),
                mean(row, "lost_bytes", 10**6, 1),
                mean(row, "makespan_ns", MILLISECOND),
                mean(row, "changed_rules"),
            )
            for row in points
            if (row["study"], row["x"]) == ("uniform", most)
        ),
    )
