"""`chronicle plan`: plan a reroute offline."""

import gc
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from chronicle_ryu.cli.options import allow_overload_option, json_option, timing_error_option
from chronicle_ryu.cli.output.printing import print_json, print_schedule
from chronicle_ryu.cli.output.progress import progress
from chronicle_ryu.config import load_for_planning
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning.planner import ALGORITHMS, plan_offline
from chronicle_ryu.report import is_our_page, picture_of, plan_page

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # planning makes many, and hardly any cycles


@click.command("plan")
@click.argument("file")
@json_option
@click.option(
    "--html",
    metavar="OUT",
    help="Also write a page that shows the plan, or why there is none. It needs no network, and "
    "replaces no file but such a page.",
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
    metavar="SECONDS",
    help="How long to search, unless a proof comes first. The default is the file's time_limit, "
    "or else 10.",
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
    "--detours/--no-detours",
    default=None,
    help="If no plan of one stage is found, let flows wait on temporary paths. The default is the "
    "file's detours.",
)
@allow_overload_option
def command(
    file: str,
    as_json: bool,
    html: str | None,
    algorithm: str,
    time_limit: float | None,
    timing_error: int | None,
    seed: int,
    work: int | None,
    detours: bool | None,
    allow_overload: bool,
) -> None:
    """Plan when each switch must flip each flow in FILE."""
    if time_limit is not None and not 0 < time_limit < math.inf:  # which refuses "nan" too
        raise click.BadParameter("it must be a number above 0.", param_hint="--time-limit")
    scenario = load_for_planning(file).overridden(timing_error, time_limit, detours)
    if html is not None:
        _check_writable(html)
    gc.freeze()  # on a large scenario, collections that scan it would stall the search
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with progress(scenario.settings.time_limit / SECOND if work is None else None) as watch:
        made = plan_offline(
            scenario, algorithm, seed=seed, allow_overload=allow_overload, work=work, watch=watch
        )
    gc.freeze()  # and Python would scan all that the search has made, once more, to exit
    if as_json:
        print_json(made.to_json())
    else:
        print_schedule(made.to_json())
        click.echo(f"\n{made.assumed}")
    if html is not None:
        page = plan_page(picture_of(scenario, made), Path(file).name)
        _check_writable(html)  # a file may have come there during the search
        with _writing(html):
            Path(html).write_text(page, encoding="utf-8")
        click.echo(f"Wrote {click.format_filename(html)}. Open it in a browser.", err=True)
    sys.exit(0 if made.safe else 1)


def _check_writable(out: str) -> None:
    """Refuse an `out` that cannot be written, or that holds anything but a page of ours.

    It is left as it is. A pipe or a terminal holds nothing to lose, and nor does an empty file.
    """
    path = Path(out)
    with _writing(out):
        if path.is_fifo() or path.is_char_device():
            return
        existed = os.path.lexists(out)
        with open(out, "a+b") as file:
            if file.tell() and not is_our_page(file):
                raise InputError(
                    f'--html: "{out}" exists, and is not a page that Chronicle wrote. Name a new '
                    "file, as in: chronicle plan FILE --html plan.html"
                )
        if not existed:
            os.remove(out)


@contextmanager
def _writing(out: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f'--html: cannot write "{out}": {error.strerror}. Name a file that you can write.'
        ) from None
