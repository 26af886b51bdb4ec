"""The paper's Figs. 14 to 21, and the figures that it lacks."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chronicle_ryu.evaluation.simulation import charts
from chronicle_ryu.evaluation.simulation.charts import Measure
from chronicle_ryu.evaluation.simulation.studies import GUARDED, JITTER, Design
from chronicle_ryu.evaluation.simulation.trial import Row
from chronicle_ryu.model.units import MILLISECOND, format_duration

_Panel = tuple[str, Callable[[Axes], None]]

_CONGESTED = Measure("congested_flows", "congested flows")
_DURATION = Measure("congestion_ns", "ms with some link overloaded", MILLISECOND, 10)
_OVERLOAD = Measure("overload_bytes", "MB above capacity", 10**6, 0.01)
_LOST = Measure("lost_bytes", "MB lost from full buffers", 10**6, 0.1)
_DROPPED = Measure("dropped_bytes", "MB lost, queues followed downstream", 10**6, 0.1)
_LOOPING = Measure("looping_flows", "flows with a passing loop")
_MAKESPAN = Measure("makespan_ns", "ms from first flip to last", MILLISECOND, 10)
_FULLEST = Measure("fullest_table", "rules in the fullest table")
_CHANGED = Measure("changed_rules", "rules added, changed or deleted")


def draw(design: Design, rows: Sequence[Row], folder: Path) -> None:
    seeds = design.seeds
    note = f"{seeds} seeds. Lines: mean. Bands: middle half. n/{seeds}: only n had a plan."
    for name, panels in _figures(design, rows).items():
        _save(panels, note, folder / f"{name}.png")


def _figures(design: Design, rows: Sequence[Row]) -> dict[str, list[_Panel]]:
    def punctual(study: str) -> list[Row]:
        own = (row for row in rows if row["study"] == study and row["scheme"] != GUARDED)
        return [row for row in own if not row["error_ns"]]

    def sweep(title: str, own: list[Row], measure: Measure, label: str, by: str = "x") -> _Panel:
        return title, partial(charts.sweep, rows=own, measure=measure, label=label, by=by)

    def by_error(title: str, measure: Measure) -> _Panel:
        own = [row for row in rows if row["study"] == "error"]
        return sweep(title, own, measure, f"timing error (ms), {design.few} flows", "error_ns")

    uniform, headroom = punctual("uniform"), punctual("headroom")
    volumes = {"Uniform volumes": uniform, "Data-mining volumes": punctual("data-mining")}
    usual_size = [{**row, "x": 100} for row in uniform if row["x"] == design.typical]
    backbones = [row for row in rows if row["study"] == "backbones" and row["error_ns"]]
    typical, jittered = f"{design.typical:,} flows", f"Timing error {format_duration(JITTER)}"
    room = f"capacity / larger steady load, {design.few} flows"
    return {
        "overview": [
            sweep(
                "Congestion, if a safe plan exists", uniform, _CONGESTED, "flows, no timing error"
            ),
            by_error("Overload against timing error", _OVERLOAD),
            sweep("Makespan", uniform, _MAKESPAN, "flows, no timing error"),
        ],
        "14-congested-flows": [sweep(t, own, _CONGESTED, "flows") for t, own in volumes.items()],
        "15-switches": [sweep(typical, punctual("switches") + usual_size, _CONGESTED, "switches")],
        "16-utilisation-over-time": [
            (f"{title}, {typical}", partial(charts.over_time, rows=own))
            for title, own in volumes.items()
        ],
        "17-congestion-duration": [sweep(t, own, _DURATION, "flows") for t, own in volumes.items()],
        "18-utilisation-distribution": [
            (title, partial(charts.distribution, rows=own)) for title, own in volumes.items()
        ],
        "19-peak-rules": [sweep("Peak rules", uniform, _FULLEST, "flows")],
        "20-changed-rules": [sweep("Changed rules", uniform, _CHANGED, "flows")],
        "21-gap": [("Gap to the optimum", partial(charts.gaps, rows=punctual("small") + uniform))],
        "timing-error": [
            by_error("Loss", _LOST),
            by_error("Loops", _LOOPING),
            by_error("Makespan", _MAKESPAN),
        ],
        "headroom": [
            ("Safe plans", partial(charts.safe_plans, rows=headroom, label=room)),
            sweep("Loss", headroom, _DROPPED, room),
            sweep("Makespan", headroom, _MAKESPAN, room),
        ],
        "backbones": [sweep(jittered, backbones, m, "") for m in (_CONGESTED, _MAKESPAN)],
    }


def _save(panels: Sequence[_Panel], note: str, path: Path) -> None:
    figure = Figure(figsize=(max(6.4, 3.7 * len(panels)), 4.1), layout="constrained")
    legend: dict[str, Artist] = {}
    for number, (title, fill) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), number)
        fill(axes)
        axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#E8E8E8")
        axes.set_axisbelow(True)
        legend |= {
            label: line for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
    columns = 3 if len(panels) < 3 else 6 if len(legend) <= 6 else 5
    figure.legend(
        legend.values(),
        legend.keys(),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
    )
    figure.suptitle(note, x=0.99, ha="right", fontsize=8, color="#666666")
    figure.savefig(path, dpi=110)
