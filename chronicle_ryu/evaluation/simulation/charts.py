"""The kinds of chart, each drawn from rows of trials. A scheme looks the same in all of them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from statistics import fmean
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from numpy import percentile

from chronicle_ryu.evaluation.simulation.measures import MOMENTS
from chronicle_ryu.evaluation.simulation.studies import BUFFERED, DETOURED, GUARDED
from chronicle_ryu.evaluation.simulation.summary import gap
from chronicle_ryu.evaluation.simulation.trial import Row
from chronicle_ryu.model.units import MILLISECOND


class Look(NamedTuple):
    """How one scheme is drawn in every chart."""

    label: str
    colour: str  # of Okabe and Ito's palette, which the colour-blind can tell apart
    marker: str
    line: str


# Markers shrink down the list, so that schemes which agree all stay in sight.
LOOKS = {
    "tpp": Look("TPP", "#D55E00", "s", "--"),
    "nop": Look("NOP", "#E69F00", "D", "--"),
    "dionysus": Look("Dionysus-like (ours)", "#CC79A7", "^", "--"),
    "paper": Look("paper's algorithm", "#56B4E9", "s", "-"),
    "exact": Look("exact", "#555555", "v", "-"),
    "auto": Look("auto", "#0072B2", "o", "-"),
    GUARDED: Look("auto, told the error", "#009E73", "P", "-"),
    BUFFERED: Look("auto, with buffers", "#009E73", "X", "-"),
    DETOURED: Look("auto, with buffers and detours", "#000000", ".", ":"),
}
_SIZES = dict(zip(LOOKS, (8, 6.5, 6.5, 8, 7, 5, 5, 5, 5), strict=True))
_PLAIN = FuncFormatter(lambda value, _: f"{value:,g}")


class Measure(NamedTuple):
    """A quantity to plot: its key in the rows, and its axis."""

    key: str
    label: str
    unit: float = 1
    linear_below: float | None = None  # above this, the scale is logarithmic


def sweep(axes: Axes, rows: Sequence[Row], measure: Measure, label: str, by: str = "x") -> None:
    """The mean over the seeds, and their middle half. Points are evenly spaced."""
    places = sorted({row[by] for row in rows})
    named = isinstance(places[0], str)  # names have no order, so no line joins them
    for turn, (scheme, own) in enumerate(_by_scheme(rows)):
        values = defaultdict(list)
        for row in own:
            if measure.key in row:
                values[places.index(row[by])].append(row[measure.key] / measure.unit)
        if not values:
            continue
        xs, look = sorted(values), LOOKS[scheme]
        shift = (turn - 2.5) * 0.12 if named else 0.0  # sets the schemes side by side
        spots = [x + shift for x in xs]
        means = [fmean(values[x]) for x in xs]
        low, high = ([percentile(values[x], share) for x in xs] for share in (25, 75))
        if named:
            axes.vlines(spots, low, high, color=look.colour, lw=1)
        else:
            axes.fill_between(spots, low, high, color=look.colour, alpha=0.12, lw=0)
        style: dict[str, Any] = {"marker": look.marker, "ms": _SIZES[scheme], "clip_on": False}
        line = "" if named else look.line
        axes.plot(spots, means, color=look.colour, ls=line, label=look.label, **style)
        tried = Counter(places.index(row[by]) for row in own)
        for x, spot, mean in zip(xs, spots, means, strict=True):
            if len(values[x]) < tried[x]:
                axes.annotate(
                    f"{len(values[x])}/{tried[x]}",
                    (spot, mean),
                    (-3 if scheme == "paper" else 3, 6),
                    textcoords="offset points",
                    ha="right" if scheme == "paper" else "left",
                    color=look.colour,
                    fontsize=8,
                )
    names = (f"{p / MILLISECOND:g}" if by == "error_ns" else _name(p) for p in places)
    axes.set_xticks(range(len(places)), names)
    if measure.linear_below:
        axes.set_yscale("symlog", linthresh=measure.linear_below, linscale=0.6)
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.set(xlabel=label, ylabel=measure.label)
    axes.autoscale_view()
    axes.set_ylim(bottom=0)


def over_time(axes: Axes, rows: Sequence[Row]) -> None:
    for scheme, own in _by_scheme(row for row in rows if "utilisation" in row):
        means = [fmean(step) for step in zip(*(row["utilisation"] for row in own), strict=True)]
        _curve(axes, scheme, [moment / MILLISECOND for moment in MOMENTS], means)
    axes.set_xscale("symlog", linthresh=10, linscale=0.5)
    axes.xaxis.set_major_formatter(_PLAIN)
    axes.set_xlim(left=0)
    axes.set(xlabel="ms from the first flip", ylabel="utilisation of the fullest link")


def distribution(axes: Axes, rows: Sequence[Row]) -> None:
    for scheme, own in _by_scheme(row for row in rows if "link_peaks" in row):
        links: Counter[int] = Counter()
        for row in own:
            links.update(dict(row["link_peaks"]))
        percents = sorted(links)
        shares = [n / links.total() for n in accumulate(links[p] for p in percents)]
        _curve(axes, scheme, [p / 100 for p in percents], shares)
    axes.axvline(1, color="black", ls=":", lw=1)
    axes.set(
        xlabel="a link's peak utilisation", ylabel="share of links at or below", xlim=(0.9, 1.8)
    )
    axes.set_ylim(0.8, 1.005)  # most links are just full, so only the tail tells schemes apart


def gaps(axes: Axes, rows: Sequence[Row]) -> None:
    """A dot for each plan: full if the optimum is proven, hollow if only a bound is known."""
    sizes = sorted({row["flows"] for row in rows})
    for scheme, shift in ("paper", -0.17), ("auto", 0.17):
        look = LOOKS[scheme]
        for proven in True, False:
            own = (r for r in rows if r["scheme"] == scheme and r["bound_is_optimum"] is proven)
            found = [(r, share) for r in own if (share := gap(r)) is not None]
            axes.plot(
                [sizes.index(r["flows"]) + shift + 0.02 * (r["seed"] % 10 - 5) for r, _ in found],
                [100 * share for _, share in found],
                look.marker,
                ms=4,
                color=look.colour,
                mfc=look.colour if proven else "none",
                label=f"{look.label}, to {'the optimum' if proven else 'a bound'}",
                clip_on=False,
            )
    axes.axhline(20, color="black", ls=":", lw=1, label="the paper's mean")
    axes.set_yscale("symlog", linthresh=10, linscale=0.6)
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.set_xticks(range(len(sizes)), map(_name, sizes))
    axes.set(xlabel="flows", ylabel="gap in makespan (%)")
    axes.autoscale_view()
    axes.set_ylim(bottom=0)


def safe_plans(axes: Axes, rows: Sequence[Row], label: str) -> None:
    """For how many instances each planner found a safe plan."""
    places = sorted({row["x"] for row in rows})
    planners = list(_by_scheme(row for row in rows if "planned_makespan_ns" in row))
    width = 0.8 / len(planners)
    for turn, (scheme, own) in enumerate(planners):
        found = Counter(row["x"] for row in own if row["planned_makespan_ns"] is not None)
        spots = [place - 0.4 + (turn + 0.5) * width for place in range(len(places))]
        bars = axes.bar(spots, [found[x] for x in places], width, color=LOOKS[scheme].colour)
        axes.bar_label(bars, fontsize=7)
    axes.set_xticks(range(len(places)), map(_name, places))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(xlabel=label, ylabel="instances with a safe plan")


def _curve(axes: Axes, scheme: str, xs: Sequence[float], ys: Sequence[float]) -> None:
    look = LOOKS[scheme]
    width = 3.5 if scheme == "paper" else 1.5  # `auto` lies on top of it
    axes.step(xs, ys, look.line, where="post", color=look.colour, lw=width, label=look.label)


def _by_scheme(rows: Iterable[Row]) -> Iterator[tuple[str, list[Row]]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row["scheme"]].append(row)
    return ((scheme, groups[scheme]) for scheme in LOOKS if scheme in groups)


def _name(place: float | str) -> str:
    return place if isinstance(place, str) else f"{place:,g}"
