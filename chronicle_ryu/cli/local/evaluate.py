"""`chronicle evaluate`: rerun the paper's comparison with untimed updates."""

import importlib.util
import time
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from chronicle_ryu.cli.options import json_option
from chronicle_ryu.cli.output.printing import console, print_json, print_table
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.units import MILLISECOND, format_duration, format_list

if TYPE_CHECKING:
    from chronicle_ryu.evaluation.simulation.results import Results
    from chronicle_ryu.evaluation.simulation.studies import Design

_EXTRAS = ("matplotlib", "topohub")


@click.command("evaluate")
@click.option("--quick", is_flag=True, help="A small run: under a minute.")
@click.option(
    "--testbed", is_flag=True, help="Measure live on Open vSwitch instead. This needs root."
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="A new or empty folder for the results. The default is evaluation-N, made here.",
)
@click.option("--resume", is_flag=True, help="Go on with the interrupted run in --out.")
@json_option
def command(quick: bool, testbed: bool, out: Path | None, resume: bool, as_json: bool) -> None:
    """Compare timed and untimed reroutes on the same switches, as in the paper's section V.

    Writes JSON, CSV and plots. The simulations take about 20 minutes, and the testbed 18.
    """
    if resume and (testbed or not out):
        raise click.UsageError("--resume needs --out, the folder of a run of the simulations.")
    if missing := [name for name in _EXTRAS if not importlib.util.find_spec(name)]:
        raise ChronicleError(
            f"The evaluation needs {format_list(missing)}. Run: pip install {' '.join(missing)}"
        )
    folder = out or next(p for n in count(1) if not (p := Path(f"evaluation-{n}")).exists())
    try:
        if testbed:
            _measure(folder, quick, as_json)
        else:
            _simulate(folder, quick, resume, as_json)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}. Check --out.") from None
    if not as_json:
        click.echo(f"\nThe tables and plots are in {folder}.")


def _measure(folder: Path, quick: bool, as_json: bool) -> None:
    from chronicle_ryu.evaluation.testbed import results
    from chronicle_ryu.lab.kinds import choose

    choose("ovs")  # which says what is missing, before a folder is made
    design = results.QUICK if quick else results.FULL
    summary = results.run(design, folder, lambda what: click.echo(f"{what}...", err=True))
    if as_json:
        print_json({"folder": str(folder), **summary})
        return

    def cell(spread: dict[str, Any], word: str, unit: int = MILLISECOND) -> str:
        digits = 1 if unit > 1 else 0
        return "-" if spread[word] is None else f"{spread[word] / unit:,.{digits}f}"

    print_table(
        ("setting", "flows", "scheme", "first flip to last ms", "request to last ms", "most lost"),
        (
            (
                *(str(row[key]) for key in ("setting", "flows", "scheme")),
                cell(row["first_to_last_ns"], "median"),
                cell(row["request_to_last_ns"], "median"),
                cell(row["lost"], "most", 1),
            )
            for row in summary["updates"]
        ),
    )
    click.echo()
    print_table(
        ("setting", "scheme", "TCP completion ms", "increase ms"),
        (
            (
                row["setting"],
                row["scheme"],
                *(cell(row[k], "mean") for k in ("completion_ns", "increase_ns")),
            )
            for row in summary["transfers"]
        ),
    )


def _simulate(folder: Path, quick: bool, resume: bool, as_json: bool) -> None:
    from chronicle_ryu.evaluation.simulation import plots, studies
    from chronicle_ryu.evaluation.simulation.results import Results
    from chronicle_ryu.evaluation.simulation.summary import summarise

    design = studies.QUICK if quick else studies.FULL
    results = Results(folder, design, resume=resume)
    complete = _run(design, results)
    document = results.write_tables(summarise(results.rows))
    if not complete:
        again = f"chronicle evaluate{' --quick' if quick else ''} --out {folder} --resume"
        raise ChronicleError(f"Interrupted. Every finished trial is kept. To go on: {again}")
    plots.draw(design, results.rows, folder)
    if as_json:
        print_json({"folder": str(folder), **document})
    else:
        _print_headline(design, document["points"])
    if starved := sum(row.get("starved", False) for row in results.rows):
        click.echo(f"The machine was busy: {starved} rows come from a starved search.", err=True)


def _run(design: "Design", results: "Results") -> bool:
    """Run the trials that `results` lacks. Returns False if interrupted.

    They run seed by seed, so that a run that is cut short has every point.
    """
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
