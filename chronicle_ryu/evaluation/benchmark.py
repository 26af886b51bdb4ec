"""The planner's benchmark: which scenarios are run, and which targets each is held to."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from chronicle_ryu.config import dump_scenario
from chronicle_ryu.evaluation import scenarios, targets
from chronicle_ryu.evaluation.cases import Case
from chronicle_ryu.evaluation.elephants import reroutes
from chronicle_ryu.evaluation.elephants import targets as elephant_targets
from chronicle_ryu.evaluation.runs import Run, plan_and_verify, reading_and_printing
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND, format_duration

_LONGER = 10  # the reference run's time limit, as a multiple
_EXAMPLE_RUNS = 5
_ELEPHANTS_A_SEED = 4  # on each backbone


@dataclass
class Benchmark:
    """The planner's benchmark. Each public method runs one part, and yields its checks.

    Scenarios and plans are written to `folder`.
    """

    folder: Path
    time_limit: float
    on_run: Callable[[Run], None]
    runs: list[Run] = field(default_factory=list)

    def cases(self, cases: Sequence[Case]) -> Iterator[Check]:
        gaps = []
        for case in cases:
            run = self._run(case.file, self.time_limit)
            yield targets.as_expected(run, case)
            if case.best is not None and case.flows > targets.SMALL:
                gaps.append(targets.gap(run, case.best))
        if gaps:
            yield targets.near_on_average("larger cases", gaps)

    def fresh(
        self,
        seeds: Sequence[int],
        sizes: Sequence[int],
        backbones: Sequence[str],
        *,
        irregular: bool = False,
    ) -> Iterator[Check]:
        kind = "irregular" if irregular else "scale-free"
        made = {
            f"{kind}-{flows}-seed-{seed}": scenarios.scale_free(flows, seed, irregular=irregular)
            for flows in sizes
            for seed in seeds
        } | {f"{name}-seed-{seeds[0]}": scenarios.backbone(name, seeds[0]) for name in backbones}
        gaps = []
        for name, scenario in made.items():
            file = self._write(name, scenario)
            reference = run = self._run(file, self.time_limit)
            if not run.safe:
                yield targets.safe(run)
            else:
                if run.status != Status.OPTIMAL.value:
                    reference = self._run(file, _LONGER * self.time_limit)
                yield targets.near(run, reference.makespan_ns)
            if len(scenario.flows) > targets.SMALL:
                gaps.append(targets.gap(run, reference.makespan_ns))
        if gaps:
            yield targets.near_on_average("larger fresh cases", gaps)

    def elephants(self, seeds: Sequence[int]) -> Iterator[Check]:
        limit = min(elephant_targets.TIME_LIMIT, self.time_limit)
        known = (file for file, has_plan in reroutes.stored().items() if has_plan)
        yield elephant_targets.every_known([self._run(file, limit) for file in known])
        made = {
            f"elephants-{backbone}-{number}": reroutes.fresh(backbone, number)
            for backbone in reroutes.BACKBONES
            for seed in seeds
            for number in range(seed * _ELEPHANTS_A_SEED, (seed + 1) * _ELEPHANTS_A_SEED)
        }
        for error, percent in elephant_targets.SHARES.items():
            files = (
                self._write(f"{name}-error-{error}ns", scenario) for name, scenario in made.items()
            )
            runs = [self._run(file, limit, error) for file in files]
            case = f"fresh elephants, timing error {format_duration(error)}"
            yield elephant_targets.enough(case, runs, percent)

    def scale(self, seed: int, flows: int = 2500, switches: int = 100) -> Iterator[Check]:
        """Plan one network in little time, and one with ten times the flows and switches."""
        scenario = scenarios.scale_free(flows, seed, switches=switches)
        file = self._write(f"scale-{flows}", scenario)
        run = self._run(file, 2)
        yield targets.safe(run)
        yield targets.quick(run, "plan", run.seconds, 4)
        yield targets.quick(run, "verify", run.verify_seconds, 2)
        yield self._punctual(file, run)

        scenario = scenarios.scale_free(10 * flows, seed, switches=10 * switches)
        file = self._write(f"scale-{10 * flows}", scenario)
        run = self._run(file, min(40, 4 * self.time_limit))
        yield targets.safe(run)
        yield targets.quick(run, "plan", run.seconds, 60)
        yield targets.lean(run)
        yield self._punctual(file, run)

    def errors(self, seed: int, flows: int = 2500, switches: int = 100) -> Iterator[Check]:
        """Plan one network without errors, then with 1 ms of error, with buffers and without."""
        scenario = scenarios.scale_free(flows, seed, switches=switches)
        errorless = self._run(self._write(f"errorless-{flows}", scenario), self.time_limit)
        links = (
            replace(link, buffer=link.capacity * MILLISECOND // (8 * SECOND))
            for link in scenario.network.links.values()
        )
        file = self._write(f"buffered-{flows}", replace(scenario, network=Network.of(links)))
        yield from targets.like_errorless(self._run(file, self.time_limit, MILLISECOND), errorless)
        file = self._write(f"unbuffered-{flows}", scenario)
        yield targets.safe(self._run(file, self.time_limit, MILLISECOND))

    def huge(self, seed: int, flows: int = 100_000, switches: int = 1000) -> Iterator[Check]:
        scenario = scenarios.scale_free(flows, seed, switches=switches)
        run = self._run(self._write(f"huge-{flows}", scenario), min(35, 4 * self.time_limit))
        yield targets.quick(run, "plan", run.seconds, 60)
        yield targets.lean(run, 2)

    def long(self, seed: int, switches: int = 1000) -> Iterator[Check]:
        blocks = switches // 10
        for name, scenario in (
            (f"blocks-{blocks}", scenarios.many_blocks(seed, switches=switches, blocks=blocks)),
            (f"reversed-{switches}", scenarios.reversed_path(seed, switches=switches)),
        ):
            run = self._run(self._write(name, scenario), min(5, self.time_limit))
            yield targets.safe(run)
            yield targets.quick(run, "plan", run.seconds, 10)

    def example(self) -> Iterator[Check]:
        file = self._write("paper-example", scenarios.paper_example())
        runs = [self._run(file, self.time_limit) for _ in range(_EXAMPLE_RUNS)]
        median = sorted(runs, key=lambda run: run.seconds)[_EXAMPLE_RUNS // 2]
        run = next((run for run in runs if not run.safe), median)
        yield targets.quick(run, "plan", run.seconds, 0.5)

    def _write(self, name: str, scenario: Scenario) -> Path:
        file = self.folder / f"{name}.yaml"
        file.write_text(dump_scenario(scenario), encoding="utf-8")
        return file

    def _plan_file(self, file: Path, time_limit: float) -> Path:
        return self.folder / f"{file.stem}-{time_limit:g}s.json"

    def _run(self, file: Path, time_limit: float, timing_error: int = 0) -> Run:
        run = plan_and_verify(file, time_limit, self._plan_file(file, time_limit), timing_error)
        self.runs.append(run)
        self.on_run(run)
        return run

    def _punctual(self, file: Path, run: Run) -> Check:
        planning = None
        if run.safe:
            aside = reading_and_printing(file, self._plan_file(file, run.time_limit))
            planning = max(0.0, run.seconds - aside)
        return targets.quick(run, "planning alone", planning, run.time_limit + 1)
