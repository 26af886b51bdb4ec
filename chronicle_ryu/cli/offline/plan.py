"""`chronicle plan`: plan a reroute offline."""

import gc
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import click

from chronicle_ryu.cli.options import allow_overload_option, json_option, timing_error_option
from chronicle_ryu.cli.output.printing import print_json, print_schedule
from chronicle_ryu.cli.output.progress import progress
from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning.planner import ALGORITHMS, plan
from chronicle_ryu.report import picture_of, plan_page

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # planning makes many, and hardly any cycles


@click.command("plan")
@click.argument("file")
@json_option
@click.option(
    "--html",
    metavar="OUT",
    help="Also write a page that shows the plan, or why there is none. It needs no network.",
)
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
@click.option(
    "--work",
    type=click.IntRange(1, 10**9),
    metavar="N",
    help="Search for N units of work, about a millisecond each, in place of --time-limit. "
    "The plan is then the same on any machine.",
)
@click.option(
    "--detours",
    is_flag=True,
    help="If no plan of one stage is found, let flows wait on temporary paths.",
)
@allow_overload_option
def command(
    file: str,
    as_json: bool,
    html: str | None,
    algorithm: str,
    time_limit: float,
    timing_error: int,
    seed: int,
    work: int | None,
    detours: bool,
    allow_overload: bool,
) -> None:
    """Plan when each switch must flip each flow in FILE."""
    if not 0 < time_limit < math.inf:  # which refuses "nan" too
        raise click.BadParameter("it must be a number above 0.", param_hint="--time-limit")
    scenario = replace(load_scenario(file), timing=Timing(timing_error))
    if html is not None:
        _check_writable(html, file)
    gc.freeze()  # on a large scenario, collections that scan it would stall the search
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with progress(time_limit if work is None else None) as watch:
        made = plan(
            scenario,
            algorithm,
            time_limit,
            seed=seed,
            allow_overload=allow_overload,
            detours=detours,
            work=work,
            watch=watch,
        )
    gc.freeze()  # and Python would scan all that the search has made, once more, to exit
    (print_json if as_json else print_schedule)(made.to_json())
    if html is not None:
        page = plan_page(picture_of(scenario, made), Path(file).name)
        with _writing(html):
            Path(html).write_text(page, encoding="utf-8")
        click.echo(f"Wrote {click.format_filename(html)}. Open it in a browser.", err=True)
    sys.exit(0 if made.safe else 1)


def _check_writable(out: str, file: str) -> None:
    """Find out before the search, and leave `out` as it is."""
    with _writing(out):
        existed = os.path.lexists(out)
        with open(out, "a"):
            pass
        if not existed:
            os.remove(out)
        elif os.path.exists(file) and os.path.samefile(out, file):
            raise InputError(f"--html would overwrite {file}, the scenario. Name another file.")


@contextmanager
def _writing(out: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f'--html: cannot write "{out}": {error.strerror}. Name a file that you can write.'
        ) from None
