"""Running the testbed's experiments into a folder: rows as CSV, a summary as JSON, and plots."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from chronicle_ryu.evaluation.simulation.charts import LOOKS
from chronicle_ryu.evaluation.simulation.results import FORMAT, make_folder, write_csv
from chronicle_ryu.evaluation.testbed import transfers, updates
from chronicle_ryu.evaluation.testbed.network import SCHEMES, Setting
from chronicle_ryu.evaluation.testbed.updates import Row
from chronicle_ryu.model.units import MILLISECOND

_SHORT, _LONG = Setting(MILLISECOND), Setting(50 * MILLISECOND)
_FAR = Setting(MILLISECOND, channel=10 * MILLISECOND)
_TIMES = {
    "first_to_last_ns": "first flip to last",
    "staging_to_last_ns": "first message to last flip",
    "request_to_last_ns": "request to last flip",
}
_LOOKS = LOOKS | {"timed": LOOKS["auto"]._replace(label="Chronicle")}


class Experiments(NamedTuple):
    """The experiments of one run of the testbed, and how often each is repeated."""

    updates: Sequence[tuple[Setting, int]]  # and the number of flows
    transfers: Sequence[Setting]
    repeats: int


FULL = Experiments(
    [(each, n) for each in (_SHORT, _FAR, _LONG) for n in (1, 20, 60, 100)], [_SHORT, _LONG], 5
)
QUICK = Experiments([(_LONG, 20)], [_SHORT], 1)


def run(design: Experiments, folder: Path, tell: Callable[[str], None]) -> dict[str, Any]:
    """Run the experiments into `folder`, and return what summary.json holds.

    The rows are written after each network.
    """
    make_folder(folder)
    timed: list[Row] = []
    sent: list[Row] = []
    for setting, flows in design.updates:
        tell(f"{flows} flows, {setting}")
        timed += updates.measure(setting, flows, design.repeats)
        write_csv(folder / "updates.csv", timed)
    for setting in design.transfers:
        tell(f"TCP, {setting}")
        sent += transfers.measure(setting, design.repeats)
        write_csv(folder / "transfers.csv", sent)
    summary = {
        "format": FORMAT,
        "repeats": design.repeats,
        "updates": _summarise(timed, ("setting", "flows", "scheme"), (*_TIMES, "lost")),
        "transfers": _summarise(sent, ("setting", "scheme"), ("completion_ns", "increase_ns")),
        "by_volume": _summarise(sent, ("setting", "volume", "scheme"), ("increase_ns",)),
    }
    (folder / "summary.json").write_text(json.dumps(summary, indent=1) + "\n", "utf-8")
    _draw_updates(timed, folder / "10-update-time.png")
    _draw_transfers(sent, folder / "11-13-transfers.png")
    return summary


def _grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def _summarise(rows: Iterable[Row], keys: Sequence[str], measures: Sequence[str]) -> list[Row]:
    return [
        dict(zip(keys, group, strict=True)) | {name: _spread(members, name) for name in measures}
        for group, members in _grouped(rows, keys).items()
    ]


def _spread(rows: Sequence[Row], name: str) -> Row:
    """Statistics of one column. `missing` counts the transfers that did not end."""
    values = [row[name] for row in rows if row[name] is not None]
    statistics: dict[str, Any] = {"mean": fmean, "median": median, "least": min, "most": max}
    spread = {word: work(values) if values else None for word, work in statistics.items()}
    return spread | {"count": len(values), "missing": len(rows) - len(values)}


def _draw_updates(rows: Sequence[Row], file: Path) -> None:
    settings = _grouped(rows, ["setting"])
    figure = Figure((3.4 * len(settings) + 0.6, 7), layout="constrained")
    grid = figure.subplots(3, len(settings), sharex=True, squeeze=False)
    measures = {"first_to_last_ns": MILLISECOND, "request_to_last_ns": MILLISECOND, "lost": 1}
    for column, ((setting,), own) in enumerate(settings.items()):
        grid[0, column].set_title(setting, fontsize=10)
        grid[-1, column].set_xlabel("flows")
        for axes, (name, unit) in zip(grid[:, column], measures.items(), strict=True):
            for (scheme,), runs in _grouped(own, ["scheme"]).items():
                points = {
                    n: _spread(each, name) for (n,), each in _grouped(runs, ["flows"]).items()
                }
                middle, least, most = (
                    [point[word] / unit for point in points.values()]
                    for word in ("median", "least", "most")
                )
                look = _LOOKS[scheme]
                axes.plot(
                    list(points),
                    middle,
                    color=look.colour,
                    ls=look.line,
                    marker=look.marker,
                    label=look.label,
                )
                axes.fill_between(list(points), least, most, color=look.colour, alpha=0.12, lw=0)
            axes.set_xticks(list(points))
            axes.set_yscale("symlog", linthresh=10)
            axes.set_ylim(0, max(1.5 * axes.get_ylim()[1], 10))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.grid(alpha=0.25)
    for axes, name in zip(grid[:, 0], measures, strict=True):
        axes.set_ylabel(f"{_TIMES[name]} (ms)" if name in _TIMES else "packets lost")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(file, dpi=90)


def _draw_transfers(rows: Sequence[Row], file: Path) -> None:
    settings = _grouped(rows, ["setting"])
    figure = Figure((9, 2.8 * len(settings) + 0.4), layout="constrained")
    grid = figure.subplots(len(settings), 2, squeeze=False, width_ratios=(1, 3))
    for (whole, parts), ((setting,), own) in zip(grid, settings.items(), strict=True):
        volumes = _grouped(own, ["volume"])
        names = [name for name in transfers.CLASSES if (name,) in volumes]
        for turn, scheme in enumerate(SCHEMES):
            look = _LOOKS[scheme]
            whole.bar(
                turn, _mean(own, scheme, "completion_ns"), color=look.colour, label=look.label
            )
            increases = [_mean(volumes[name,], scheme, "increase_ns") for name in names]
            places = [place + (turn - 1.5) * 0.2 for place in range(len(names))]
            parts.bar(places, increases, 0.2, color=look.colour)
        whole.set(xticks=[], ylabel="mean completion time (ms)", title=setting)
        parts.set_xticks(range(len(names)), names)
        parts.set(ylabel="mean increase (ms)", xlabel="volume before scaling (bytes)")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(file, dpi=90)


def _mean(rows: Iterable[Row], scheme: str, name: str) -> float:
    mean = _spread([row for row in rows if row["scheme"] == scheme], name)["mean"]
    return float("nan" if mean is None else mean / MILLISECOND)
