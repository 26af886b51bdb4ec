"""The folder of results. Each trial is appended as it ends, so an interruption loses no other."""

import csv
import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from chronicle_ryu.evaluation.simulation.measures import BUFFER_TIME
from chronicle_ryu.evaluation.simulation.studies import Design, Point
from chronicle_ryu.evaluation.simulation.switches import LATENCY
from chronicle_ryu.evaluation.simulation.trial import Row
from chronicle_ryu.model.errors import InputError

FORMAT = 1


class Results:
    """The folder that a run of the simulations writes, and the rows so far.

    trials.jsonl has a line for the method, and then a line of rows for each trial.
    """

    def __init__(self, folder: Path, design: Design, *, resume: bool = False) -> None:
        self.folder = folder
        self.rows: list[Row] = []
        method = {"design": asdict(design), "latency_ns": LATENCY, "buffer_ns": BUFFER_TIME}
        self.heading: dict[str, Any] = json.loads(json.dumps({"format": FORMAT, **method}))
        self._log = folder / "trials.jsonl"
        if resume:
            self._read()
            return
        hint = ", or add --resume to go on with that run" if self._log.exists() else ""
        make_folder(folder, hint)
        self._append(self.heading)

    def has(self, point: Point, seed: int) -> bool:
        return any(
            (r["study"], r["x"], r["seed"]) == (point.study, point.x, seed) for r in self.rows
        )

    def add(self, rows: list[Row]) -> None:
        self._append(rows)
        self.rows += rows

    def write_tables(self, summary: list[Row]) -> dict[str, Any]:
        """Write the CSV files and summary.json, and return what summary.json holds."""
        document = {**self.heading, "points": summary}
        (self.folder / "summary.json").write_text(json.dumps(document, indent=1) + "\n", "utf-8")
        write_csv(self.folder / "runs.csv", self.rows)
        write_csv(self.folder / "summary.csv", summary)
        return document

    def _append(self, line: object) -> None:
        with self._log.open("a", encoding="utf-8") as file:
            file.write(json.dumps(line) + "\n")

    def _read(self) -> None:
        if not self._log.is_file():
            raise InputError(f"{self._log}: there is no such file, so there is no run to resume.")
        whole, end, _ = self._log.read_bytes().rpartition(b"\n")  # the rest was cut short
        lines = []
        for number, text in enumerate(whole.split(b"\n"), 1):
            try:
                lines.append(line := json.loads(text))
                sound = number == 1 or all({"study", "x", "seed"} <= row.keys() for row in line)
            except (ValueError, TypeError, AttributeError):
                sound = False
            if not sound:
                raise InputError(f"{self._log}:{number}: this line is damaged. Delete it.")
        if lines[0] != self.heading:
            raise InputError(
                f"{self._log}: this run was started with other options, or by another version. "
                "Give --quick just as it was given then, or start in a new folder."
            )
        self.rows = [row for line in lines[1:] for row in line]
        with self._log.open("rb+") as file:
            file.truncate(len(whole + end))


def make_folder(folder: Path, hint: str = "") -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise InputError(f"{folder}: this folder is not empty. Give --out a new one{hint}.")


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write rows as CSV, without the columns that hold lists. Those stay in the JSON."""
    columns = {key: None for row in rows for key, v in row.items() if not isinstance(v, list)}
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(columns), extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
