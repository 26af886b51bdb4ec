"""`chronicle benchmark`: measure Chronicle against its targets."""

import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from chronicle_ryu.cli.local.benchmark_controller import controller
from chronicle_ryu.cli.local.benchmark_delays import delays
from chronicle_ryu.cli.local.benchmark_mending import mending
from chronicle_ryu.cli.local.benchmark_soak import soak
from chronicle_ryu.cli.output.printing import console, counted, print_json
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.units import MILLISECOND

if TYPE_CHECKING:
    from chronicle_ryu.evaluation.runs import Run
    from chronicle_ryu.evaluation.targets import Check

_PARTS = ("cases", "fresh", "elephants", "scale", "errors", "huge", "long", "example")
_LONGEST_LIMIT = 3600


class _List(click.ParamType):  # type: ignore[type-arg]
    """Values with commas between them."""

    name = "list"

    def __init__(self, item: Any) -> None:
        self._item = click.types.convert_type(item)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        words = filter(None, map(str.strip, value.split(",")))
        return list(dict.fromkeys(self._item.convert(word, param, ctx) for word in words))


@click.group("benchmark")
def command() -> None:
    """Measure Chronicle against its targets."""


command.add_command(controller)
command.add_command(delays)
command.add_command(mending)
command.add_command(soak)


@command.command(context_settings={"show_default": True})
@click.option(
    "--only", type=_List(click.Choice(_PARTS)), help=f"The parts to run, of {','.join(_PARTS)}."
)
@click.option(
    "--cases",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of scenarios and their expected.json.",
)
@click.option("--seeds", type=_List(int), default="11,12", help="The seeds of fresh scenarios.")
@click.option(
    "--flows",
    type=_List(click.IntRange(1)),
    default="100,500,2500",
    help="The sizes of fresh scenarios.",
)
@click.option(
    "--backbones",
    type=_List(str),
    default="nobel-germany,janos-us-ca,norway,zib54",
    help="SNDlib's networks; '' for none.",
)
@click.option("--irregular", is_flag=True, help="Give fresh scenarios delays to the microsecond.")
@click.option("--time-limit", default=10.0, metavar="SECONDS", help="The planner's time limit.")
@click.option(
    "--keep",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    help="Leave the scenarios and plans in this folder, which must be new or empty.",
)
@click.option("--json", "as_json", is_flag=True, help="Print every check and run as JSON.")
def planner(
    only: list[str] | None,
    cases: Path | None,
    seeds: list[int],
    flows: list[int],
    backbones: list[str],
    irregular: bool,
    time_limit: float,
    keep: Path | None,
    as_json: bool,
) -> None:
    """Time `chronicle plan` as whole processes, and verify every plan.

    Lists are written with commas. The exit status is 1 if a target is missed.
    """
    from chronicle_ryu.evaluation import topologies
    from chronicle_ryu.evaluation.benchmark import Benchmark
    from chronicle_ryu.evaluation.cases import read_cases

    chosen = only or [part for part in _PARTS if cases or part != "cases"]
    _check_time_limit(time_limit)
    if not seeds:
        raise click.BadParameter("give at least one.", param_hint="--seeds")
    if "cases" in chosen and not cases:
        raise click.UsageError('The part "cases" needs --cases.')
    if "fresh" in chosen:
        if not (flows or backbones):
            raise click.UsageError('The part "fresh" needs --flows or --backbones.')
        for name in backbones:  # a mistake must not surface minutes into the run
            topologies.backbone(name)
    known = read_cases(cases) if cases else []

    with _workspace(keep) as folder:
        benchmark = Benchmark(folder, time_limit, _print_progress)
        parts = {
            "cases": benchmark.cases(known),
            "fresh": benchmark.fresh(seeds, flows, backbones, irregular=irregular),
            "elephants": benchmark.elephants(seeds),
            "scale": benchmark.scale(seeds[0]),
            "errors": benchmark.errors(seeds[0]),
            "huge": benchmark.huge(seeds[0]),
            "long": benchmark.long(seeds[0]),
            "example": benchmark.example(),
        }
        checks = [(part, check) for part in chosen for check in parts[part]]
    met = all(check.met for _, check in checks)
    if as_json:
        print_json(
            {
                "met": met,
                "machine": _machine(),
                "checks": [{"part": part, **check.to_json()} for part, check in checks],
                "runs": [run.to_json() for run in benchmark.runs],
            }
        )
    else:
        _print_checks([check for _, check in checks])
    sys.exit(0 if met else 1)


