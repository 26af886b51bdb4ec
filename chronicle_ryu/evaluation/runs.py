"""`chronicle plan` and `chronicle verify` as whole processes, with their time and memory."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.plan import Op, Status

_STOPWATCH = (sys.executable, "-IS", str(Path(__file__).with_name("stopwatch.py")))
_CHRONICLE = (sys.executable, "-c", "from chronicle_ryu.cli import main; main()")
_READ_AND_PRINT = """
import json, sys
from chronicle_ryu.cli.output.printing import print_json
from chronicle_ryu.config import load_scenario
load_scenario(sys.argv[1])
print_json(json.load(open(sys.argv[2], "rb")))
"""
_PATIENCE = 120  # seconds past its time limit, after which a process is killed


class ProcessResult(NamedTuple):
    """How a measured process ended: its exit status, time, peak memory and standard error."""

    code: int
    seconds: float
    peak_bytes: int
    errors: str

    @property
    def failure(self) -> str:
        lines = self.errors.strip().splitlines()
        return lines[-1] if lines else f"exit status {self.code}"


@dataclass(frozen=True)
class Run:
    """One scenario, planned once."""

    case: str
    time_limit: float
    seconds: float
    peak_bytes: int
    status: str  # the plan's; "crashed" if none was printed, "rejected" if it failed the verifier
    makespan_ns: int | None = None  # of a verified plan only
    lower_bound_ns: int | None = None
    verify_seconds: float | None = None
    reason: str | None = None  # why there is no verified plan

    @property
    def safe(self) -> bool:
        return self.makespan_ns is not None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def measure(command: Sequence[str], output: Path, patience: float = _PATIENCE) -> ProcessResult:
    """Run a command with its standard output in `output`, for at most `patience` seconds."""
    done = subprocess.run(
        [*_STOPWATCH, str(patience), str(output), *command], capture_output=True, text=True
    )
    if done.returncode:
        raise ChronicleError(f"A process could not be measured: {done.stderr.strip()}")
    code, seconds, peak = json.loads(done.stdout)
    return ProcessResult(code, seconds, peak, done.stderr)


def plan_and_verify(file: Path, time_limit: float, output: Path, timing_error: int = 0) -> Run:
    """Plan `file` into `output`. A plan counts only once another process has verified it."""
    error = ("--timing-error", f"{timing_error}ns") if timing_error else ()
    command = [*_CHRONICLE, "plan", str(file), "--json", "--time-limit", str(time_limit), *error]
    planner = measure(command, output, time_limit + _PATIENCE)
    run = Run(file.stem, time_limit, planner.seconds, planner.peak_bytes, "crashed")
    try:
        plan = json.loads(output.read_bytes())
    except ValueError:
        return replace(run, reason=planner.failure)
    if Status(plan["status"]) not in (Status.OPTIMAL, Status.FEASIBLE):
        return replace(run, status=plan["status"], reason=plan.get("reason"))
    verifier = measure([*_CHRONICLE, "verify", str(file), str(output), *error], Path(os.devnull))
    run = replace(run, verify_seconds=verifier.seconds)
    if verifier.code:
        return replace(run, status="rejected", reason=f"chronicle verify: {verifier.failure}")
    flips = [update["at_ns"] for update in plan["updates"] if update["op"] == Op.MODIFY.value]
    return replace(
        run,
        status=plan["status"],
        makespan_ns=max(flips, default=0) - min(flips, default=0),
        lower_bound_ns=plan["lower_bound_ns"],
    )


def reading_and_printing(file: Path, plan: Path) -> float:
    """The seconds that a process takes to start, read a scenario and print a ready-made plan."""
    command = [sys.executable, "-c", _READ_AND_PRINT, str(file), str(plan)]
    process = measure(command, Path(os.devnull))
    if process.code:
        raise ChronicleError(f"{file}: reading and printing could not be timed: {process.failure}")
    return process.seconds
