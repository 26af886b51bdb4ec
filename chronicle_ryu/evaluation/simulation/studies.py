"""What the evaluation runs. A study varies one thing; each of its points is run on every seed."""

from dataclasses import dataclass

from chronicle_ryu.evaluation import scenarios
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND

UNTIMED = ("tpp", "nop", "dionysus")
GUARDED = "auto-guarded"  # `auto`, told the timing error and the buffers
BUFFERED = "auto-buffers"  # `auto`, told the buffers
DETOURED = "auto-detours"  # the same, and allowed detours
JITTER = MILLISECOND  # the timing error wherever a study does not sweep it

_USUAL = (*UNTIMED, "paper", "auto")
_JITTERED = (*_USUAL, GUARDED)
_ALL = (*_USUAL, "exact")  # the solver alone finds nothing in seconds on the larger instances
_WITH_QUEUES = (*UNTIMED, "auto", BUFFERED, DETOURED)


@dataclass(frozen=True)
class Point:
    """One point of a study: how to make its scenarios, and which schemes and errors to run."""

    study: str
    x: int | float | str  # the value of what the study varies
    flows: int = 0
    switches: int = 100
    volumes: str = "uniform"
    backbone: str | None = None  # brings its own switches and flows
    headroom: float | None = None  # None: capacities are the peaks of a hidden safe schedule
    schemes: tuple[str, ...] = _USUAL
    errors: tuple[int, ...] = (0,)
    curves: bool = False  # whether to keep utilisation over time
    downstream: bool = False  # whether to follow queues downstream, which is slow

    def scenario(self, seed: int) -> Scenario:
        if self.backbone:
            return scenarios.backbone(self.backbone, seed, headroom=self.headroom)
        return scenarios.scale_free(
            self.flows, seed, switches=self.switches, volumes=self.volumes, headroom=self.headroom
        )


@dataclass(frozen=True)
class Design:
    """The size of a run of the simulations: its seeds, time limits, and what each study sweeps."""

    name: str
    seeds: int
    seconds: float  # a planner's time limit, before the allowance for each flow
    flows: tuple[int, ...]
    mining: tuple[int, ...]  # the flows with data-mining volumes
    typical: int  # the flows where they are not varied; in both lists, and not the most
    few: int  # the flows where many plans must be made, or refuted
    switches: tuple[int, ...]
    small: tuple[int, ...]
    headrooms: tuple[float, ...]
    errors: tuple[int, ...]
    backbones: tuple[str, ...]

    def time_limit(self, flows: int) -> float:
        return self.seconds * (1 + 1.5 * flows / 1000)

    def points(self) -> list[Point]:
        both = (0, JITTER)
        most = self.flows[-1]
        return [
            *(Point("uniform", n, n, curves=n == self.typical) for n in self.flows[:-1]),
            Point("uniform", most, most, schemes=_JITTERED, errors=both),
            *(
                Point("data-mining", n, n, volumes="data-mining", curves=n == self.typical)
                for n in self.mining
            ),
            Point("no-headroom", most, most, headroom=1),
            *(Point("switches", n, self.typical, switches=n) for n in self.switches),
            *(Point("small", n, n, schemes=_ALL) for n in self.small),
            *(
                Point("headroom", h, self.few, headroom=h, schemes=_WITH_QUEUES, downstream=True)
                for h in self.headrooms
            ),
            Point("error", self.few, self.few, schemes=_JITTERED, errors=self.errors),
            *(
                Point("backbones", name, backbone=name, schemes=_JITTERED, errors=both)
                for name in self.backbones
            ),
        ]


FULL = Design(
    "full",
    seeds=10,
    seconds=1,
    flows=(500, 1000, 1500, 2000, 2500),
    mining=(500, 1000, 2000),
    typical=1000,
    few=250,
    switches=(25, 50, 200),
    small=(25, 50, 100),
    headrooms=(1, 1.1, 1.25, 1.5, 2),
    errors=tuple(us * MICROSECOND for us in (0, 100, 1000, 3000, 10000)),
    backbones=("abilene", "nobel-germany", "geant"),
)
QUICK = Design(
    "quick",
    seeds=2,
    seconds=0.3,
    flows=(100, 200),
    mining=(100, 200),
    typical=100,
    few=40,
    switches=(25, 50),
    small=(25,),
    headrooms=(1, 2),
    errors=(0, JITTER, 10 * JITTER),
    backbones=("abilene",),
)