@command.command(context_settings={"show_default": True})
@click.option(
    "--only", type=_List(str), help="Kinds of switch, as for `chronicle demo`; else all that run."
)
@click.option("--flips", type=click.IntRange(1, 1000), default=100, help="How many for each kind.")
@click.option(
    "--cached-flows",
    type=click.IntRange(0, 20_000),
    default=0,
    help="Other flows to put in the cache of the kind ovs.",
)
@click.option("--json", "as_json", is_flag=True, help="Print every flip's error as JSON.")
def switches(only: list[str] | None, flips: int, cached_flows: int, as_json: bool) -> None:
    """Measure, from packets, how far from its planned time each kind of switch flips."""
    from chronicle_ryu.evaluation.flip_error import measure
    from chronicle_ryu.lab.kinds import choose, runnable

    rows = []
    for kind in [choose(name)[0] for name in only or runnable()]:
        click.echo(f"{kind}: {counted(flips, 'flip')}...", err=True)
        rows.append(measure(kind, flips, cached_flows if kind == "ovs" else 0))
    if as_json:
        print_json({"machine": _machine(), "switches": rows})
    else:
        _print_flip_errors(rows)


@command.command()
@click.option("--json", "as_json", is_flag=True, help="Print every check as JSON.")
def limits(as_json: bool) -> None:
    """Time the refusal of files past each limit, and the reading of very large ones.

    The exit status is 1 if a target is missed.
    """
    from chronicle_ryu.evaluation import file_limits

    checks = []
    with _workspace(None) as folder:
        for check in file_limits.checks(folder):
            click.echo(f"{check.case}: {check.measured}", err=True)
            checks.append(check)
    _report(checks, as_json)


@command.command(context_settings={"show_default": True})
@click.option("--pods", type=click.IntRange(2, 16), default=8, help="The fat-tree's k; even.")
@click.option(
    "--addresses",
    type=click.IntRange(1, 10_000_000),
    default=1_000_000,
    help="How many the flooding host sends from.",
)
@click.option("--json", "as_json", is_flag=True, help="Print every check as JSON.")
def hosts(pods: int, addresses: int, as_json: bool) -> None:
    """Connect every pair of a fat-tree's hosts, and then have one host flood.

    The targets are for the default size. The exit status is 1 if one is missed.
    """
    from chronicle_ryu.evaluation.learning.benchmark import measure

    if pods % 2:
        raise click.BadParameter("a fat-tree has an even number of pods.", param_hint="--pods")
    _report(measure(pods, addresses, lambda step: click.echo(step, err=True)), as_json)


@command.command(context_settings={"show_default": True})
@click.option("--backbone", default="backbone/north_america_nosc", help="A network of TopoHub's.")
@click.option("--seed", default=1, help="Seeds the demands.")
@click.option("--time-limit", default=20.0, metavar="SECONDS", help="The planner's time limit.")
@click.option("--json", "as_json", is_flag=True, help="Print every check as JSON.")
def paths(backbone: str, seed: int, time_limit: float, as_json: bool) -> None:
    """Lower the peak utilisation of a backbone with a flow between every pair of switches.

    The exit status is 1 if a target is missed.
    """
    from chronicle_ryu.evaluation.utilisation.benchmark import checks

    _check_time_limit(time_limit)
    with _workspace(None) as folder:
        _report(list(checks(backbone, seed, time_limit, folder)), as_json)


@command.command(context_settings={"show_default": True})
@click.option(
    "--only", type=click.Choice(["outages", "moves", "clients", "reload"]), help="Run one part."
)
@click.option("--runs", type=click.IntRange(1, 100), default=3, help="Of each case.")
@click.option(
    "--against",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="CHECKOUT",
    help="Another checkout, whose controller takes turns in the parts clients and reload.",
)
@click.option("--json", "as_json", is_flag=True, help="Print every check as JSON.")
def changes(only: str | None, runs: int, against: Path | None, as_json: bool) -> None:
    """Time repairs, moves and reloads on Open vSwitch.

    A target that is relative to another checkout is judged only with --against. The exit status is
    1 if a target is missed.
    """
    from chronicle_ryu.evaluation.changes import moves, outages, reloads

    # Python would fall back on the installed package, which would then be compared with itself.
    if against and not (against / "chronicle_ryu" / "app.py").is_file():
        message = f"{against} has no chronicle_ryu/app.py. Give the top folder of a checkout."
        raise click.BadParameter(message, param_hint="--against")
    parts = {
        "outages": outages.checks(runs),
        "moves": moves.checks(runs),
        "clients": moves.client_checks(runs, against),
        "reload": reloads.checks(runs, against),
    }
    checks = []
    for part in [only] if only else parts:
        for check in parts[part]:
            click.echo(f"{check.case}: {check.measured}", err=True)
            checks.append(check)
    _report(checks, as_json)


def _check_time_limit(time_limit: float) -> None:
    if not 0 < time_limit <= _LONGEST_LIMIT:
        message = f"it must be more than 0, and at most {_LONGEST_LIMIT}."
        raise click.BadParameter(message, param_hint="--time-limit")


def _report(checks: list["Check"], as_json: bool) -> None:
    """Print the checks, and exit with 1 if one was missed."""
    met = all(check.met for check in checks if check.met is not None)
    if as_json:
        print_json({"met": met, "machine": _machine(), "checks": [c.to_json() for c in checks]})
    else:
        _print_checks(checks)
    sys.exit(0 if met else 1)


@contextmanager
def _workspace(keep: Path | None) -> Iterator[Path]:
    if keep is None:
        with tempfile.TemporaryDirectory(prefix="chronicle-benchmark-") as folder:
            yield Path(folder)
        return
    try:
        keep.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{keep}: {error.strerror}. Give --keep another folder.") from None
    if any(keep.iterdir()):
        raise InputError(f"{keep}: this folder is not empty. Give --keep a new one.")
    yield keep.absolute()


def _machine() -> str:
    cores = counted(os.cpu_count() or 1, "core")
    return f"{platform.system()} {platform.machine()}, {cores}, Python {platform.python_version()}"


def _print_progress(run: "Run") -> None:
    cost = f"{run.seconds:.2f} s and {run.peak_bytes / 10**6:.0f} MB"
    reason = f": {run.reason}" if run.reason else ""
    click.echo(f"{run.case}, limit {run.time_limit:g} s: {run.status} in {cost}{reason}", err=True)


def _print_flip_errors(rows: list[dict[str, Any]]) -> None:
    from rich.table import Table

    table = Table("switch", "detected kind", box=None, pad_edge=False)
    for heading in "median", "99th percentile", "worst", "allowed", "within it", "packets lost":
        table.add_column(heading, justify="right")
    for row in rows:
        keys = "median_ns", "p99_ns", "worst_ns", "allowed_ns"
        errors = (f"{row[key] / MILLISECOND:.1f} ms" for key in keys)
        within = f"{row['within_allowed']} of {row['flips']}"
        table.add_row(row["switch"], row["detected"], *errors, within, str(row["lost"]))
    console().print(table)
    console().print(f"\nMeasured on {_machine()}.")


def _print_checks(checks: list["Check"]) -> None:
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for heading in "case", "target", "measured", "result":
        table.add_column(heading, overflow="fold")
    results = {True: Text("met", "green"), False: Text("missed", "bold red"), None: Text()}
    for check in checks:
        table.add_row(check.case, check.target, check.measured, results[check.met])
    out = console()
    out.print(table)
    verdicts = [check.met for check in checks if check.met is not None]
    out.print(f"\n{sum(verdicts)} of {counted(len(verdicts), 'target')} met on {_machine()}.")
